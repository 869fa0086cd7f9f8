"""Virtual units on either transport, and a group of sources that reads them."""

import asyncio
import json
import time

import numpy as np

from starwatch.simulation.devices.terminal import Terminal
from starwatch_drivers.codecs import sw12
from starwatch_drivers.samples import Batch
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings


class SerialUnit(Terminal):
    """The same surface as ``bluez.BleUnit``."""

    def __init__(self, path):
        super().__init__(path)
        self.keys = {"driver": "serial", "port": str(path)}
        self.writes = []
        self.answer = lambda request: b""
        self.plug()

    is_heard = is_connected = Terminal.has_reader

    def send(self, data):
        if request := self.read():
            self.writes.append(request)
            data += self.answer(request)
        self.write(data)


def settings(unit, **keys):
    return (BleSettings if unit.keys["driver"] == "ble" else SerialSettings)(**unit.keys | keys)


def toml(unit, **keys):
    return "[[sources]]\n" + "".join(
        f"{key} = {json.dumps(value)}\n" for key, value in (unit.keys | keys).items()
    )


def sw12_bytes(units, counters, level=1.0):
    """Frames in which every channel reads ``level``."""
    t = np.repeat(np.asarray(counters) / 200, len(units))
    vectors = np.full((len(t), 3), level)
    return sw12.encode(Batch(tuple(map(str, units)), np.arange(len(t)) % len(units), t, vectors, vectors))


class SkippingClock:
    """The monotonic clock, which a test may put forwards."""

    skipped_s = 0.0

    def __call__(self):
        return time.monotonic() + self.skipped_s


class Reader:
    """Drains a ``SourceGroup`` while it waits for things to happen."""

    def __init__(self, group, clock=None):
        self.group, self.clock = group, clock
        self._batches = []
        self._counter = 0

    @property
    def samples(self):
        self._batches = [Batch.join(self._batches)]
        return self._batches[0]

    def of(self, sensor):
        batch = self.samples
        return batch.take(batch.sensor == batch.ids.index(sensor)) if sensor in batch.ids else Batch.empty()

    @property
    def health(self):
        return list(self.group.health().values())

    async def until(self, condition, meanwhile=lambda: None, timeout=40):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, f"timed out, with {self.health}"
            meanwhile()
            await asyncio.sleep(0.003)
            self._batches.append(self.group.drain(self.group.now()))

    def talk(self, unit, number=1):
        """Send one more sw12 frame."""
        self._counter += 1
        unit.send(sw12_bytes([number], [self._counter]))

    async def hears(self, unit, number=1):
        before = len(self.of(str(number)))
        await self.until(lambda: len(self.of(str(number))) > before, lambda: self.talk(unit, number))

    async def fault(self, index=0, meanwhile=lambda: None, having=""):
        await self.until(lambda: having in (fault := self.health[index].fault or "") and fault, meanwhile)
        return self.health[index].fault
