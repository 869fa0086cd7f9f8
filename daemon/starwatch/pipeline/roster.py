"""The row of each sensor. Rows are only ever added."""

from collections.abc import Callable, Iterable

import numpy as np

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Indices

UNLISTED = -1


class Roster:
    def __init__(self, grow: Callable[[int], None]) -> None:
        """``grow`` is told how many rows were added."""
        self.ids: tuple[str, ...] = ()
        self.row: dict[str, int] = {}
        self.overflowed = False
        self._grow = grow
        self._looked_up: tuple[tuple[str, ...], Indices] = (), np.zeros(0, np.intp)

    def enlist(self, names: Iterable[str]) -> Indices:
        """Each name's row, or ``UNLISTED`` beyond the limit."""
        names = list(names)
        new = list(dict.fromkeys(name for name in names if name not in self.row))
        room = MAX_SENSORS - len(self.ids)
        self.overflowed |= len(new) > room
        if new := new[:room]:
            self.row.update({name: row for row, name in enumerate(new, start=len(self.ids))})
            self.ids += tuple(new)
            self._looked_up = (), np.zeros(0, np.intp)
            self._grow(len(new))
        return np.array([self.row.get(name, UNLISTED) for name in names], np.intp)

    def rows_of(self, batch: Batch) -> tuple[Batch, Indices]:
        """The batch less the sensors beyond the limit, and each sample's row. New sensors are enlisted."""
        rows = self._look_up(batch)
        if rows.min() == UNLISTED:
            new = {batch.ids[index] for index in np.unique(batch.sensor[rows == UNLISTED])}
            self.enlist(sorted(new, key=natural_order))
            rows = self._look_up(batch)
            return batch.take(rows != UNLISTED), rows[rows != UNLISTED]
        return batch, rows

    def _look_up(self, batch: Batch) -> Indices:
        if batch.ids != self._looked_up[0]:
            self._looked_up = (
                batch.ids,
                np.array([self.row.get(name, UNLISTED) for name in batch.ids], np.intp),
            )
        return self._looked_up[1][batch.sensor]
