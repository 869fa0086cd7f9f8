"""How fast tables are read, and how time and memory grow with their length.

Each file is read in a process of its own. Times are CPU seconds from opening it to its last batch, the best
of three.
"""

import gzip
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bench.measuring import print_table, verdict
from starwatch_drivers.recordings.recording import open_recording

SENSORS, RATE_HZ = 9, 200
SHORT_S = 150
TARGET_ROWS_S = 500_000
YEAR_S = 365 * 86400


def _blocks(seconds: int, *, grouped: bool = False, gap_s: float = 0) -> Iterator[str]:
    noise = np.random.default_rng(0).normal(0, 0.02, (RATE_HZ, 6))
    readings = [",".join(f"{x:.4f}" for x in row) for row in noise + np.array([3, -4, 8.4, 11, 22, -41])]
    yield "t,sensor,ax,ay,az,mx,my,mz\n"
    for sensors in [[n] for n in range(SENSORS)] if grouped else [list(range(SENSORS))]:
        for second in range(seconds):
            start = second + gap_s * (second >= seconds / 2)
            yield "".join(
                f"{start + k / RATE_HZ:.3f},{n},{row}\n" for k, row in enumerate(readings) for n in sensors
            )


def _measure(path: Path) -> None:
    times = []
    for _ in range(3):
        started = time.process_time()
        rows = sum(map(len, open_recording(path).batches()))
        times.append(time.process_time() - started)
    # Unlike ru_maxrss, this peak does not carry over from the parent.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert peak
    print(json.dumps([rows, min(times), int(peak[1]) / 1024]))


def _run(path: Path, blocks: Iterator[str], change: Callable[[str], str] = str) -> tuple[int, float, float]:
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.writelines(map(change, blocks))
    command = [sys.executable, "-m", "bench.reading", str(path)]
    rows, cpu_s, peak_mb = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    path.unlink()
    return rows, cpu_s, peak_mb


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.csv")
        short, long = _run(path, _blocks(SHORT_S)), _run(path, _blocks(10 * SHORT_S))
        results = {
            "clean": short,
            "clean, ten times as long": long,
            "with a gap of a year": _run(path, _blocks(SHORT_S, gap_s=YEAR_S)),
            "grouped by sensor": _run(path, _blocks(SHORT_S, grouped=True)),
            "grouped, ten times as long": _run(path, _blocks(10 * SHORT_S, grouped=True)),
            "gzip": _run(path.with_suffix(".csv.gz"), _blocks(SHORT_S)),
            "semicolons and decimal commas": _run(
                path, _blocks(SHORT_S), lambda block: block.replace(",", ";").replace(".", ",")
            ),
            "signed numbers, such as +1.5": _run(
                path, _blocks(SHORT_S), lambda block: block.replace(",8.", ",+8.")
            ),
            "a bad row each second": _run(path, _blocks(SHORT_S), lambda block: block + "link lost\n"),
        }
    print_table(
        ["CSV of 9 units at 200 Hz", "Rows", "CPU s", "Rows a second", "Peak MiB"],
        [
            [name, f"{rows:,}", f"{cpu_s:.2f}", f"{round(rows / cpu_s, -3):,.0f}", f"{peak_mb:.0f}"]
            for name, (rows, cpu_s, peak_mb) in results.items()
        ],
    )
    print(f"{TARGET_ROWS_S:,} rows a second: {verdict(long[0] / long[1] >= TARGET_ROWS_S)}.")
    time_ratio, memory_ratio = long[1] / short[1], long[2] / short[2]
    print(f"Ten times the rows take {time_ratio:.1f} times the time and {memory_ratio:.2f} times the memory.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        _measure(Path(sys.argv[1]))
    else:
        main()
