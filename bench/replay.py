"""Whole processes: a replay beside SciPy's pairs, the help text, and the way to ``online``."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from bench import peers
from bench.measuring import median_ms, print_table, verdict
from starwatch import Pipeline, open_recording, snapshots
from starwatch.estimation import means
from starwatch.simulation import Scenario, paper_rig, write_recording
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import STARWATCH

DURATION_S = 600


def scipy_s(path: Path) -> tuple[float, int]:
    """SciPy's time for the pairs of every tick, given the means; and the number of ticks."""
    pipeline = Pipeline()
    ticks = snapshots(open_recording([path]).batches(), pipeline)
    readings = [pipeline.means().table[:, means.VECTORS].reshape(-1, 2, 3) for _ in ticks]
    start = time.perf_counter()
    for vectors in readings:
        peers.scipy_pairs(vectors)
    return time.perf_counter() - start, len(readings)


def process_s(output: Path, *arguments: object, runs: int) -> float:
    def run() -> None:
        with output.open("wb") as file:
            subprocess.run([*STARWATCH, *map(str, arguments)], stdout=file, check=True)

    return median_ms(run, budget_s=0, at_least=runs) / 1000


def to_online_s(folder: Path, recording: Path, attempt: int) -> float:
    with Mosquitto(folder) as broker:
        subscriber = broker.subscribe("starwatch/status")
        config = folder / f"start-{attempt}.toml"
        config.write_text(
            f"state_dir = 'state-{attempt}'\n[mqtt]\nport = {broker.port}\n"
            f"[[sources]]\ndriver = 'replay'\npath = '{recording}'\n"
        )
        start = time.perf_counter()
        with DaemonProcess(config):
            subscriber.wait("starwatch/status", lambda status: status["state"] == "online")
            return time.perf_counter() - start


def main(folder: Path) -> None:
    recording, output = folder / "rig.sw12", folder / "output"
    write_recording(Scenario(paper_rig(), DURATION_S), recording)
    theirs, ticks = scipy_s(recording)
    ours = process_s(output, "replay", recording, "--format", "jsonl", runs=3)
    if (lines := output.read_bytes().count(b"\n")) != ticks:
        raise SystemExit(f"the replay has {lines} snapshots, and SciPy was given {ticks}")
    helping = process_s(output, "--help", runs=9)
    online = statistics.median(to_online_s(folder, recording, attempt) for attempt in range(5))
    peer = f"SciPy's pairs take {theirs:.1f} s, {theirs / ours:.1f} times as long"
    replaying = f"{ours:.2f} s, {DURATION_S / ours:.0f}× real time; {peer}"
    rows = [
        [
            "Replay of 10 minutes of 9 units, `.sw12` to `jsonl`",
            replaying,
            f"4×: {verdict(theirs >= 4 * ours)}",
        ],
        ["`starwatch --help`", f"{helping:.2f} s", f"0.3 s: {verdict(helping <= 0.3)}"],
        ["Start to `online`", f"{online:.2f} s", f"1.5 s: {verdict(online <= 1.5)}"],
    ]
    print_table(["Work", "Measured", "Target"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
