"""Rows that are wider than their header."""

import re

import pytest

from starwatch_drivers.errors import InputError
from tests.support.tables import T, assert_true_values, cells, one, read, save

HEADER = "time_s,ax,ay,az,mx,my,mz"


@pytest.mark.parametrize("extra", ["1", "21.5,0", "walking"])
def test_extra_cells_at_the_end_are_read_with_a_warning(tmp_path, caplog, extra):
    table = one(HEADER, lambda k, a, m: f"{cells([T[k], *a, *m])},{extra}")
    assert_true_values(read(save(tmp_path, table)), ["trial"])
    assert "has 7 names, but its rows have" in caplog.text


@pytest.mark.parametrize("place", [1, 4])
@pytest.mark.parametrize("extra", [0, 8.4, 21.5])
def test_extra_cells_elsewhere_are_refused_with_the_columns_that_work(tmp_path, place, extra):
    def row(k, a, m):
        values = [T[k], *a, *m]
        return cells([*values[:place], extra, *values[place:]])

    path = save(tmp_path, one(HEADER, row))
    with pytest.raises(InputError, match="but its rows have 8 cells") as refusal:
        read(path)
    columns = dict(re.findall(r"(\w+)=(\d+)", str(refusal.value)))
    assert_true_values(read(path, {"columns": columns}), ["trial"])


@pytest.mark.parametrize("stamp", ["13:10:{s:02} {ms:03}", "2024-05-01 13:10:{s:02}.{ms:03}"])
def test_a_stamp_that_is_two_cells(tmp_path, caplog, stamp):
    def row(k, a, m):
        return stamp.format(s=k // 100, ms=k % 100 * 10).replace(" ", ",") + "," + cells([*a, *m])

    assert_true_values(read(save(tmp_path, one("time,ax,ay,az,mx,my,mz", row))), ["trial"], 47400)
    assert not caplog.messages
