"""Units that are moved by hand, with gyroscopes as they come. Made with SciPy and none of our own maths."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch import Batch, EstimatorConfig, Pipeline, snapshots
from tests.support.rig import FIELD, GRAVITY, POSE, composed, errors_deg, turn


def during(t, spans, ease_s=1.0):
    """From 0 outside the spans to 1 inside them, smoothly."""
    rising = sum(np.clip(np.minimum(t - start, end - t) / ease_s, 0, 1) for start, end in spans)
    return rising * rising * (3 - 2 * rising) + 0 * t


@dataclass
class Hand:
    """Turns a unit about all three axes during the spans, and leaves it in a new pose after each."""

    spans: tuple = ((3, 1e9),)
    seed: int = 0
    vigour: float = 1.0

    def _waves(self, t, size, hz):
        rng = np.random.default_rng([self.seed, int(100 * size)])
        rates, phases = 2 * np.pi * rng.uniform(*hz, (3, 3)), rng.uniform(0, 6, (3, 3))
        return size * np.sin(rates * t[..., None, None] + phases).sum(axis=-1)

    def attitude(self, t):
        t = np.asarray(t, float)
        # The hand's own clock, which runs only during the spans.
        clock = sum(self._eased(t - start) - self._eased(t - end + 1) for start, end in self.spans)
        z, y, x = self._waves(self.vigour * clock, 0.8, (0.05, 0.4)).T
        return composed(turn("x", np.degrees(x)), turn("y", np.degrees(y)), turn("z", np.degrees(z)), POSE)

    def force(self, t):
        def place(t):
            return self.vigour * self._waves(t, 0.06, (0.2, 0.9)) * during(t, self.spans)[:, None]

        return GRAVITY + (place(t + 1e-3) - 2 * place(t) + place(t - 1e-3)) / 1e-6

    @staticmethod
    def _eased(s):
        early = np.clip(s, 0, 1)
        return early**3 - early**4 / 2 + np.maximum(s - 1, 0)


@dataclass
class Imu:
    hand: Hand
    rate_hz: float = 100
    field: object = None
    """A function of the times, in the earth's axes."""
    bias_deg_s: float = 0.3
    scale: float = 0
    skew_deg: float = 0
    loss: float = 0
    spoil: object = None
    """Changes the batch's arrays, or returns another batch."""

    def read(self, name, duration_s):
        rng = np.random.default_rng([self.hand.seed, int(name)])
        t = (np.arange(round(duration_s * self.rate_hz)) + rng.uniform(0.1, 0.9)) / self.rate_hz
        into_unit = self.hand.attitude(t).inv()
        rate = composed(self.hand.attitude(t - 1e-4).inv(), self.hand.attitude(t + 1e-4)).as_rotvec() / 2e-4
        signs = rng.choice([-1, 1], (4, 3))
        gain = np.eye(3) + signs[:3] * np.where(np.eye(3), self.scale, np.radians(self.skew_deg))
        gyro = rate @ gain.T + np.radians(self.bias_deg_s * signs[3] + rng.normal(0, 0.1, rate.shape))
        accel = into_unit.apply(self.hand.force(t)) + rng.normal(0, 0.02, rate.shape)
        mag = into_unit.apply(self.field(t) if self.field else FIELD) + rng.normal(0, 0.15, rate.shape)
        batch = Batch((name,), np.zeros(len(t), np.intp), t, accel, mag, gyro)
        batch = batch.take(rng.random(len(t)) >= self.loss)
        return (self.spoil and self.spoil(batch)) or batch


def recorded(imus, duration_s):
    batch = Batch.join([imu.read(str(number), duration_s) for number, imu in enumerate(imus, start=1)])
    return batch.take(batch.t.argsort(kind="stable"))


class Result:
    """One unit's snapshots beside its truth. Errors and bounds have a column each for tilt and heading."""

    def __init__(self, run, hand, name="1", late=False):
        entries = [(s.t, s.to_message()["sensors"].get(name)) for s in run]
        entries = [(t, entry) for t, entry in entries if entry and entry["q"]]
        self.t = np.array([t for t, _ in entries])
        self.entries = [entry for _, entry in entries]
        self.q = Rotation.from_quat([list(e["q"].values()) for e in self.entries], scalar_first=True)
        self.bound = np.array([list(entry["accuracy_deg"].values()) for entry in self.entries])
        self.truth = hand.attitude(self.t - late * np.array([entry["age_s"] for entry in self.entries]))
        self.error = errors_deg(self.q, self.truth)

    def rows(self, start, end):
        return (self.t > start - 1e-6) & (self.t < end + 1e-6)

    def worst(self, start, end):
        return np.hypot(*self.error[self.rows(start, end)].T).max()

    def rms(self, start, end):
        return np.sqrt((self.error[self.rows(start, end)] ** 2).sum(axis=1).mean())

    def covered(self, start=0, end=1e9):
        """The share of the time for which the worse of the two bounds holds."""
        return (self.error <= self.bound)[self.rows(start, end)].mean(axis=0).min()

    def bounds(self, start, end):
        return self.bound[self.rows(start, end)]

    def kinds(self, start, end):
        """The states that occur, each with whether it is tracked."""
        chosen = (entry for entry, row in zip(self.entries, self.rows(start, end), strict=True) if row)
        return {entry["state"] + "+tracked" * ("tracked" in entry["flags"]) for entry in chosen}


def track(imus, duration_s, **config):
    """Each unit's ``Result``."""
    settings = EstimatorConfig.model_validate(config)
    run = list(snapshots([recorded(imus, duration_s)], Pipeline(settings), rate_hz=settings.solver.rate_hz))
    return [Result(run, imu.hand, str(number)) for number, imu in enumerate(imus, start=1)]
