"""Raw bytes as a device sent them, saved to a file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs import check_protocol, make_codec
from starwatch_drivers.codecs.base import Clock, Codec, Frames
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Batch, Indices, SensorHealth, SourceHealth
from starwatch_drivers.timing.recorded import RecordedTimeline

__all__ = ["read_capture"]

BLOCK_BYTES = 18 << 14
MAX_LEADING_BYTES = 16 * BLOCK_BYTES


def read_capture(
    chunks: Iterable[bytes],
    *,
    protocol: str | CodecSettings,
    sensor: str,
    name: str,
    rate_hz: float | None = None,
    health: SourceHealth,
) -> Iterator[Batch]:
    """The samples in the file's order, timed from 0. ``health`` is kept up to date on the way.

    ``protocol`` is a name, or a source's settings where the protocol needs more. ``sensor`` is the id for
    frames that carry none, ``name`` the file's in errors, and ``rate_hz`` the rate of frames with no time.
    """
    settings = _settings(protocol, name)
    codec = make_codec(settings)
    codec.is_reading_a_file = True
    units = _Units(sensor, name, rate_hz or settings.rate_hz, health)
    for frames in _decoded(chunks, codec, name):
        health.bad_frames, health.fault = codec.bad_frames, codec.advice
        health.details |= (
            {"sign_unverified": sorted(codec.unverified_signs)} if codec.unverified_signs else {}
        )
        if len(frames) and len(batch := units.timed(frames)):
            yield batch if settings.mag_scale == 1 else replace(batch, mag=batch.mag * settings.mag_scale)


def _settings(protocol: str | CodecSettings, name: str) -> CodecSettings:
    if isinstance(protocol, CodecSettings):
        return protocol
    if protocol == "custom":
        raise InputError(f"{name}: a custom frame is described by a source's [sources.custom] table")
    try:
        check_protocol(protocol)
    except ValueError as error:
        raise InputError(f"{name}: the protocol {error}") from None
    return CodecSettings.model_construct(protocol=protocol)


def _blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in blocks of one size, so that nothing depends on how they were read."""
    held = bytearray()
    for chunk in chunks:
        held += chunk
        while len(held) >= BLOCK_BYTES:
            yield bytes(held[:BLOCK_BYTES])
            del held[:BLOCK_BYTES]
    yield bytes(held)


def _decoded(chunks: Iterable[bytes], codec: Codec, name: str) -> Iterator[Frames]:
    size = count = 0
    for block in _blocks(chunks):
        yield (frames := codec.feed(block))
        size, count = size + len(block), count + len(frames)
        if not count and size >= MAX_LEADING_BYTES:
            break
    yield (frames := codec.flush())
    if not count + len(frames):
        cause = f"no valid {codec.settings.protocol} frame in {size:,} bytes" if size else "the file is empty"
        raise InputError(f"{name}: {cause}; {codec.advice or 'check the file and the protocol'}")


class _Units:
    """Gives frames their ids and times, and keeps each unit's health."""

    def __init__(self, sensor: str, name: str, rate_hz: float | None, health: SourceHealth) -> None:
        self.timeline = RecordedTimeline()
        self._sensor, self._name, self._rate_hz, self._health = sensor, name, rate_hz, health
        self._slots: dict[str, int] = {}
        self._ids: tuple[str, ...] = ()

    def timed(self, frames: Frames) -> Batch:
        slot = self._slots_of(frames, self._clock(frames.clock))
        t = self.timeline.place(slot, frames.stamp, frames.missed)
        self._report(frames, slot)
        gyro = None if frames.gyro is None or np.isnan(frames.gyro).all() else frames.gyro
        batch = Batch(self._ids, slot, t, frames.accel, frames.mag, gyro)
        repeated = np.isnan(t)
        return batch.take(~repeated) if repeated.any() else batch

    def _clock(self, clock: Clock) -> Clock:
        clock = clock.at_rate(self._rate_hz)
        if clock.tick_s is None:
            raise InputError(f"{self._name}: its frames carry no time; give --rate, or rate_hz in a config")
        return clock

    def _slots_of(self, frames: Frames, clock: Clock) -> Indices:
        if frames.unit is None:
            return np.full(len(frames), self._slot(self._sensor, clock))
        if frames.unit.max() < 1 << 16:
            numbers, index = np.bincount(frames.unit).nonzero()[0], frames.unit
            places = numbers
        else:
            numbers, index = np.unique(frames.unit, return_inverse=True)
            places = np.arange(len(numbers))
        table = np.zeros(places[-1] + 1, np.intp)
        table[places] = [
            self._slot(frames.names[n] or self._sensor if frames.names else str(n), clock)
            for n in numbers.tolist()
        ]
        return table[index]

    def _slot(self, sensor: str, clock: Clock) -> int:
        if sensor not in self._slots:
            if len(self._slots) == MAX_SENSORS:
                raise InputError(f"{self._name}: it has more than {MAX_SENSORS:,} sensors; split the file")
            self._slots[sensor] = self.timeline.add(clock)
            self._ids += (sensor,)
        slot = self._slots[sensor]
        if self.timeline.stamps.clocks[slot] != clock:
            self.timeline.set_clock(slot, clock)
        return slot

    def _report(self, frames: Frames, slot: Indices) -> None:
        stamps = self.timeline.stamps
        if restarts := int(stamps.restarts.sum()):
            self._health.details["restarts"] = restarts
        battery = np.full(len(self._ids), np.nan)
        if frames.battery is not None:
            battery[slot] = frames.battery
        columns = (
            1 / (stamps.tick_s * stamps.stride),
            stamps.samples,
            stamps.lost,
            stamps.duplicates,
            battery,
        )
        rows = zip(self._ids, *(column.tolist() for column in columns), strict=True)
        for sensor, rate_hz, samples, lost, duplicates, percent in rows:
            known = self._health.sensors.get(sensor, SensorHealth()).battery_percent
            percent = known if math.isnan(percent) else percent
            self._health.sensors[sensor] = SensorHealth(round(rate_hz, 2), samples, lost, duplicates, percent)
