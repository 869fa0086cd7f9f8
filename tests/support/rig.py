"""Readings made with SciPy alone, so that the estimator is not checked against its own quaternions."""

from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch import Batch, EstimatorConfig, Pipeline, snapshots
from starwatch.estimation.states import STATE_NAMES
from tests.support.lead_ins import lead_in

GRAVITY = np.array([0, 0, 9.80665])
ONE = {"w": 1, "x": 0, "y": 0, "z": 0}
POSE = Rotation.from_euler("xyz", [25, -40, 130], degrees=True)


def field(dip_deg=62, strength=48):
    return strength * np.array([0, np.cos(np.radians(dip_deg)), -np.sin(np.radians(dip_deg))])


FIELD = field()


def turn(axis, degrees):
    return Rotation.from_rotvec(np.multiply.outer(degrees, np.eye(3)["xyz".index(axis)]), degrees=True)


def composed(first, *others):
    """The product of rotations. SciPy is ten times as fast at long series if they have a second axis."""
    if all(each.single or len(each) < 100 for each in (first, *others)):
        return reduce(mul, others, first)
    return reduce(mul, (Rotation.from_quat(each.as_quat().reshape(1, -1, 4)) for each in (first, *others)))[0]


def wxyz(rotation):
    return np.roll(rotation.as_quat(), 1, axis=-1)


def rotation(q):
    return Rotation.from_quat(np.roll(q, -1, axis=-1))


def errors_deg(attitude, truth):
    """(n, 2) the tilt and the heading by which attitudes miss the true ones."""
    w, x, y, z = np.abs((attitude * truth.inv()).as_quat(scalar_first=True).T)
    return 2 * np.degrees([np.arctan2(np.hypot(x, y), np.hypot(w, z)), np.arctan2(z, w)]).T


def table(attitude):
    """A rotation as the config states it."""
    return dict(zip("wxyz", wxyz(attitude).tolist(), strict=True))


def ramp(t, start, end):
    return np.clip((t - start) / (end - start), 0, 1)


def during(start, end, vector, base=FIELD, rise=0.01):
    """A world vector to which another is added for a while."""
    return lambda t: base + np.outer(ramp(t, start, start + rise) - ramp(t, end, end + rise), vector)


def bump(start, length=0.3):
    return lambda t: GRAVITY + np.outer(np.sin(40 * t) * ((t >= start) & (t < start + length)), [2, -1, 3])


@dataclass
class Unit:
    """``attitude``, ``field`` and ``force`` are constants or functions of an array of times."""

    attitude: object = POSE
    field: object = None
    force: object = None
    hard_iron: object = (0, 0, 0)
    mag_scale: float = 1
    mag_hold: int = 1
    sends: object = None
    gyro: bool = False

    def at(self, t):
        return self.attitude(t) if callable(self.attitude) else self.attitude

    def read(self, name, t, noise, rng):
        into_unit = self.at(t).inv()

        def sensed(world, default):
            world = world(t) if callable(world) else default if world is None else world
            return into_unit.apply(np.zeros((len(t), 3)) + world)

        def digitised(values, count):
            return (values / count + rng.normal(0, noise, values.shape)).round() * count if noise else values

        accel = digitised(sensed(self.force, GRAVITY), GRAVITY[2] / 1024)
        mag = digitised(sensed(self.field, FIELD) + self.hard_iron, 1 / 20) * self.mag_scale
        mag = mag[np.arange(len(t)) // self.mag_hold * self.mag_hold]
        gyro = None
        if self.gyro:
            rate = composed(into_unit, self.at(t + 1e-4)).as_rotvec() / 1e-4
            gyro = rate + rng.normal(0.01, 0.002, (len(t), 3))
        batch = Batch((name,), np.zeros(len(t), np.intp), t, accel, mag, gyro)
        return batch.take(self.sends(t)) if self.sends else batch


def record(units, duration, noise=2, seed=0, rate=200):
    """One batch of units named 1, 2 and so on."""
    t, rng = np.arange(round(duration * rate)) / rate, np.random.default_rng(seed)
    batch = Batch.join([unit.read(str(number), t, noise, rng) for number, unit in enumerate(units, start=1)])
    return batch.take(batch.t.argsort(kind="stable"))


class Run:
    """Units run through the pipeline. Runs that are ``alike_until`` some tick share that lead-in."""

    def __init__(self, units, duration, *, noise=2, seed=0, rate=200, spoil=None, alike_until=0, **config):
        self.units = units
        batch = record(units, duration, noise, seed, rate)
        settings = EstimatorConfig.model_validate(config)
        batch = spoil(batch) or batch if spoil else batch
        if alike_until:
            self.pipeline, self.snapshots = lead_in(batch, settings, alike_until)
            batch = batch.take(batch.t >= alike_until)
        else:
            self.pipeline, self.snapshots = Pipeline(settings), []
        self.snapshots += snapshots([batch], self.pipeline, rate_hz=settings.solver.rate_hz)

    def at(self, t):
        return next(snapshot for snapshot in self.snapshots if snapshot.t > t - 1e-6)

    def entry(self, t, name="1"):
        return self.at(t).to_message()["sensors"][name]

    def between(self, start, end):
        return [snapshot for snapshot in self.snapshots if start - 1e-6 < snapshot.t < end + 1e-6]

    def states(self, start, end, name="1"):
        return {STATE_NAMES[s.state[s.ids.index(name)]] for s in self.between(start, end)}

    def flags(self, t, name="1"):
        """All but ``heading_unverified``, which nearly every unit in these tests has."""
        return set(self.entry(t, name)["flags"]) - {"heading_unverified"}

    def miss(self, snapshot, name="1", world=None):
        """The rotation vector, in degrees, from the truth to the published attitude."""
        truth = self.units[int(name) - 1].at(np.array(snapshot.t))
        truth = truth if world is None else world * truth
        return (rotation(snapshot.q[snapshot.ids.index(name)]) * truth.inv()).as_rotvec(degrees=True)

    def worst(self, chosen, name="1", world=None):
        """The largest error in these snapshots, in degrees."""
        truth = self.units[int(name) - 1].at(np.array([snapshot.t for snapshot in chosen]))
        truth = truth if world is None else world * truth
        published = rotation([snapshot.q[snapshot.ids.index(name)] for snapshot in chosen])
        return np.degrees((published * truth.inv()).magnitude()).max()

    def error(self, start, end=None, name="1", world=None):
        return self.worst(self.between(start, end or start), name, world)

    def tilt_error(self, snapshot, name="1"):
        up = Rotation.from_rotvec(self.miss(snapshot, name), degrees=True).apply([0, 0, 1])
        return np.degrees(np.arccos(min(up[2], 1)))
