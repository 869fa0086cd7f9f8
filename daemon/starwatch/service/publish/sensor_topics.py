"""Which sensors' retained topics are due."""

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from starwatch.estimation.quaternion import IDENTITY, to_euler_deg
from starwatch.mqtt.topics import Topics
from starwatch.pipeline.snapshot import FIGURE_DECIMALS, Snapshot, encode
from starwatch_drivers.samples import Floats

MOST_PER_S = 256  # by default; each message costs about 0.2 ms, which is 5% of a core for these
GROUP = 32
GROUP_SPACING_S = 0.1
MAX_ENTRY_BYTES = 8192
_ROUNDING_S = 1e-6


def as_offline(payload: bytes) -> bytes | None:
    """A sensor's entry with its state changed. None if it is offline already, or is no entry of ours."""
    # orjson reads deeper nesting than it writes.
    with contextlib.suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
        match orjson.loads(payload):
            case {"state": str(state), "q": _} as entry if state != "offline":
                why = [{"rule": "silent", "value": None, "limit": None, "since": entry.get("t", 0.0)}]
                return encode({**entry, "state": "offline", "window_s": 0.0, "why": why})
    return None


def source_in(payload: bytes) -> str | None:
    """The source that a sensor's entry names."""
    with contextlib.suppress(orjson.JSONDecodeError):
        match orjson.loads(payload):
            case {"source": str(source)}:
                return source
    return None


def _euler_deg(attitudes: list[dict[str, float] | None]) -> list[dict[str, float] | None]:
    q = np.array([list(each.values()) if each else IDENTITY for each in attitudes], np.float64)
    angles = (to_euler_deg(q).round(FIGURE_DECIMALS) + 0.0).tolist()  # no −0.0
    return [
        {"roll": roll, "pitch": pitch, "yaw": yaw} if each else None
        for each, (roll, pitch, yaw) in zip(attitudes, angles, strict=True)
    ]


class SensorTopics:
    """Each is due on a change of state, and once an interval. Large networks take turns, in groups.

    The interval grows, in whole multiples, as far as it must to stay within ``most_per_s``.
    """

    def __init__(self, topics: Topics, interval_s: float, most_per_s: float = math.inf) -> None:
        self._topics = topics
        self._interval_s = self._shortest_interval_s = interval_s
        self._most_per_s = most_per_s
        self._ids: tuple[str, ...] = ()
        self._names: list[str] = []
        self._state = np.empty(0, np.intp)
        self._phase_s: Floats = np.empty(0)
        self._turn: Floats = np.empty(0)
        self._battery_percent: dict[str, float | None] = {}
        self._source_of: dict[str, str] = {}

    def due(self, snapshot: Snapshot, message: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. An empty payload clears the topic of a sensor that is gone."""
        if snapshot.ids != self._ids:
            gone = set(self._ids).difference(snapshot.ids)
            yield from ((self._topics.sensor(name), b"") for name in gone)
            self._follow(snapshot.ids)
        turn = np.floor((snapshot.t - self._phase_s + _ROUNDING_S) / self._interval_s)
        rows = np.flatnonzero((snapshot.state != self._state) | (turn != self._turn))
        self._state, self._turn = snapshot.state.copy(), turn
        yield from self._entries(rows.tolist(), message)

    def forget(self, ids: Collection[str]) -> None:
        gone = set(ids)
        self._follow(tuple(name for name in self._ids if name not in gone))
        for name in gone:
            self._battery_percent.pop(name, None)
            self._source_of.pop(name, None)

    def note_health(self, health: dict[str, Any]) -> None:
        units = (unit for source in health["sources"].values() for unit in source["sensors"].items())
        self._battery_percent = {name: unit["battery_percent"] for name, unit in units}
        for source, report in health["sources"].items():
            self._source_of |= dict.fromkeys(report["sensors"], source)

    def every(self, message: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        """All topics and payloads, of the message that ``due`` saw last."""
        return self._entries(range(len(self._ids)), message)

    def _entries(self, rows: Iterable[int], message: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
        entries, t = message["sensors"], message["t"]
        chosen = [(self._names[row], self._ids[row]) for row in rows]
        angles = _euler_deg([entries[name].get("q") for _, name in chosen]) if chosen else []
        for (topic, name), euler_deg in zip(chosen, angles, strict=True):
            for_dashboards = {"euler_deg": euler_deg, "battery_percent": self._battery_percent.get(name)}
            source = {"source": self._source_of[name]} if name in self._source_of else {}
            yield topic, encode({"t": t, **entries[name], **for_dashboards, **source})

    def _follow(self, ids: tuple[str, ...]) -> None:
        known = {name: row for row, name in enumerate(self._ids)}
        rows = np.array([known.get(name, -1) for name in ids], np.intp)
        self._ids = ids
        multiple = math.ceil(len(ids) / self._shortest_interval_s / self._most_per_s)
        self._interval_s = self._shortest_interval_s * max(1, multiple)
        self._names = [self._topics.sensor(name) for name in ids]
        self._state = np.append(self._state, -1)[rows]
        self._turn = np.append(self._turn, np.nan)[rows]
        self._phase_s = (np.arange(len(ids)) // GROUP).astype(np.float64) * GROUP_SPACING_S
