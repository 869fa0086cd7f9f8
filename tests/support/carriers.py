"""Units on things that move, as attitudes and accelerations on a fine clock. Made with SciPy alone."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from starwatch import Batch
from tests.support.motion import during
from tests.support.rig import FIELD, GRAVITY

RATE_HZ, START_S = 200, 4.0


def wandering(t, rng, lasts_s, columns=3):
    """Smooth noise with an RMS of one, which sets in at the start."""
    noise = gaussian_filter1d(rng.normal(size=(len(t), columns)), lasts_s * RATE_HZ, axis=0, mode="wrap")
    return noise / noise.std() * during(t, [(START_S, 1e9)], 3.0)[:, None]


def acceleration_of(place):
    return np.gradient(np.gradient(place, axis=0), axis=0) * RATE_HZ**2


def drone(t, rng):
    """It leans its thrust against gravity and drag, and its rotors shake it."""
    velocity = wandering(t, rng, 1.5) * [3, 3, 0.7]
    accel = np.gradient(velocity, axis=0) * RATE_HZ
    thrust = accel + GRAVITY + 0.3 * velocity
    axis = np.cross([0, 0, 1], thrust)
    size = np.linalg.norm(axis, axis=1, keepdims=True)
    lean = Rotation.from_rotvec(axis / (size + 1e-12) * np.arctan2(size, thrust[:, 2:]))
    attitude = lean * Rotation.from_euler("z", wandering(t, rng, 3, 1))
    return attitude, accel + rng.normal(0, 1, accel.shape) * during(t, [(START_S - 1, 1e9)])[:, None]


def town_car(t, rng):
    """It drives from one junction to the next, turns there, and stops at every other one."""
    legs = [(start, start + 27) for start in np.arange(START_S, t[-1], 34)]
    corners = [(start + 11, start + 17) for start, _ in legs]
    speed = 12 * during(t, legs, 7.0) - 7 * during(t, [(a - 4, b + 4) for a, b in corners], 4.0)
    yaw = np.cumsum(sum(rng.choice([-0.4, 0.4]) * during(t, [each], 2.0) for each in corners)) / RATE_HZ
    along, across = np.gradient(speed) * RATE_HZ, speed * np.gradient(yaw) * RATE_HZ
    road = wandering(t, rng, 0.1) * (speed / 12)[:, None]
    angles = np.column_stack([yaw + 1, 0.005 * (road[:, 0] - along), 0.008 * (road[:, 1] + across)])
    accel = Rotation.from_euler("z", angles[:, :1]).apply(np.column_stack([along, across, 0.5 * road[:, 2]]))
    return Rotation.from_euler("ZYX", angles), accel + rng.normal(0, 0.15, accel.shape)


def pendulum(t, rng):
    length_m = rng.uniform(0.5, 2)
    angle = 0.7 * during(t, [(START_S, 1e9)], 2.0) * np.sin(np.sqrt(GRAVITY[2] / length_m) * t)
    attitude = Rotation.from_euler("z", rng.uniform(0, 6)) * Rotation.from_euler("x", angle[:, None])
    return attitude, acceleration_of(attitude.apply([0, 0, -length_m]))


def robot_arm(t, rng):
    """Three joints that go from pose to pose, and wait a second in each."""
    starts = np.arange(START_S, t[-1], 3.0)
    moves = np.diff(rng.uniform(-1, 1, (len(starts) + 1, 3)) * [1.5, 0.7, 1], axis=0)
    joints = sum(
        move * during(t, [(start, 1e9)], 2.0)[:, None] for start, move in zip(starts, moves, strict=True)
    )
    upper = Rotation.from_euler("ZY", joints[:, :2])
    lower = upper * Rotation.from_euler("Y", joints[:, 2:])
    return lower, acceleration_of(upper.apply([0.6, 0, 0]) + lower.apply([0.5, 0, 0]))


def stick(t, rng):
    """Shaken at up to 6 g."""
    turn = 0.5 * wandering(t, rng, 1.5) + 0.1 * wandering(t, rng, 0.06)
    for _ in range(2):
        attitude = Rotation.from_rotvec(turn)
        accel = acceleration_of(attitude.apply([0.7, 0, 0]))
        turn *= 6 * GRAVITY[2] / np.linalg.norm(accel, axis=1).max()
    return attitude, accel


def carried(carrier, duration_s, *, seed=0, bias_deg_s=0.3, gain=0.003):
    """The samples of a unit on that carrier, and its true attitude at each."""
    rng, t = np.random.default_rng(seed), np.arange(duration_s * RATE_HZ) / RATE_HZ
    attitude, accel = carrier(t, rng)
    steps = (attitude[:-2].inv() * attitude[2:]).as_rotvec() * RATE_HZ / 2
    rate = np.pad(steps, [(1, 1), (0, 0)], "edge") @ (np.eye(3) + rng.normal(0, gain, (3, 3)))
    gyro = rate + np.radians(
        bias_deg_s * rng.choice([-1, 1], 3) / np.sqrt(3) + rng.normal(0, 0.1, rate.shape)
    )
    force = attitude.inv().apply(accel + GRAVITY) + rng.normal(0, 0.03, 3) + rng.normal(0, 0.02, rate.shape)
    field = attitude.inv().apply(FIELD) + rng.normal(0, 0.3, rate.shape)
    return Batch(("1",), np.zeros(len(t), np.intp), t, force, field, gyro), attitude
