import numpy as np
import pytest

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.live.network.reordering import Reordering


def released(arrivals, *, is_exact=True):
    """Of batches of one second that arrive at these times: when each went on, and the samples dropped."""
    order, out = Reordering(), []
    for now in np.arange(0, 12, 0.1).round(1).tolist():
        found = order.due(now)
        for second in [second for when, second in arrivals if when == now]:
            rows = [(second * 1000 + 10 * k, *[0] * 10) for k in range(100)]
            found += order.add(Frames.of_rows(Clock(1e-3, counts=False, is_exact=is_exact), rows), now)
        out += [(now, frames.stamp[0] / 1000) for frames in found]
    return out, order.late_samples


@pytest.mark.parametrize(
    ("arrivals", "expected", "late"),
    [
        ([(1, 0), (2, 1), (3, 2)], [(1, 0), (2, 1), (3, 2)], 0),
        ([(1, 0), (2, 2), (3, 1), (4, 3)], [(1, 0), (3, 1), (3, 2), (4, 3)], 0),
        ([(1, 0), (3, 2), (4, 3), (6, 1)], [(1, 0), (4.3, 2), (4.3, 3)], 100),
        ([(1, 0), (2, 1), (2.5, 1), (3, 2)], [(1, 0), (2, 1), (3, 2)], 100),
        ([(1, 0), (2, 30), (3, -3600)], [(1, 0), (2, 30), (3, -3600)], 0),
    ],
    ids=["in order", "swapped", "too late", "twice", "a pause, and a clock that is set"],
)
def test_batches_go_on_in_order(arrivals, expected, late):
    assert released(arrivals) == (expected, late)


def test_an_uptime_that_begins_again_is_soon_heard():
    out, _ = released([(1, 20), *((2 + second, second) for second in range(5))], is_exact=False)
    assert out == [(1, 20), (4, 2), (5, 3), (6, 4)]
