"""Samples that are fed long before their tick."""

import tracemalloc
from dataclasses import replace

import pytest

from starwatch import InputError, Pipeline
from starwatch.pipeline import intake
from starwatch.pipeline import pipeline as pipeline_module
from tests.support.motion import Hand, Imu, Result, recorded

HAND = Hand(((1, 3),), vigour=0.5)
LIMIT = 1000


@pytest.fixture
def _low_limits(monkeypatch):
    monkeypatch.setattr(pipeline_module, "MOST_SAMPLES_FOR_A_TICK", LIMIT // 20)
    monkeypatch.setattr(pipeline_module, "MOST_WAITING_SAMPLES", LIMIT)
    monkeypatch.setattr(intake, "MOST_PARTS", 5)


def between(batch, start, end):
    return batch.take((batch.t >= start) & (batch.t < end))


def feed_in_pieces(pipeline, batch, rows):
    for start in range(0, len(batch), rows):
        pipeline.feed(batch.take(slice(start, start + rows)))


def ticked_as_fed(batch, ticks):
    pipeline = Pipeline()
    for tick in ticks:
        pipeline.feed(between(batch, (tick - 1) / 10, tick / 10))
        yield pipeline.tick(tick / 10).to_message()


@pytest.mark.usefixtures("_low_limits")
@pytest.mark.parametrize(("rate_hz", "rows"), [(100, 7), (100, 800), (200, 1600)])
def test_a_recording_may_be_fed_whole_within_the_limit_or_as_one_batch(rate_hz, rows):
    batch, pipeline, ticks = recorded([Imu(HAND, rate_hz)] * 2, 4), Pipeline(), range(1, 41)
    feed_in_pieces(pipeline, batch, rows)
    assert [pipeline.tick(tick / 10).to_message() for tick in ticks] == list(ticked_as_fed(batch, ticks))


@pytest.mark.usefixtures("_low_limits")
@pytest.mark.parametrize("has_ticked", [False, True])
def test_without_ticks_the_older_samples_are_used_and_none_is_lost(has_ticked):
    hand = Hand(((5, 25),), vigour=0.5)
    batch, pipeline = Imu(hand).read("1", 20), Pipeline()
    if has_ticked:
        pipeline.tick(0)
    feed_in_pieces(pipeline, batch, 30)
    assert len(batch) - pipeline.sample_counts()["1"][0] <= LIMIT + 30
    with pytest.raises(InputError, match=r"no tick at 1\.000 s.*Tick as you feed"):
        pipeline.tick(1)
    result = Result([pipeline.tick(20)], hand)
    assert pipeline.sample_counts() == {"1": (len(batch), 0)}
    assert result.worst(20, 20) < 1.5
    assert result.covered() == 1


@pytest.mark.usefixtures("_low_limits")
@pytest.mark.parametrize(
    ("ahead_s", "ticks_meanwhile"), [(600, True), (1.7e9, True), (1.7e9, False), (1e300, False)]
)
def test_samples_from_the_future_do_not_pile_up_or_harm_other_units(ahead_s, ticks_meanwhile, caplog):
    good, pipeline = Imu(HAND).read("1", 4), Pipeline()
    wrong = Imu(HAND, rate_hz=5000).read("2", 4)
    pipeline.tick(0)
    tracemalloc.start()
    try:
        for tick in range(1, 41):
            ahead = between(wrong, (tick - 1) / 10, tick / 10).take(slice(None, None, 2))
            pipeline.feed(replace(ahead, t=ahead.t + ahead_s))
            if ticks_meanwhile:
                pipeline.feed(between(good, (tick - 1) / 10, tick / 10))
                pipeline.tick(tick / 10)
        held = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/samples.py")])
    finally:
        tracemalloc.stop()
    assert sum(trace.size for trace in held.traces) < 2 * LIMIT * 88  # a sample has eleven numbers
    assert 'samples of "2", which are dated' in caplog.text
    if ticks_meanwhile:
        assert pipeline.sample_counts() == {"1": (len(good), 0)}
    assert "2" not in pipeline.tick(4).ids
