"""A tick skips the work that no unit needs. That must not show in any unit's report."""

from dataclasses import replace

import numpy as np
import pytest

from starwatch import Batch, Pipeline, snapshots
from starwatch.estimation.tracking.bank import UNITS_AT_ONCE
from tests.support.rig import POSE, Unit, bump, ramp, record, turn


def put_down_elsewhere(t):
    return turn("x", 70 * ramp(t, 3, 4.5)) * POSE


KINDS = {
    "resting": Unit(),
    "turned": Unit(put_down_elsewhere),
    "resting with a gyroscope": Unit(gyro=True),
    "tracked": Unit(put_down_elsewhere, gyro=True),
    "spun": Unit(lambda t: turn("z", 60 * t) * POSE, gyro=True),
    "bumped": Unit(force=bump(3)),
    "with a slow magnetometer": Unit(mag_hold=70),
    "with a gap": Unit(sends=lambda t: (t < 2.5) | (t > 4)),
}


def reports(batch):
    pipeline = Pipeline()
    return np.array([pipeline.means().table for _ in snapshots([batch], pipeline)])


@pytest.fixture(scope="module")
def together():
    batch = record(KINDS.values(), 6)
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
