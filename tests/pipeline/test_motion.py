"""Windows: when they restart, and how soon they are right again."""

import numpy as np
import pytest

from starwatch import Pipeline
from tests.support.rig import GRAVITY, POSE, Run, Unit, field, ramp, record, rotation, turn


def eased(t, start, end):
    return (1 - np.cos(np.pi * ramp(t, start, end))) / 2


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("shape", [ramp, eased])
@pytest.mark.parametrize(("degrees", "end"), [(90, 3.0), (180, 2.01), (170, 4.07), (8, 3.53), (2, 2.45)])
def test_a_unit_that_is_put_down_is_still_and_right_within_0_8_s(axis, shape, degrees, end):
    unit = Unit(lambda t: turn(axis, degrees * shape(t, 2, end)) * POSE)
    run = Run([unit, Unit()], end + 1.5, alike_until=2)
    assert "moving" in run.states(2, end + 0.3)
    assert "disturbed" not in run.states(0, 9)
    assert run.states(np.floor(10 * end) / 10 + 0.8, 9) == {"still"}
    assert run.error(np.floor(10 * end) / 10 + 0.8, 9) < 0.13
    still = [s for s in run.snapshots if s.state[0] == 0]
    assert run.worst(still) < 1
    assert min(s.window_s[0] for s in still) >= 0.5
    assert run.states(0.5, 9, "2") == {"still"}
    assert run.error(1, 9, "2") < 0.1


def test_without_noise_the_new_pose_is_exact():
    run = Run([Unit(lambda t: turn("y", 40 * eased(t, 1, 2.03) + 0.5 * (t > 4)) * POSE)], 5, noise=0)
    assert run.states(2.8, 4) == {"still"}
    assert run.error(2.8, 4) < 0.001
    assert run.error(4.8, 5) < 0.001


@pytest.mark.parametrize("rate", [50, 200])
@pytest.mark.parametrize("seed", range(6))
def test_a_step_of_0_3_degrees_shows_within_1_5_s(seed, rate):
    when = 6 + seed / 60
    step = Unit(lambda t: turn("xy"[seed % 2], 0.3 * (t > when)) * POSE)
    run = Run([step], 8, seed=seed, rate=rate)
    assert max(run.tilt_error(snapshot) for snapshot in run.between(when + 1.4, 8)) < 0.06


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize(("speed", "dip"), [(0.5, 62), (0.5, 75), (0.1, 62), (2, 0), (15, 62)])
@pytest.mark.parametrize("gyro", [False, True])
def test_a_steady_turn_is_never_still_with_a_degree_of_lag(axis, speed, dip, gyro):
    unit = Unit(lambda t: turn(axis, speed * np.maximum(t - 3, 0)) * POSE, field(dip), gyro=gyro)
    run = Run([unit], 15, alike_until=3)
    assert run.worst([s for s in run.snapshots if s.state[0] == 0]) < 1
    assert "disturbed" not in run.states(0, 15)


@pytest.mark.parametrize(
    ("noise", "rate", "hold"),
    [(0.3, 200, 1), (2, 200, 1), (20, 200, 1), (2, 10, 1), (2, 200, 40), (12, 100, 10), (2, 50, 50)],
)
def test_noise_alone_never_restarts_a_window(noise, rate, hold):
    run = Run([Unit(mag_hold=hold) for _ in range(12)], 40, noise=noise, rate=rate)
    assert not any(snapshot.state.any() for snapshot in run.between(4, 40))
    assert min(snapshot.window_s.min() for snapshot in run.between(9, 40)) > 4.8


def test_samples_that_come_in_bursts_do_not_loosen_the_test_of_rest():
    sizes = np.random.default_rng(0).choice([2, 20, 20], 200)
    sends = lambda t: np.arange(len(t)) % 20 < sizes[np.arange(len(t)) // 20]  # noqa: E731
    run = Run([Unit(lambda t: turn("x", 0.4 * (t > 8)) * POSE, sends=sends)], 10)
    assert run.states(1, 8) == {"still"}
    assert run.error(9.5, 10) < 0.1


def test_the_shortest_window_still_sees_motion():
    run = Run([Unit(lambda t: turn("x", 30 * ramp(t, 1, 2)))], 3, window={"length_s": 0.1, "min_s": 0.05})
    assert run.states(1.1, 2) == {"moving"}
    assert run.states(2.4, 3) == {"still"}


def test_filtered_noise_is_not_motion():
    from scipy import signal  # at the top, it would cost every worker most of a second

    def filtered(batch):
        rng = np.random.default_rng(1)
        for vectors, size in ((batch.accel, 0.05), (batch.mag, 0.6)):
            vectors += signal.lfilter(*signal.butter(2, 0.1), rng.normal(0, size, vectors.shape), axis=0)

    run = Run([Unit()], 40, noise=0, spoil=filtered)
    assert run.states(2, 40) == {"still"}


def test_a_slow_magnetometer_does_not_hide_a_turn_or_leave_a_stale_heading():
    run = Run([Unit(lambda t: turn("z", 100 * ramp(t, 3, 8.05)) * POSE, mag_hold=40)], 11)
    assert run.states(3.3, 8) == {"moving"}
    assert run.states(8.8, 11) == {"still"}
    assert run.error(8.8, 11) < 0.5


def test_a_unit_that_falls_silent_in_motion_is_never_still():
    run = Run([Unit(lambda t: turn("x", 60 * t), sends=lambda t: t < 2), Unit()], 4)
    assert run.states(0, 2.9) == {"moving"}
    assert run.states(3, 4) == {"offline"}


def test_ticks_between_hops_follow_the_newest_samples():
    run = Run([Unit(lambda t: turn("x", 50 * np.maximum(t - 1.02, 0)) * POSE)], 2, solver={"rate_hz": 200})
    assert len(run.snapshots) == 400
    assert run.states(0.5, 1.02) == {"still"}
    assert run.states(1.06, 2) == {"moving"}
    assert run.error(1.06, 2) < 3


def test_the_window_has_the_configured_spans():
    run = Run(
        [Unit(), Unit(sends=lambda t: t < 1)], 4, window={"length_s": 2, "min_s": 1.2, "timeout_s": 0.3}
    )
    assert (run.states(0, 1.1), run.states(1.2, 4)) == ({"moving"}, {"still"})
    assert run.entry(4)["window_s"] == 2
    assert (run.states(0, 1.2, "2"), run.states(1.3, 4, "2")) == ({"moving"}, {"offline"})


def test_a_unit_that_rattles_from_the_start_is_a_shaken_one_and_not_a_noisy_one():
    rattling = Unit(force=lambda t: GRAVITY + np.random.default_rng(0).normal(0, 1, (len(t), 3)))
    run = Run([rattling], 2)
    assert run.states(0, 1.4) == {"moving"}
    assert "shaken" in run.flags(2)


def test_a_slow_magnetometer_lags_a_steady_turn_by_under_a_degree():
    run = Run([Unit(lambda t: turn("z", 0.5 * np.maximum(t - 3, 0)) * POSE, mag_hold=20)], 12)
    assert run.worst([s for s in run.snapshots if s.state[0] == 0]) < 1


@pytest.mark.parametrize(("moved_at", "state"), [(1, "still"), (2.8, "moving")])
def test_a_backlog_that_arrives_at_once_counts_for_the_time_that_it_spans(moved_at, state):
    pipeline = Pipeline()
    pipeline.tick(2.9)
    pipeline.feed(record([Unit(lambda t: turn("x", 30 * (t < moved_at)) * POSE)], 3))
    snapshot = pipeline.tick(3)
    assert snapshot.to_message()["sensors"]["1"]["state"] == state
    assert (rotation(snapshot.q[0]) * POSE.inv()).magnitude() < np.radians(0.2)
    assert pipeline.sample_counts() == {"1": (600, 0)}


@pytest.mark.parametrize("factor", [1.5, 3, 6])
def test_noise_that_rises_in_a_long_rest_is_soon_learned(factor):
    def noisier(batch):
        later = batch.t > 5
        batch.mag[later] += np.random.default_rng(1).normal(0, 0.1 * np.sqrt(factor**2 - 1), (later.sum(), 3))

    run = Run([Unit()], 16, spoil=noisier)
    assert run.states(9, 16) == {"still"}
    assert run.at(16).window_s[0] == 5
    assert run.error(9, 16) < 0.1 * factor
