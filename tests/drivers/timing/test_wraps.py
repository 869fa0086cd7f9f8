import numpy as np
import pytest

from starwatch_drivers.timing.wraps import NO_WRAP, forward_step, has_wrapped, shortest_step


@pytest.mark.parametrize(
    ("difference", "wrap", "step"), [(2 - 65_535, 65_536, 3), (65_533, 65_536, -3), (-9e15, NO_WRAP, -9e15)]
)
def test_one_number_and_an_array_go_the_same_shorter_way(difference, wrap, step):
    assert shortest_step(float(difference), float(wrap)) == step
    assert shortest_step(np.array([difference], float), wrap).tolist() == [step]


def test_whole_wraps_are_added_to_meet_what_was_expected():
    assert [forward_step(-6, 256, expected) for expected in (-1000, 0, 500, 1000)] == [250, 250, 506, 1018]


def test_a_fall_is_a_wrap_only_if_it_fits_closely():
    assert [has_wrapped(before, 1, 1000, 5) for before in (998, 900, 1002)] == [True, False, False]
