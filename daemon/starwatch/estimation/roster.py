"""The one owner of the units' rows. It lays out every stage's tables as units join and leave."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from starwatch.estimation.arrays import some
from starwatch.estimation.rows import NO_ROW, Rows
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Indices, Mask

_Table = TypeVar("_Table", bound=Rows)


class _Layout:
    def __init__(self) -> None:
        self._tables: list[Rows] = []
        self._count, self._all_rows = 0, b""

    def __len__(self) -> int:
        return self._count

    def are_all(self, rows: Indices) -> bool:
        """Whether these are all the rows, in order."""
        return rows.tobytes() == self._all_rows

    def table(self, kind: type[_Table]) -> _Table:
        """A blank table, which from now on always has these rows."""
        self._tables.append(table := kind.blank(self._count))
        return table

    def _lay_out(self, source: Indices) -> None:
        self._count, self._all_rows = len(source), np.arange(len(source)).tobytes()
        for table in self._tables:
            table.rearrange(source)


class Subset(_Layout):
    """Rows for only some units, since their state is large. A unit's place in it is its "slot"."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.rows: Indices = np.zeros(0, np.intp)
        """Each slot's row in the roster."""
        self.slots: Indices = np.full(units, NO_ROW)
        """Each row's slot, or ``NO_ROW``."""

    def enlist(self, rows: Indices) -> Indices:
        """The slots of these rows, each of which is named once. Those that have none get one."""
        slots = self.slots[rows]
        if some(slots == NO_ROW):
            new = rows[slots == NO_ROW]
            self.slots[new] = len(self) + np.arange(len(new))
            self._lay_out(np.r_[np.arange(len(self)), np.full(len(new), NO_ROW)])
            self.rows, slots = np.r_[self.rows, new], self.slots[rows]
        return slots

    def follow(self, source: Indices) -> None:
        """The roster's rows have been rearranged so."""
        old_slots = np.append(self.slots, NO_ROW)[source]
        kept = np.sort(old_slots[old_slots != NO_ROW])
        if len(kept) < len(self):
            self._lay_out(kept)
        self.slots = np.where(old_slots == NO_ROW, NO_ROW, np.searchsorted(kept, old_slots))
        self.rows = self.slots.argsort()[len(source) - len(kept) :]


class Roster(_Layout):
    def __init__(self) -> None:
        super().__init__()
        self.ids: tuple[str, ...] = ()
        self.row: dict[str, int] = {}
        self.overflowed = False
        self.with_gyro = Subset(0)
        """The units that have sent a rate."""
        self._looked_up: tuple[tuple[str, ...], Indices] = (), np.zeros(0, np.intp)

    def enlist(self, names: Iterable[str]) -> Indices:
        """Each name's row, or ``NO_ROW`` beyond the limit."""
        names = list(names)
        new = list(dict.fromkeys(name for name in names if name not in self.row))
        room = MAX_SENSORS - len(self.ids)
        self.overflowed |= len(new) > room
        if new := new[:room]:
            self._arrange((*self.ids, *new))
        return np.array([self.row.get(name, NO_ROW) for name in names], np.intp)

    def remove(self, names: Iterable[str]) -> None:
        gone = set(names)
        self._arrange(tuple(name for name in self.ids if name not in gone))
        self.overflowed = False

    def mask_of(self, names: Iterable[str]) -> Mask:
        chosen = set(names)
        return np.array([name in chosen for name in self.ids], bool)

    def enlist_senders(self, batch: Batch) -> Indices:
        """Each sample's row, or ``NO_ROW`` for a sensor beyond the limit."""
        if not len(batch):
            return batch.sensor
        rows = self.rows_of(batch)
        if some(rows == NO_ROW):
            new = {batch.ids[index] for index in set(batch.sensor[rows == NO_ROW].tolist())}
            self.enlist(sorted(new, key=natural_order))
            return self.rows_of(batch)
        return rows

    def rows_of(self, batch: Batch) -> Indices:
        """Each sample's row, or ``NO_ROW`` for a sensor that has none."""
        if batch.ids != self._looked_up[0]:
            rows = np.array([self.row.get(name, NO_ROW) for name in batch.ids], np.intp)
            self._looked_up = batch.ids, rows
        return self._looked_up[1][batch.sensor]

    def _arrange(self, ids: tuple[str, ...]) -> None:
        source = np.array([self.row.get(name, NO_ROW) for name in ids], np.intp)
        self.ids, self.row = ids, {name: row for row, name in enumerate(ids)}
        self._looked_up = (), np.zeros(0, np.intp)
        self._lay_out(source)
        self.with_gyro.follow(source)
