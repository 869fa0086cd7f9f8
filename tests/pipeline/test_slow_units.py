"""Units that report seldom, or in batches."""

import json

import numpy as np
import pytest

from starwatch import EstimatorConfig, Pipeline, snapshots
from starwatch.estimation.means import Means
from starwatch.estimation.states import MOVING, OFFLINE, STILL
from starwatch.replay.playback import Choices
from starwatch.replay.setups import Setup
from tests.support.rig import POSE, Run, Unit, record, rotation, turn


def error_deg(snapshot, attitude=POSE):
    return np.degrees((rotation(snapshot.q[0]) * attitude.inv()).magnitude())


@pytest.mark.parametrize("period_s", [1, 10, 3600])
def test_a_slow_unit_is_still_and_its_replay_has_a_snapshot_for_each_report(period_s):
    batch = record([Unit()], 60 * period_s, rate=1 / period_s)
    seen = list(snapshots([batch], Pipeline()))
    assert [s.t for s in seen] == pytest.approx(batch.t + 0.1)
    assert {s.state[0] for s in seen[4:]} == {STILL}
    assert seen[-1].window_s[0] == pytest.approx(4 * period_s + 0.1)
    assert np.mean([error_deg(s) for s in seen[10:]]) < 0.6 * np.mean([error_deg(s) for s in _singly(batch)])


def _singly(batch):
    return snapshots([batch], Pipeline(EstimatorConfig.model_validate({"window": {"length_s": 0.5}})))


def test_it_is_online_between_reports_survives_a_lost_one_and_then_goes_offline():
    slow = Unit(sends=lambda t: (np.arange(len(t)) % 100 == 0) & (t != 40) & (t < 61))
    run = Run([slow, Unit()], 90, rate=10, solver={"rate_hz": 1})
    assert run.states(21, 86) == {"still"}
    assert run.states(87, 90) == {"offline"}
    assert run.states(2, 90, "2") == {"still"}
    assert run.entry(90, "2")["window_s"] == 5


@pytest.mark.parametrize("axis", "xz")
def test_a_turn_between_two_reports_shows_in_the_next_and_is_still_in_the_one_after(axis):
    moved = turn(axis, 40) * POSE
    batch = record([Unit(lambda t: turn(axis, 40.0 * (t > 195)) * POSE)], 300, rate=0.1)
    seen = list(snapshots([batch], Pipeline()))
    assert [s.state[0] for s in seen[19:23]] == [STILL, MOVING, STILL, STILL]
    assert max(error_deg(s, moved) for s in seen[20:]) < 1


def test_a_timeout_that_is_set_is_kept_and_so_is_a_rate_that_is_asked_for():
    run = Run([Unit()], 50, rate=0.1, window={"timeout_s": 1}, solver={"rate_hz": 2})
    assert len(run.snapshots) == 81
    assert run.states(32, 39) == {"offline"}


def test_outages_of_a_fast_unit_are_not_its_pace():
    run = Run([Unit(sends=lambda t: (t < 2) | ((t > 6) & (t < 12)))], 12, rate=20)
    assert run.pipeline.tick(13.1).state[0] == OFFLINE


@pytest.mark.parametrize("delay_s", [0.05, 0.6])
def test_a_phone_that_posts_once_a_second_never_flickers_offline(delay_s):
    batch, pipeline = record([Unit(gyro=True)], 12, rate=50), Pipeline()
    arrivals = np.arange(1, 13) + delay_s + np.random.default_rng(0).uniform(0, 0.2, 12)
    states, posted = [], 0
    for now in np.arange(1, 130) / 10:
        if posted < 12 and arrivals[posted] < now:
            pipeline.feed(batch.take(np.floor(batch.t) == posted))
            posted += 1
        states.extend(pipeline.tick(now).state)
    assert OFFLINE not in states
    assert set(states[15:]) == {STILL}


def test_a_hub_hears_the_pace():
    gateway, hub = Pipeline(), Pipeline()
    list(snapshots([record([Unit()], 60, rate=0.1)], gateway))
    gateway.tick(59)
    hub.feed_means(Means.from_message(json.loads(json.dumps(gateway.means().to_message()))), 0)
    assert hub.tick(0.1).state[0] == STILL
    assert hub.tick(20).state[0] == OFFLINE


@pytest.mark.parametrize("window", [{}, {"timeout_s": 1.0}])
def test_a_recorded_config_keeps_what_was_not_set_unset(window):
    stored = json.dumps(Setup(EstimatorConfig.model_validate({"window": window})).to_message())
    setup = Choices().applied_to(Setup.from_message(json.loads(stored)))
    assert setup.config.window.model_fields_set == set(window)
