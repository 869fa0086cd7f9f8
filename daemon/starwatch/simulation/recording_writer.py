"""A scenario written as a recording, with its truth beside it."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from starwatch.simulation.scenario import Scenario
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch

TRUTH_RATE_HZ = 10
SW12_RATE_HZ = 200


def write_recording(scenario: Scenario, path: Path) -> Path:
    """Write ``path`` (.sw12 or .csv) and ``<stem>.truth.csv``, and return the latter."""
    suffix = path.suffix.lower()
    if suffix not in (".sw12", ".csv"):
        raise InputError(f"{path}: the format is told by the suffix. End the name in .sw12 or .csv.")
    if suffix == ".sw12" and scenario.rate_hz != SW12_RATE_HZ:
        raise InputError(f"{path}: sw12 frames come at {SW12_RATE_HZ} Hz. For another rate, write a .csv.")
    truth = path.with_suffix(".truth.csv")
    try:
        (_write_frames if suffix == ".sw12" else _write_table)(scenario, path)
        _write_truth(scenario, truth)
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}. Choose another place.") from error
    return truth


def _seconds(scenario: Scenario) -> Iterator[Batch]:
    return (scenario.samples(second, second + 1) for second in range(math.ceil(scenario.duration_s)))


def _write_frames(scenario: Scenario, path: Path) -> None:
    from starwatch_drivers.codecs.sw12 import encode

    with path.open("wb") as file:
        file.writelines(encode(batch) for batch in _seconds(scenario) if len(batch))


def _write_table(scenario: Scenario, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        gyro = ["gx", "gy", "gz"] if scenario.has_gyro else []
        writer.writerow(["t", "sensor", "ax", "ay", "az", "mx", "my", "mz", *gyro])
        for batch in _seconds(scenario):
            vectors = [batch.accel, batch.mag] + ([] if batch.gyro is None else [batch.gyro])
            values = (np.hstack(vectors).round(6) + 0.0).tolist()
            rows = zip(batch.t.round(6).tolist(), batch.sensor.tolist(), values, strict=True)
            writer.writerows([t, batch.ids[sensor], *row] for t, sensor, row in rows)


def _write_truth(scenario: Scenario, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t", "sensor", "qw", "qx", "qy", "qz"])
        for step in range(math.ceil(scenario.duration_s * TRUTH_RATE_HZ) + 1):
            t = step / TRUTH_RATE_HZ
            attitudes = (scenario.truth(t).round(9) + 0.0).tolist()
            writer.writerows([t, name, *q] for name, q in zip(scenario.ids, attitudes, strict=True))
