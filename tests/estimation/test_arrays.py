"""The quick ways to choose rows give what NumPy's own do."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from starwatch.estimation.arrays import every, only, some


@pytest.mark.parametrize("chosen", list(itertools.product([False, True], repeat=3)))
@pytest.mark.parametrize("shape", [(3,), (3, 3), (3, 2, 3)])
def test_only_is_where_along_the_first_axis_and_gives_a_copy(chosen, shape):
    rows, (values, others) = np.array(chosen), np.random.default_rng(0).normal(size=(2, *shape))
    values[0] = np.nan
    for otherwise in (0.0, np.inf, others):
        merged = only(rows, values, otherwise)
        assert_array_equal(merged, np.where(rows.reshape(3, *[1] * (len(shape) - 1)), values, otherwise))
        assert not (np.shares_memory(merged, values) or np.shares_memory(merged, others))
    assert (some(rows), every(rows)) == (any(chosen), all(chosen))


def test_only_takes_a_mask_of_several_axes():
    rows = np.array([[True, False], [False, False], [True, True]])
    values = np.arange(1.0, 19).reshape(3, 2, 3)
    assert_array_equal(only(rows, values), values * rows[..., None])
