"""The last minute of every unit, so that a page that has just opened can chart what led up to now."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from starwatch.estimation.states import STATE_NAMES

SPAN_S = 60.0
LEAST_STEP_S = 0.18
STEP_PER_UNIT_S = 0.001  # large networks are sampled less often, which holds the whole to 1.7 MB

_STATE_INDEX = {name: index for index, name in enumerate(STATE_NAMES)}
_NO_Q = dict.fromkeys("wxyz", np.nan)
_NO_FIELD = {"strength": np.nan, "dip_deg": np.nan}


class _Moment(NamedTuple):
    time_s: float
    rows: dict[str, int]
    """Moments with the same units share it."""
    values: NDArray[np.float32]
    """(N, 7) state, w, x, y, z, strength and dip."""


class LastMinute:
    """Snapshots, thinned and cut down to what the charts show. Times are on any one steady clock."""

    def __init__(self) -> None:
        self._moments: deque[_Moment] = deque()
        self._rows: dict[str, int] = {}

    def add(self, time_s: float, sensors: Mapping[str, Mapping[str, Any]]) -> None:
        moments = self._moments
        if moments and time_s - moments[-1].time_s < max(LEAST_STEP_S, STEP_PER_UNIT_S * len(sensors)):
            return
        if list(sensors) != list(self._rows):
            self._rows = {name: row for row, name in enumerate(sensors)}
        values = np.array([_packed(entry) for entry in sensors.values()], np.float32)
        moments.append(_Moment(time_s, self._rows, values))
        while moments[0].time_s < time_s - SPAN_S:
            moments.popleft()

    def forget(self, ids: Collection[str]) -> None:
        for moment in self._moments:
            for name in moment.rows.keys() & ids:
                del moment.rows[name]
        self._rows = {}  # the next moment numbers its rows anew

    def of(self, ids: Sequence[str], now_s: float) -> list[dict[str, Any]]:
        """Oldest first: each moment's age, and an entry for each of ``ids``, or None if it was unknown."""
        return [
            {
                "age_s": round(now_s - time_s, 3),
                "units": [_unpacked(values[rows[name]].tolist()) if name in rows else None for name in ids],
            }
            for time_s, rows, values in self._moments
        ]


def _packed(entry: Mapping[str, Any]) -> tuple[float, ...]:
    q, field = entry["q"] or _NO_Q, entry["field"] or _NO_FIELD
    return _STATE_INDEX[entry["state"]], q["w"], q["x"], q["y"], q["z"], field["strength"], field["dip_deg"]


def _unpacked(values: list[float]) -> dict[str, Any]:
    state, w, x, y, z, strength, dip_deg = values
    return {
        "state": STATE_NAMES[int(state)],
        "q": {"w": w, "x": x, "y": y, "z": z} if w == w else None,
        "field": {"strength": strength, "dip_deg": dip_deg} if dip_deg == dip_deg else None,
    }
