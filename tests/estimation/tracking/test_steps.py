"""The sums of a step, against SciPy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation.tracking.steps import RATE, Previous, summarise
from tests.support.motion import Hand, Imu
from tests.support.rig import FIELD, rotation

HAND = Hand(((-2, 99),), vigour=2)


def samples(rate_hz, duration_s=1):
    batch = Imu(HAND, rate_hz, bias_deg_s=0).read("1", duration_s)
    return np.column_stack([batch.t, batch.accel, batch.mag, batch.gyro])


def steps_of(table):
    return summarise(np.zeros(len(table), np.intp), table, Previous.blank(1))


@pytest.mark.parametrize("rate_hz", [50, 200, 1000])
@pytest.mark.parametrize("every", [1, 2])
def test_each_step_has_the_true_turn_and_a_field_that_is_not_smeared(rate_hz, every):
    table = samples(rate_hz * every)
    table[np.arange(len(table)) % every != every - 1, RATE] = np.nan
    steps = steps_of(table)
    ends = HAND.attitude(steps.end.sample[:, 0])
    turns = ends[:-1].inv() * ends[1:]
    assert np.degrees(turns.magnitude()).max() > 15
    assert np.degrees((rotation(steps.turn[1:]).inv() * turns).magnitude()).max() < 0.1
    assert np.abs(ends[:-1].apply(steps.vectors[1:, 1]) - FIELD).max() < 0.3


def test_many_units_and_hops_at_once_are_each_as_if_alone():
    tables = [samples(rate_hz) for rate_hz in (30, 200)]
    units = np.repeat([1, 0], [len(table) for table in tables])
    together = summarise(units, np.concatenate(tables), Previous.blank(2))
    previous = Previous.blank(1)
    for hop, turn in enumerate(together.turn[together.unit == 1]):
        table = tables[0][np.floor(10 * tables[0][:, 0]) == hop]
        alone = summarise(np.zeros(len(table), np.intp), table, previous)
        previous = alone.end
        assert np.allclose(alone.turn[0], turn, atol=1e-12)
    assert Rotation.from_quat(together.turn[together.unit == 0]).magnitude().shape == (10,)
