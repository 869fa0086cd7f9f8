"""Each unit's window in a few numbers: all that the solver needs, and so all that a gateway tells a hub."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from starwatch.estimation.states import FLAG, flag_names
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.samples import Floats, Indices, Mask

VECTORS, NOISE, WINDOW_LAG, RESIDUAL = slice(0, 6), slice(6, 8), slice(8, 10), slice(10, 12)
WINDOW_S, BOTH_STILL_S, ACCEL_STILL_S, AGE_S, BAD_AGE_S, SWAY_ALLOWANCE, GYRO_YAW, FIELD_YAW = range(12, 20)
DURATIONS = slice(WINDOW_S, ACCEL_STILL_S + 1)
TRACK_Q, TRACK_VARIANCE, TRACK_FIELD = slice(20, 24), slice(24, 26), slice(26, 28)
TRACK_RATE, TRACK_LATE_S, TRACK_OBJECTS, TRACK_SURPRISE, GYRO_TOO_SLOW = range(28, 33)
TRACK = slice(TRACK_Q.start, GYRO_TOO_SLOW)
PACE_S, FIELD_CHECKED, HEADING_DOUBT, FIELD_MARK, FLAGS = range(33, 38)
COLUMNS = 38

# Each column's name in a message.
_FIELDS: dict[str, slice | int] = {
    "accel": slice(0, 3),  # the window's mean, corrected; NaN for none
    "mag": slice(3, 6),
    "noise": NOISE,  # of each mean's direction, per axis, in rad²
    "sway": WINDOW_LAG,  # how far the newest readings lie from each mean, beyond noise, in rad²
    "residual": RESIDUAL,  # what each calibration leaves, in rad; NaN if uncalibrated
    "window_s": WINDOW_S,
    "rest_s": BOTH_STILL_S,  # for how long both vectors have been steady
    "calm_s": ACCEL_STILL_S,  # for how long the acceleration has
    "age_s": AGE_S,  # since the last valid acceleration; NaN for never
    "bad_age_s": BAD_AGE_S,  # since the last unusable sample; NaN for never
    "play": SWAY_ALLOWANCE,  # how far a unit that sways may stray and still be at rest, in rad²
    "turned": GYRO_YAW,  # the gyroscope's sum of turns about the vertical, in rad; NaN for none
    "swung": FIELD_YAW,  # the same as far as the field shows them
}
# These are left out where no unit has a value, and older gateways never send them. ``Tracks`` explains them.
_OPTIONAL_FIELDS: dict[str, slice | int] = {
    "track_q": TRACK_Q,
    "track_variance": TRACK_VARIANCE,
    "track_field": TRACK_FIELD,
    "track_rate": TRACK_RATE,
    "track_late_s": TRACK_LATE_S,
    "track_objects": TRACK_OBJECTS,
    "track_surprise": TRACK_SURPRISE,
    "gyro_too_slow": GYRO_TOO_SLOW,
    "pace_s": PACE_S,  # how long a slow unit usually waits between its reports
    "field_checked": FIELD_CHECKED,  # 1 if motion has confirmed the field, and 0 if it has refuted it
    "heading_doubt": HEADING_DOUBT,  # what the self-check adds to the heading's variance, in rad²
    "field_mark": FIELD_MARK,  # changes when a learned correction does, which makes the field a new one
}
OWN_FLAGS = ("shaken", "frozen", "self_calibrated", "axes_disagree", "gyro_disagrees")
"""The flags that only a unit's own gateway can know. A table has bits, and a message names."""
_NEVER_NEGATIVE = slice(NOISE.start, GYRO_YAW)
_NEVER_NULL = [
    *range(NOISE.start, WINDOW_LAG.stop),
    WINDOW_S,
    BOTH_STILL_S,
    ACCEL_STILL_S,
    SWAY_ALLOWANCE,
    FIELD_YAW,
]
_LARGEST = 1e30


@dataclass(frozen=True, slots=True)
class Means:
    """It holds durations and no time of day, so gateways need no common clock."""

    ids: tuple[str, ...]
    table: Floats
    """(N, COLUMNS)"""

    def take(self, rows: Sequence[int] | Indices | Mask) -> "Means":
        chosen = np.arange(len(self.ids))[rows if len(rows) else slice(0)]
        return Means(tuple(self.ids[row] for row in chosen), self.table[chosen])

    def renamed(self, ids: Sequence[str]) -> "Means":
        return Means(tuple(ids), self.table)

    def to_message(self) -> dict[str, Any]:
        """``ids``, and for each field a list with an entry for each of them. None stands for no value."""
        table = np.where(np.isfinite(self.table), self.table, np.array(None))
        fields = _FIELDS | {
            name: at for name, at in _OPTIONAL_FIELDS.items() if np.isfinite(self.table[:, at]).any()
        }
        message = {"ids": list(self.ids)} | {name: table[:, at].tolist() for name, at in fields.items()}
        if self.table[:, FLAGS].any():
            message["flags"] = [list(flag_names(int(bits))) for bits in self.table[:, FLAGS]]
        return message

    @classmethod
    def from_message(cls, message: object) -> Self:
        """The inverse of ``to_message``, for input that may be anything. Raises ValueError."""
        ids = message.get("ids") if isinstance(message, dict) else None
        if not isinstance(message, dict) or not isinstance(ids, list) or len(ids) > MAX_SENSORS:
            raise ValueError(f"ids must be a list of at most {MAX_SENSORS} names")
        if not all(isinstance(name, str) and 0 < len(name) <= MAX_ID_LENGTH for name in ids):
            raise ValueError(f"each id must be text of 1 to {MAX_ID_LENGTH} characters")
        if len(set(ids)) < len(ids):
            raise ValueError("an id is listed twice")
        table = np.full((len(ids), COLUMNS), np.nan)
        fields = _FIELDS | {name: at for name, at in _OPTIONAL_FIELDS.items() if name in message}
        for name, at in fields.items() if ids else ():
            try:
                values = np.array(message.get(name), np.float64)
            except (TypeError, ValueError, OverflowError):
                raise ValueError(f"{name} must hold numbers") from None
            if values.shape != table[:, at].shape:
                raise ValueError(f"{name} must have one entry for each id")
            table[:, at] = values
        if (np.abs(table) > _LARGEST).any() or (table[:, _NEVER_NEGATIVE] < 0).any():
            raise ValueError("a number is out of range")
        if np.isnan(table[:, _NEVER_NULL]).any():
            raise ValueError("a number is missing")
        _check_tracks(table)
        if (table[:, PACE_S:FLAGS] < 0).any():
            raise ValueError("a number is out of range")
        table[:, FLAGS] = _bits(message["flags"], len(ids)) if "flags" in message else 0
        return cls(tuple(ids), table)


def _bits(flags: object, count: int) -> list[int]:
    """Names that are not known here are left out, since a later gateway may have more."""
    if not isinstance(flags, list) or len(flags) != count or not all(isinstance(f, list) for f in flags):
        raise ValueError("flags must have a list of names for each id")
    return [sum(FLAG[name] for name in OWN_FLAGS if name in names) if names else 0 for names in flags]


def _check_tracks(table: Floats) -> None:
    tracked = table[~np.isnan(table[:, TRACK_Q]).all(axis=1)]
    sizes = np.column_stack([tracked[:, TRACK_VARIANCE], tracked[:, TRACK_RATE : TRACK.stop]])
    if not (np.abs(np.linalg.norm(tracked[:, TRACK_Q], axis=1) - 1) < 1e-6).all():
        raise ValueError("the numbers of track_q are no rotation")
    if not (sizes >= 0).all() or (np.abs(table[:, TRACK_FIELD]) > [100, np.pi / 2]).any():
        raise ValueError("a number of a track is missing or out of range")
