"""What ``starwatch calibrate`` does with the samples, wherever they came from."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from starwatch.config.calibration_file import read_parts, write_parts
from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.calibration.outcome import Fitted
from starwatch.estimation.calibration.readings import ReadingCollector, UnitReadings
from starwatch.estimation.calibration.unit import Kind, Result, calibrate_unit
from starwatch.estimation.calibration.unit_calibration import PLAIN_AXES, UnitCalibration
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import listed, printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import Recording
from starwatch_drivers.samples import STANDARD_GRAVITY

REQUIRED: dict[Kind, Sequence[Literal["accel", "mag"]]] = {
    "all": (),
    "mag": ("mag",),
    "accel": ("accel",),
    "alignment": ("accel", "mag"),
}


@dataclass(frozen=True, slots=True)
class Job:
    kind: Kind
    config: EstimatorConfig
    sensors: Sequence[str]
    """The units to calibrate. None named means all."""
    saved: dict[str, UnitCalibration]

    def fit(self, name: str, readings: UnitReadings) -> Result:
        unit = self.config.sensors.get(name)
        axes = (unit.accel_axes, unit.mag_axes) if unit else PLAIN_AXES
        known = self.saved.get(name, UnitCalibration()).after(axes)
        return calibrate_unit(readings, self.kind, known, site_dip_deg=self.config.field.dip_deg)

    def fit_all(self, collector: ReadingCollector) -> dict[str, Result]:
        return {
            name: self.fit(name, collector.of_unit(name)) for name in sorted(collector.ids, key=natural_order)
        }


def saved_parts(target: Path | None) -> dict[str, UnitCalibration]:
    """What the file holds so far. A damaged one is refused now, before anyone turns a unit."""
    if target is None:
        return {}
    try:
        return read_parts(target) if target.exists() and (target.is_dir() or target.stat().st_size) else {}
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}. Name another file with --output.") from None


def check_writable(target: Path) -> None:
    folder = target.resolve().parent
    if not os.access(folder, os.W_OK | os.X_OK) or not folder.is_dir():
        cause = "is not writable" if folder.is_dir() else "does not exist"
        raise InputError(f"{target}: its folder {cause}. Name another file with --output.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: this is not a plain file. Name another with --output.")


def gather(recording: Recording, job: Job, start_s: float | None, end_s: float | None) -> ReadingCollector:
    """The samples between two times of the recording's own."""
    if unknown := [name for name in job.sensors if name not in recording.ids]:
        raise InputError(
            f"--only: there is no sensor {listed(unknown)}. The recording has {listed(recording.ids)}."
        )
    first_s, last_s = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
    collector = ReadingCollector(job.sensors)
    for batch in recording.batches():
        collector.add(batch.take((batch.t >= first_s) & (batch.t <= last_s)))
        if len(batch) and batch.t.min() > last_s:
            break
    if not collector.ids:
        raise InputError(
            f"no sample lies between --start and --end. They count in the recording's own time, which runs "
            f"from {recording.start_s:.1f} to {recording.end_s:.1f} s."
        )
    return collector


def check_scale(results: dict[str, Result], source: str) -> None:
    """Counts of an unknown size can be fitted, but the fit would be wrong for samples in m/s²."""
    for name, result in results.items():
        if isinstance(result.accel, Fitted) and result.accel.strength != STANDARD_GRAVITY:
            raise InputError(
                f"{source}: unit {printable(name)} reads {result.accel.strength:.4g} for 1 g, in no known "
                "unit, so its calibration cannot be saved. Give the nominal counts per g with --accel-unit, "
                "and --zero if they are unsigned, as for replay."
            )


def save(target: Path, results: dict[str, Result]) -> int:
    """Update the units that were not refused, and return their number."""
    fitted = {name: result.parts for name, result in results.items() if result.refusal is None}
    if fitted:
        # Read again: a live sweep takes minutes, in which another may have been saved.
        write_parts(target, saved_parts(target) | fitted)
    return len(fitted)


def refusals(results: dict[str, Result], source: str) -> str | None:
    """One message for all the refused units. Those with the same cause share a line."""
    causes: dict[str, list[str]] = {}
    for name, result in results.items():
        if result.refusal is not None:
            cause = str(result.refusal)
            if isinstance(result.accel, Fitted):
                cause += ". The accelerometer alone can be calibrated, with --kind accel"
            causes.setdefault(cause, []).append(name)
    lines = [
        f"{source}: unit{'s' * (len(names) > 1)} {listed(names)}: {cause}." for cause, names in causes.items()
    ]
    more = [f"{len(lines) - 20} more causes are left out. Choose units with --only."] * (len(lines) > 20)
    return "\n".join(lines[:20] + more) or None
