"""Time, memory and scratch files of ``replay`` with ``--every-sample`` and ``--smooth``."""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench import moving
from bench.measuring import print_table
from tests.support.motion import Hand, Imu, recorded
from tests.support.programs import STARWATCH

RATE_HZ = 286
"""That of the BROAD data set."""
OPTIONS = ([], ["--every-sample"], ["--smooth"], ["--smooth", "--every-sample"])
RUNS = {10: OPTIONS, 100: OPTIONS[-1:]}
"""By the recording's minutes."""
POLL_S = 0.1


def measured(command: Sequence[object]) -> tuple[float, float, float]:
    """The command's processor seconds, and its peak MB of memory and of nameless files."""
    process, memory_mb, scratch_mb = subprocess.Popen(list(map(str, command))), 0.0, 0.0
    own = Path(f"/proc/{process.pid}")
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with contextlib.suppress(OSError, IndexError):  # a file or the process has just gone
            # The peak that wait4 gives would count this process's memory too.
            memory_mb = int((own / "status").read_text().split("VmHWM:")[1].split()[0]) / 1000
            files = [link.stat() for link in (own / "fd").iterdir()]
            scratch_mb = max(scratch_mb, sum(file.st_size for file in files if not file.st_nlink) / 1e6)
        time.sleep(POLL_S)
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode:
        raise SystemExit(f"{command} exited with {process.returncode}")
    return ended[2].ru_utime + ended[2].ru_stime, memory_mb, scratch_mb


def rows_of(minutes: int, folder: Path) -> Iterator[list[str]]:
    recording = folder / "unit.csv"
    moving.write_csv(recorded([Imu(Hand(), RATE_HZ)], 60 * minutes), recording)
    for options in RUNS[minutes]:
        seconds, memory_mb, scratch_mb = measured(
            [*STARWATCH, "replay", recording, *options, "-o", folder / "out.csv"]
        )
        yield [
            f"{minutes} minutes, {recording.stat().st_size / 1e6:.0f} MB",
            f"`{' '.join(options)}`" if options else "none",
            f"{seconds:.0f} s",
            f"{memory_mb:.0f} MB",
            f"{scratch_mb:.0f} MB",
        ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print_table(
            [
                f"A moving unit at {RATE_HZ} Hz, CSV to CSV",
                "Options",
                "Processor time",
                "Peak memory",
                "Scratch files",
            ],
            (row for minutes in RUNS for row in rows_of(minutes, Path(temporary))),
        )
