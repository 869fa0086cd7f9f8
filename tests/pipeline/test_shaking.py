"""Units that vibrate without turning."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.rig import FIELD, GRAVITY, POSE, Run, Unit, ramp, turn

CASES = [(3, 0.05), (49, 0.3), (2.3, 0.1)]
EAST, SLANT = (1, 0, 0), (0.6, 0.64, 0.48)


def shaken(hz, g, direction=SLANT, envelope=lambda t: (t > 4) & (t < 10)):
    return lambda t: (
        GRAVITY + np.outer(np.sin(2 * np.pi * hz * (t - 4)) * envelope(t), direction) * g * GRAVITY[2]
    )


@pytest.mark.parametrize("gyro", [False, True])
def test_shaken_units_are_still_and_stay_right_from_the_first_swing_to_the_last(gyro):
    units = [Unit(force=shaken(*case, way), gyro=gyro) for case in CASES for way in (EAST, SLANT)]
    units.append(Unit(force=shaken(2.3, 0.1, envelope=lambda t: np.exp(-(((t - 7) / 1.2) ** 2))), gyro=gyro))
    run = Run(units, 13)
    for name in run.snapshots[-1].ids:
        assert run.states(1, 4, name) == run.states(6.5, 13, name) == {"still"}, name
        assert name == "7" or run.states(4.7, 6.5, name) == {"still"}, name
        assert run.error(1, 13, name) < 0.5, name
        assert ["shaken" in run.flags(t, name) for t in (3.9, 7, 8, 13)] == [False, True, True, False], name
        assert run.entry(8, name)["accuracy_deg"]["tilt"] < 1.6, name


def test_ticks_between_hops_are_still_too():
    run = Run([Unit(force=shaken(*case)) for case in CASES], 7, solver={"rate_hz": 25})
    assert not any(snapshot.state.any() for snapshot in run.between(4.7, 7))
    assert max(run.error(1, 7, name) for name in "123") < 0.5


@pytest.mark.parametrize("rate", [100, 1000])
def test_a_unit_that_is_shaken_from_the_start_is_still_within_two_seconds(rate):
    run = Run([Unit(force=shaken(*case, envelope=np.ones_like)) for case in CASES], 5, rate=rate)
    for name in "123":
        assert run.states(2, 5, name) == {"still"}
        assert run.error(2, 5, name) < 0.5
        assert "shaken" in run.flags(5, name)


@pytest.mark.parametrize("gyro", [False, True])
@pytest.mark.parametrize("axis", [EAST, (0, 0, 1), FIELD / np.linalg.norm(FIELD)])
def test_a_real_turn_shows_within_three_seconds(axis, gyro):
    def attitude(t):
        return Rotation.from_rotvec(np.multiply.outer(5 * ramp(t, 6, 6.2), axis), degrees=True) * POSE

    run = Run([Unit(attitude, force=shaken(*case), gyro=gyro) for case in CASES], 10)
    for name in "123":
        assert run.states(9, 10, name) == {"still"}
        assert run.error(9, 10, name) < 0.5


def test_a_turn_about_the_field_is_within_the_bounds_until_it_shows():
    about_field = FIELD / np.linalg.norm(FIELD)
    unit = Unit(
        lambda t: Rotation.from_rotvec(np.multiply.outer(10.0 * (t > 3), about_field), degrees=True) * POSE
    )
    run = Run([unit], 5)
    for snapshot in run.between(1, 5):
        assert run.tilt_error(snapshot) < snapshot.tilt_deg[0]
        assert abs(run.miss(snapshot)[2]) < snapshot.heading_deg[0]
    assert run.error(3.5, 5) < 0.3
    assert not any("shaken" in run.flags(t / 10) for t in range(30, 50))


def test_a_hand_that_swings_a_unit_also_turns_it_and_is_motion():
    held = Unit(lambda t: turn("x", 2 * np.sin(5 * t)) * POSE, force=shaken(1.5, 0.1, envelope=np.ones_like))
    thrown = Unit(force=shaken(2, 0.8, envelope=np.ones_like))
    run = Run([held, thrown], 6)
    assert run.states(0, 6) == run.states(0, 6, "2") == {"moving"}
