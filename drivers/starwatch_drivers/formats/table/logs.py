"""Logs whose lines are not a table's rows, such as those with several kinds of line, made into a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from starwatch_drivers.formats.refusals import Skipped
from starwatch_drivers.formats.table.cells.dialect import split
from starwatch_drivers.formats.table.columns.stated import Stated

TOP_LINES = 300
"""A log shows its format within these."""


@dataclass(frozen=True, slots=True)
class Log:
    stated: Stated
    names: Sequence[str]
    """The header of the table that it is made into."""
    row: Callable[[str], Sequence[object] | None]
    """A line's cells in that table, or None for a line of no use. Raises ValueError or IndexError if bad."""
    advice: str = "record it again with the accelerometer on"
    """For a log with no such line."""


def cells_of(line: str) -> list[str]:
    """A line of commas, also as a spreadsheet saves it again. Decimal commas become points."""
    delimiter = "\t" if "\t" in line else ";" if ";" in line else ","
    cells = [cell.replace(",", ".").replace("−", "-") for cell in split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class Rewriter:
    """Each line becomes a row of commas or an empty line, so that the lines keep their numbers."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._shortest_end: dict[int, int] = {}
        self.skipped = Skipped()

    def rewrite(self, first_line: int, text: str) -> str:
        *lines, unended = text.split("\n")
        rows = [self._row(number, line) for number, line in enumerate(lines, first_line)]
        if unended.strip("\0\x1a \t"):
            rows.append(self._row(first_line + len(lines), unended, may_be_cut=True))
        return "\n".join([*rows, ""])

    def _row(self, number: int, line: str, *, may_be_cut: bool = False) -> str:
        try:
            cells = self._log.row(line)
        except (ValueError, IndexError, OverflowError):
            self.skipped.add(number, "it is damaged or cut short")
            return ""
        if cells is None:
            return ""
        # Lines with as many separators end in cells of much the same length, unless they were cut.
        count = line.count(",") + line.count(";") + line.count("\t")
        end = len(line) - max(map(line.rfind, ",;\t "))
        if may_be_cut and end < self._shortest_end.get(count, end + 1):
            self.skipped.add(number, "the last line is cut short")
            return ""
        self._shortest_end[count] = min(end, self._shortest_end.get(count, end))
        return ",".join(map(str, cells))
