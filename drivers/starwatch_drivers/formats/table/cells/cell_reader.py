"""Lines to numbers: in bulk where a block is clean, and row by row where it is not."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.refusals import Skipped
from starwatch_drivers.formats.table.cells import bulk
from starwatch_drivers.formats.table.cells.dialect import COMMENT, Dialect, is_number, split
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.samples import Floats, Indices

Converter = Callable[[str], float]
"""Gives a cell of text its number, or raises ValueError."""

_FEW_LINES = 1000
_MAX_LINES_IN_CELL = 20


@dataclass(frozen=True, slots=True)
class Rows:
    values: Floats
    """(n, columns)"""
    lines: Indices
    """(n,) each row's line in the file."""


class CellReader:
    """Reads chosen columns. Those with a converter hold text, and the others numbers."""

    def __init__(
        self,
        path: Path,
        header: Header,
        dialect: Dialect,
        columns: Sequence[int],
        converters: Mapping[int, Converter],
    ) -> None:
        self.skipped = Skipped()
        self._path, self._header, self._dialect = path, header, dialect
        self._columns, self._converters = list(columns), converters
        places = {column: at for at, column in enumerate(columns) if column not in converters}
        self._numeric = sorted(places)
        self._numeric_places = [places[column] for column in self._numeric]
        self._shape = bulk.Shape(dialect, header.width, self._numeric, list(converters))
        self._convert = [converters.get(column, dialect.number) for column in columns]
        self._titles = [name.casefold() for name in header.names if name]
        self._recent = ""

    def read(self, first_line: int, text: str) -> Rows:
        """The rows of a block of lines. A last line with no newline is kept only if it looks whole."""
        end = text.rfind("\n") + 1
        text, unended = text[:end], text[end:]
        self._recent = text or self._recent
        if unended.strip("\0\x1a \t"):
            if self._is_cut(unended):
                self.skipped.add(first_line + text.count("\n"), "the last line is cut short")
            else:
                text += unended + "\n"
        with contextlib.suppress(ValueError):
            values = self._in_bulk(text)
            return Rows(values, np.arange(first_line, first_line + len(values)))
        lines = text.split("\n")[:-1]
        if '"' in text:
            return self._one_by_one(lines, list(range(first_line, first_line + len(lines))))
        parts = list(self._by_width(lines, first_line))
        numbers = np.concatenate([part.lines for part in parts])
        order = np.argsort(numbers, kind="stable")
        return Rows(np.concatenate([part.values for part in parts])[order], numbers[order])

    def _by_width(self, lines: list[str], first_line: int) -> Iterator[Rows]:
        """Most bad lines show by their number of cells. The others spoil only a few rows' speed."""
        delimiter = self._dialect.delimiter
        widths = [line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines]
        even = np.array(widths) == self._header.width
        odd = np.flatnonzero(~even)
        yield self._one_by_one([lines[at] for at in odd.tolist()], (odd + first_line).tolist())
        rows = np.flatnonzero(even)
        for some in np.array_split(rows, len(rows) // _FEW_LINES + 1):
            chosen = [lines[at] for at in some.tolist()]
            try:
                yield Rows(self._in_bulk("\n".join(chosen) + "\n"), some + first_line)
            except ValueError:
                yield self._one_by_one(chosen, (some + first_line).tolist())

    def _in_bulk(self, text: str) -> Floats:
        """Raises ValueError unless every line is a whole row."""
        if self._dialect.grouping_points or not text or max(self._columns) >= self._header.width:
            raise ValueError("not for bulk")
        try:
            numbers, words = bulk.by_json(text, self._shape)
        except ValueError:
            numbers, words = bulk.by_numpy(text, self._shape)
        values = np.empty((len(numbers), len(self._columns)))
        values[:, self._numeric_places] = numbers
        for column, cells in zip(self._shape.words, words, strict=True):
            known = {
                cell: self._converters[column]((cell if isinstance(cell, str) else cell.decode()).strip())
                for cell in dict.fromkeys(cells)
            }
            values[:, self._columns.index(column)] = np.fromiter(map(known.__getitem__, cells), np.float64)
        return values

    def _one_by_one(self, lines: list[str], numbers: list[int]) -> Rows:
        rows, kept = [], []
        for at, cells in self._records(lines):
            if not any(cells):
                continue
            try:
                rows.append(self._row(cells))
                kept.append(numbers[at])
            except ValueError as error:
                if not COMMENT.match(lines[at]) and not self._repeats_header(cells, numbers[at]):
                    self.skipped.add(numbers[at], str(error))
        return Rows(np.array(rows, float).reshape(-1, len(self._columns)), np.array(kept, np.intp))

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's first line and cells. A quoted cell may span lines; a stray quote costs one row."""
        delimiter, at = self._dialect.delimiter, 0
        while at < len(lines):
            cells, taken = split(lines[at].strip("\0\x1a\ufeff"), delimiter), 1
            if lines[at].count('"') % 2:
                following = lines[at + 1 : at + _MAX_LINES_IN_CELL]
                more = next((n for n, line in enumerate(following, 1) if line.count('"') % 2), 0)
                whole = split(" ".join(lines[at : at + more + 1]), delimiter)
                swallows = any(len(split(line, delimiter)) == len(whole) for line in following[: more - 1])
                if more and len(whole) == self._header.width and not swallows:
                    cells, taken = whole, more + 1
            yield at, cells
            at += taken

    def _row(self, cells: list[str]) -> list[float]:
        width = max(self._header.width, len(self._header.names))
        if any(map(is_number, cells[width:])):
            raise ValueError(f"it has {len(cells)} cells, not {width}")
        given = len(cells)
        if given < self._header.width and given - 1 in self._numeric and not self._ends_a_vector(given):
            raise ValueError(f"it has {given} cells, not {self._header.width}")
        cells += [""] * (width - given)
        row = []
        for column, convert in zip(self._columns, self._convert, strict=True):
            try:
                row.append(convert(cells[column]))
            except InputError:
                raise
            except ValueError:
                raise ValueError(f"{self._header.title(column)} is {quoted(cells[column], 30)}") from None
        if given < self._header.width and sum(map(math.isfinite, row)) < min(4, len(row)):
            raise ValueError(f"it has {given} cells, not {self._header.width}")
        return row

    def _ends_a_vector(self, given: int) -> bool:
        """Whether a short row lacks only whole vectors, or columns that are not read."""
        return sum(column >= given for column in self._numeric) % 3 == 0

    def _repeats_header(self, cells: list[str], line: int) -> bool:
        titles = [cell.casefold() for cell in cells if cell]
        if titles != self._titles and sorted(titles) == sorted(self._titles):
            raise InputError(
                f"{self._path}: line {line} begins a second table with its columns in another order. "
                "Save each table as a file of its own."
            )
        return titles == self._titles or any(
            titles == [c.casefold() for c in r if c] for r in self._header.below
        )

    def _is_cut(self, line: str) -> bool:
        cells = split(line.strip("\0\x1a"), self._dialect.delimiter)
        if COMMENT.match(line) or not any(cells):
            return False
        rows = [split(recent, self._dialect.delimiter) for recent in self._recent.rsplit("\n", 50)[-50:]]
        rows = [row for row in rows if len(row) >= 3]
        last = len(cells) - 1
        if rows and len(cells) < min(map(len, rows)):
            return True
        peers = [row[last] for row in rows if last < len(row)]
        if last not in self._columns or not peers or line.endswith('"'):
            return False
        if last in self._converters:
            return cells[last] not in peers and len(cells[last]) < min(map(len, peers))
        if not cells[last]:
            return all(peers)
        # Numbers written to a fixed precision show a cut. With a free one, only a lost point or digit does.
        shapes = {_shape(peer) for peer in peers if is_number(peer)}
        whole, decimals = _shape(cells[last])
        precisions = {shape[1] for shape in shapes}
        if len(precisions) == 1 and decimals < min(precisions):
            return True
        return bool(shapes) and not decimals and whole < min(shapes)[0]


def _shape(cell: str) -> tuple[int, int]:
    """How many characters a number has before its decimal mark, and from there on."""
    whole = re.split(r"[.,]", cell.lstrip("+-"), maxsplit=1)[0]
    return len(whole), len(cell.lstrip("+-")) - len(whole)
