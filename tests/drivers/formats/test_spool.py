"""The temporary file of parsed rows, and the merge that reads it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from starwatch_drivers.formats.spool import Chunk, Spool, merged
from starwatch_drivers.samples import Batch


@pytest.mark.parametrize("kind", ["<f8", ">f8", "f4", "i2", "i8"])
def test_numbers_of_any_kind_and_layout_come_back_as_they_were(kind):
    spool, table = Spool(), np.arange(12).reshape(4, 3).astype(kind)
    arrays = [table, table.T, table[:, 1]]
    for array, stored in zip(arrays, [spool.put(array) for array in arrays], strict=True):
        assert_array_equal(stored(), array)


@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [1, 0, 2, 3], [0, 2, 1, 3], [3, 2, 1, 0]])
def test_the_merge_orders_by_time_and_then_by_sensor(rows):
    vectors = np.arange(12.0).reshape(4, 3)
    batch = Batch(("a", "b"), np.array([0, 1, 0, 1]), np.array([0.0, 0.0, 1.0, 1.0]), vectors, vectors)
    (ordered,) = merged([Chunk(0.0, 1.0, lambda: batch.take(np.array(rows)))])
    assert_array_equal(ordered.accel, vectors)
