"""Traces with no header, as Android apps write them: each line has its kind, its time and its values."""

import re
import statistics
from collections.abc import Sequence
from itertools import pairwise

from starwatch_drivers.formats.table.cells.dialect import COMMENT, is_number, split
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.logs import Log, cells_of
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.column_names import component, kind_of

_LEAST_ROWS = 8  # of acceleration, to see which of their numbers are clocks
_LONGEST_LINE = 400
_GROUPED = re.compile(r"\d{1,3}(?:\D\d{3}){2,}")  # as a spreadsheet may show a time in ms


class TypedRows(TableFormat):
    def log(self, lines: Sequence[str]) -> Log | None:
        rows = []
        for line in (line[:_LONGEST_LINE] for line in lines):
            if (row := _kind_and_numbers(line)) is None:
                if sum(bool(component(cell)) for cell in _cells(line)) >= 3:
                    return None  # a header, which says more than the rows can
            elif kind_of(row[0])[0] == "accel" and len(row[1]) > 3:
                rows.append(row)
        usual = statistics.mode(kind for kind, _ in rows) if rows else None
        columns = list(zip(*(numbers for kind, numbers in rows if kind == usual), strict=False))
        if not columns or len(columns[0]) < _LEAST_ROWS or not _is_clock(columns[0]):
            return None
        first = 2 if len(columns) > 4 and _is_clock(columns[1]) else 1  # the app's clock, and the sensor's
        if len(columns) > first + 3 and all(map(str.isdecimal, columns[first])):
            return None  # that may be a unit's number, and only a header can say

        def row_of(line: str) -> Sequence[object] | None:
            cells = [] if COMMENT.match(line) else _cells(line)
            at = next((at for at, cell in enumerate(cells[:2]) if kind_of(cell[:_LONGEST_LINE])[0]), None)
            if at is None:
                return None
            kind = cells.pop(at)
            return cells[0], kind, *(cells[first + axis] for axis in range(3))

        return Log(Stated("a trace with a kind in each line"), ("time", "kind", "x", "y", "z"), row_of)


def _cells(line: str) -> list[str]:
    cells = cells if len(cells := cells_of(line)) > 1 else split(line, None)
    return [re.sub(r"\D", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells]


def _kind_and_numbers(line: str) -> tuple[str, list[str]] | None:
    """The kind stands before the time or after it."""
    cells = [] if COMMENT.match(line) else _cells(line)
    words = [at for at, cell in enumerate(cells) if not is_number(cell)]
    return (cells.pop(words[0]), cells) if words in ([0], [1]) else None


def _is_clock(cells: Sequence[str]) -> bool:
    try:
        stamps = list(map(float, cells))
    except ValueError:
        return False
    return stamps[0] < stamps[-1] and all(a <= b for a, b in pairwise(stamps))
