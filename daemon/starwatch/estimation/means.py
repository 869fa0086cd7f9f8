"""The units' reports in their form on the wire: all that a gateway tells a hub.

Schema 1 keeps its keys, and only gains some, so that gateways and hubs of any release work together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import radians
from typing import Any, Self

import numpy as np

from starwatch.estimation.reasons import NO_REASONS, RULE_NUMBER, Reasons
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.states import FLAG, flag_names
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.samples import Floats, Indices, Mask

VECTORS, NOISE, WINDOW_LAG, RESIDUAL = slice(0, 6), slice(6, 8), slice(8, 10), slice(10, 12)
WINDOW_S, BOTH_STILL_S, ACCEL_STILL_S, AGE_S, BAD_AGE_S, SWAY_ALLOWANCE, GYRO_YAW, FIELD_YAW = range(12, 20)
TRACK_Q, TRACK_VARIANCE, TRACK_FIELD = slice(20, 24), slice(24, 26), slice(26, 28)
TRACK_RATE, TRACK_LATE_S, TRACK_OBJECTS, TRACK_SURPRISE, GYRO_TOO_SLOW = range(28, 33)
TRACK = slice(TRACK_Q.start, GYRO_TOO_SLOW)
PACE_S, FIELD_CHECKED, HEADING_DOUBT, FIELD_MARK, FLAGS = range(33, 38)
TRACK_READING, TRACK_HIDDEN, SIGN_SETTLED, COLUMNS = slice(38, 40), 40, 41, 42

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
# These are left out where no unit has a value, and older gateways never send them. ``Track`` explains them.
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
    "field_mark": FIELD_MARK,  # changes with a learned correction or a relearn: the field is a new one
    "track_reading": TRACK_READING,
    "track_hidden_rate": TRACK_HIDDEN,
    "sign_settled": SIGN_SETTLED,
}
OWN_FLAGS = ("shaken", "frozen", "self_calibrated", "axes_disagree", "gyro_disagrees")
"""The flags that only a unit's own gateway can know. A table has bits, and a message names."""
MOST_REASONS = 16  # of one unit, in a message
OLD_HIDDEN_RAD_S = radians(1.5)  # the turn that a gateway of 0.2.0 may have taken for its gyroscope's bias
_OWN_BITS = sum(FLAG[name] for name in OWN_FLAGS)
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
    reasons: Reasons = NO_REASONS

    @classmethod
    def of(cls, ids: tuple[str, ...], reports: UnitReports, reasons: Reasons) -> Self:
        table = np.empty((len(ids), COLUMNS))
        for values, at in _columns_of(reports):
            table[:, at] = values
        table[:, FLAGS] = reports.flags & _OWN_BITS
        table[:, GYRO_TOO_SLOW] = np.where(reports.flags & FLAG["gyro_too_slow"], 1.0, np.nan)
        return cls(ids, table, reasons)

    def reports(self) -> UnitReports:
        """The inverse of ``of``."""
        reports, table = UnitReports.blank(len(self.ids)), self.table
        for values, at in _columns_of(reports):
            values[:] = table[:, at]
        reports.flags[:] = (
            table[:, FLAGS].astype(np.int64) | (table[:, GYRO_TOO_SLOW] > 0) * FLAG["gyro_too_slow"]
        )
        for ages_s in (reports.rest.age_s, reports.rest.bad_age_s):
            ages_s[np.isnan(ages_s)] = np.inf
        is_old = np.isnan(reports.track.hidden_rad_s) & np.isfinite(reports.track.yaw)
        reports.track.hidden_rad_s[is_old] = OLD_HIDDEN_RAD_S
        return reports

    def take(self, rows: Sequence[int] | Indices | Mask) -> "Means":
        chosen = np.arange(len(self.ids))[rows if len(rows) else slice(0)]
        new_rows = np.full(len(self.ids), -1)
        new_rows[chosen] = np.arange(len(chosen))
        return Means(
            tuple(self.ids[row] for row in chosen), self.table[chosen], self.reasons.moved_to(new_rows)
        )

    def renamed(self, ids: Sequence[str]) -> "Means":
        return Means(tuple(ids), self.table, self.reasons)

    def to_message(self) -> dict[str, Any]:
        """``ids``, and for each field a list with an entry for each of them. None stands for no value."""
        table = np.where(np.isfinite(self.table), self.table, np.array(None))
        fields = _FIELDS | {
            name: at for name, at in _OPTIONAL_FIELDS.items() if np.isfinite(self.table[:, at]).any()
        }
        message = {"ids": list(self.ids)} | {name: table[:, at].tolist() for name, at in fields.items()}
        if self.table[:, FLAGS].any():
            message["flags"] = [list(flag_names(int(bits))) for bits in self.table[:, FLAGS]]
        if len(self.reasons.unit):
            message["why"] = self.reasons.to_lists(len(self.ids))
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
        if (table[:, PACE_S:FLAGS] < 0).any() or (table[:, TRACK_HIDDEN] < 0).any():
            raise ValueError("a number is out of range")
        table[:, FLAGS] = _bits(message["flags"], len(ids)) if "flags" in message else 0
        return cls(tuple(ids), table, _reasons(message["why"], len(ids)) if "why" in message else NO_REASONS)


def _columns_of(reports: UnitReports) -> list[tuple[Floats, slice | int]]:
    """A view of each array of the reports, with its place in a table."""
    rest, track, checks = reports.rest, reports.track, reports.checks
    return [
        (rest.vectors[:, 0], _FIELDS["accel"]),
        (rest.vectors[:, 1], _FIELDS["mag"]),
        (rest.noise, NOISE),
        (rest.lag, WINDOW_LAG),
        (rest.window_s, WINDOW_S),
        (rest.rest_s, BOTH_STILL_S),
        (rest.calm_s, ACCEL_STILL_S),
        (rest.age_s, AGE_S),
        (rest.bad_age_s, BAD_AGE_S),
        (rest.sway, SWAY_ALLOWANCE),
        (rest.field_yaw, FIELD_YAW),
        (rest.pace_s, PACE_S),
        (track.q, TRACK_Q),
        (track.variance, TRACK_VARIANCE),
        (track.field[:, None].view(np.float64), TRACK_FIELD),
        (track.reading[:, None].view(np.float64), TRACK_READING),
        (track.rate_rad_s, TRACK_RATE),
        (track.late_s, TRACK_LATE_S),
        (track.rejection, TRACK_OBJECTS),
        (track.innovation_variance, TRACK_SURPRISE),
        (track.yaw, GYRO_YAW),
        (track.hidden_rad_s, TRACK_HIDDEN),
        (checks.residual, RESIDUAL),
        (checks.field_checked, FIELD_CHECKED),
        (checks.heading_variance, HEADING_DOUBT),
        (checks.field_mark, FIELD_MARK),
        (reports.sign_settled, SIGN_SETTLED),
    ]


def _reasons(why: object, count: int) -> Reasons:
    """Rules that are not known here are left out, since a later gateway may have more."""
    if not isinstance(why, list) or len(why) != count or not all(isinstance(each, list) for each in why):
        raise ValueError("why must have a list of reasons for each id")
    rows = []
    for unit, entries in enumerate(why):
        for entry in entries[:MOST_REASONS]:
            match entry:
                case {
                    "rule": str(rule),
                    "value": int() | float() | None as value,
                    "limit": int() | float() | None as limit,
                }:
                    if abs(value or 0) > _LARGEST or abs(limit or 0) > _LARGEST:
                        raise ValueError("a number is out of range")
                    rows += [(unit, RULE_NUMBER[rule], value, limit)] if rule in RULE_NUMBER else []
                case _:
                    raise ValueError(
                        "a reason must have a rule's name, and a number or null for value and limit"
                    )
    units, rules, values, limits = np.array(rows, np.float64).reshape(-1, 4).T
    return Reasons(units.astype(np.intp), rules.astype(np.intp), values, limits)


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
    if (
        not (sizes >= 0).all()
        or (np.abs([table[:, TRACK_FIELD], table[:, TRACK_READING]]) > [100, np.pi / 2]).any()
    ):
        raise ValueError("a number of a track is missing or out of range")
