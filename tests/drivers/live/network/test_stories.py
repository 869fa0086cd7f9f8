"""Random stories: senders join, leave, restart, share addresses and ids, and send early, late and twice.

Each sample carries its sender, its number and the true time at which it was taken.
"""

import gc
import heapq
import itertools
import os
import random
from collections import defaultdict
from dataclasses import dataclass, field

import pytest

from starwatch_drivers.live.network import freshness
from tests.support.senders import UNIX_S, message, network

STORIES = int(os.environ.get("STARWATCH_SENDER_STORIES", "25"))
TICK_S, LENGTH_S = 0.25, 120
FAULT_WITHIN_S = 20
"""Readings that jump between two poses are a fault after a dozen jumps, which senders here make in 12 s."""


@dataclass
class Device:
    number: int
    host: str
    port: int
    name: str | None
    clock: str | None
    per_message: int
    period_s: float
    joins_s: float
    leaves_s: float
    hops: bool
    """Whether it opens a new socket for each datagram."""
    zero_s: float
    """When its clock read 0."""
    upsets_s: list = field(default_factory=list)
    """When it rebooted, or had its clock set."""
    zeros: list = field(default_factory=list, repr=False)
    """Each value of ``zero_s``, after the time from which it held."""
    shares_sockets: bool = False
    """Whether its socket says nothing of who it is."""
    taken: int = 0
    history: list = field(default_factory=list, repr=False)

    def fits(self, sample):
        """Whether it was stamped by an earlier clock, and by chance has the time of the present one."""
        then_s, now_s = (max(z for z in self.zeros if z[0] <= t)[1] for t in (sample.tag[2], sample.t + 2))
        return (
            then_s != now_s
            and sample.t - sample.tag[2] > 3
            and abs(sample.tag[2] - then_s - sample.t + now_s) < 9
        )

    def address(self, ports):
        return self.host, next(ports) if self.hops else self.port

    def batch(self, end_s, *, error_s=0.0, is_genuine=True):
        step_s = self.period_s / self.per_message
        times_s = [end_s - step_s * k for k in reversed(range(self.per_message))]
        tags = [[self.number, (self.taken + k) if is_genuine else -1, t] for k, t in enumerate(times_s)]
        self.taken += self.per_message * is_genuine
        stamps = [t - self.zero_s + error_s for t in times_s]
        if self.clock == "counter":
            stamps = [round(stamp / step_s) for stamp in stamps]
        # Noise, so that a reboot does not send the very same samples.
        tilt_deg = 20 * self.number + random.Random(self.taken).random() / 10
        key = "counter" if self.clock == "counter" else "time_us"
        return message(
            tilt_deg, stamps if self.clock else [None] * len(tags), name=self.name, key=key, tags=tags
        )


def cast(chance):
    devices = []
    for number in range(chance.randint(2, 5)):
        clock, joins_s = chance.choice(["unix", "unix", "uptime", "counter", None]), chance.uniform(0, 40)
        devices.append(
            Device(
                number,
                host=chance.choice("abc"),
                port=chance.choice([number, number, number, 0]),
                name=chance.choice([None, None, "imu", f"unit{number}"]),
                clock=clock,
                per_message=chance.choice([1, 5]),
                period_s=chance.choice([0.5, 1]),
                joins_s=joins_s,
                leaves_s=chance.choice([LENGTH_S, joins_s + chance.uniform(1, 80)]),
                hops=chance.random() < 0.15,
                zero_s=-UNIX_S if clock == "unix" else joins_s - chance.choice([1, 1000]),
            )
        )
    for one in devices:
        one.shares_sockets = one.hops or sum((one.host, one.port) == (d.host, d.port) for d in devices) > 1
    return devices


def script(device, chance, ports):
    """Its datagrams, as (arrival, host, port, bytes). Only stamps show what is late or a repeat."""
    t, calm_until_s, delayed_until_s = device.joins_s, device.joins_s + 5, 0
    device.zeros.append((0, device.zero_s))
    while (t := t + device.period_s) < device.leaves_s:
        mishap = chance.choice(
            ["reboot", "set", "pause", "late", "twice", "stray", "old", "replay", *[None] * 40]
        )
        if mishap in ("reboot", "set", "pause", "stray") and t < calm_until_s:
            mishap = None
        if mishap in ("reboot", "set", "pause"):
            device.upsets_s.append(t)
            calm_until_s = t + 30
            if mishap == "set" and device.clock == "unix":
                device.zero_s += chance.choice([-3600, -40, 8, 45])
            else:
                t += chance.uniform(2.5, 8)
            if mishap == "reboot":
                device.port = next(ports)
                device.zero_s = device.zero_s if device.clock == "unix" else t - device.period_s
            device.zeros.append((t - device.period_s, device.zero_s))
        address = device.address(ports)
        device.history.append(data := device.batch(t))
        is_settled = device.clock and t > calm_until_s
        if mishap == "late" and is_settled and t > delayed_until_s:
            yield (delayed_until_s := t + chance.uniform(0.5, 25)), *address, data
        else:
            yield t, *address, data
        if mishap == "twice" and device.clock:
            yield t + chance.uniform(0, 1), *address, data
        elif mishap == "stray" and device.clock:
            yield (
                t + 0.1,
                *device.address(ports),
                device.batch(t, error_s=chance.choice([40, 300]), is_genuine=False),
            )
        elif mishap == "old" and is_settled and device.zero_s < -400 and t > delayed_until_s:
            in_a_row, delayed_until_s, calm_until_s = chance.random() < 0.5, t + 20, t + 7
            for k in range(6):
                old = device.batch(t + k * device.period_s, error_s=-300, is_genuine=False)
                yield t + 0.1 + k * (0.01 if in_a_row else device.period_s), *device.address(ports), old
        elif mishap == "replay" and is_settled and device.clock != "counter":
            first = chance.randrange(len(device.history))
            for k, old in enumerate(device.history[first : first + 6]):
                yield t + 0.1 + k * device.period_s, *device.address(ports), old


async def play(seed):
    chance, ports = random.Random(seed), itertools.count(100)
    devices = cast(chance)
    datagrams = [datagram for device in devices for datagram in script(device, chance, ports)]
    heapq.heapify(datagrams)
    turns, faults_s = defaultdict(list), []
    async with network(sensor=chance.choice([None, "door", "door"])) as net:
        while (now := net.clock.now) < LENGTH_S:
            while datagrams and datagrams[0][0] <= now:
                _, host, port, data = heapq.heappop(datagrams)
                net.send(data, host, port)
            samples = net.wait(TICK_S)
            while net.replaced:
                turns.pop(net.replaced.pop(), None)
            for sample in samples:
                turns[sample.id].append((now, devices[int(sample.tag[0])]))
            if now % 1 == 0 and "two senders" in (net.health.fault or ""):
                faults_s.append(now)
    return devices, net.samples, turns, faults_s


def are_confusable(one, other):
    """Whether they want one id. Then a fault is all that can be asked for."""
    return one is not other and one.name == other.name and (one.name or one.host == other.host)


@pytest.mark.parametrize("seed", range(STORIES))
async def test_no_sample_is_another_units_or_older_than_it_seems(seed):
    devices, samples, turns, faults_s = await play(seed)
    for name, heard in turns.items():
        for (_, before), (now, device) in itertools.pairwise(heard):
            if before is device:
                continue
            assert are_confusable(before, device), f"{name} passed from {before} to {device}"
            # An id may pass on. But two that take turns at it must be a fault.
            later = [one for t, one in heard if now <= t < now + FAULT_WITHIN_S]
            changes = sum(a is not b for a, b in itertools.pairwise(later))
            can_be_parted = before.host != device.host or not any(one.shares_sockets for one in devices)
            if changes > (2 if can_be_parted else 14):
                assert any(now - 10 < t <= now + FAULT_WITHIN_S for t in faults_s), (
                    f"{name} is mixed at {now}"
                )

    for device in devices:
        if any(are_confusable(device, other) for other in devices):
            continue
        own = [sample for sample in samples if sample.tag[0] == device.number and not device.fits(sample)]
        numbers = [sample.tag[1] for sample in own]
        assert len({sample.id for sample in own}) <= 1, device
        assert numbers == sorted(set(numbers) - {-1}), f"a repeat or a stray of {device}"
        if device.clock != "counter":  # which may stand still in a pause, and so does not show an age
            assert all(sample.t - sample.tag[2] <= freshness.DELAY_S for sample in own), device
        # It is heard again soon after anything, and at most a few late batches in a row are missing.
        times_s = [device.joins_s, *(sample.tag[2] for sample in own), device.leaves_s]
        for before_s, after_s in itertools.pairwise(times_s):
            was_upset = any(before_s - 10 <= t <= after_s for t in device.upsets_s)
            assert after_s - before_s <= (25 if was_upset else 4.1), f"{device} is not heard from {before_s}"


async def test_memory_stays_bounded_while_senders_come_and_go():
    ports, counts = itertools.count(100), []
    async with network(max_senders=16) as net:
        for generation in range(120):
            devices = cast(random.Random(generation % 20))  # so that like is compared with like
            for _, device in itertools.product(range(4), devices):
                device.name, device.host = device.name and f"{device.name}/{generation}", f"{generation}"
                net.send(device.batch(net.clock.now), *device.address(ports))
                net.wait(0.2)
            net.wait(30)
            for seen in (net.samples, net.removed, net.replaced):
                seen.clear()
            assert len(net.health.sensors) <= 16
            if generation in (39, 119):
                counts.append(size_of(net.group))
    assert counts[1] <= counts[0]


def size_of(root):
    """How many references the data of an object holds, all the way down."""
    seen, waiting, count = set(), [root], 0
    while waiting:
        one = waiting.pop()
        is_data = isinstance(one, dict | list | tuple | set) or type(one).__module__.startswith(
            ("starwatch", "tests", "collections")
        )
        if is_data and id(one) not in seen:
            seen.add(id(one))
            waiting += (inner := gc.get_referents(one))
            count += len(inner)
    return count
