"""Noticing a device that reads −1 g upwards, from the roll and pitch that it wrote beside its vectors."""

import numpy as np

from starwatch_drivers.formats.table.columns.roles import Layout
from starwatch_drivers.formats.table.columns.vectors import first_values
from starwatch_drivers.samples import Floats

_OPPOSITE = -np.cos(np.radians(20))  # leaves room for motion, and for another order of the angles


def sign_doubt(layout: Layout) -> str | None:
    """Either sign alone is innocent: the south has a negative dip, and a z that points down opposes up."""
    header, columns = layout.header, {triple.kind: triple.columns for triple in layout.triples}
    roll, pitch = _angle_column(layout, "roll", "x"), _angle_column(layout, "pitch", "y")
    if (
        roll is None
        or pitch is None
        or len(columns) < len(layout.triples)
        or not {"accel", "mag"} <= set(columns)
    ):
        return None
    values = first_values(header, layout.dialect, [*columns["accel"], *columns["mag"], roll, pitch])
    values = values[~np.isnan(values).any(axis=1) & values[:, :3].any(axis=1)]
    if not len(values):
        return None
    accel, mag, roll_and_pitch = values[:, :3], values[:, 3:6], values[:, 6:]
    up = accel / np.linalg.norm(accel, axis=1, keepdims=True)
    agreements = [
        np.median((up * _up(each)).sum(axis=1)) for each in (np.radians(roll_and_pitch), roll_and_pitch)
    ]
    if min(agreements) < _OPPOSITE and np.median((up * mag).sum(axis=1)) > 0:
        return "its own roll and pitch put up opposite to its acceleration, and the field's dip is negative"
    return None


def _angle_column(layout: Layout, name: str, axis: str) -> int | None:
    folded = layout.header.folded
    return next((folded[each] for each in (name, f"euler{axis}", f"euler{name}") if each in folded), None)


def _up(roll_and_pitch_rad: Floats) -> Floats:
    """(n, 3) in the sensor's axes, for R = Rz(yaw) Ry(pitch) Rx(roll)."""
    roll, pitch = roll_and_pitch_rad.T
    return np.column_stack([-np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
