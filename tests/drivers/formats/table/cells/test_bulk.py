import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starwatch_drivers.formats.table.cells.bulk import Shape, by_json, by_numpy
from starwatch_drivers.formats.table.cells.dialect import Dialect

SHAPE = Shape(Dialect(","), 4, [0, 3], [1])
NUMBERS = st.one_of(st.floats(-1e300, 1e300).map(repr), st.integers(-(10**25), 10**25).map(str), st.just(""))


@given(st.lists(st.tuples(NUMBERS, st.text("aé1 ", min_size=1), st.text("t[n."), NUMBERS), min_size=1))
def test_both_ways_give_what_float_gives(rows):
    text = "".join(",".join(row) + "\n" for row in rows)
    expected = [[float(row[column] or "nan") for column in SHAPE.numeric] for row in rows]
    for convert in (by_json, by_numpy):
        numbers, (words,) = convert(text, SHAPE)
        np.testing.assert_array_equal(numbers, expected)
        assert [w if isinstance(w, str) else w.decode() for w in words] == [row[1] for row in rows]


@pytest.mark.parametrize("convert", [by_json, by_numpy])
@pytest.mark.parametrize("text", ["true,a,b,1\n", "[1],a,b,1\n", "1 2,a,b,1\n", "1,a,b,2,3\n4,a,5\n"])
def test_anything_else_is_left_to_the_careful_reader(convert, text):
    with pytest.raises(ValueError):
        convert(text, SHAPE)
