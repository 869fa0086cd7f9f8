"""The top of a table, as cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.formats.table.cells import dates
from starwatch_drivers.quantities import column_names


@dataclass(frozen=True)
class Header:
    """The top of a table. Columns are numbered from 0, and lines from 1."""

    delimiter: str | None
    line: int
    """That of the names, or of the first row if there are none."""
    first_row_line: int
    names: Sequence[str]
    """Empty strings where the file has no header."""
    above: Sequence[str] = ()
    """The row over the names, which may name each sensor's group of columns."""
    below: Sequence[Sequence[str]] = ()
    """The rows between the names and the numbers, which may hold units."""
    preamble: str = ""
    rows: Sequence[Sequence[str]] = ()
    """The first rows of numbers, padded to the width of the names."""
    width: int = 0
    """How many cells most rows have."""
    extra: int = 0
    """How many of those are filled and have no name. They stand last in ``names``, but may lie anywhere."""

    def words(self, column: int) -> set[str]:
        """Those of the column's name, without its unit."""
        return {token.word for token in column_names.tokens(column_names.without_unit(self.names[column])[0])}

    @cached_property
    def folded(self) -> dict[str, int]:
        """Each name in lower case, without its unit, blanks and signs, and its first column."""
        names = [re.sub(r"[\W_]", "", column_names.without_unit(name)[0].lower()) for name in self.names]
        return {name: column for column, name in reversed(list(enumerate(names)))}

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column]]

    def holds_stamps(self, column: int) -> bool:
        """Whether the column has times as text, such as dates."""
        cells = self.cells(column)[:50]
        return sum(map(dates.is_stamp, cells)) * 2 > len(cells)

    def notes(self, column: int) -> list[str]:
        return [row[column].strip("()[] ") for row in self.below if column < len(row) and row[column]]

    def title(self, column: int) -> str:
        return quoted(self.names[column]) if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        shown = [quoted(name) for name in self.names if name]
        return ", ".join(shown[:16]) + f" and {len(shown) - 16} more" * (len(shown) > 16) or "no header"
