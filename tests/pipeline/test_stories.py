"""Random stories, the faults that they have found, and proof that their referee can object."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from starwatch import Pipeline
from tests.support.rig import POSE, rotation, turn, wxyz
from tests.support.stories import Foul, judge, tell, write_story
from tests.support.stories.story import HUB, Garbage, Magnet, Silence, Story, Turn, Unit

STORIES, PER_TEST = 80, 10
ONE, TWO = Unit("1", "A", POSE), Unit("2", "B", POSE.inv())


def passes(story, tally=None):
    try:
        judge(story, tally)
    except Foul as foul:
        raise AssertionError(tell(story, foul)) from None


def by_hand(units, *happenings, duration_s=6, **rest):
    return Story(tuple(units), happenings, {HUB: np.arange(1, 5 * duration_s + 1) / 5}, **rest)


@pytest.mark.parametrize("first_seed", range(0, STORIES, PER_TEST))
def test_random_stories_keep_every_invariant(first_seed):
    tally = Counter()
    for seed in range(first_seed, first_seed + PER_TEST):
        passes(write_story(seed), tally)
    assert tally["still"] - tally["still, heading excused"] > 100


def test_a_magnet_is_not_taken_for_the_earth_after_a_drop_out():
    passes(by_hand([ONE], Magnet("1", 1.2, 9, 0.1, 0.77, 0, 36), Silence("1", 3, 4.6)))


def test_a_magnet_that_comes_during_a_short_pause_is_seen():
    passes(by_hand([ONE], Silence("1", 3, 3.7), Magnet("1", 3.3, 9, 0.02, 1, -28, -23)))


@pytest.mark.parametrize("breaks_off_s", [3.5, 3.81, 4.03])
def test_a_turn_does_not_end_because_the_field_breaks_off(breaks_off_s):
    garbage = Garbage("1", breaks_off_s, 9, ("mag",), 1.0, np.inf)
    passes(by_hand([replace(ONE, gyro=False)], Turn("A", 2.6, 5, (0, 0, 30)), garbage))


def test_two_units_with_a_clean_past_outvote_the_strength_of_a_third():
    third = Unit("3", "C", POSE)
    passes(by_hand([ONE, TWO, third], Silence("3", 0, 4), Magnet("3", 3, 9, 0.1, 1.32, 0, 13)))


def test_a_filter_that_begins_after_a_magnet_does_not_overrule_the_rest_before_it():
    passes(write_story(575))


def test_a_slow_units_motion_is_not_learned_as_noise():
    turns = [
        Turn("A", 3.15, 3.84, (-18, -38, -12), 2.8),
        Turn("A", 3.54, 4.71, (0, 0, -25)),
        Turn("A", 0.11, 0.83, (43, 35, -2), 1.1),
        Turn("A", 0.47, 1.72, (-35, -25, -41), 1.6),
    ]
    passes(by_hand([replace(ONE, rate_hz=5, gyro=False)], *turns, duration_s=7, dip_deg=44))


def turned(axis):
    return lambda snapshot: replace(snapshot, q=wxyz(turn(axis, 4) * rotation(snapshot.q)))


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (turned("x"), "inside its tilt bound"),
        (turned("z"), "inside its heading bound"),
        (lambda snapshot: replace(snapshot, heading_deg=snapshot.heading_deg + 90), "narrow bounds"),
        (lambda snapshot: replace(snapshot, window_s=-snapshot.window_s), "fits its schema"),
        (lambda snapshot: snapshot.ids[1], "nothing raises"),
    ],
)
def test_the_referee_objects_to_a_spoilt_snapshot(monkeypatch, spoil, rule):
    tick = Pipeline.tick
    monkeypatch.setattr(Pipeline, "tick", lambda pipeline, now: spoil(tick(pipeline, now)))
    with pytest.raises(Foul, match=rule):
        judge(by_hand([ONE]))


def test_the_referee_objects_to_an_event_of_a_unit_that_was_not_touched(monkeypatch):
    tick = Pipeline.tick

    def blame_the_other(pipeline, now):
        snapshot = tick(pipeline, now)
        return replace(snapshot, events=tuple(replace(event, sensor="2") for event in snapshot.events))

    monkeypatch.setattr(Pipeline, "tick", blame_the_other)
    with pytest.raises(Foul, match="not touched"):
        judge(by_hand([ONE, TWO], Turn("A", 4, 4.5, (30, 0, 0)), duration_s=8))


def test_the_referee_objects_if_the_cut_of_the_batches_matters(monkeypatch):
    feed = Pipeline.feed
    monkeypatch.setattr(Pipeline, "feed", lambda pipeline, batch: feed(pipeline, batch.take(slice(1, None))))
    with pytest.raises(Foul, match="cut of the batches"):
        judge(by_hand([ONE], is_recut=True))
