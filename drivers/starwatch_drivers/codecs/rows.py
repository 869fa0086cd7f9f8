"""Collecting samples one by one, with the names of their units, for codecs that read text."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS


class NamedRows:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._rows: list[Sequence[float]] = []
        self._units: list[int] = []

    def admit(self, name: str) -> int:
        """The number of a unit. An empty name is the source's own. Raises ValueError past the limits."""
        if len(name) > MAX_ID_LENGTH:
            raise ValueError(f"its id is longer than {MAX_ID_LENGTH} characters")
        if name not in self._numbers and len(self._numbers) >= MAX_SENSORS:
            raise ValueError(f"its sender names more than {MAX_SENSORS:,} units")
        return self._numbers.setdefault(name, len(self._numbers))

    def add(self, name: str, rows: Sequence[Sequence[float]]) -> None:
        """Rows as for ``Frames.of_rows``."""
        self._units += [self.admit(name)] * len(rows)
        self._rows += rows

    def take(self, clock: Clock) -> Frames:
        frames, units = Frames.of_rows(clock, self._rows), self._units
        self._rows, self._units = [], []
        if not any(self._numbers):
            return frames
        return replace(frames, unit=np.array(units, np.intp), names=list(self._numbers))
