"""Calibrating one unit: the fits that were asked for, laid over what was known before."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from starwatch.estimation.calibration.accelerometer import fit_accelerometer
from starwatch.estimation.calibration.alignment import LEVEL_DIP_DEG, Aligned, fit_alignment
from starwatch.estimation.calibration.magnetometer import fit_magnetometer
from starwatch.estimation.calibration.outcome import Fitted, Refusal
from starwatch.estimation.calibration.readings import Series, UnitReadings
from starwatch.estimation.calibration.unit_calibration import UnitCalibration
from starwatch.estimation.correction import Affine, axis_matrix
from starwatch_drivers.samples import Floats

Kind = Literal["all", "mag", "accel", "alignment"]


@dataclass(slots=True)
class Result:
    """Each part is None where it was not tried."""

    parts: UnitCalibration
    """What was known, with the new fits in place."""
    accel: Fitted | Refusal | None = None
    mag: Fitted | Refusal | None = None
    alignment: Aligned | Refusal | None = None
    refusal: Refusal | None = None
    """Why the unit cannot be calibrated as asked. Then nothing of it is saved."""
    mag_axes: str | None = None
    """The axis map that the magnetometer needs, where it is not the configured one."""
    notes: list[str] = field(default_factory=list)


def calibrate_unit(
    readings: UnitReadings, kind: Kind, known: UnitCalibration, *, site_dip_deg: float | None = None
) -> Result:
    """Fit the raw ``readings``. The results apply after the axis maps of ``known``."""
    accel, mag = (
        Series(series.t, series.values @ axis_matrix(axes).T)
        for series, axes in zip((readings.accel, readings.mag), known.axes, strict=True)
    )
    result = Result(known)
    gravity = known.accel
    if kind == "accel" or (len(accel) and (kind == "all" or gravity is None)):
        # Even where it is not asked for, the alignment is the better for it.
        try:
            outcome: Fitted | Refusal = fit_accelerometer(accel)
        except Refusal as refusal:
            outcome = refusal
        gravity = outcome.affine if isinstance(outcome, Fitted) else gravity
        if kind in ("all", "accel"):
            result.accel, result.parts = outcome, replace(known, accel=gravity)
    if kind == "mag" or (kind == "all" and (len(mag) or not len(accel))):
        try:
            result.mag = fit_magnetometer(mag)
            result.parts = replace(result.parts, mag=result.mag.affine, strength=result.mag.strength)
        except Refusal as refusal:
            result.mag = refusal
    if kind == "alignment" or (isinstance(result.mag, Fitted) and len(accel)):
        _align(
            result, UnitReadings(_corrected(accel, gravity), _corrected(mag, result.parts.mag)), site_dip_deg
        )
    needed = result.alignment if kind == "alignment" else result.mag or result.accel
    result.refusal = needed if isinstance(needed, Refusal) else None
    return result


def _corrected(series: Series, affine: Affine | None) -> Series:
    return series if affine is None else Series(series.t, (series.values - affine.offset) @ affine.matrix.T)


def _align(result: Result, readings: UnitReadings, site_dip_deg: float | None) -> None:
    if result.parts.mag is None:
        cure = "calibrate its magnetometer first, with --kind mag"
        result.alignment = Refusal(f"the unit has no saved iron correction; {cure}", hint=cure)
        return
    try:
        result.alignment = aligned = fit_alignment(readings, site_dip_deg=site_dip_deg)
    except Refusal as refusal:
        result.alignment = refusal
        return
    result.parts = replace(result.parts, alignment=aligned.alignment)
    needed = aligned.axes @ axis_matrix(result.parts.axes[1])
    if not np.array_equal(aligned.axes, np.eye(3)):
        result.mag_axes = _spelled(needed)
        result.notes.append(
            f"The magnetometer's axes differ from the accelerometer's: {_in_words(aligned.axes)}. "
            f'The calibration corrects this, as would mag_axes = "{result.mag_axes}" in the config.'
        )
    if site_dip_deg is None and (result.mag_axes or aligned.dip_deg < -LEVEL_DIP_DEG):
        here, there = ("north", "south") if aligned.dip_deg > 0 else ("south", "north")
        result.notes.append(
            f"A dip of {aligned.dip_deg:.0f}° is right {here} of the magnetic equator. If you are {there} of "
            f'it, the axes are "{_spelled(-needed)}": set dip_deg under [field] and calibrate again.'
        )


def _spelled(axes: Floats) -> str:
    return ",".join(f"{'-' if row.sum() < 0 else ''}{'xyz'[abs(row).argmax()]}" for row in axes)


def _in_words(axes: Floats) -> str:
    sources = abs(axes).argmax(1)
    moved = ["xyz"[axis] for axis in range(3) if sources[axis] != axis]
    words = {0: [], 2: [f"{' and '.join(moved)} are swapped"], 3: ["x, y and z are in another order"]}
    reversals = [f"{'xyz'[axis]} is reversed" for axis in range(3) if axes[:, axis].sum() < 0]
    return ", ".join(words[len(moved)] + reversals)
