"""``python -m bench [NAME...]``: the tables of the manual, each from its own process."""

import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

USUAL = (
    "tick",
    "live",
    "delivery",
    "decoding",
    "lines",
    "replay",
    "scaling",
    "graphs",
    "reading",
    "paper",
    "accuracy",
    "tracking",
    "calibration",
    "checks",
)
LONG = ("tracking_day", "browsers", "events", "home_assistant", "soak")


def main() -> None:
    names = sys.argv[1:] or USUAL
    if unknown := set(names) - {*USUAL, *LONG}:
        sys.exit(f"there is no benchmark {min(unknown)!r}. Choose from {', '.join(USUAL + LONG)}.")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "gtsam", "vqf", "ahrs"))
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, one BLAS thread.")
    print(f"Python {platform.python_version()}, {libraries}.")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"bench.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"these did not finish: {', '.join(failed)}")


main()
