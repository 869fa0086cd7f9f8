"""Collecting samples one by one, with the names of their units, for codecs that read text."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.samples import Floats

ROWS_PER_BLOCK = 256
"""Rows become arrays as they come, so that a large message has no one long step at its end."""


class NamedRows:
    def __init__(self, max_units: int) -> None:
        self._max_units = max_units
        self._numbers: dict[str, int] = {}
        self._rows: list[Sequence[float]] = []
        self._blocks: list[Floats] = []
        self._units: list[int] = []

    def admit(self, name: str) -> int:
        """The number of a unit. An empty name is the source's own. Raises ValueError past the limits."""
        if len(name) > MAX_ID_LENGTH:
            raise ValueError(f"its id is longer than {MAX_ID_LENGTH} characters")
        if name not in self._numbers and len(self._numbers) >= self._max_units:
            raise ValueError(f"its sender names more than {self._max_units:,} units")
        return self._numbers.setdefault(name, len(self._numbers))

    def forget(self, names: Collection[str]) -> None:
        """Make room. A unit that has rows waiting stays."""
        old = list(self._numbers)
        gone = set(names).difference(old[number] for number in set(self._units))
        self._numbers = {name: n for n, name in enumerate(name for name in old if name not in gone)}
        self._units = [self._numbers[old[number]] for number in self._units]

    def add(self, name: str, row: Sequence[float]) -> None:
        """A row as for ``Frames.of_rows``."""
        self._units.append(self.admit(name))
        self._rows.append(row)
        if len(self._rows) >= ROWS_PER_BLOCK:
            self._end_block()

    def add_block(self, name: str, rows: Floats) -> None:
        """(n, 11)"""
        self._units += [self.admit(name)] * len(rows)
        self._end_block()
        self._blocks.append(rows)

    def take(self, clock: Clock) -> Frames:
        self._end_block()
        frames, units = Frames.of_rows(clock, np.concatenate(self._blocks)), self._units
        self._blocks, self._units = [], []
        if not any(self._numbers):
            return frames
        return replace(frames, unit=np.array(units, np.intp), names=list(self._numbers))

    def _end_block(self) -> None:
        self._blocks.append(np.array(self._rows, float).reshape(-1, 11))
        self._rows = []
