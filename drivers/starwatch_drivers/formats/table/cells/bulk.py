"""Two ways to convert a block of whole, even rows at once. Each raises ValueError for any other block.

Both give the numeric columns as an (n, columns) array, and each column of text as a list of its cells.
As in a batch, an empty cell is NaN, and one that reads "nan" is infinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import orjson
from numpy.typing import NDArray

from starwatch_drivers.formats.table.cells.dialect import Dialect
from starwatch_drivers.samples import Floats, Indices

_NEWLINE, _BLANK, _COMMA, _POINT = b"\n ,."
_LONGEST_WORD = 300

Converted = tuple[Floats, Sequence[Sequence[str | bytes]]]


@dataclass(frozen=True, slots=True)
class Shape:
    dialect: Dialect
    width: int
    numeric: Sequence[int]
    """Ascending."""
    words: Sequence[int]


def by_json(text: str, shape: Shape) -> Converted:
    """For plain numbers and no quotes, which orjson reads exactly and three times as fast as NumPy.

    The block is made a JSON array in place, by blanking every cell that is empty or not wanted. The
    row for signed numbers in ``bench.reading`` shows what a file costs without this way.
    """
    if shape.dialect.delimiter is None or '"' in text:
        raise ValueError("not plain")
    data = np.frombuffer(text.encode(), np.uint8)
    newlines = data == _NEWLINE
    ends = np.flatnonzero(newlines | (data == ord(shape.dialect.delimiter)))
    rows = int(np.count_nonzero(newlines))
    if len(ends) != rows * shape.width or not newlines[ends[shape.width - 1 :: shape.width]].all():
        raise ValueError("uneven rows")
    sizes = np.diff(ends, prepend=-1).reshape(rows, shape.width)  # each with its delimiter
    filled = sizes[:, shape.numeric] > 1
    unwanted = np.ones(sizes.shape, bool)
    unwanted[:, shape.numeric] = ~filled
    json = data.copy()
    if shape.dialect.decimal_comma:
        json[data == _COMMA] = _POINT
    json[ends] = _COMMA
    np.putmask(json, np.repeat(unwanted.ravel(), sizes.ravel()), _BLANK)
    body = json.tobytes()
    if any(start in body for start in b"tfn[{"):
        raise ValueError("JSON, but not numbers")
    numbers = np.full(filled.shape, np.nan)
    numbers[filled] = np.fromiter(orjson.loads(b"[" + body + b"0]"), np.float64)[:-1]
    ends = ends.reshape(sizes.shape)
    return numbers, [_cells(data, ends[:, column], sizes[:, column] - 1) for column in shape.words]


def _cells(data: NDArray[np.uint8], ends: Indices, lengths: Indices) -> list[bytes]:
    longest = max(int(lengths.max()), 1)
    if longest > _LONGEST_WORD:
        raise ValueError("a long cell")
    offsets = np.arange(longest)
    padded = data.take((ends - lengths)[:, None] + offsets, mode="clip") * (offsets < lengths[:, None])
    cells: list[bytes] = padded.view(f"S{longest}").ravel().tolist()
    return cells


def by_numpy(text: str, shape: Shape) -> Converted:
    """For quotes, blanks between cells, nan, and numbers such as +1, .5 and 007."""
    delimiter, text, rows = shape.dialect.delimiter, text[:-1], text.count("\n")
    cells = text.count(delimiter) + rows if delimiter else len(text.split())
    if cells != shape.width * rows or not text.strip():
        raise ValueError("uneven rows")

    def load(lines: str, columns: Sequence[int], dtype: type) -> np.ndarray:
        # The last column is read too: if no row is short, the count of cells shows that none is long.
        fields = np.dtype([("wanted", dtype, (len(columns),)), ("last", "U1")])
        used = [*columns, shape.width - 1]
        table = np.loadtxt(lines.split("\n"), fields, None, delimiter, usecols=used, quotechar='"', ndmin=1)
        if len(table) != rows:
            raise ValueError("a quote is out of place")
        return table["wanted"]

    plain = text.replace(",", ".") if shape.dialect.decimal_comma else text
    plain = plain.lower().replace("nan", "inf")
    numbers = load(_with_nan(plain, delimiter) if delimiter else plain, shape.numeric, float)
    words: list[list[str]] = load(text, shape.words, object).T.tolist() if shape.words else []
    if any('"' in cell for column in words for cell in set(column)):
        raise ValueError("a quote after a blank")
    return numbers, words


def _with_nan(text: str, delimiter: str) -> str:
    """The text with nan in each empty cell."""
    text = f"\n{text}\n".replace("\n" + delimiter, "\nnan" + delimiter)
    for _ in range(2):
        text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
    return text.replace(delimiter + "\n", delimiter + "nan\n")[1:-1]
