"""Giving each unit of each source a slot: its row in the arrays that time all units at once."""

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Indices

MAX_SLOTS = 2 * MAX_SENSORS
"""Room for every sensor to have moved to another receiver."""
NO_SLOT = NO_SOURCE = -1

# A key is a source's number above a unit's. Units that have names are numbered from FIRST_NAMED on.
UNIT_BITS = 33
FIRST_NAMED = 1 << 32
UNNAMED = FIRST_NAMED + MAX_SLOTS
"""Stands for every name that came after a source had too many."""
_LAST_KEY = np.iinfo(np.intp).max


class Slots:
    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        """By slot, so a name occurs twice if two sources send it."""
        self.source_of = np.empty(0, np.intp)
        """By slot. A free slot has NO_SOURCE."""
        self.overfull: set[int] = set()
        """The sources that have units for which there is no slot."""
        self._slots: dict[int, int] = {}
        self._names: dict[int, dict[str, int]] = {}
        self._free: list[int] = []
        self._index()

    def keys(self, source: int, frames: Frames, default_id: str) -> Indices:
        """(n,) the key of each frame's unit."""
        if frames.unit is None:
            return np.full(len(frames), self._named_key(source, default_id))
        if frames.names is None:
            return source << UNIT_BITS | frames.unit
        # A codec's numbers for names last only as long as its connection.
        units = frames.unit.tolist()
        keys = {
            unit: self._named_key(source, frames.names[unit] or default_id) for unit in dict.fromkeys(units)
        }
        return np.array([keys[unit] for unit in units])

    def find(self, keys: Indices) -> Indices:
        """(n,) the slot of each key, or NO_SLOT."""
        places = self._sorted_keys.searchsorted(keys)
        return np.where(self._sorted_keys[places] == keys, self._sorted_slots[places], NO_SLOT)

    def admit(self, keys: Indices) -> list[int]:
        """Give slots to these new keys, as far as the limits allow. Gives the slots."""
        admitted, ids = [], list(self.ids)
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
            ids[slot] = str(unit) if unit < FIRST_NAMED else list(self._names[source])[unit - FIRST_NAMED]
            admitted.append(slot)
        if admitted:
            self.ids = tuple(ids)
            self._index()
        return admitted

    def release(self, source: int) -> None:
        self._names.pop(source, None)
        self.overfull.discard(source)
        self._free += np.flatnonzero(self.source_of == source).tolist()
        self.source_of = np.where(self.source_of == source, NO_SOURCE, self.source_of)
        self._slots = {key: slot for key, slot in self._slots.items() if key >> UNIT_BITS != source}
        self._index()

    def _is_full(self, source: int) -> bool:
        return len(self._slots) >= MAX_SLOTS or int(np.count_nonzero(self.source_of == source)) >= MAX_SENSORS

    def _named_key(self, source: int, name: str) -> int:
        names = self._names.setdefault(source, {})
        if name not in names and len(names) < MAX_SLOTS:
            names[name] = FIRST_NAMED + len(names)
        return source << UNIT_BITS | names.get(name, UNNAMED)

    def _index(self) -> None:
        pairs = [*sorted(self._slots.items()), (_LAST_KEY, NO_SLOT)]
        self._sorted_keys, self._sorted_slots = np.array(pairs, np.intp).T.copy()
