import numpy as np
import pytest

from starwatch.service.web.last_minute import LastMinute
from tests.service.web import made_up


def sensors(poses):
    return made_up.snapshot(poses)["sensors"]


@pytest.mark.parametrize(("units", "moments"), [(1, 301), (1024, 55)])
def test_it_holds_one_minute_and_less_detail_of_more_units(units, moments):
    past, entries = LastMinute(), sensors({str(k): made_up.LEVEL for k in range(units)})
    for time_s in np.arange(701) / 10:
        past.add(time_s, entries)
    ages_s = [moment["age_s"] for moment in past.of(["0"], 70)]
    assert len(ages_s) == pytest.approx(moments, abs=1)
    assert ages_s[0] == pytest.approx(60, abs=1.1)
    assert ages_s[-1] < 1.1


def test_units_keep_their_own_past_as_others_join():
    past = LastMinute()
    past.add(0, sensors({}))
    past.add(1, sensors({"b": (0, 1, 0, 0)}))
    past.add(2, sensors({"a": (0, 0, 1, 0), "b": (0, 0, 0, 1)}))
    poses = [
        [unit and tuple(unit["q"].values()) for unit in moment["units"]] for moment in past.of(["a", "b"], 2)
    ]
    assert poses == [[None, None], [None, (0, 1, 0, 0)], [(0, 0, 1, 0), (0, 0, 0, 1)]]
