"""Giving each unit of each source a slot: its row in the arrays that time all units at once."""

import itertools
from collections.abc import Collection

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Indices

MAX_SLOTS = 2 * MAX_SENSORS
"""Room for every sensor to have moved to another receiver."""
NO_SLOT = NO_SOURCE = -1

# A key is a source's number above a unit's. Units that have names are numbered from above UNNAMED.
UNIT_BITS = 44
UNNAMED = 1 << 32
"""Stands for every name that came after a source had too many."""
_LAST_KEY = np.iinfo(np.intp).max


class Slots:
    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        """By slot, so a name occurs twice if two sources send it. That of a free slot is empty."""
        self.source_of = np.empty(0, np.intp)
        """By slot. A free slot has NO_SOURCE."""
        self.overfull: set[int] = set()
        """The sources that have units for which there is no slot."""
        self._slots: dict[int, int] = {}
        self._names: dict[int, dict[str, int]] = {}
        self._name_numbers = itertools.count(UNNAMED + 1)
        self._free: list[int] = []
        self._index()

    def keys(self, source: int, frames: Frames, default_id: str) -> Indices:
        """(n,) the key of each frame's unit."""
        if frames.unit is None:
            return np.full(len(frames), self._named_key(source, default_id))
        if frames.names is None:
            return source << UNIT_BITS | frames.unit
        if len(frames.names) == 1:
            return np.full(len(frames), self._named_key(source, frames.names[0] or default_id))
        # A codec's numbers for names last only as long as its connection.
        keys = np.zeros(len(frames.names), np.intp)
        for unit in np.flatnonzero(np.bincount(frames.unit)).tolist():
            keys[unit] = self._named_key(source, frames.names[unit] or default_id)
        return keys[frames.unit]

    def find(self, keys: Indices) -> Indices:
        """(n,) the slot of each key, or NO_SLOT."""
        places = self._sorted_keys.searchsorted(keys)
        return np.where(self._sorted_keys[places] == keys, self._sorted_slots[places], NO_SLOT)

    def admit(self, keys: Indices) -> list[int]:
        """Give slots to these new keys, as far as the limits allow. Gives the slots."""
        admitted, ids = [], list(self.ids)
        names = {number: name for names in self._names.values() for name, number in names.items()}
        for key in np.unique(keys).tolist():
            source, unit = divmod(key, 1 << UNIT_BITS)
            if unit == UNNAMED or self._is_full(source):
                self.overfull.add(source)
                continue
            if not self._free:
                self._free.append(len(ids))
                self.source_of = np.append(self.source_of, NO_SOURCE)
                ids.append("")
            slot = self._slots[key] = self._free.pop()
            self.source_of[slot] = source
            ids[slot] = names.get(unit, str(unit))
            admitted.append(slot)
        if admitted:
            self.ids = tuple(ids)
            self._index()
        return admitted

    def of(self, source: int, ids: Collection[str] | None = None) -> list[int]:
        """The slots of these units of a source, or of all."""
        slots = np.flatnonzero(self.source_of == source).tolist()
        return [slot for slot in slots if ids is None or self.ids[slot] in ids]

    def release(self, source: int, ids: Collection[str] | None = None) -> None:
        """Free the slots of these units of a source, or of all."""
        freed, names = set(self.of(source, ids)), self._names.pop(source, {})
        if ids is not None:
            self._names[source] = {name: number for name, number in names.items() if name not in ids}
        self.overfull.discard(source)
        self._free += sorted(freed)
        self.ids = tuple("" if slot in freed else name for slot, name in enumerate(self.ids))
        self.source_of = np.where(np.isin(np.arange(len(self.ids)), list(freed)), NO_SOURCE, self.source_of)
        self._slots = {key: slot for key, slot in self._slots.items() if slot not in freed}
        self._index()

    def _is_full(self, source: int) -> bool:
        return len(self._slots) >= MAX_SLOTS or int(np.count_nonzero(self.source_of == source)) >= MAX_SENSORS

    def _named_key(self, source: int, name: str) -> int:
        names = self._names.setdefault(source, {})
        if name not in names and len(names) < MAX_SLOTS:
            names[name] = next(self._name_numbers)
        return source << UNIT_BITS | names.get(name, UNNAMED)

    def _index(self) -> None:
        pairs = [*sorted(self._slots.items()), (_LAST_KEY, NO_SLOT)]
        self._sorted_keys, self._sorted_slots = np.array(pairs, np.intp).T.copy()
