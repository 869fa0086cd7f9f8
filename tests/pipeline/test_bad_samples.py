"""A bad sample costs that sample, and a bad sensor that sensor."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from starwatch import Batch, Pipeline, snapshots
from starwatch.pipeline.snapshot import encode
from tests.support.rig import FIELD, GRAVITY, POSE, Run, Unit, field, record, rotation, turn


@pytest.mark.parametrize("kind", ["accel", "mag"])
@pytest.mark.parametrize("bad", [(0, 0, 0), (np.inf, 1, 1), (1, np.nan, 1), (1e300, 0, 0)])
def test_unusable_vectors_are_left_out_counted_and_flagged(kind, bad):
    def spoil(batch):
        getattr(batch, kind)[np.flatnonzero(batch.sensor == 0)[::10]] = bad

    run = Run([Unit(), Unit()], 2, spoil=spoil)
    assert run.states(0.5, 2) == {"still"}
    assert run.error(2) < 0.06
    assert (run.flags(2), run.flags(2, "2")) == ({"bad_samples"}, set())
    assert run.pipeline.sample_counts() == {"1": (360, 40), "2": (400, 0)}


def test_a_magnetometer_that_sends_seldom_is_not_bad():
    def thin(batch):
        batch.mag[np.arange(len(batch)) % 40 != 7] = np.nan

    run = Run([Unit()], 8, spoil=thin)
    assert run.states(1.5, 8) == {"still"}
    assert run.flags(8) == set()
    assert run.error(8) < 0.2


def test_a_sensor_with_no_acceleration_has_no_attitude_and_says_why():
    def spoil(batch):
        batch.accel[batch.sensor == 0] = 0

    run = Run([Unit(), Unit()], 2, spoil=spoil)
    assert (run.entry(2)["state"], run.entry(2)["q"]) == ("offline", None)
    assert "no_accelerometer" in run.flags(2)
    assert run.error(2, name="2") < 0.06


@pytest.mark.parametrize("value", [np.nan, 0])
@pytest.mark.parametrize("pose", [POSE, turn("x", 0), turn("x", 180)])
def test_a_sensor_with_no_field_has_its_tilt_and_a_heading_that_does_not_wander(value, pose):
    def spoil(batch):
        batch.mag[batch.sensor == 0] = value

    run = Run([Unit(pose), Unit()], 2, spoil=spoil)
    assert (run.entry(2)["state"], run.entry(2)["accuracy_deg"]["heading"]) == ("disturbed", 180)
    assert "no_magnetometer" in run.flags(2)
    assert run.tilt_error(run.at(2)) < 0.03
    assert (rotation(run.at(2).q[0]) * rotation(run.at(0.1).q[0]).inv()).magnitude() < np.radians(0.2)
    assert run.error(2, name="2") < 0.06


def test_a_vertical_field_costs_that_sensor_only():
    run = Run([Unit(field=field(90)), Unit(field=field(20))], 2)
    assert (run.entry(2)["q"], run.flags(2)) == (None, {"field_parallel_to_gravity"})
    assert run.states(0.5, 2, "2") == {"still"}


def test_a_magnetometer_that_dies_leaves_the_last_heading():
    def spoil(batch):
        batch.mag[batch.t > 2] = np.nan

    run = Run([Unit()], 10, spoil=spoil)
    assert run.flags(10) == {"no_magnetometer", "heading_held"}
    assert run.error(1, 10) < 0.1


def test_one_huge_sample_leaves_no_trace_in_later_windows():
    def spoil(batch):
        batch.accel[300] = batch.mag[300] = 1e15

    run = Run([Unit()], 12, spoil=spoil)
    assert run.states(2.4, 12) == {"still"}
    assert run.error(2.4, 12) < 0.12
    assert run.entry(4)["noise_deg"] < 0.03


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_no_input_raises_or_puts_a_nan_in_a_message(seed):
    rng = np.random.default_rng(seed)
    batch = record([Unit(gyro=True) for _ in range(3)], 3, rate=50)
    for vectors in (batch.accel, batch.mag, batch.gyro):
        for _ in range(4):
            start = rng.integers(len(batch))
            value = rng.choice([np.nan, np.inf, 0, 1e-19, 1e19, -1e200, 1, 9.8], 3)
            vectors[start : start + rng.integers(1, 250) : rng.integers(1, 4)] = value
    for snapshot in snapshots([batch], Pipeline(), rate_hz=rng.choice([3, 10, 25])):
        message = snapshot.to_message()
        assert json.loads(encode(message)) == json.loads(json.dumps(message, allow_nan=False))
        for entry in message["sensors"].values():
            assert (
                entry["flags"]
                if entry["q"] is None
                else np.hypot.reduce(list(entry["q"].values())) == pytest.approx(1)
            )


def test_sensors_beyond_the_limit_are_ignored_and_that_is_said():
    count = 4100
    pipeline = Pipeline()
    vectors = np.tile(GRAVITY, (count, 1)), np.tile(FIELD, (count, 1))
    for step in range(5):
        pipeline.feed(
            Batch(tuple(map(str, range(count))), np.arange(count), np.full(count, step / 10), *vectors)
        )
    snapshot = pipeline.tick(0.5)
    assert (len(snapshot.ids), snapshot.flags) == (4096, ("too_many_sensors",))
    assert np.allclose(snapshot.q, (1, 0, 0, 0))
    assert not snapshot.state.any()
