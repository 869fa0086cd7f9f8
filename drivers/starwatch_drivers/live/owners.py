"""Which source each sensor id belongs to, so that two units with one id are never averaged together."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Floats, Indices

HANDOVER_S = 5.0
"""How long a source must be silent about an id before another may have it: a unit may change receiver."""
SAME_POSE_COS = math.cos(math.radians(5))
"""Two receivers of one unit agree on its acceleration within this, at least now and then."""
NOBODY = -1
TOO_MANY = MAX_SENSORS


class Owners:
    """The first source to send an id keeps it. All batches leave here with the same ``ids``."""

    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self._index: dict[str, int] = {}
        self._owner = np.full(MAX_SENSORS + 1, NOBODY)
        self._heard = np.full(MAX_SENSORS + 1, -np.inf)
        self._accel = np.full((MAX_SENSORS + 1, 3), np.nan)
        """The newest from each owner, which is kept only while some id is disputed."""
        self._maps: dict[int, tuple[tuple[str, ...], Indices]] = {}
        self._refused: dict[tuple[int, int], float] = {}
        """When a source last sent an id, by their numbers, that it may not have."""
        self._agrees: dict[tuple[int, int], bool] = {}
        """For the same claims, whether the source has ever read what the owner did at the time."""
        self._changed_hands: list[str] = []

    def admit(self, batch: Batch, feed: int, source: int | Indices, now: float) -> Batch:
        """The samples whose source owns their id. ``source`` is for each of them, or for all."""
        sensor = self._numbered(batch, feed)
        is_foreign = self._owner[sensor] != source
        if is_foreign.any():
            self._heard[sensor[~is_foreign]] = now
            sources = np.broadcast_to(source, sensor.shape)
            for claim in np.unique(sources[is_foreign] * (TOO_MANY + 1) + sensor[is_foreign]).tolist():
                claimant, number = divmod(claim, TOO_MANY + 1)
                self._claim(claimant, number, now)
                if self._owner[number] not in (claimant, NOBODY) and not self._agrees.get((claimant, number)):
                    self._compare(
                        claimant, number, batch.accel[(sensor == number) & (sources == claimant)][-1]
                    )
            is_own = self._owner[sensor] == source
            batch, sensor = batch.take(is_own), sensor[is_own]
        self._heard[sensor] = now
        if self._refused:
            self._accel[sensor] = batch.accel
        return replace(batch, ids=self.ids, sensor=sensor)

    def release(self, source: int) -> None:
        self._heard[self._owner == source] = -np.inf
        self._owner[self._owner == source] = NOBODY
        self._maps.pop(source, None)

    def ids_of(self, source: int) -> list[str]:
        return [self.ids[number] for number in np.flatnonzero(self._owner[: len(self.ids)] == source)]

    def is_free_for(self, source: int, name: str) -> bool:
        """Whether no other source has the id."""
        return name not in self._index or self._owner[self._index[name]] in (source, NOBODY)

    def forget(self, ids: Collection[str]) -> None:
        kept = [number for name, number in self._index.items() if name not in ids]
        if len(kept) == len(self.ids):
            return
        for column, blank in ((self._owner, NOBODY), (self._heard, -np.inf), (self._accel, np.nan)):
            column[: len(kept)], column[len(kept) :] = column[kept], blank
        moved = {old: new for new, old in enumerate(kept)}
        self._refused = {(s, moved[n]): when for (s, n), when in self._refused.items() if n in moved}
        self._agrees = {(s, moved[n]): agrees for (s, n), agrees in self._agrees.items() if n in moved}
        self.ids = tuple(self.ids[number] for number in kept)
        self._index = {name: number for number, name in enumerate(self.ids)}
        self._maps.clear()

    def take_changed_hands(self) -> list[str]:
        """The ids that have passed to a source which had shown itself to read another unit."""
        changed, self._changed_hands = self._changed_hands, []
        return changed

    def refusals(self, now: float) -> list[tuple[int, str | None, int]]:
        """The source, id and owner of each recent refusal. The id is None for sensors beyond the limit."""
        self._refused = {claim: when for claim, when in self._refused.items() if now - when < HANDOVER_S}
        self._agrees = {claim: agrees for claim, agrees in self._agrees.items() if claim in self._refused}
        return [
            (source, None if sensor == TOO_MANY else self.ids[sensor], int(self._owner[sensor]))
            for source, sensor in self._refused
            if self._owner[sensor] != source
        ]

    def _claim(self, source: int, sensor: int, now: float) -> None:
        if sensor != TOO_MANY and now - self._heard[sensor] > HANDOVER_S:
            self._owner[sensor], self._heard[sensor] = source, now
            if not self._agrees.pop((source, sensor), True):
                self._changed_hands.append(self.ids[sensor])
        else:
            if not self._refused:
                self._accel[:] = np.nan
            self._refused[source, sensor] = now

    def _compare(self, source: int, sensor: int, accel: Floats) -> None:
        theirs, ours = accel.tolist(), self._accel[sensor].tolist()
        if 0 < (lengths := math.hypot(*theirs) * math.hypot(*ours)) < math.inf:
            self._agrees[source, sensor] = float(np.dot(theirs, ours)) > SAME_POSE_COS * lengths

    def _numbered(self, batch: Batch, feed: int) -> Indices:
        ids, numbers = self._maps.get(feed, ((), np.empty(0, np.intp)))
        if ids is not batch.ids and ids != batch.ids:
            for name in batch.ids:
                if name and len(self._index) < MAX_SENSORS:
                    self._index.setdefault(name, len(self._index))
            if len(self._index) > len(self.ids):
                self.ids = tuple(self._index)
            numbers = np.array([self._index.get(name, TOO_MANY) for name in batch.ids], np.intp)
            self._maps[feed] = batch.ids, numbers
        return numbers[batch.sensor]
