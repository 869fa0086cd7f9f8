"""Which source each sensor id belongs to, so that two units with one id are never averaged together."""

from dataclasses import replace

import numpy as np

from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Indices

HANDOVER_S = 5.0
"""How long a source must be silent about an id before another may have it: a unit may change receiver."""
NOBODY = -1
TOO_MANY = MAX_SENSORS


class Owners:
    """The first source to send an id keeps it. All batches leave here with the same, growing ``ids``."""

    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self._index: dict[str, int] = {}
        self._owner = np.full(MAX_SENSORS + 1, NOBODY)
        self._heard = np.full(MAX_SENSORS + 1, -np.inf)
        self._maps: dict[int, tuple[tuple[str, ...], Indices]] = {}
        self._refused: dict[tuple[int, int], float] = {}
        """When a source last sent an id, by their numbers, that it may not have."""

    def admit(self, batch: Batch, feed: int, source: int | Indices, now: float) -> Batch:
        """The samples whose source owns their id. ``source`` is for each of them, or for all."""
        sensor = self._numbered(batch, feed)
        is_foreign = self._owner[sensor] != source
        if is_foreign.any():
            self._heard[sensor[~is_foreign]] = now
            sources = np.broadcast_to(source, sensor.shape)
            for claim in np.unique(sources[is_foreign] * (TOO_MANY + 1) + sensor[is_foreign]).tolist():
                self._claim(claim // (TOO_MANY + 1), claim % (TOO_MANY + 1), now)
            is_own = self._owner[sensor] == source
            batch, sensor = batch.take(is_own), sensor[is_own]
        self._heard[sensor] = now
        return replace(batch, ids=self.ids, sensor=sensor)

    def release(self, source: int) -> None:
        self._heard[self._owner == source] = -np.inf
        self._owner[self._owner == source] = NOBODY
        self._maps.pop(source, None)

    def refusals(self, now: float) -> list[tuple[int, str | None, int]]:
        """The source, id and owner of each recent refusal. The id is None for sensors beyond the limit."""
        self._refused = {claim: when for claim, when in self._refused.items() if now - when < HANDOVER_S}
        return [
            (source, None if sensor == TOO_MANY else self.ids[sensor], int(self._owner[sensor]))
            for source, sensor in self._refused
            if self._owner[sensor] != source
        ]

    def _claim(self, source: int, sensor: int, now: float) -> None:
        if sensor != TOO_MANY and now - self._heard[sensor] > HANDOVER_S:
            self._owner[sensor], self._heard[sensor] = source, now
        else:
            self._refused[source, sensor] = now

    def _numbered(self, batch: Batch, feed: int) -> Indices:
        ids, numbers = self._maps.get(feed, ((), np.empty(0, np.intp)))
        if ids is not batch.ids and ids != batch.ids:
            for name in batch.ids:
                if len(self._index) < MAX_SENSORS:
                    self._index.setdefault(name, len(self._index))
            if len(self._index) > len(self.ids):
                self.ids = tuple(self._index)
            numbers = np.array([self._index.get(name, TOO_MANY) for name in batch.ids], np.intp)
            self._maps[feed] = batch.ids, numbers
        return numbers[batch.sensor]
