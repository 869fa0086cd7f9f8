"""The sums of a step, against SciPy's rotations."""

import numpy as np
import pytest

from starwatch import Batch
from starwatch.estimation.hops import LastSample, sort_samples, sum_hops
from starwatch.estimation.tracking.steps import sum_steps
from tests.support.motion import Hand, Imu
from tests.support.rig import FIELD, rotation

HAND = Hand(((-2, 99),), vigour=2)


def summed(batch, last):
    samples = sort_samples(batch, batch.sensor, last)
    return sum_hops(samples, last), sum_steps(samples)


@pytest.mark.parametrize("rate_hz", [50, 200, 1000])
@pytest.mark.parametrize("every", [1, 2])
def test_each_step_has_the_true_turn_and_a_field_that_is_not_smeared(rate_hz, every):
    batch = Imu(HAND, rate_hz * every, bias_deg_s=0).read("1", 1)
    batch.gyro[np.arange(len(batch)) % every != every - 1] = np.nan
    hops, steps = summed(batch, LastSample.blank(1))
    ends = HAND.attitude(hops.end.t)
    turns = ends[:-1].inv() * ends[1:]
    assert np.degrees(turns.magnitude()).max() > 15
    assert np.degrees((rotation(steps.turn[1:]).inv() * turns).magnitude()).max() < 0.1
    assert np.abs(ends[:-1].apply(steps.vectors[1:, 1]) - FIELD).max() < 0.3


def test_many_units_and_hops_at_once_are_each_as_if_alone():
    slow, fast = (Imu(HAND, rate_hz).read(name, 1) for name, rate_hz in (("1", 30), ("2", 200)))
    hops, steps = summed(Batch.join([fast, slow]), LastSample.blank(2))
    assert np.bincount(hops.unit).tolist() == [10, 10]
    last = LastSample.blank(1)
    for number, row in enumerate(np.flatnonzero(hops.unit == 1)):
        hop, step = summed(slow.take(np.floor(10 * slow.t) == number), last)
        last = hop.end
        assert np.allclose(step.turn[0], steps.turn[row], atol=1e-12)
        assert np.allclose(hop.sums[0], hops.sums[row], atol=1e-12)
