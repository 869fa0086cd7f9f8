"""Telling a gateway's own units from those that it only repeats. It is told the time.

Gateways whose means lack the key ``own`` also send every unit that they hear from others, under a name that
ends in the original's. Such an echo has the very same numbers as the original, and a greater age.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

HOLD_S = 0.5  # for an original and its echo to pass at ten a second, before a new gateway is believed
MEMORY_S = 3.0  # at least; each gateway that passes an echo on adds a tick or two
MOST_ROWS = 100_000  # about 15 MB in each of the two halves of the memory
_ROUNDING_S = 1e-6


@dataclass(frozen=True, slots=True)
class _Sighting:
    run: str
    name: str
    age_s: float


@dataclass(slots=True)
class Verdicts:
    """What is known of the names in one gateway's means."""

    own: set[str] = field(default_factory=set)
    echoes: set[str] = field(default_factory=set)


class Echoes:
    """Remembers who sent each set of numbers first. It is idle until a gateway is heard that may echo."""

    def __init__(self) -> None:
        self._newer: dict[int, _Sighting] = {}
        self._older: dict[int, _Sighting] = {}
        self._swapped_s = self._needed_s = -math.inf

    def note(self, message: Mapping[str, Any], now: float) -> None:
        """These are their sender's own units."""
        if now - self._needed_s < MEMORY_S:
            for numbers, sighting in _rows(message):
                self._first(numbers, sighting, now)

    def judge(self, message: Mapping[str, Any], verdicts: Verdicts, now: float, *, is_held: bool) -> set[str]:
        """The names in a valid message that are its sender's own. While ``is_held`` that is not yet final."""
        self._needed_s = now
        own = set()
        for numbers, sighting in _rows(message):
            first, name = self._first(numbers, sighting, now), sighting.name
            is_repeat = sighting.age_s > first.age_s + _ROUNDING_S
            if is_repeat and (first.run, first.name) != (sighting.run, name) and name.endswith(first.name):
                verdicts.echoes.add(name)
            # What only grows older may echo a gateway that has ended, so it must first show signs of life.
            if name not in verdicts.echoes and (name in verdicts.own or not is_repeat):
                own.add(name)
        verdicts.echoes.intersection_update(message["ids"])
        if not is_held:
            verdicts.own = own
        return own

    def _first(self, numbers: int, sighting: _Sighting, now: float) -> _Sighting:
        if now - self._swapped_s > MEMORY_S or len(self._newer) >= MOST_ROWS:
            self._newer, self._older, self._swapped_s = {}, self._newer, now
        return self._newer.setdefault(numbers, self._older.get(numbers, sighting))


def _rows(message: Mapping[str, Any]) -> Iterator[tuple[int, _Sighting]]:
    """For each unit that has been heard, a hash of the numbers that an echo leaves as they are."""
    keys = ("ids", "age_s", "accel", "mag", "noise", "rest_s", "calm_s")
    columns = [message[key] for key in keys] if message["ids"] else []
    for name, age_s, accel, mag, noise, *times in zip(*columns, strict=True):
        if isinstance(age_s, int | float):
            yield hash((*accel, *mag, *noise, *times)), _Sighting(message["run"], name, age_s)
