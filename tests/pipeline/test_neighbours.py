"""A tick skips the work that no unit needs. That must not show in any unit's report."""

from dataclasses import replace

import numpy as np
import pytest

from starwatch import Batch, Pipeline, snapshots
from starwatch.estimation.tracking.bank import UNITS_AT_ONCE
from tests.support.rig import GRAVITY, POSE, Run, Unit, bump, field, ramp, record, turn


def put_down_elsewhere(t):
    return turn("x", 70 * ramp(t, 3, 4.5)) * POSE


def tumbling(t):
    since = np.maximum(t - 5, 0)
    return turn("x", 30 * np.sin(3 * since)) * turn("y", 40 * since) * POSE


KINDS = {
    "resting": Unit(),
    "turned": Unit(put_down_elsewhere),
    "resting with a gyroscope": Unit(gyro=True),
    "tracked": Unit(put_down_elsewhere, gyro=True),
    "spun": Unit(lambda t: turn("z", 60 * t) * POSE, gyro=True),
    "tumbled after a rest": Unit(tumbling, gyro=True),
    "bumped": Unit(force=bump(3)),
    "with a slow magnetometer": Unit(mag_hold=35),
    "with a gap": Unit(sends=lambda t: (t < 2.5) | (t > 4)),
}


def reports(batch):
    pipeline = Pipeline()
    return np.array([pipeline.means().table for _ in snapshots([batch], pipeline)])


@pytest.fixture(scope="module")
def together():
    batch = record(KINDS.values(), 7, rate=100)
    return batch, reports(batch)


@pytest.mark.parametrize("row", range(len(KINDS)), ids=KINDS)
def test_a_unit_reports_the_same_alone_and_among_others(together, row):
    batch, among_others = together
    alone = reports(batch.take(batch.sensor == row))
    np.testing.assert_allclose(alone[:, 0], among_others[:, row], rtol=1e-7, atol=1e-10)


def test_filters_that_are_stepped_in_parts_give_what_a_single_one_does():
    one = record([KINDS["spun"]], 2)
    many = Batch.join([replace(one, ids=(f"u{copy}",)) for copy in range(UNITS_AT_ONCE + 2)])
    alone, last = (list(snapshots([each], Pipeline()))[-1] for each in (one, many))
    assert "tracked" in alone.to_message()["sensors"]["1"]["flags"]
    np.testing.assert_allclose(last.q, alone.q.repeat(len(last.q), axis=0), atol=1e-9)


@pytest.mark.parametrize("phase", [0, np.pi])
def test_a_sway_of_one_hertz_does_not_pass_for_a_dip_that_points_upwards(phase):
    unit = Unit(force=lambda t: GRAVITY + np.outer(np.cos(2 * np.pi * t + phase), [0, 4, 0]), field=field(8))
    assert "sign_unverified" not in Run([unit], 30, rate=30).flags(30)
