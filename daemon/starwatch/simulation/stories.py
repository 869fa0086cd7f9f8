"""The scenarios that ``starwatch simulate`` offers by name."""

from collections.abc import Sequence

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.simulation.events import Dropout, Event, Magnet, Move, Wave
from starwatch.simulation.scenario import Unit
from starwatch_drivers.samples import STANDARD_GRAVITY

MOVE_S = 1.5
POSE_S = 5.0
WAVE_G, WAVE_HZ, WAVE_BEARING_DEG, WAVE_ELEVATION_DEG = 0.1, 2.3, 60.0, 20.0
SQUAT_DEG = (60.0, -30.0)
"""How far the thigh and the shank turn about the east, so that the knee bends by 90°."""


def events_of(story: str, units: Sequence[Unit], duration_s: float, seed: int) -> list[Event]:
    """``story`` is still, move, magnet, dropout, all, tumble, wave or knee."""
    second, third, fourth = (units[-1 if index >= len(units) else index] for index in (1, 2, 3))
    if story == "tumble":
        return _tumble(units, duration_s, seed)
    if story == "wave":
        return _wave(units, duration_s)
    if story == "knee":
        return _squats(units, duration_s)
    tipped = quat.multiply(quat.from_rotation_vector(np.radians([50, 0, 70])), np.asarray(second.q))
    events: dict[str, Event] = {
        "move": Move(second.id, 0.2 * duration_s, 0.2 * duration_s + min(MOVE_S, 0.15 * duration_s), tipped),
        "magnet": Magnet(third.id, 0.45 * duration_s, 0.6 * duration_s),
        "dropout": Dropout(fourth.id, 0.7 * duration_s, 0.85 * duration_s),
    }
    return [event for name, event in events.items() if story in (name, "all")]


def _wave(units: Sequence[Unit], duration_s: float) -> list[Event]:
    """It reaches one unit after another, and shakes each for half of the time."""
    bearing, elevation = np.radians([WAVE_BEARING_DEG, WAVE_ELEVATION_DEG])
    direction = np.array([np.sin(bearing), np.cos(bearing), np.tan(elevation)]) * np.cos(elevation)
    starts_s = np.linspace(0.2, 0.3, len(units)) * duration_s
    return [
        Wave(unit.id, start_s, start_s + duration_s / 2, WAVE_G * STANDARD_GRAVITY * direction, WAVE_HZ)
        for unit, start_s in zip(units, starts_s.tolist(), strict=True)
    ]


def _tumble(units: Sequence[Unit], duration_s: float, seed: int) -> list[Event]:
    """The units are one rigid body, which is rested in one pose after another."""
    starts = np.arange(POSE_S - MOVE_S, duration_s - MOVE_S, POSE_S).tolist()
    poses = quat.normalize(np.random.default_rng([seed, len(starts)]).standard_normal((len(starts), 4)))
    return [
        Move(unit.id, start, start + MOVE_S, quat.multiply(pose, np.asarray(unit.q)))
        for start, pose in zip(starts, poses, strict=True)
        for unit in units
    ]


def _squats(units: Sequence[Unit], duration_s: float) -> list[Event]:
    """The first two units are on the thigh and the shank of someone who stands, and then squats and rises."""
    return [
        Move(unit.id, start, start + MOVE_S, quat.multiply(pose, np.asarray(unit.q)))
        for unit, turn_rad in zip(units, np.radians(SQUAT_DEG), strict=False)
        for down_s in np.arange(POSE_S - MOVE_S, duration_s - 2 * MOVE_S, POSE_S).tolist()
        for start, pose in (
            (down_s, quat.from_rotation_vector([turn_rad, 0, 0])),
            (down_s + MOVE_S, quat.IDENTITY),
        )
    ]
