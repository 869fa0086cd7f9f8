"""Speed beside another checkout, in one run: ``python -m bench against PATH``.

Times are the processor's. A shared machine's speed changes from second to second, so the two take turns many
times, and the means are given.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench import moving
from bench.measuring import print_table
from starwatch import Pipeline
from starwatch.simulation import Scenario, paper_rig, write_recording
from tests.support.programs import STARWATCH

HERE, RUNS, MANY_UNITS, TICKS = Path(__file__).parents[1], 8, 1024, 100


def run(checkout: Path, *command: object) -> tuple[float, bytes]:
    """The processor time and the output of a command that uses this checkout's packages."""
    path = os.pathsep.join(map(str, [checkout / "daemon", checkout / "drivers", HERE]))
    settings = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(list(map(str, command)), env=settings, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def recordings(folder: Path) -> dict[str, Path]:
    moving.write_csv(moving.moving_units(1, 300), folder / "one.csv")
    write_recording(Scenario(paper_rig(), 600), folder / "rest.sw12")
    slow = Scenario(paper_rig()[:1], 15).samples(0, 15)
    moving.write_csv(replace(slow, t=np.arange(len(slow.t)) * 10.0), folder / "slow.csv")
    moving.write_csv(moving.moving_units(9, 120), folder / "nine.csv")
    return {
        "One tracked unit, 5 minutes": folder / "one.csv",
        "Nine at rest, 10 minutes": folder / "rest.sw12",
        "One that reports every 10 s, 3,000 times": folder / "slow.csv",
        "Nine in motion, 2 minutes": folder / "nine.csv",
    }


def replay_row(name: str, recording: Path, other: Path) -> list[str]:
    in_seconds = ["--time-unit", "s"] * (recording.suffix == ".csv")
    command = [*STARWATCH, "replay", recording, "--format", "jsonl", *in_seconds]
    theirs, ours = np.mean([[run(each, *command)[0] for each in (other, HERE)] for _ in range(RUNS)], axis=0)
    return [name, f"{theirs:.2f} s", f"{ours:.2f} s", f"{theirs / ours:.2f}"]


def many_tracked() -> None:
    """Print the median and the 99th percentile of a tick in ms, and the peak memory in MB."""
    pattern, pipeline, seconds = moving.moving_units(16, TICKS / 10), Pipeline(), []
    ids = tuple(f"u{unit}" for unit in range(MANY_UNITS))
    for tick in range(TICKS):
        part = pattern.take((pattern.t >= tick / 10) & (pattern.t < (tick + 1) / 10))
        copies = part.take(np.arange(len(part.t)).repeat(MANY_UNITS // 16))
        batch = replace(copies, ids=ids, sensor=copies.sensor + 16 * (np.arange(len(copies.t)) % 64))
        start = time.process_time()
        pipeline.feed(batch)
        pipeline.tick((tick + 1) / 10)
        seconds.append(time.process_time() - start)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([*np.percentile(seconds[20:], [50, 99]) * 1000, peak_mb]))


def tick_row(name: str, checkout: Path) -> list[str]:
    code = "from bench.against import many_tracked; many_tracked()"
    median, slowest, peak_mb = json.loads(run(checkout, sys.executable, "-c", code)[1])
    return [name, f"{median:.0f} ms", f"{slowest:.0f} ms, {slowest / median:.1f} times", f"{peak_mb:.0f} MB"]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("name the other checkout: python -m bench against PATH")
    with tempfile.TemporaryDirectory() as temporary:
        other = Path(sys.argv[1]).resolve()
        rows = (replay_row(*each, other) for each in recordings(Path(temporary)).items())
        print_table(["Replay to `jsonl`", "The other", "This", "Times as fast"], rows)
    header = ["1,024 tracked units", "Median tick", "99th percentile", "Peak memory"]
    print_table(header, (tick_row(*each) for each in (("The other", other), ("This", HERE))))
