"""The figures by which attitudes in motion are judged, whatever recording and truth they come from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from starwatch import Snapshot

WRONG_DEG = 5.0
"""An error outside its bound misleads a user once it is this large."""
TILT_WARNINGS = ("gyro_disagrees", "gyro_too_slow", "frozen")
HEADING_WARNINGS = (
    *TILT_WARNINGS,
    "heading_unverified",
    "axes_disagree",
    "needs_calibration",
    "field_changed",
    "field_differs",
    "field_ruined",
    "field_uneven",
)


@dataclass(frozen=True)
class Published:
    """What a subscriber is told of one unit, at each tick at which it has an attitude."""

    t: np.ndarray
    q: np.ndarray
    """(n, 4) w, x, y, z."""
    bounds_deg: np.ndarray
    """(n, 2) tilt and heading."""
    words: list[set[str]]
    """The state and the flags."""

    @classmethod
    def of(cls, snapshots: Iterable[Snapshot]) -> Self:
        messages = (snapshot.to_message() for snapshot in snapshots)
        entries = {m["t"]: entry for m in messages for entry in m["sensors"].values() if entry["q"]}
        return cls(
            np.array(list(entries)),
            np.array([[entry["q"][part] for part in "wxyz"] for entry in entries.values()]),
            np.array([[e["accuracy_deg"]["tilt"], e["accuracy_deg"]["heading"]] for e in entries.values()]),
            [{entry["state"], *entry["flags"]} for entry in entries.values()],
        )

    def says(self, *words: str) -> np.ndarray:
        """(n,) the ticks with any of these states or flags."""
        return np.array([not said.isdisjoint(words) for said in self.words])


@dataclass(frozen=True)
class Score:
    """Shares are of the scored ticks, from 0 to 1."""

    error_deg: np.ndarray
    """RMS in total and in tilt."""
    vqf_error_deg: np.ndarray
    inside: np.ndarray
    """The shares within the tilt's bound and within the heading's."""
    bounds_deg: np.ndarray
    """The median of each bound."""
    confidently_wrong: float
    """The tilt or the heading is over WRONG_DEG off and outside its bound, and no flag warns of that."""
    warned: float
    travelling: float
    field_uneven: float
    still: float

    @classmethod
    def of(cls, published: Published, errors: np.ndarray, vqf_errors: np.ndarray) -> Self:
        """The errors are (n, 3): total, tilt and heading in degrees, and NaN at ticks that do not count."""
        scored = np.isfinite(errors[:, 0])
        parts, bounds = errors[scored, 1:], published.bounds_deg[scored]
        warned = np.column_stack([published.says(*TILT_WARNINGS), published.says(*HEADING_WARNINGS)])[scored]
        misleading = (parts > np.maximum(bounds, WRONG_DEG)) & ~warned
        return cls(
            rms(errors)[:2],
            rms(vqf_errors[scored])[:2],
            (parts <= bounds).mean(axis=0),
            np.median(bounds, axis=0),
            misleading.any(axis=1).mean(),
            warned.any(axis=1).mean(),
            *(published.says(word)[scored].mean() for word in ("travelling", "field_uneven", "still")),
        )

    @classmethod
    def pooled(cls, scores: Sequence[Self], pool_bounds: Callable[..., np.ndarray]) -> Self:
        """The mean over trials of each figure but the bounds, which ``pool_bounds`` takes together."""
        each = {field.name: [getattr(score, field.name) for score in scores] for field in fields(cls)}
        bounds_deg = pool_bounds(each.pop("bounds_deg"), axis=0)
        return cls(bounds_deg=bounds_deg, **{name: np.mean(values, axis=0) for name, values in each.items()})


def rms(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nanmean(errors**2, axis=0))
