"""Timing the frames of all live sources together, so that the cost hardly grows with their number."""

import math
from collections import Counter, deque
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.live.decoder import decode_all
from starwatch_drivers.live.fault_log import TOO_MANY_SENSORS, restless
from starwatch_drivers.live.frame_source import Changes, FrameSource
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.live.slots import NO_SLOT, NO_SOURCE, Slots
from starwatch_drivers.samples import Batch, Indices, SensorHealth, SourceHealth
from starwatch_drivers.timing.clock import Clock
from starwatch_drivers.timing.live import LiveTimeline

RESTLESS_RESTARTS = 20
"""So many restarts of one unit between two reports are no restarts, but stamps that make no sense."""


class Intake:
    """Sources are known by number. A batch's ``ids`` are by slot, so a name may occur twice."""

    def __init__(self, limits: LiveLimits) -> None:
        self.slots = Slots()
        self._sources: dict[int, FrameSource] = {}
        self._timeline = LiveTimeline()
        self._collected_s = 0.0
        self._clock_numbers: dict[tuple[Clock, float | None], int] = {}
        """A number for each clock at each configured rate, so that all slots' can be compared at once."""

        # By slot.
        self._clock_number = np.empty(0, np.intp)
        self._battery_percent = np.empty(0)
        self._restarts_reported = np.empty(0, np.int64)

        self._queue: deque[Batch] = deque()
        self._queued, self._max_queued = 0, limits.max_queued_samples
        self._dropped: Counter[int] = Counter()

    def add(self, number: int, source: FrameSource) -> None:
        self._sources[number] = source

    def remove(self, number: int) -> None:
        """Forget a source, and its samples that were not taken."""
        del self._sources[number], self._dropped[number]
        self._release(number)

    def forget(self, ids: Collection[str]) -> None:
        """Forget these units, and their samples that were not taken."""
        for number, source in self._sources.items():
            source.forget(ids)
            self._release(number, ids)

    def collect(self, now: float) -> dict[int, Changes]:
        """Read every source, and queue its samples. Gives the ids of each that are gone, or changed hands."""
        decode_all([decoder for source in self._sources.values() for decoder in source.gather()])
        parts, keys, clock_numbers, changed = [], [], [], dict[int, Changes]()
        for number, source in self._sources.items():
            taken = source.take_frames()
            if changes := source.take_changes():
                self._follow_changes(number, changed.setdefault(number, changes))
            for frames in taken:
                scale, clock = source.mag_scale, (frames.clock, source.rate_hz)
                parts.append(frames if scale == 1 else replace(frames, mag=frames.mag * scale))
                keys.append(self.slots.keys(number, frames, source.sensor))
                clock_numbers.append(self._clock_numbers.setdefault(clock, len(self._clock_numbers)))
        if parts:
            frames, slot = Frames.join(parts), self._slots_of(np.concatenate(keys))
            clock_number = np.repeat(clock_numbers, [len(part) for part in parts])
            if not (has_slot := slot != NO_SLOT).all():
                frames, slot, clock_number = frames.take(has_slot), slot[has_slot], clock_number[has_slot]
            if len(slot):
                self._follow_clocks(slot, clock_number)
                self._place(frames, slot, now)
        self._collected_s = now
        return changed

    def take(self) -> Batch:
        batches = [replace(batch, ids=self.slots.ids) for batch in self._queue]
        self._queue.clear()
        self._queued = 0
        return Batch.join(batches)

    def health(self, now: float) -> dict[int, SourceHealth]:
        reports = {number: source.health() for number, source in self._sources.items()}
        for number, count in self._dropped.items():
            reports[number].dropped += count
        self._report_sensors(reports, now)
        faults = self._report_restarts(reports) | dict.fromkeys(self.slots.overfull, TOO_MANY_SENSORS)
        for number, fault in faults.items():
            reports[number].fault = reports[number].fault or fault
            self._sources[number].faults.report(fault)
        return reports

    def _follow_changes(self, number: int, changes: Changes) -> None:
        if ended := {*changes.gave_way, *changes.changed_hands}:
            self._release(number, ended)
        for slot in self.slots.of(number, changes.changed_clock) if changes.changed_clock else ():
            self._timeline.restart(slot)

    def _release(self, number: int, ids: Collection[str] | None = None) -> None:
        slots = self.slots.of(number, ids)
        self._queue = deque(batch.take(~np.isin(batch.sensor, slots)) for batch in self._queue)
        self._queued = sum(map(len, self._queue))
        self.slots.release(number, ids)

    def _slots_of(self, keys: Indices) -> Indices:
        slot = self.slots.find(keys)
        if (is_new := slot == NO_SLOT).any():
            for admitted in self.slots.admit(keys[is_new]):
                self._begin_slot(admitted)
            slot = self.slots.find(keys)
        return slot

    def _begin_slot(self, slot: int) -> None:
        if slot < len(self._clock_number):
            self._timeline.recycle(slot, Clock())
        else:
            self._timeline.add(Clock())
            self._clock_number = np.append(self._clock_number, 0)
            self._battery_percent = np.append(self._battery_percent, 0)
            self._restarts_reported = np.append(self._restarts_reported, 0)
        self._clock_number[slot], self._battery_percent[slot], self._restarts_reported[slot] = -1, np.nan, 0

    def _follow_clocks(self, slot: Indices, clock_number: Indices) -> None:
        """A unit's kind of stamp may change, as when it is configured. That of its last frame holds."""
        if (self._clock_number[slot] != clock_number).any():
            clocks = [clock.at_rate(rate_hz) for clock, rate_hz in self._clock_numbers]
            for one, number in dict(zip(slot.tolist(), clock_number.tolist(), strict=True)).items():
                if self._clock_number[one] != number:
                    self._clock_number[one] = number
                    self._timeline.set_clock(one, clocks[number])

    def _place(self, frames: Frames, slot: Indices, now: float) -> None:
        steps, t = self._timeline.place(
            slot, frames.stamp, frames.missed, now, unread_s=now - self._collected_s
        )
        if not len(t):
            return
        for number in set(self.slots.source_of[steps.slots].tolist()):
            self._sources[number].note_samples()
        rows = steps.rows
        if frames.battery is not None:
            newest, known = frames.battery[rows[steps.last]], self._battery_percent[steps.slots]
            self._battery_percent[steps.slots] = np.where(np.isnan(newest), known, newest)
        gyro = None if frames.gyro is None or np.isnan(frames.gyro).all() else frames.gyro.take(rows, 0)
        accel, mag = frames.accel.take(rows, 0), frames.mag.take(rows, 0)
        self._enqueue(Batch(self.slots.ids, slot[rows], t, accel, mag, gyro))

    def _enqueue(self, batch: Batch) -> None:
        self._queue.append(batch)
        self._queued += len(batch)
        while self._queued > self._max_queued and len(self._queue) > 1:
            oldest = self._queue.popleft()
            self._queued -= len(oldest)
            self._dropped.update(self.slots.source_of[oldest.sensor].tolist())

    def _report_sensors(self, reports: dict[int, SourceHealth], now: float) -> None:
        stamps, rates_hz = self._timeline.stamps, self._timeline.rates_hz(now)
        columns = (self.slots.source_of, rates_hz, stamps.samples, stamps.lost, stamps.duplicates)
        rows = zip(
            self.slots.ids, self._battery_percent.tolist(), *(c.tolist() for c in columns), strict=True
        )
        for name, battery, number, rate_hz, samples, lost, duplicates in rows:
            if number != NO_SOURCE:
                duplicates += reports[number].sensors.get(name, SensorHealth()).duplicates
                reports[number].sensors[name] = SensorHealth(
                    _or_none(rate_hz), samples, lost, duplicates, _or_none(battery)
                )

    def _report_restarts(self, reports: dict[int, SourceHealth]) -> dict[int, str]:
        """Add them to the details. Gives the fault of each source with a unit that restarts all the time."""
        stamps, source_of, faults = self._timeline.stamps, self.slots.source_of, dict[int, str]()
        for slot in np.flatnonzero((stamps.restarts > 0) & (source_of != NO_SOURCE)).tolist():
            details = reports[number := int(source_of[slot])].details
            details["restarts"] = details.get("restarts", 0) + int(stamps.restarts[slot])
            if stamps.restarts[slot] - self._restarts_reported[slot] >= RESTLESS_RESTARTS:
                faults.setdefault(number, restless(self.slots.ids[slot], stamps.clocks[slot]))
        self._restarts_reported = stamps.restarts.copy()
        return faults


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
