"""Imperfect units and the ways in which people turn them, built on SciPy's rotations alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from starwatch.estimation.calibration.directions import EVEN
from starwatch.estimation.calibration.readings import Series, UnitReadings

G = 9.80665
RATE_HZ = 200
COUNT = (G / 1024, 1 / 20)
"""One count of a 12-bit unit, in m/s² and in µT."""

SIX_FACES = Rotation.from_euler(
    "xyz", [[0, 0, 0], [180, 0, 70], [90, 0, 150], [-90, 0, 200], [0, 90, 290], [0, -90, 20]], degrees=True
)


def earth_field(dip_deg=64.0):
    return 48 * np.array([0, np.cos(np.radians(dip_deg)), -np.sin(np.radians(dip_deg))])


@dataclass
class Unit:
    """raw = gain · true + offset. The accelerometer's gain is symmetric: it defines the unit's frame."""

    accel_gain: np.ndarray
    accel_offset: np.ndarray
    soft_iron: np.ndarray
    hard_iron: np.ndarray
    mounting: np.ndarray
    random: np.random.Generator

    @staticmethod
    def typical(seed):
        """Per axis: 40 mg, 2% of scale, 0.7% of coupling, 15 µT, 5% of soft iron and 1.5° of mounting."""
        random = np.random.default_rng(seed)

        def gain(scale, shear):
            upper = np.triu(random.normal(0, shear, (3, 3)), 1)
            return np.diag(random.normal(1, scale, 3)) + upper + upper.T

        mounting = Rotation.from_rotvec(random.normal(0, 1.5, 3), degrees=True).as_matrix()
        offsets = random.normal(0, 0.04 * G, 3), random.normal(0, 15, 3)
        return Unit(gain(0.02, 0.007), offsets[0], gain(0.05, 0.05), offsets[1], mounting, random)

    def read(self, attitudes, *, noise_counts=2.0, dip_deg=64.0, rate_hz=RATE_HZ):
        t = np.arange(len(attitudes)) / rate_hz
        to_sensor = attitudes.as_matrix()
        accel = np.array([0, 0, G]) @ to_sensor @ self.accel_gain + self.accel_offset
        mag = earth_field(dip_deg) @ to_sensor @ self.mounting.T @ self.soft_iron + self.hard_iron
        noise = self.random.normal(0, noise_counts, (2, len(t), 3))
        return UnitReadings(Series(t, accel + noise[0] * COUNT[0]), Series(t, mag + noise[1] * COUNT[1]))


def tour(poses, *, rest_s=1.5, move_s=1.0, rate_hz=RATE_HZ):
    """The attitudes of a unit that rests in each pose and turns smoothly to the next."""
    t = np.arange(round((len(poses) * (rest_s + move_s) - move_s) * rate_hz)) / rate_hz
    pose, within = np.divmod(t, rest_s + move_s)
    progress = np.clip((within - rest_s) / max(move_s, 1e-9), 0, 1)
    eased = pose + progress**2 * (3 - 2 * progress)
    return Slerp(np.arange(len(poses)), poses)(np.minimum(eased, len(poses) - 1))


def random_poses(count, seed=0):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=(count, 4)))


def tumble(duration_s=30, *, seed=0, rate_hz=RATE_HZ):
    return tour(random_poses(duration_s + 1, seed), rest_s=0, move_s=1, rate_hz=rate_hz)


def level_turn(wobble_deg, duration_s=20):
    t = np.arange(duration_s * RATE_HZ) / RATE_HZ
    angles = np.column_stack([wobble_deg * np.sin(2.3 * t), wobble_deg * np.sin(3.1 * t), 54 * t])
    return Rotation.from_euler("xyz", angles, degrees=True)


def write_csv(path, tracks):
    """A recording of the tracks, a dict by id, which have the same times."""
    rows = [
        [f"{t:.4f},{name}," + ",".join(f"{v:.5f}" for v in values) for t, values in
         zip(track.mag.t.tolist(), np.hstack([track.accel.values, track.mag.values]).tolist(), strict=True)]
        for name, track in tracks.items()
    ]  # fmt: skip
    lines = [line for moment in zip(*rows, strict=True) for line in moment]
    path.write_text("t,sensor,ax,ay,az,mx,my,mz\n" + "\n".join(lines) + "\n")
    return path


def at_rate(values, rate_hz=RATE_HZ):
    return Series(np.arange(len(values)) / rate_hz, values)


def with_strays(values, share, size, seed=0):
    random = np.random.default_rng(seed)
    return values + (random.random((len(values), 1)) < share) * random.uniform(-size, size, values.shape)


def direction_error(affine, raw):
    """The RMS error per axis, in radians, of readings that should point along ``EVEN`` once corrected."""
    corrected = (raw - affine.offset) @ affine.matrix.T
    return np.sqrt(
        np.sum((corrected / np.linalg.norm(corrected, axis=1)[:, None] - EVEN) ** 2) / (2 * len(EVEN))
    )
