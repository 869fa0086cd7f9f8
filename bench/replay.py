"""Whole processes: replays beside SciPy's pairs and beside VQF, the help text, and the way to ``online``."""

import statistics
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from vqf import VQF

from bench import moving, peers
from bench.measuring import median_ms, print_table
from starwatch import Batch, Pipeline, open_recording, snapshots
from starwatch.estimation import means
from starwatch.simulation import Scenario, paper_rig, write_recording
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import STARWATCH

AT_REST_S, IN_MOTION_S = 600, 120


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


def vqf_s(batch: Batch) -> float:
    """VQF's time for each unit's samples in one call, given the arrays."""
    units = [batch.take(batch.sensor == unit) for unit in range(len(batch.ids))]
    arrays = [[np.ascontiguousarray(part) for part in (unit.gyro, unit.accel, unit.mag)] for unit in units]
    return median_ms(lambda: [VQF(1 / moving.RATE_HZ).updateBatch(*each) for each in arrays]) / 1000


def library_s(batch: Batch) -> float:
    """Our time from the same arrays to snapshots."""
    return median_ms(lambda: sum(1 for _ in snapshots([batch], Pipeline())), budget_s=0) / 1000


def at_rest(recording: Path, output: Path) -> list[list[str]]:
    write_recording(Scenario(paper_rig(), AT_REST_S), recording)
    theirs, ticks = scipy_s(recording)
    ours = process_s(output, "replay", recording, "--format", "jsonl", runs=3)
    if (lines := output.read_bytes().count(b"\n")) != ticks:
        raise SystemExit(f"the replay has {lines} snapshots, and SciPy was given {ticks}")
    return [
        ["10 minutes at rest, `.sw12` to `jsonl`", f"{ours:.2f} s, {AT_REST_S / ours:.0f}× real time"],
        ["SciPy's pairs alone on the same means", f"{theirs:.1f} s, {theirs / ours:.1f} times as long"],
    ]


def in_motion(folder: Path, output: Path) -> list[list[str]]:
    batch = moving.moving_units(9, IN_MOTION_S)
    seconds = []
    for name, samples in (("plain.csv", replace(batch, gyro=None)), ("gyro.csv", batch)):
        moving.write_csv(samples, folder / name)
        seconds.append(process_s(output, "replay", folder / name, "--format", "jsonl", runs=3))
        if (b'"tracked"' in output.read_bytes()) != (samples.gyro is not None):
            raise SystemExit(f"{name}: units should be tracked if they have gyroscopes, and only then")
    plain, tracked = seconds
    plain_arrays, arrays, vqf = library_s(replace(batch, gyro=None)), library_s(batch), vqf_s(batch)
    return [
        ["2 minutes in motion, CSV to `jsonl`, no gyroscopes", f"{plain:.2f} s"],
        ["The same with gyroscopes", f"{tracked:.2f} s, {tracked / plain:.1f} times as long"],
        ["The same from arrays to snapshots, no gyroscopes", f"{plain_arrays:.2f} s"],
        ["The same with gyroscopes", f"{arrays:.2f} s, {arrays / plain_arrays:.1f} times as long"],
        ["VQF on the same arrays", f"{vqf:.3f} s, {arrays / vqf:.0f} times as fast"],
    ]


def main(folder: Path) -> None:
    recording, output = folder / "rig.sw12", folder / "output"
    print_table(
        ["Replay of 9 units at 200 Hz", "Time"], at_rest(recording, output) + in_motion(folder, output)
    )
    helping = process_s(output, "--help", runs=9)
    online = statistics.median(to_online_s(folder, recording, attempt) for attempt in range(5))
    rows = [["`starwatch --help`", f"{helping:.2f} s"], ["Start to `online`", f"{online:.2f} s"]]
    print_table(["Starting", "Time"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
