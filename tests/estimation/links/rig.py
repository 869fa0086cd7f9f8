"""Units on a rigid body that is turned by hand, simulated with SciPy and none of our own maths."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch_drivers.samples import STANDARD_GRAVITY, Batch
from tests.support.rig import composed

FIELD_UT = np.array([0.0, 20.0, -44.0])
POSES = Rotation.from_euler("xyz", [[0, 0, 0], [80, 10, 30], [10, -75, 100], [170, 20, -60]], degrees=True)


def _ease(x):
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def through(poses, rest_s=3.0, move_s=1.5):
    """A motion that rests in each pose. Pose k's rest ends at k · (rest_s + move_s) + rest_s."""
    steps = np.vstack([(poses[1:] * poses[:-1].inv()).as_rotvec(), np.zeros(3)])

    def motion(t):
        k = np.clip(t // (rest_s + move_s), 0, len(poses) - 1).astype(int)
        done = _ease((t - k * (rest_s + move_s) - rest_s) / move_s)
        return composed(Rotation.from_rotvec(steps[k] * done[:, None]), poses[k])

    return motion


def by_hand(seed, peak_deg_s=200.0, axes=(1, 1, 1), duration_s=10.0):
    """Waving about the chosen world axes, between rests of one second in the same pose."""
    generator = np.random.default_rng(seed)
    hertz, phase = generator.uniform(0.1, 0.8, (4, 3)), generator.uniform(0, 7, (4, 3))

    def vectors(t):
        waves = np.sin(2 * np.pi * hertz * t[:, None, None] + phase) / (hertz + 0.2)
        return waves.sum(axis=1) * axes * (_ease(t - 1) * _ease(duration_s - 1 - t))[:, None]

    scale, sampled = 0.3, vectors(np.arange(0, duration_s, 0.02))
    for _ in range(3):
        path = Rotation.from_rotvec(scale * sampled)
        scale *= np.radians(peak_deg_s) * 0.02 / (path[1:] * path[:-1].inv()).magnitude().max()
    return lambda t: Rotation.from_rotvec(scale * vectors(t))


@dataclass
class Rig:
    """Each error is a standard deviation per axis and unit, unless its name says otherwise."""

    motion: object
    duration_s: float
    ids: tuple = ("A", "B", "C")
    seed: int = 0
    rate_hz: float = 200.0
    noise_g: float = 0.002
    field_difference: float = 0.0
    """The length of each unit's own added field, over the earth's."""
    has_field: bool = True
    has_gyro: bool = False
    offset_g: float = 0.0
    scale_error: float = 0.0
    gyro_bias_rad_s: float = 0.0
    lever_m: float = 0.0
    clock_offset_s: float = 0.0
    jitter_s: float = 0.0
    remounts: dict = field(default_factory=dict)
    """For an id: when it shifts, and by which rotation in the body's frame."""

    def __post_init__(self):
        self.mounts = Rotation.random(len(self.ids), self.seed)

    def truth(self, name, t):
        t = np.atleast_1d(np.asarray(t, float))
        when, shift = self.remounts.get(name, (np.inf, Rotation.identity()))
        shifted = Rotation.from_rotvec(shift.as_rotvec() * _ease((t - when) / 0.5)[:, None])
        return composed(self.motion(t), shifted, self.mounts[self.ids.index(name)])

    def link_error_deg(self, entry, t=0.0):
        q = Rotation.from_quat([entry["q"][part] for part in "xyzw"])
        truth = self.truth(entry["a"], t).inv() * self.truth(entry["b"], t)
        return np.degrees((q.inv() * truth).magnitude()[0])

    def batch(self):
        generator = np.random.default_rng(self.seed + 1000)
        units = [self._unit(row, generator) for row in range(len(self.ids))]
        joined = Batch.join(units)
        return joined.take(np.argsort(joined.t, kind="stable"))

    def _unit(self, row, generator):
        name, normal, step = self.ids[row], generator.normal, 1e-3
        t = np.arange(0, self.duration_s, 1 / self.rate_hz)
        if self.jitter_s:
            t = t + generator.uniform(0, 1 / self.rate_hz)
        before, attitude, after = (self.truth(name, t + shift) for shift in (-step, 0, step))
        lever = normal(0, self.lever_m, 3)
        swing = (before.apply(lever) - 2 * attitude.apply(lever) + after.apply(lever)) / step**2
        accel = attitude.inv().apply(swing + np.array([0, 0, STANDARD_GRAVITY]))
        accel *= 1 + normal(0, self.scale_error, 3)
        accel += STANDARD_GRAVITY * (normal(0, self.offset_g, 3) + normal(0, self.noise_g, accel.shape))
        added = Rotation.from_euler("z", 2.1 * row + 0.3).apply([np.linalg.norm(FIELD_UT), 0, 0])
        mag = attitude.inv().apply(FIELD_UT + self.field_difference * added) + normal(0, 0.1, accel.shape)
        gyro = composed(before.inv(), after).as_rotvec() / (2 * step) * (1 + normal(0, self.scale_error, 3))
        gyro += normal(0, self.gyro_bias_rad_s, 3) + normal(0, 0.005, gyro.shape)
        stamps = np.sort(t + normal(0, self.clock_offset_s) + normal(0, self.jitter_s, len(t)))
        mag = mag if self.has_field else np.full_like(mag, np.nan)
        return Batch(self.ids, np.full(len(t), row), stamps, accel, mag, gyro if self.has_gyro else None)


def real_log(seed, **changes):
    """Three cheap units on a board: 10 s at 50 Hz, each on its own clock."""
    errors = {
        "rate_hz": 50,
        "noise_g": 0.004,
        "has_gyro": True,
        "offset_g": 0.02,
        "scale_error": 0.01,
        "gyro_bias_rad_s": 0.03,
        "lever_m": 0.06,
        "clock_offset_s": 0.02,
        "jitter_s": 0.002,
        "field_difference": 0.05,
    }
    return Rig(**{"motion": by_hand(seed), "duration_s": 10.0, "seed": seed} | errors | changes)
