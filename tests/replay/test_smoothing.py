"""What a recording gains from its own future."""

from dataclasses import replace

import numpy as np
import pytest

from starwatch import Pipeline, snapshots
from starwatch.pipeline.snapshot import encode
from starwatch.replay.smoothing import recording, smoothed
from tests.support.motion import Hand, Imu, Result, recorded
from tests.support.rig import POSE, Unit, ramp, record, turn

ALWAYS = Hand(((-5, 1e9),))


def smooth(batch):
    pipeline = smoothed(lambda: [batch], lambda kind: kind(), rate_hz=10, every_tick=False)
    try:
        return list(snapshots([batch], pipeline))
    finally:
        pipeline.close()


def live_and_smoothed(imu, duration_s):
    batch = recorded([imu], duration_s)
    return Result(snapshots([batch], Pipeline()), imu.hand), Result(smooth(batch), imu.hand)


def test_a_bias_that_a_late_rest_shows_holds_from_the_start():
    imu = Imu(Hand(((-5, 6),)), 50, bias_deg_s=1.5, spoil=lambda batch: batch.mag.fill(np.nan))
    live, better = live_and_smoothed(imu, 9)
    assert live.error[live.rows(1, 4), 0].mean() > 1.5
    assert better.error[better.rows(1, 4), 0].mean() < 0.5
    assert better.covered(1) > 0.95


def test_axes_and_iron_that_are_learned_late_hold_from_the_start():
    imu = Imu(ALWAYS, 50, spoil=lambda batch: replace(batch, mag=batch.mag[:, [1, 0, 2]] * [1, 1, -1] + 20))
    live, better = live_and_smoothed(imu, 20)
    assert live.rms(0.5, 4) > 20
    assert better.rms(0.5, 4) < 2
    assert better.covered(0.5) > 0.95


def test_nothing_is_carried_back_over_a_gap_that_lost_the_attitude():
    imu = Imu(ALWAYS, 50, spoil=lambda batch: batch.take((batch.t < 6) | (batch.t > 9)))
    better = Result(smooth(recorded([imu], 15)), ALWAYS)
    assert max(better.worst(1, 5.9), better.worst(10, 15)) < 2


def test_a_unit_with_no_gyroscope_has_the_attitude_of_each_whole_rest():
    unit = Unit(lambda t: turn("x", 40 * ramp(t, 4, 5)) * POSE)
    run = smooth(record([unit], 9, noise=8, rate=50))
    for start, end in ((0.6, 3.9), (5.6, 8.9)):
        rest = [each for each in run if start < each.t < end]
        assert np.ptp([each.q[0] for each in rest], axis=0).max() < 1e-6
        assert rest[0].noise_deg[0] == pytest.approx(rest[-1].noise_deg[0])


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    batch = recorded([Imu(ALWAYS, 50)], 6)
    whole = smooth(batch)
    assert [encode(each.to_message()) for each in smooth(batch)] == [encode(s.to_message()) for s in whole]
    monkeypatch.setattr(recording, "MOST_TICKS", 7)
    assert np.array([each.q for each in smooth(batch)]) == pytest.approx(
        np.array([s.q for s in whole]), abs=1e-5
    )
