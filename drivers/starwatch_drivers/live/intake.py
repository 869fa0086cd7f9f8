"""Decoding and timing all live devices together, so that the cost hardly grows with their number."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.codecs.sw12 import Sw12, feed_together
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.live.device import Device
from starwatch_drivers.live.fault_log import TOO_MANY_SENSORS, restless
from starwatch_drivers.samples import Batch, Floats, Indices, SensorHealth, SourceHealth
from starwatch_drivers.timing.live import LiveTimeline

MAX_QUEUED_SAMPLES = 1 << 19
MAX_SLOTS = 2 * MAX_SENSORS
"""Room for every sensor to have moved to another receiver."""
UNIT_BITS = 33
NO_UNIT = 1 << 32
NO_SLOT = -1
RESTLESS_RESTARTS = 20


class Intake:
    """Each sensor of each device has a slot. A batch's ``ids`` are by slot, so a name may occur twice."""

    def __init__(self) -> None:
        self.ids: tuple[str, ...] = ()
        self.source_of = np.empty(0, np.intp)
        """For each slot, the number that its device was added under."""
        self._devices: dict[int, Device] = {}
        self._timeline = LiveTimeline()
        self._slots: dict[int, int] = {}
        """By key: a device's number and a unit's number in one integer."""
        self._keys = self._key_slots = np.array([np.iinfo(np.intp).max])
        self._free: list[int] = []
        self._named: dict[int, dict[str, int]] = {}
        self._clocks: dict[int, Clock] = {}
        self._battery = np.empty(0)
        self._restarts_seen = np.empty(0, np.int64)
        self._overfull: set[int] = set()
        self._queue: deque[Batch] = deque()
        self._queued = 0

    def add(self, number: int, device: Device) -> None:
        self._devices[number] = device

    def remove(self, number: int) -> None:
        """Forget a device, and its samples that were not taken."""
        del self._devices[number]
        self._named.pop(number, None)
        self._clocks.pop(number, None)
        self._overfull.discard(number)
        self._queue = deque(batch.take(self.source_of[batch.sensor] != number) for batch in self._queue)
        self._queued = sum(map(len, self._queue))
        self._free += np.flatnonzero(self.source_of == number).tolist()
        self.source_of = np.where(self.source_of == number, NO_SLOT, self.source_of)
        self._slots = {key: slot for key, slot in self._slots.items() if key >> UNIT_BITS != number}
        self._index_keys()

    def collect(self, now: float) -> None:
        """Read every device, and queue its samples."""
        parts: list[tuple[Indices, Frames]] = []
        numbers, codecs, chunks = [], [], []
        for number, device in self._devices.items():
            is_sw12 = type(device.codec) is Sw12 and device.settings.mag_scale == 1
            if not is_sw12:
                device.decode()
            parts += [self._keyed(number, frames) for frames in device.take_frames()]
            if is_sw12 and isinstance(device.codec, Sw12) and (data := device.take_bytes()):
                numbers.append(number)
                codecs.append(device.codec)
                chunks.append(data)
        if chunks:
            frames, counts = feed_together(codecs, chunks)
            for number, count in zip(numbers, counts, strict=True):
                if count:
                    self._devices[number].has_frames = True
                    self._note_clock(number, frames.clock)
            if frames.unit is not None and len(frames):
                parts.append(((np.array(numbers) << UNIT_BITS).repeat(counts) | frames.unit, frames))
        if parts:
            self._queue_frames(parts, now)

    def take(self) -> Batch:
        batches = [replace(batch, ids=self.ids) for batch in self._queue]
        self._queue.clear()
        self._queued = 0
        return Batch.join(batches)

    def health(self, now: float) -> dict[int, SourceHealth]:
        reports = {number: device.health() for number, device in self._devices.items()}
        stamps = self._timeline.stamps
        columns = (
            self.source_of,
            self._timeline.rates_hz(now),
            stamps.samples,
            stamps.lost,
            stamps.duplicates,
        )
        rows = zip(self.ids, self._battery.tolist(), *(column.tolist() for column in columns), strict=True)
        for name, battery, number, rate_hz, samples, lost, duplicates in rows:
            if number != NO_SLOT:
                reports[number].sensors[name] = SensorHealth(
                    _or_none(rate_hz), samples, lost, duplicates, _or_none(battery)
                )
        faults: dict[int, str] = {}
        for slot in np.flatnonzero((stamps.restarts > 0) & (self.source_of != NO_SLOT)).tolist():
            details = reports[number := int(self.source_of[slot])].details
            details["restarts"] = details.get("restarts", 0) + int(stamps.restarts[slot])
            if stamps.restarts[slot] - self._restarts_seen[slot] >= RESTLESS_RESTARTS:
                faults.setdefault(number, restless(self.ids[slot], stamps.clocks[slot]))
        self._restarts_seen = stamps.restarts.copy()
        for number, fault in (faults | dict.fromkeys(self._overfull, TOO_MANY_SENSORS)).items():
            reports[number].fault = reports[number].fault or fault
            self._devices[number].faults.report(fault)
        return reports

    def _keyed(self, number: int, frames: Frames) -> tuple[Indices, Frames]:
        self._note_clock(number, frames.clock)
        unit = np.full(len(frames), NO_UNIT) if frames.unit is None else frames.unit
        if frames.names is not None:
            # A codec's numbers for names last only as long as its connection.
            named = self._named.setdefault(number, {})
            for name in {frames.names[one] for one in set(unit.tolist())} - named.keys():
                if len(named) < MAX_SLOTS:
                    named[name] = len(named)
            unit = np.array([named.get(frames.names[one], MAX_SLOTS) for one in unit.tolist()])
        if (scale := self._devices[number].settings.mag_scale) != 1:
            frames = replace(frames, mag=frames.mag * scale)
        return number << UNIT_BITS | unit, frames

    def _note_clock(self, number: int, clock: Clock) -> None:
        if (known := self._clocks.get(number)) is not clock and known != clock:
            self._clocks[number] = clock
            for slot in np.flatnonzero(self.source_of == number).tolist():
                self._timeline.set_clock(slot, self._clock_of(number))

    def _clock_of(self, number: int) -> Clock:
        return self._clocks[number].at_rate(self._devices[number].settings.rate_hz)

    def _queue_frames(self, parts: list[tuple[Indices, Frames]], now: float) -> None:
        keys, frames = parts[0] if len(parts) == 1 else _joined(parts)
        slot, stamp, missed, known = self._slots_of(keys), frames.stamp, frames.missed, None
        if self._overfull:
            known = np.flatnonzero(slot != NO_SLOT)
            slot, stamp, missed = slot[known], stamp[known], None if missed is None else missed[known]
        if not len(slot):
            return
        steps, t = self._timeline.place(slot, stamp, missed, now)
        if not len(t):
            return
        rows = steps.rows if known is None else known[steps.rows]
        for number in set(self.source_of[steps.slots].tolist()):
            self._devices[number].has_samples = True
        if frames.battery is not None:
            newest = frames.battery[rows[steps.last]]
            self._battery[steps.slots] = np.where(np.isnan(newest), self._battery[steps.slots], newest)
        gyro = None if frames.gyro is None or np.isnan(frames.gyro).all() else frames.gyro.take(rows, 0)
        accel, mag = frames.accel.take(rows, 0), frames.mag.take(rows, 0)
        self._queue.append(Batch(self.ids, slot[steps.rows], t, accel, mag, gyro))
        self._queued += len(t)
        while self._queued > MAX_QUEUED_SAMPLES and len(self._queue) > 1:
            oldest = self._queue.popleft()
            self._queued -= len(oldest)
            for number, count in zip(
                *np.unique(self.source_of[oldest.sensor], return_counts=True), strict=True
            ):
                self._devices[number].dropped += int(count)

    def _slots_of(self, keys: Indices) -> Indices:
        places = self._keys.searchsorted(keys)
        if (is_new := self._keys[places] != keys).any():
            for key in np.unique(keys[is_new]).tolist():
                self._admit(key)
            if len(self._slots) >= len(self._keys):
                self._index_keys()
            places = self._keys.searchsorted(keys)
            return np.where(self._keys[places] == keys, self._key_slots[places], NO_SLOT)
        return self._key_slots[places]

    def _admit(self, key: int) -> None:
        number, unit = divmod(key, 1 << UNIT_BITS)
        named = self._named.get(number)
        is_full = len(self._slots) >= MAX_SLOTS or np.count_nonzero(self.source_of == number) >= MAX_SENSORS
        if is_full or (named and unit >= len(named)):
            self._overfull.add(number)
            return
        name = self._devices[number].sensor if unit == NO_UNIT else list(named)[unit] if named else str(unit)
        if self._free:
            slot = self._free.pop()
            self._timeline.recycle(slot, self._clock_of(number))
        else:
            slot = self._timeline.add(self._clock_of(number))
            self.source_of, self._battery = np.append(self.source_of, 0), np.append(self._battery, 0)
            self._restarts_seen = np.append(self._restarts_seen, 0)
        self._slots[key] = slot
        self.source_of[slot], self._battery[slot], self._restarts_seen[slot] = number, np.nan, 0
        self.ids = (*self.ids[:slot], name, *self.ids[slot + 1 :])

    def _index_keys(self) -> None:
        pairs = [*sorted(self._slots.items()), (np.iinfo(np.intp).max, NO_SLOT)]
        self._keys, self._key_slots = np.array(pairs, np.intp).T.copy()


def _or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _joined(parts: list[tuple[Indices, Frames]]) -> tuple[Indices, Frames]:
    """One set of frames. Its clock means nothing, since each slot has its own."""

    def column(name: str, *shape: int) -> Floats | None:
        arrays = [(getattr(frames, name), len(frames)) for _, frames in parts]
        if all(array is None for array, _ in arrays):
            return None
        return np.concatenate(
            [np.full((n, *shape), np.nan) if array is None else array for array, n in arrays]
        )

    stamp, accel, mag = (np.concatenate([getattr(f, n) for _, f in parts]) for n in ("stamp", "accel", "mag"))
    joined = Frames(
        Clock(), stamp, accel, mag, column("gyro", 3), None, None, column("battery"), column("missed")
    )
    return np.concatenate([keys for keys, _ in parts]), joined
