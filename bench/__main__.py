"""``python -m bench [NAME [ARGUMENT...]]...``: the tables of the manual, each from its own process."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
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
    "tracking_cases",
    "calibration",
    "checks",
)
WITH_ARGUMENTS = ("tracking", "stories", "against")
LONG = ("tracking_day", "smoothing", "browsers", "events", "home_assistant", "soak", "stories", "against")


def runs_of(words: Sequence[str]) -> list[list[str]]:
    """Each benchmark's name, with the arguments that follow it."""
    runs: list[list[str]] = []
    for word in words:
        if word in USUAL + LONG:
            runs.append([word])
        elif runs and runs[-1][0] in WITH_ARGUMENTS:
            runs[-1].append(word)
        else:
            sys.exit(f"there is no benchmark {word!r}. Choose from {', '.join(USUAL + LONG)}.")
    return runs


def main() -> None:
    runs = runs_of(sys.argv[1:] or USUAL)
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "gtsam", "vqf", "ahrs"))
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, one BLAS thread.")
    print(f"Python {platform.python_version()}, {libraries}.")
    failed = []
    for name, *arguments in runs:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"bench.{name}", *arguments], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"these did not finish: {', '.join(failed)}")


main()
