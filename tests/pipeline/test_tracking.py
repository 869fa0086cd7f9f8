"""Units in motion, followed by their gyroscopes. The truth is SciPy's."""

import json
from dataclasses import replace

import numpy as np
import pytest

from starwatch import Batch, EstimatorConfig, Pipeline, snapshots
from starwatch.estimation.means import Means
from starwatch.pipeline.snapshot import encode
from tests.support.motion import Hand, Imu, Result, recorded, track
from tests.support.rig import FIELD, ONE, POSE, Run, Unit, ramp, turn

HAND = Hand(((2, 8),))
MOVING, CARRIED = {"moving+tracked"}, {"disturbed+tracked"}


def added(vector, since=-1.0, until=1e9):
    return lambda t: FIELD + np.outer(ramp(t, since, since + 0.5) - ramp(t, until, until + 0.5), vector)


def without(kind):
    return lambda batch: getattr(batch, kind).fill(np.nan)


@pytest.mark.parametrize("rate_hz", [0.5, 10, 37])
def test_units_of_any_rate_are_right_at_the_ticks_own_time(rate_hz):
    imus = [Imu(HAND, 20), Imu(HAND, 64, loss=0.05), Imu(HAND, 400)]
    for result, limit_deg in zip(track(imus, 10, solver={"rate_hz": rate_hz}), (1.5, 1.2, 0.8), strict=True):
        assert result.kinds(3, 7) == MOVING
        assert result.worst(2, 10) < limit_deg
        assert result.covered() == 1
        assert result.kinds(9, 10) == {"still"}


def test_the_attitude_passes_between_rest_and_motion_without_a_jump():
    (result,) = track([Imu(Hand(((2, 5), (7, 10))))], 12)
    miss = result.q * result.truth.inv()
    assert result.kinds(1, 12) == {"still", *MOVING}
    assert np.degrees((miss[10:-1].inv() * miss[11:]).magnitude()).max() < 0.4


def test_a_slow_gyroscope_is_named_and_not_used_and_nor_is_one_that_is_switched_off():
    slow, absent = track([Imu(HAND, 12), Imu(HAND, 12, spoil=without("gyro"))], 6)
    assert slow.kinds(3, 6) == {"moving"}
    assert "gyro_too_slow" in slow.entries[-1]["flags"]
    assert "gyro_too_slow" not in absent.entries[-1]["flags"]
    assert track([Imu(HAND)], 4, tracking={"enabled": False})[0].kinds(3, 4) == {"moving"}


def test_vectors_that_come_in_rows_of_their_own_are_tracked():
    def apart(batch):
        for row, vectors in enumerate((batch.accel, batch.mag, batch.gyro)):
            vectors[np.arange(len(batch)) % 3 != row] = np.nan

    (result,) = track([Imu(HAND, 150, spoil=apart)], 8)
    assert result.kinds(3, 7) == MOVING
    assert result.worst(2, 8) < 1.2


def test_late_samples_give_the_attitude_of_the_newest_and_a_bound_for_the_time_since():
    batch, pipeline, run = recorded([Imu(HAND)], 8), Pipeline(), []
    for tick in range(10, 80):
        if tick % 10 == 1:
            pipeline.feed(batch.take(np.floor(batch.t) == tick // 10 - 1))
        run.append(pipeline.tick(tick / 10))
    fresh = [snapshot for snapshot in run if snapshot.age_s.size and snapshot.age_s[0] < 0.95]
    then, now = Result(fresh, HAND, late=True), Result(fresh, HAND)
    assert then.kinds(4, 8) == MOVING
    assert then.worst(4, 8) < 0.8
    assert now.worst(4, 8) > 30
    assert now.covered(4, 8) > 0.9


def test_the_heading_is_carried_into_a_bad_field_with_a_bound_that_grows():
    (result,) = track([Imu(HAND, 50, field=added([15, 0, 0], since=6, until=40))], 43)
    assert result.kinds(9, 40) == CARRIED
    assert result.worst(2, 40) < 1
    assert result.bounds(39, 40)[:, 1].min() > result.bounds(14, 15)[:, 1].max()
    assert result.kinds(42, 43) == {"still"}


def test_a_field_that_is_slightly_off_at_a_new_rest_widens_its_bound():
    (result,) = track([Imu(HAND, field=added([3, 0, 0], since=7.5))], 12)
    assert result.worst(11, 12) > 5
    assert result.covered(9.5, 12) == 1


def test_a_magnet_that_is_fixed_to_the_unit_is_fitted_and_dropped_when_it_goes():
    def attach(batch):
        batch.mag[(batch.t > 4) & (batch.t < 16)] += [10, -8, 9]

    (result,) = track([Imu(Hand(((2, 13),)), 50, spoil=attach)], 19, field={"self_calibration": False})
    assert result.worst(2, 16) < 1.5
    assert result.kinds(14.5, 16) == CARRIED
    assert result.kinds(18, 19) == {"still"}


@pytest.mark.parametrize("start", [2, -2])
def test_a_unit_that_starts_in_a_bad_field_is_unsure_and_recovers_in_a_good_one(start):
    hands = [Hand(((start, 99),), seed) for seed in range(3)]
    odd, *_ = track([Imu(hands[0], 50, added([25, -10, 15], until=6)), *(Imu(h, 50) for h in hands[1:])], 14)
    assert odd.bounds(1, 6)[:, 1].min() > 90
    assert odd.worst(12, 14) < 2.5
    assert odd.bounds(12, 14)[:, 1].max() < 10


def test_a_lone_unit_gives_up_its_first_field_for_one_that_lasts_longer():
    (result,) = track([Imu(Hand(((1, 13),)), 50, added([25, -10, 15], until=1.5))], 15)
    assert result.covered(4.5, 15) == 1
    assert result.kinds(14.5, 15) == {"still"}


def test_a_cheap_gyroscope_is_learned_and_its_bounds_hold():
    flaws = {"bias_deg_s": 1, "scale": 0.02, "skew_deg": 1, "loss": 0.02}
    for result in track(
        [Imu(Hand(((start, 99),), seed), 50, **flaws) for seed, start in enumerate([3, 3, 0])], 40
    ):
        assert result.covered() > 0.9
        assert result.rms(25, 40) < 1.2


def test_with_no_magnetometer_the_tilt_is_right_and_the_turns_are_followed():
    (result,) = track([Imu(HAND, spoil=without("mag"))], 14)
    miss = (result.q * result.truth.inv())[10:]
    assert (result.kinds(3, 7), result.kinds(9, 14)) == (MOVING, CARRIED)
    assert set(result.bound[:, 1]) == {180}
    assert result.error[10:, 0].max() < 0.7
    assert np.degrees((miss * miss[0].inv()).magnitude()).max() < 1


def test_a_reference_with_no_magnetometer_still_gives_the_frame_its_tilt():
    run = Run(
        [Unit(), Unit(turn("x", 30) * POSE)], 1, spoil=without("mag"), sensors={"1": {"reference": ONE}}
    )
    assert np.allclose(run.at(1).q[0], [1, 0, 0, 0])
    assert run.at(1).heading_deg.tolist() == [180, 180]


@pytest.mark.parametrize("speed", [1, 2, 40])
@pytest.mark.parametrize("start", [-1, 3])
def test_a_turntable_is_not_taken_for_bias(speed, start):
    unit = Unit(lambda t: turn("z", speed * np.maximum(t - start, 0)) * POSE, gyro=True)
    run = Run([unit], 12, rate=100)
    assert "disturbed" not in run.states(0, 12)
    assert all(abs(run.miss(s)[2]) < s.heading_deg[0] for s in run.snapshots)
    assert run.error(10, 12) < 3


def spoiling(kind, start, end, value):
    def spoil(batch):
        rows, vectors = (batch.t > start) & (batch.t < end), getattr(batch, kind)
        vectors[rows] = value(vectors[rows]) if callable(value) else value

    return spoil


FAULTS = {
    "nan": spoiling("gyro", 4, 5, np.nan),
    "marked as clipped": spoiling("gyro", 4, 4.2, np.inf),
    "clipped": spoiling("gyro", 4, 6, lambda rates: rates.clip(-1.8, 1.8)),
    "stuck": spoiling("gyro", 4, 6, lambda rates: rates[0]),
    "zero": spoiling("gyro", 4, 6, 0),
    "absurd": spoiling("gyro", 4, 4.3, 1e30),
    "gap": lambda batch: batch.take((batch.t < 4) | (batch.t > 4.4)),
    "restart": lambda batch: batch.take((batch.t < 4) | (batch.t > 5.5)),
}


def test_a_faulty_gyroscope_costs_its_unit_a_wider_bound_until_it_recovers_and_no_other_anything():
    hand = Hand(((2, 99),), vigour=1.5)
    (alone,) = track([Imu(hand)], 16)
    sound, *faulty = track([Imu(hand), *(Imu(hand, spoil=spoil) for spoil in FAULTS.values())], 16)
    assert np.degrees((sound.q * alone.q.inv()).magnitude()).max() < 0.1
    for name, result in zip(FAULTS, faulty, strict=True):
        assert (result.bounds(4, 6.5) / sound.bounds(4, 6.5)).max() > 2, name
        assert result.covered(3, 16) > 0.93, name
        assert result.kinds(15, 16) == MOVING, name
        assert name == "clipped" or result.worst(15, 16) < 3, name


@pytest.mark.parametrize("bias_deg_s", [5, 20])
def test_a_large_bias_is_found_at_rest(bias_deg_s):
    (result,) = track([Imu(Hand(((4, 9),)), bias_deg_s=bias_deg_s)], 9)
    assert result.kinds(3, 4) == {"still"}
    assert result.worst(4, 9) < 3
    assert result.covered(3, 9) > 0.9


def test_a_clock_that_jumps_back_is_a_gap():
    batch, pipeline = recorded([Imu(Hand(((1, 99),)))], 9), Pipeline()
    pipeline.feed(replace(batch, t=batch.t + 500).take(batch.t < 3))
    pipeline.tick(503)
    result = Result(list(snapshots([batch.take(batch.t > 3)], pipeline)), Hand(((1, 99),)))
    assert result.worst(8, 9) < 5


def test_a_hub_publishes_its_gateways_tracks_and_does_without_those_of_an_older_one():
    batch, gateway = recorded([Imu(HAND, field=added([15, 0, 0], since=6))], 10), Pipeline()
    hub, hub_of_older = Pipeline(), Pipeline()
    for snapshot in snapshots([batch], gateway):
        message = json.loads(encode(gateway.means().to_message()))
        hub.feed_means(Means.from_message(message), snapshot.t)
        older = {key: value for key, value in message.items() if not key.startswith("track_")}
        hub_of_older.feed_means(Means.from_message(older), snapshot.t)
        got = hub.tick(snapshot.t)
        assert got.to_message()["sensors"] == snapshot.to_message()["sensors"]
        assert np.isfinite(hub_of_older.tick(snapshot.t).q).all()


@pytest.mark.parametrize(
    "damage",
    [
        {"track_q": [[1, 1, 0, 0]]},
        {"track_q": [[1, None, 0, 0]]},
        {"track_variance": [[-1, 0]]},
        {"track_rate": [None]},
    ],
)
def test_a_malformed_track_is_refused(damage):
    message = Run([Unit(gyro=True)], 1).pipeline.means().to_message()
    with pytest.raises(ValueError, match="track"):
        Means.from_message(message | damage)


def test_a_reload_keeps_a_carried_heading_and_relearn_drops_it():
    batch, pipeline = recorded([Imu(HAND, field=added([15, 0, 0], since=6))], 14), Pipeline()

    def play(start, end):
        return Result(list(snapshots([batch.take((batch.t > start) & (batch.t < end))], pipeline)), HAND)

    play(0, 10)
    pipeline.reconfigure(EstimatorConfig.model_validate({"window": {"length_s": 2}}))
    assert play(10, 12).worst(10, 12) < 1
    pipeline.relearn()
    assert play(12, 14).kinds(12.5, 14) == {"still"}


def test_a_resting_unit_does_not_drift():
    t = np.arange(0, 120, 0.04)
    rng = np.random.default_rng(0)
    accel, gyro = rng.normal([0, 0, 9.81], 0.02, (len(t), 3)), rng.normal(0.01, 0.002, (len(t), 3))
    batch = Batch(("1",), np.zeros(len(t), np.intp), t, accel, np.full(accel.shape, np.nan), gyro)
    run = list(snapshots([batch], Pipeline(), rate_hz=0.2))
    assert abs(run[-1].q[0, 3] - run[0].q[0, 3]) < np.radians(0.05) / 2


@pytest.mark.parametrize("start_s", [2.0, 2.35])
def test_a_second_gyroscope_may_join_at_any_time(start_s):
    first, second = track([Imu(HAND), Imu(HAND, spoil=lambda batch: batch.take(batch.t > start_s))], 10)
    assert first.worst(2, 10) < 1
    assert second.worst(9, 10) < 1
