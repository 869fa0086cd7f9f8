"""A network source with no socket, in a real ``SourceGroup``, on a clock that only the test moves."""

import asyncio
import contextlib
import json
import math
from typing import NamedTuple

from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.live.group import SourceGroup
from starwatch_drivers.live.network.listener import Listener
from starwatch_drivers.live.shared import LiveLimits, Shared
from starwatch_drivers.transports.network_settings import UdpSettings
from tests.support.clock import Clock

UNHURRIED = LiveLimits(decode_turn_s=60)
UNIX_S = 1.8e9


class Sample(NamedTuple):
    id: str
    t: float
    """As the source dated it."""
    tilt_deg: float
    tag: tuple
    """The three numbers that it was sent with."""


def reading(tilt_deg, heading_deg=0):
    """Of a unit at rest."""
    tilt, heading = math.radians(tilt_deg), math.radians(heading_deg)
    east, north, up = 20 * math.sin(heading), 20 * math.cos(heading), -42
    cos, sin = math.cos(tilt), math.sin(tilt)
    return {"acc": [0, 9.8 * sin, 9.8 * cos], "mag": [east, north * cos + up * sin, up * cos - north * sin]}


def message(tilt_deg=0, stamps=(None,), *, name=None, key="time_us", tags=None, heading_deg=0):
    """JSON samples with these stamps, which for a time are in seconds. Tags travel as angular rates."""
    samples = []
    for index, stamp in enumerate(stamps):
        sample = reading(tilt_deg, heading_deg) | ({"id": name} if name else {})
        if stamp is not None:
            sample[key] = round(stamp * 1e6) if key == "time_us" else stamp
        samples.append(sample | ({"gyro": tags[index]} if tags else {}))
    return json.dumps(samples).encode()


def second_from(start_s, rate_hz=10):
    return [start_s + index / rate_hz for index in range(rate_hz)]


class _Unplugged(Listener):
    driver = "given"

    async def run(self):
        await asyncio.Event().wait()

    async def settle(self):
        pass

    async def serve(self, bound):
        raise NotImplementedError


class Network:
    def __init__(self, keys):
        self.clock, self.samples, self.removed, self.replaced = Clock(), [], [], []
        settings = UdpSettings(
            port=0, **{"protocol": "json", "gyro_unit": "rad/s"} if "protocol" not in keys else {}, **keys
        )
        self.source = _Unplugged(settings, Shared(UNHURRIED, self.clock), messages_per_s=1e4)
        self.group = SourceGroup(
            factories={"given": lambda source: source},
            limits=UNHURRIED,
            clock=self.clock,
        )
        self.group.on_removed, self.group.on_replaced = self.removed.extend, self.replaced.extend

    def send(self, data, host="a", port=1):
        self.source.receive(Packet(data, Carrier.DATAGRAM), self.source.origin_of((host, port), host, port))

    def wait(self, seconds):
        """Drain now, and let time pass. Gives the samples."""
        batch, count = self.group.drain(self.clock.now), len(self.samples)
        for row, (_, y, z) in enumerate(batch.accel.tolist()):
            tag = () if batch.gyro is None else tuple(batch.gyro[row].tolist())
            tilt_deg = round(math.degrees(math.atan2(y, z)))
            self.samples.append(Sample(batch.ids[batch.sensor[row]], batch.t[row], tilt_deg, tag))
        self.clock.now += seconds
        return self.samples[count:]

    @property
    def health(self):
        return next(iter(self.group.health().values()))

    def tilts(self):
        """Each id's poses."""
        return {
            name: {s.tilt_deg for s in self.samples if s.id == name} for name in {s.id for s in self.samples}
        }


@contextlib.asynccontextmanager
async def network(**keys):
    made = Network(keys)
    async with made.group:
        await made.group.configure([made.source])
        yield made
