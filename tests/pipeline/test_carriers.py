"""Units on vehicles and machines, whose accelerations last."""

from dataclasses import replace

import numpy as np
import pytest

from starwatch import Pipeline, snapshots
from starwatch.estimation.states import STATE_NAMES, flag_names
from tests.support.carriers import RATE_HZ, carried, drone, pendulum, robot_arm, stick, town_car
from tests.support.motion import Hand, Imu, track
from tests.support.rig import FIELD, GRAVITY, Run, Unit, errors_deg, ramp, rotation, turn

ACCUSATIONS = {"gyro_disagrees", "axes_disagree", "needs_calibration", "field_uneven"}


class Ride:
    """From five seconds after the first sample."""

    def __init__(self, carrier, duration_s, *, has_field=True, start_s=0, **flaws):
        batch, truth = carried(carrier, duration_s, **flaws)
        batch = batch if has_field else replace(batch, mag=batch.mag * np.nan)
        run = snapshots([batch.take(batch.t >= start_s)], Pipeline())
        run = [each for each in run if start_s + 5 < each.t < batch.t[-1]]
        rows = [round(each.t * RATE_HZ) for each in run]
        self.error = errors_deg(rotation([each.q[0] for each in run]), truth[rows])
        self.bound = np.array([(each.tilt_deg[0], each.heading_deg[0]) for each in run])
        self.words = [{STATE_NAMES[each.state[0]], *flag_names(int(each.sensor_flags[0]))} for each in run]

    def share(self, word):
        return np.mean([word in each for each in self.words])


@pytest.mark.parametrize(
    ("carrier", "duration_s", "settings", "tilt_deg", "travels"),
    [
        (drone, 20, {"bias_deg_s": 4}, 1.0, True),
        (town_car, 30, {"has_field": False, "seed": 1}, 0.7, True),  # in its bend, nothing changes for 2 s
        (pendulum, 22, {"start_s": 7, "seed": 2}, 1.0, False),
        (stick, 22, {"start_s": 7, "seed": 2}, 1.0, False),
        (robot_arm, 20, {"has_field": False, "seed": 1, "gain": 0.01}, 0.9, False),
        (robot_arm, 15, {"has_field": False, "seed": 5, "gain": 0.01}, 1.5, False),  # its gain is learned
        (robot_arm, 25, {"start_s": 7, "seed": 2, "bias_deg_s": 0.5}, 0.6, False),
    ],
)
def test_a_sound_unit_is_right_and_unaccused_on_any_carrier(carrier, duration_s, settings, tilt_deg, travels):
    ride = Ride(carrier, duration_s, **settings)
    assert np.sqrt(np.mean(ride.error[:, 0] ** 2)) < tilt_deg
    assert ride.error[:, 1].max() < 5 or ride.share("no_magnetometer") == 1
    assert (ride.error <= ride.bound).mean(axis=0).min() > 0.93
    assert not ACCUSATIONS & set().union(*ride.words)
    assert ride.share("travelling") > 0.6 if travels else ride.share("travelling") < 0.1


@pytest.mark.parametrize("seed", [125, 127])
def test_an_arm_whose_first_moves_mimic_other_axes_is_not_accused(seed):
    batch, _ = carried(robot_arm, 45, seed=seed)
    first_moves = batch.take(slice(0, 12 * RATE_HZ, 2))
    assert not any(
        "gyro_disagrees" in flag_names(int(s.sensor_flags[0])) for s in snapshots([first_moves], Pipeline())
    )


@pytest.mark.parametrize("carrier", [drone, robot_arm])
def test_a_reversed_gyroscope_is_soon_flagged_on_a_carrier(carrier):
    batch, _ = carried(carrier, 11, seed=1)
    *_, last = snapshots([replace(batch, gyro=-batch.gyro)], Pipeline())
    assert "gyro_disagrees" in flag_names(int(last.sensor_flags[0]))


@pytest.mark.parametrize("push_m_s2", [0.3, 3])
def test_a_unit_under_a_sustained_acceleration_is_not_still_and_keeps_its_tilt(push_m_s2):
    pushed = Unit(force=lambda t: GRAVITY + np.outer(ramp(t, 4, 5), [push_m_s2, 0, 0]), gyro=True)
    run = Run([pushed], 12, rate=50)
    assert run.states(2, 4) == {"still"}
    assert run.states(5, 12) == {"moving"}
    assert max(map(run.tilt_error, run.between(5, 12))) < 0.7


def test_a_bias_that_jumps_in_motion_is_learned_anew():
    def jump(batch):
        batch.gyro[batch.t > 10] += np.radians([3, -3, 3])

    (result,) = track([Imu(Hand(), 50, spoil=jump)], 30)
    assert result.worst(10, 20) > 2
    assert result.rms(25, 30) < 1


def test_a_field_that_varies_along_the_way_is_flagged_and_widens_the_bound():
    def patchy(t):
        return FIELD + ramp(t, 5, 6)[:, None] * 8 * np.sin(np.outer(t, [1.1, 1.7, 2.3]))

    (result,) = track([Imu(Hand(), 50, field=patchy)], 20)
    assert "field_uneven" not in result.entries[45]["flags"]
    assert "field_uneven" in result.entries[-1]["flags"]
    assert result.covered(5) > 0.95


@pytest.mark.parametrize("has_gyro", [True, False])
def test_the_bounds_of_a_turning_unit_grow_while_its_samples_are_unusable(has_gyro):
    def spoil(batch):
        for vectors in (batch.accel, batch.mag, batch.gyro)[: 2 + has_gyro]:
            vectors[(batch.t > 4.05) & (batch.t < 4.65)] = np.nan

    spinning = Unit(lambda t: turn("x", 200 * np.maximum(t - 2, 0)), gyro=has_gyro)
    run = Run([spinning], 5, rate=100, spoil=spoil)
    assert run.tilt_error(run.at(4.6)) > 60
    assert all(run.tilt_error(each) < each.tilt_deg[0] for each in run.between(3, 5))
