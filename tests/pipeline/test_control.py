"""Time, commands, reloads and hubs."""

import json
from dataclasses import replace

import numpy as np
import pytest

from starwatch import Batch, EstimatorConfig, InputError, Pipeline, snapshots
from starwatch.estimation.correction import Affine, Calibration
from starwatch.estimation.means import Means
from starwatch.pipeline.snapshot import encode
from tests.support.lead_ins import lead_in
from tests.support.rig import ONE, POSE, Run, Unit, during, ramp, record, rotation, turn

UNITS = [Unit(), Unit(lambda t: turn("x", 40 * ramp(t, 2, 3)) * POSE), Unit(field=during(2.5, 9, [9, 9, 9]))]


def play(pipeline, batch, start, end):
    pipeline.feed(batch.take((batch.t >= start) & (batch.t < end)))
    return [pipeline.tick(tick / 10) for tick in range(round(10 * start) + 1, round(10 * end) + 1)][-1]


def shifted(batch, seconds):
    return Batch(batch.ids, batch.sensor, batch.t + seconds, batch.accel, batch.mag)


def degrees(q, truth):
    return np.degrees((rotation(q) * truth.inv()).magnitude())


def test_how_a_recording_is_cut_makes_no_difference():
    batch = record(UNITS, 4)
    pieces = [batch.take(rows) for rows in np.array_split(np.arange(len(batch)), 137)]
    whole, cut = (
        [encode(s.to_message()) for s in snapshots(given, Pipeline())] for given in ([batch], pieces)
    )
    assert whole == cut
    assert [json.loads(line)["seq"] for line in whole] == list(range(40))


def test_a_copy_goes_on_as_the_pipeline_would_have():
    """The tests that share a lead-in rest on this."""
    units = [replace(unit, gyro=True) for unit in UNITS[1:]] + UNITS[1:]
    whole, *copies = (
        [s.to_message() for s in Run(units, 4, rate=50, alike_until=t).snapshots] for t in (0, 2, 2)
    )
    assert copies == [whole, whole]


def test_unix_times_give_the_same_windows():
    batch = record(UNITS, 4)
    early, late = (list(snapshots([given], Pipeline())) for given in (batch, shifted(batch, 1_766_090_000)))
    assert np.array_equal([s.q for s in early], [s.q for s in late])


def test_a_gap_of_a_year_costs_no_ticks():
    batch = record([Unit()], 1)
    run = list(snapshots([batch, shifted(batch, 3e7)], Pipeline()))
    assert len(run) == 30
    assert [run[index].state[0] for index in (9, 19, 20, 29)] == [0, 3, 1, 0]


def test_a_slow_solver_ends_with_the_recording_and_not_after_its_timeout():
    run = list(snapshots([record([Unit()], 6.25)], Pipeline(), rate_hz=0.2))
    assert [(snapshot.t, snapshot.state[0]) for snapshot in run] == [(5, 0), (6.3, 0)]


def test_skipped_ticks_lose_no_sample():
    batch, stalled = record(UNITS, 4), Pipeline()
    stalled.feed(batch)
    assert np.allclose(stalled.tick(4).q[:2], play(Pipeline(), batch, 0, 4).q[:2], atol=1e-5)
    assert stalled.sample_counts()["1"] == (800, 0)


def test_zero_makes_the_present_attitude_the_identity_and_outlives_a_restart():
    batch, pipeline = record(UNITS, 5), Pipeline()
    play(pipeline, batch, 0, 1.5)
    revision = pipeline.state_revision
    assert pipeline.zero(["2"]) == ["2"]
    assert pipeline.state_revision != revision
    assert degrees(play(pipeline, batch, 1.5, 2).q[1], turn("x", 0)) < 0.05

    restarted = Pipeline()
    restarted.restore_state(json.loads(json.dumps(pipeline.export_state())))
    snapshot = play(restarted, batch, 2, 4.5)
    assert degrees(snapshot.q[1], turn("x", 40)) < 0.1
    assert set(snapshot.to_message()["sensors"]["2"]["flags"]) - {"heading_unverified"} == {"zeroed"}
    assert restarted.unzero() == ["2"]
    assert degrees(play(restarted, batch, 4.5, 5).q[1], turn("x", 40) * POSE) < 0.1


def test_commands_refuse_a_sensor_that_is_unknown_or_offline():
    pipeline = Run([Unit(), Unit(sends=lambda t: t < 1)], 3).pipeline
    for command in (pipeline.zero, pipeline.unzero, pipeline.relearn):
        with pytest.raises(InputError, match="no sensor 'x'"):
            command(["x"])
    with pytest.raises(InputError, match="'2' has no attitude"):
        pipeline.zero(["1", "2"])
    assert pipeline.zero() == ["1"]


@pytest.mark.parametrize(
    "state", [[], {}, {"links": {}, "zeros": {"1": [0, 0, 0, 0]}}, {"links": {}, "zeros": {"1": "x"}}]
)
def test_damaged_state_is_refused(state):
    with pytest.raises(ValueError, match=r"zero|links"):
        Pipeline().restore_state(state)


def test_relearn_accepts_the_present_field():
    batch, pipeline = record(UNITS[2:], 5), Pipeline()
    assert play(pipeline, batch, 0, 4).state[0] == 2
    pipeline.relearn()
    assert play(pipeline, batch, 4, 5).state[0] == 0


def test_a_reload_changes_frame_and_calibration_and_keeps_the_other_windows():
    batch, pipeline = record([Unit(), Unit(turn("y", 20), hard_iron=(5, 0, 0))], 5), Pipeline()
    before = play(pipeline, batch, 0, 3)
    calibration = Calibration(mag=Affine(np.array([5.0, 0, 0]), np.eye(3), 0.001))
    pipeline.reconfigure(
        EstimatorConfig.model_validate({"sensors": {"1": {"reference": ONE}}}), {"2": calibration}
    )
    after = play(pipeline, batch, 3, 4)
    assert (after.frame, after.seq, after.window_s.tolist()) == ("reference", before.seq + 10, [4, 1])
    assert after.state.tolist() == [0, 0]
    assert degrees(after.q[1], POSE.inv() * turn("y", 20)) < 0.1
    pipeline.reconfigure(EstimatorConfig.model_validate({"window": {"length_s": 0.6}}), {"2": calibration})
    assert play(pipeline, batch, 4, 5).window_s.tolist() == [0.6, 0.6]


def test_a_hub_gives_the_attitudes_of_one_pipeline():
    batch, whole, hub, gateways = record(UNITS, 5), Pipeline(), Pipeline(), [Pipeline() for _ in UNITS]
    for tick in range(50):
        start, end = tick / 10, (tick + 1) / 10
        for sensor, gateway in enumerate(gateways):
            play(gateway, batch.take(batch.sensor == sensor), start, end)
            hub.feed_means(Means.from_message(json.loads(encode(gateway.means().to_message()))), 77 + end)
        expected, got = play(whole, batch, start, end), hub.tick(77 + end)
        assert np.allclose(got.q, expected.q, atol=1e-9)
        assert np.array_equal(got.state, expected.state)
    assert hub.tick(84).state.tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    "damage",
    [
        {"ids": "1"},
        {"ids": ["1", "1"]},
        {"accel": [[1, 2]]},
        {"mag": [["x", 1, 1]]},
        {"noise": [[-1, 0]]},
        {"rest_s": [None]},
        {"accel": [[1e300, 0, 0]]},
        {"sway": None},
    ],
)
def test_malformed_means_are_refused(damage):
    message = Run([Unit()], 1).pipeline.means().to_message()
    with pytest.raises(ValueError, match=r"id|number"):
        Means.from_message(message | damage)


@pytest.mark.parametrize("gyro", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"window": {"length_s": 2}},
        {"window": {"length_s": 30, "min_s": 1}},
        {"window": {"timeout_s": 3}},
        {"solver": {"gravity_weight": 1000}},
        {"field": {"dip_deg": 62}},
        {"sensors": {"9": {"mag_axes": "y,x,-z"}}},
    ],
)
def test_a_reload_keeps_a_held_heading(change, gyro):
    unit = Unit(lambda t: turn("z", 90 * ramp(t, 2, 3)) * POSE, during(6, 99, [14, -6, 9]), gyro=gyro)
    batch = record([unit], 10, rate=50)
    pipeline, _ = lead_in(batch, EstimatorConfig(), 8)
    pipeline.reconfigure(EstimatorConfig.model_validate(change))
    for start, end in ((8, 8.1), (8.1, 10)):
        snapshot = play(pipeline, batch, start, end)
        assert "heading_held" in snapshot.to_message()["sensors"]["1"]["flags"]
        assert degrees(snapshot.q[0], turn("z", 90) * POSE) < 0.2


@pytest.mark.parametrize("length_s", [0.7, 3, 20])
def test_a_window_keeps_the_hops_that_fit_its_new_length(length_s):
    batch, reloaded = record([Unit()], 6), Pipeline()
    config = EstimatorConfig.model_validate({"window": {"length_s": length_s}})
    play(reloaded, batch, 0, 4.3)
    reloaded.reconfigure(config)
    got, expected = play(reloaded, batch, 4.3, 4.5), play(Pipeline(config), batch, 0, 4.5)
    assert got.window_s == expected.window_s == min(length_s, 4.5)
    assert np.allclose(got.q, expected.q, atol=1e-12)


def test_a_new_declination_keeps_the_alignment_to_a_reference_that_is_away():
    config = {"sensors": {"1": {"reference": ONE}}}
    batch = record([Unit(sends=lambda t: t < 1), Unit()], 4)
    pipeline = Pipeline(EstimatorConfig.model_validate(config))
    play(pipeline, batch, 0, 3)
    pipeline.reconfigure(EstimatorConfig.model_validate(config | {"field": {"declination_deg": 5}}))
    assert degrees(play(pipeline, batch, 3, 4).q[1], turn("x", 0)) < 0.2
