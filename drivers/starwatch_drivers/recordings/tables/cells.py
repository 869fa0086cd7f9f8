"""Lines to numbers: by NumPy where a block is clean, and row by row where it is not."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings.problems import Skipped, quoted
from starwatch_drivers.recordings.tables.dialect import COMMENT, Dialect, is_number, split
from starwatch_drivers.recordings.tables.header import Header
from starwatch_drivers.samples import Floats, Indices

Converter = Callable[[str], float]
"""Gives a cell of text its number, or raises ValueError."""

_FEW_LINES = 64  # a block with a bad row is halved down to this, so that the rest stays fast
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
        self._numeric = [column for column in columns if column not in converters]
        self._convert = [converters.get(column, dialect.number) for column in columns]
        self._titles = [name.casefold() for name in header.names if name]
        self._recent: Sequence[str] = ()

    def read(self, first_line: int, text: str) -> Rows:
        """The rows of a block of lines. A last line with no newline is kept only if it looks whole."""
        *lines, unended = text.split("\n")
        self._recent = [*self._recent, *lines[-50:]][-50:]
        if unended.strip("\0\x1a \t"):
            if self._is_cut(unended):
                self.skipped.add(first_line + len(lines), "the last line is cut short")
            else:
                lines.append(unended)
        numbers = np.arange(first_line, first_line + len(lines))
        if "" in lines and '"' not in text:
            numbers = numbers[np.fromiter(map(bool, lines), bool, len(lines))]
            lines = list(filter(None, lines))
        parts = list(self._read(lines, numbers))
        return Rows(np.concatenate([p.values for p in parts]), np.concatenate([p.lines for p in parts]))

    def _read(self, lines: list[str], numbers: Indices, depth: int = 0) -> Iterator[Rows]:
        text = "\n".join(lines)
        try:
            yield Rows(self._clean(text, lines), numbers)
        except ValueError:
            if len(lines) <= _FEW_LINES or depth == 2 or '"' in text:
                yield self._one_by_one(lines, numbers.tolist())
                return
            step = -(-len(lines) // 8)
            for at in range(0, len(lines), step):
                yield from self._read(lines[at : at + step], numbers[at : at + step], depth + 1)

    def _clean(self, text: str, lines: list[str]) -> Floats:
        """Raises ValueError unless every line is a whole row."""
        delimiter, width = self._dialect.delimiter, self._header.width
        cells = text.count(delimiter) + len(lines) if delimiter else len(text.split())
        if cells != width * len(lines) or not text.strip() or self._dialect.grouping_points:
            raise ValueError("uneven rows")
        plain = text.replace(",", ".") if self._dialect.decimal_comma else text
        numeric = lines if plain is text else plain.split("\n")
        words = list(self._converters)
        together = [] if self._dialect.decimal_comma else words
        try:
            table = self._load(numeric, self._numeric, together)
        except ValueError:
            if delimiter is None:
                raise
            table = self._load(_with_nan(plain, delimiter).split("\n"), self._numeric, together := [])
        values = np.empty((len(lines), len(self._columns)))
        values[:, [self._columns.index(column) for column in self._numeric]] = table["numbers"]
        if words and not together:
            table = self._load(lines, [], words)
        for at, column in enumerate(words):
            cells_of = table["words"][:, at].tolist()
            known = {cell: self._converters[column](cell.strip()) for cell in dict.fromkeys(cells_of)}
            values[:, self._columns.index(column)] = np.fromiter(map(known.__getitem__, cells_of), float)
        return values

    def _load(self, lines: list[str], numeric: list[int], words: list[int]) -> np.ndarray:
        # The last column is read too: if no row is short, the count of cells shows that none is long.
        last = self._header.width - 1
        fields = [("numbers", float, (len(numeric),)), ("words", object, (len(words),)), ("last", "U1")]
        table = np.loadtxt(
            lines,
            np.dtype(fields),
            comments=None,
            delimiter=self._dialect.delimiter,
            usecols=[*numeric, *words, last],
            quotechar='"',
            ndmin=1,
        )
        if len(table) != len(lines) or any('"' in cell for cell in table["words"][0]):
            raise ValueError("a quote is out of place")
        return table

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
        rows = [split(recent, self._dialect.delimiter) for recent in self._recent]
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


def _with_nan(text: str, delimiter: str) -> str:
    """The text with nan in each empty cell."""
    text = f"\n{text}\n".replace("\n" + delimiter, "\nnan" + delimiter)
    for _ in range(2):
        text = text.replace(delimiter * 2, f"{delimiter}nan{delimiter}")
    return text.replace(delimiter + "\n", delimiter + "nan\n")[1:-1]
