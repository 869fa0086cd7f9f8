"""Draws a story from a seed. It keeps to what docs/states.md says that the bounds assume."""

from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.stories.story import (
    FAR,
    HUB,
    Command,
    Creep,
    Garbage,
    Late,
    Magnet,
    Settings,
    Silence,
    SlowTurn,
    Story,
    Turn,
    Unit,
)

UNIT_RATES_HZ = (0.5, 1, 2, 5, 10, 20, 25, 50, 50, 100, 100, 200)
TICK_RATES_HZ = (0.2, 0.5, 1, 1, 2, 2, 3, 5, 10, 10, 50, 200)
FAR_TICK_RATES_HZ = (2, 2, 3, 10)
"""A gateway must tick within the hub's ``timeout_s``."""
RECUT_EVERY = 4
"""Playing a story again doubles its cost."""
CREEPING_EVERY = 8
"""Such a story is three times as long."""
CREEP_FROM_S = 10.0


def write_story(seed):
    return Author(seed).story()


class Author:
    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.duration_s = self.rng.uniform(6, 16)
        self.dip_deg = self.rng.uniform(20, 70) * (-1 if self.chance(0.15) else 1)
        self.units = self.cast()
        self.moved = set()
        self.happenings = []

    def story(self):
        spared = self.creeping() if self.seed % CREEPING_EVERY == 1 else None
        for body in sorted({unit.body for unit in self.units} - {spared}):
            self.move(body)
        for unit in self.units:
            if unit.body != spared:
                self.trouble(unit)
        ticks = {HUB: self.ticks(TICK_RATES_HZ)}
        self.duration_s = ticks[HUB][-1]
        if any(unit.daemon == FAR for unit in self.units):
            ticks[FAR] = self.ticks(FAR_TICK_RATES_HZ)
        for _ in range(self.rng.integers(5)):
            self.command(self.pick(list(ticks)), may_interrupt=spared is None)
        settings, strength_ut = self.settings(may_interrupt=spared is None), self.rng.uniform(30, 60)
        clock_s = self.pick([0.0, self.rng.uniform(0, 1e6)])
        self.forgetting()
        return Story(
            units=self.units,
            happenings=tuple(self.happenings),
            ticks=ticks,
            settings=settings,
            dip_deg=self.dip_deg,
            strength_ut=strength_ut,
            clock_s=clock_s,
            is_recut=self.seed % RECUT_EVERY == 0,
            seed=self.seed,
        )

    def cast(self):
        has_gateway, has_bodies = self.chance(0.25), self.chance(0.35)
        units = []
        for number in range(1, self.rng.integers(1, 7) + 1):
            shares_body = has_bodies and units and self.chance(0.6)
            unit = Unit(
                name=str(number),
                body=self.pick(units).body if shares_body else "ABCDEF"[number - 1],
                pose=Rotation.identity() if self.chance(0.1) else Rotation.from_quat(self.rng.normal(size=4)),
                rate_hz=self.pick(UNIT_RATES_HZ),
                gyro=self.chance(0.6),
                mag=self.chance(0.85),
                daemon=FAR if has_gateway and self.chance(0.5) else HUB,
            )
            units.append(unit)
        return tuple(units)

    def move(self, body):
        """Half of the bodies are never touched. The others are turned once, or in bouts as by a hand."""
        for _ in range(self.pick([0, 0, 0, 1, 1, 2])):
            self.moved.add(body)
            start = self.moment()
            for _ in range(self.pick([1, 1, 4])):
                axis = np.array([0, 0, self.sign()]) if self.chance(0.25) else self.direction()
                angle_deg, length_s = self.spread(5, 150), self.rng.uniform(0.5, 2)
                jolt = self.pick([0, self.rng.uniform(0.3, 3)])
                self.happenings.append(Turn(body, start, start + length_s, tuple(angle_deg * axis), jolt))
                start += length_s * self.rng.uniform(0.4, 1)

    def trouble(self, unit):
        name, add = unit.name, self.happenings.append
        if self.chance(0.35):
            add(Silence(name, 0, self.moment() * 0.7))
        if self.chance(0.15):
            add(Silence(name, self.moment(), np.inf))
        if self.chance(0.25):
            add(Silence(name, *self.span(0.05, 4)))
        if self.chance(0.2):
            span = self.pick([(0, np.inf), self.span(1, 8)])
            add(Late(name, *span, self.spread(0.05, 1.5), self.spread(0.01, 0.5)))
        if self.chance(0.25):
            vectors = self.pick([("accel",), ("mag",), ("gyro",), ("accel", "mag", "gyro")])
            value = self.pick([np.nan, np.nan, np.inf])
            add(Garbage(name, *self.span(0.05, 4), vectors, self.pick([0.05, 0.5, 1]), value))
        if unit.mag and self.chance(0.25):
            add(self.magnet(name))

    def magnet(self, name):
        """It passes the widest limits of docs/accuracy.md, which are 20% in strength and 10° in dip."""
        strength, dip_deg = self.rng.uniform(1.3, 1.6) ** self.sign(), 0.0
        if self.chance(0.5):
            dip_deg = self.rng.uniform(15, 30) * self.sign()
            dip_deg *= 1 if abs(self.dip_deg + dip_deg) < 80 else -1
            strength = self.pick([1.0, strength])
        start, end = self.span(1, 8)
        return Magnet(name, start, end, self.spread(0.02, 0.5), strength, dip_deg, self.rng.uniform(-40, 40))

    def creeping(self):
        """Gives one unit a creeping field or a slow turn. Returns its body, to which nothing else happens."""
        able = [unit for unit in self.units if unit.gyro and unit.mag and unit.rate_hz >= 25]
        if not able:
            return None
        unit, start = self.pick(able), CREEP_FROM_S + self.rng.random()
        end = start + self.spread(3, 30)
        self.duration_s = end + 5
        if self.chance(0.5):
            self.happenings.append(Creep(unit.name, start, end, self.rng.uniform(3, 15) * self.sign()))
        else:
            self.moved.add(unit.body)
            rotvec_deg = (0, 0, self.rng.uniform(10, 30) * self.sign())
            self.happenings.append(SlowTurn(unit.body, start, end, rotvec_deg))
        return unit.body

    def forgetting(self):
        for silence in [one for one in self.happenings if isinstance(one, Silence) and one.start > 0]:
            if self.chance(0.6):
                t = silence.start + self.rng.uniform(1, 4)
                self.happenings.append(Command(HUB, t, t, "forget", (silence.who,)))

    def ticks(self, rates_hz):
        """Stretches at several rates, since a story can afford only some dozens of ticks."""
        times = [0.0]
        while times[-1] < self.duration_s:
            rate_hz = self.pick(rates_hz)
            count = min(self.rng.integers(4, 14), np.ceil(rate_hz * min(5, self.duration_s - times[-1])))
            times += list(times[-1] + np.arange(1, count + 1) / rate_hz)
        return np.array(times[1:])

    def command(self, daemon, may_interrupt):
        """``may_interrupt`` is false where a unit must keep its past, to know a creeping field by."""
        verbs = ["zero", "zero", "unzero"] + ["relearn", "restart", "reload", "reload"] * may_interrupt
        verb, t = self.pick(verbs), self.moment()
        if verb == "restart":
            command = Command(daemon, t, t + self.spread(0.01, 2), verb)
        elif verb == "reload":
            command = Command(HUB, t, t, verb, settings=self.settings(may_interrupt))
        else:
            command = Command(daemon, t, t, verb, self.pick([None, (self.pick(self.units).name,)]))
        self.happenings.append(command)

    def settings(self, may_interrupt):
        names = [unit.name for unit in self.units]
        bodies = {}
        for unit in self.units:
            bodies.setdefault(unit.body, []).append(unit.name)
        rigid = [body for body in bodies.values() if len(body) > 1]
        tables = {}
        if self.chance(0.9):
            tables["events"] = {"turn_deg": self.pick([0.5, 1, 1, 5])}
        if self.chance(0.25):
            choices = {"length_s": (1, 2, 20), "min_s": (0.2, 1), "timeout_s": (0.7, 3)}
            tables["window"] = {key: self.pick(values) for key, values in choices.items() if self.chance(0.5)}
        if self.chance(0.1) and may_interrupt:
            tables["tracking"] = {"enabled": False}
        if self.chance(0.1):
            tables["field"] = {"self_calibration": False}
        if self.chance(0.2):
            tables["angles"] = [{"name": "hinge", "a": self.pick(names), "b": "absent"}]
            if len(names) > 1:
                tables["angles"].append({"name": "knee", "a": names[0], "b": names[-1]})
        if rigid and self.chance(0.7):
            tables["rigid"] = [{"sensors": body} for body in rigid]
        fixed = [unit.name for unit in self.units if unit.body not in self.moved]
        return Settings(
            tables,
            declination_deg=self.pick([0, 0, self.rng.integers(-20, 20).item()]),
            knows_field=self.chance(0.25),
            references=self.some(fixed, 0.5) if self.chance(0.3) else (),
            links=self.some([pair for body in rigid for pair in pairwise(body)], 0.3),
            remapped=self.some([unit.name for unit in self.units if unit.daemon == HUB], 0.1),
        )

    def chance(self, share):
        return bool(self.rng.random() < share)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, choices, share):
        return tuple(choice for choice in choices if self.chance(share))

    def sign(self):
        return self.pick([-1, 1])

    def spread(self, low, high):
        """Evenly on a logarithmic scale."""
        return low * (high / low) ** self.rng.random()

    def direction(self):
        vector = self.rng.normal(size=3)
        return vector / np.linalg.norm(vector)

    def moment(self):
        return self.rng.uniform(0, self.duration_s)

    def span(self, shortest_s, longest_s):
        start = self.moment()
        return start, start + self.spread(shortest_s, longest_s)
