"""What a recording holds, for a person to check before trusting a replay."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from starwatch_drivers.common.wording import counted, printable
from starwatch_drivers.formats.input_file import as_text
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.quantities.unit_names import VECTORS, Vector
from starwatch_drivers.samples import Batch, Floats

GAP_STEPS = 5
MIN_GAP_S = 0.1
_BINS_PER_DECADE, _DECADES, _SHORTEST_S = 8, 16, 1e-6


@dataclass(frozen=True, slots=True)
class SensorSummary:
    """Rates leave the gaps out, and are None for a quantity that is absent."""

    samples: int
    start_s: float | None
    end_s: float | None
    accel_hz: float | None
    mag_hz: float | None
    gyro_hz: float | None
    gaps: int
    longest_gap_s: float | None
    longest_gap_at_s: float | None
    gaps_in: tuple[Vector, ...] = ()


@dataclass(frozen=True, slots=True)
class Description:
    files: dict[str, dict[str, str]]
    unused: list[str]
    sensors: dict[str, SensorSummary]
    start_s: float
    duration_s: float

    def __str__(self) -> str:
        lines = []
        for path, facts in self.files.items():
            lines += [printable(path), *(f"  {name:<14} {fact}" for name, fact in facts.items()), ""]
        if self.unused:
            lines += [f"Not used: {printable(', '.join(self.unused))}", ""]
        start = f"{self.start_s:.3f} s"
        if 1e8 < self.start_s < 1e11:
            start += f" ({datetime.fromtimestamp(self.start_s, UTC):%Y-%m-%d %H:%M:%S} UTC)"
        lines.append(
            f"{counted(len(self.sensors), 'sensor')}, duration {self.duration_s:.3f} s, from {start}"
        )
        table = [["sensor", "samples", "accel rate", "mag rate", "gyro rate", "gaps"]]
        for name, sensor in self.sensors.items():
            rates = [f"{r:.4g} Hz" if r else "-" for r in (sensor.accel_hz, sensor.mag_hz, sensor.gyro_hz)]
            gaps = "none"
            if sensor.gaps:
                longest = f"{sensor.longest_gap_s:.3f} s at {sensor.longest_gap_at_s:.3f} s"
                gaps = f"{sensor.gaps}, the longest {longest} ({', '.join(sensor.gaps_in)})"
            table.append([printable(name), str(sensor.samples), *rates, gaps])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join(lines)


class _Steps:
    """The steps between one sensor's readings, in a histogram, so that any length takes the same memory."""

    def __init__(self) -> None:
        self.samples, self.first_s, self.last_s = 0, np.nan, np.nan
        self.longest_s, self.longest_at_s = 0.0, np.nan
        self._count = np.zeros(_BINS_PER_DECADE * _DECADES)
        self._total_s = np.zeros_like(self._count)

    def add(self, t: Floats) -> None:
        if not len(t):
            return
        self.samples += len(t)
        if np.isnan(self.first_s):
            self.first_s = float(t[0])
        else:
            t = np.append(self.last_s, t)
        self.last_s, steps = float(t[-1]), np.diff(t)
        if len(steps) and steps.max() > self.longest_s:
            self.longest_s, self.longest_at_s = float(steps.max()), float(t[steps.argmax()])
        bins = np.log10(np.maximum(steps, _SHORTEST_S) / _SHORTEST_S) * _BINS_PER_DECADE
        index = bins.astype(np.intp).clip(0, len(self._count) - 1)
        self._count += np.bincount(index, minlength=len(self._count))
        self._total_s += np.bincount(index, steps, len(self._count))

    def rate_and_gaps(self) -> tuple[float | None, int]:
        if not self._total_s.any():
            return None, 0
        step_s = self._total_s / np.maximum(self._count, 1)
        usual_s = step_s[np.searchsorted(self._count.cumsum(), 0.5 * self._count.sum())]
        gap = step_s > max(GAP_STEPS * usual_s, MIN_GAP_S)
        busy_s = self._total_s[~gap].sum()
        return float(self._count[~gap].sum() / busy_s) if busy_s else None, int(self._count[gap].sum())


def describe(
    files: Sequence[RecordedFile], unused: Sequence[Path], ids: Sequence[str], batches: Iterable[Batch]
) -> Description:
    steps = [[_Steps() for _ in range(4)] for _ in ids]
    for batch in batches:
        order = np.argsort(batch.sensor, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(batch.sensor[order])) + 1):
            every, *kinds = steps[batch.sensor[rows[0]]]
            every.add(batch.t[rows])
            for kind, vectors in zip(kinds, (batch.accel, batch.mag, batch.gyro), strict=True):
                if vectors is not None:
                    kind.add(batch.t[rows][np.isfinite(vectors[rows, 0])])
    sensors = {}
    for name, (every, accel, mag, gyro) in zip(ids, steps, strict=True):
        # Each quantity has its own pace, and another's samples neither fill its gaps nor make any.
        gaps = max(kind.rate_and_gaps()[1] for kind in (accel, mag, gyro))
        gapped = {
            kind: each
            for kind, each in zip(VECTORS, (accel, mag, gyro), strict=True)
            if each.rate_and_gaps()[1]
        }
        worst = max(gapped, key=lambda kind: gapped[kind].longest_s, default=None)
        sensors[name] = SensorSummary(
            every.samples,
            every.first_s if every.samples else None,
            every.last_s if every.samples else None,
            accel.rate_and_gaps()[0],
            mag.rate_and_gaps()[0],
            gyro.rate_and_gaps()[0],
            gaps,
            gapped[worst].longest_s if worst else None,
            gapped[worst].longest_at_s if worst else None,
            tuple(gapped),
        )
    start_s = float(min(file.span_s()[0] for file in files))
    return Description(
        {as_text(str(file.path)): file.facts for file in files},
        [as_text(path.name) for path in unused],
        sensors,
        start_s,
        float(max(file.span_s()[1] for file in files)) - start_s,
    )
