"""A table's lines as samples: one for each row and each sensor that has columns in it."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.table.cells import dates
from starwatch_drivers.formats.table.cells.cell_reader import CellReader, Converter
from starwatch_drivers.formats.table.columns.roles import Layout
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.quantities.unit_names import VECTORS, Vector
from starwatch_drivers.samples import Floats, Indices

_WHOLE_FLOAT = re.compile(r"\d{1,9}[.,]0+|\d\.\d+e\+0\d")
_NO_TIME = -1


@dataclass(frozen=True, slots=True)
class ColumnGroup:
    """Vectors of one sensor that share a time column."""

    label: str
    time: int
    triples: dict[Vector, Triple]


@dataclass(frozen=True, slots=True)
class Samples:
    """Samples in the file's own units, grouped by stream and otherwise in the file's order."""

    stream: Indices
    """(n,) ``name · len(groups) + group``, where ``name`` counts the values of the sensor column."""
    stamps: Floats
    """(n,)"""
    vectors: Floats
    """(n, 2 or 3, 3) acceleration, field and perhaps angular rate."""
    lines: Indices
    """(n,)"""


class SampleReader:
    """With no time column, the stamps count each stream's rows."""

    def __init__(self, path: Path, layout: Layout, time: TimeColumn | None) -> None:
        self._path, self._layout = path, layout
        self.groups = _column_groups(layout, time)
        self.names: dict[str, int] = {} if layout.sensor is not None else {"": 0}
        self.day_first: bool | None = True
        header = layout.header
        converters: dict[int, Converter] = {}
        if time and header.holds_stamps(time.column):
            self.day_first = dates.day_comes_first(header.cells(time.column))
            read_stamp = partial(dates.seconds, day_first=self.day_first is not False)
            converters |= {group.time: read_stamp for group in self.groups}
        if layout.sensor is not None:
            converters[layout.sensor] = self._name_index
            self._ids_are_floats = all(map(_WHOLE_FLOAT.fullmatch, header.cells(layout.sensor)))
        if layout.quantity is not None:
            converters[layout.quantity] = self._quantity_index
        self._nanoseconds = time.nanoseconds if time else None
        kinds = VECTORS if any(triple.kind == "gyro" for triple in layout.triples) else VECTORS[:2]
        wanted = [column for triple in layout.triples for column in (*triple.columns, *triple.gravity)]
        wanted += [group.time for group in self.groups if time] + list(converters)
        wanted += [column for column in (self._nanoseconds, layout.instance) if column is not None]
        self._at = {column: at for at, column in enumerate(dict.fromkeys(wanted))}
        self._cells = CellReader(path, header, layout.dialect, list(self._at), converters)
        self.skipped = self._cells.skipped
        self._lacking_gravity = [triple for triple in layout.triples if triple.gravity]
        # The place after the last column holds NaN, for the vectors that a group lacks.
        self._places = np.array(
            [
                [[self._at[c] for c in g.triples[k].columns] if k in g.triples else [-1] * 3 for k in kinds]
                for g in self.groups
            ]
        )
        self._time_places = [self._at.get(group.time, -1) for group in self.groups]
        self._rows_so_far = np.zeros(0, np.intp) if time is None else None

    def _name_index(self, cell: str) -> float:
        cell = unicodedata.normalize("NFC", cell).strip("\0\ufeff\u200b")
        if not cell:
            raise ValueError("no name")
        if self._ids_are_floats and _WHOLE_FLOAT.fullmatch(cell):  # a data frame turns the id 1 into 1.0
            cell = f"{float(cell.replace(',', '.')):.10g}"
        if len(cell) > MAX_ID_LENGTH:
            raise InputError(
                f"{self._path}: a sensor's name ({cell[:20]!r}...) is longer than the limit of "
                f"{MAX_ID_LENGTH} characters. Shorten it, or name the column with --columns sensor=NAME."
            )
        return self.names.setdefault(cell, len(self.names))

    def _quantity_index(self, cell: str) -> float:
        kind = self._layout.row_kinds.quantity_of(cell)
        return VECTORS.index(kind) if kind else np.nan

    def read(self, first_line: int, text: str) -> Samples:
        rows, layout = self._cells.read(first_line, text), self._layout
        values = np.column_stack([rows.values, np.full(len(rows.lines), np.nan)])
        for triple in self._lacking_gravity:
            gravity = values[:, [self._at[column] for column in triple.gravity]]
            with np.errstate(all="ignore"):  # an absurd cell stays absurd
                values[:, [self._at[column] for column in triple.columns]] += gravity * triple.gravity_factor
        stamps = values[:, self._time_places]
        if self._nanoseconds is not None:
            stamps += values[:, [self._at[self._nanoseconds]]] / 1e9
        vectors = values[:, self._places]
        empty = np.isnan(vectors).reshape(*stamps.shape, self._places[0].size).all(axis=2)
        if layout.quantity is not None:
            empty |= values[:, [self._at[layout.quantity]]] != np.arange(len(self.groups))
        elif len(self.groups) == 1:
            self._skip(rows.lines[empty[:, 0]], "it holds no reading")
        if layout.instance is not None:
            empty |= values[:, [self._at[layout.instance]]] != 0
        stream = np.tile(np.arange(len(self.groups)), (len(stamps), 1))
        if layout.sensor is not None:
            stream += values[:, [self._at[layout.sensor]]].astype(np.intp) * len(self.groups)
        if self._rows_so_far is None:
            untimed = ~(np.abs(stamps) < 1e21) & ~empty
            # Where each sensor has its own time column, NaN pads those that end early.
            lost = untimed & np.isfinite(vectors).any(axis=(2, 3)) if len(self.groups) > 1 else untimed
            self._skip(rows.lines[lost.any(axis=1)], "it has no time")
            empty |= untimed
        # NumPy sorts 16-bit keys in linear time.
        narrow = len(self.names) * len(self.groups) < 1 << 16
        order = np.argsort(stream.ravel().astype(np.uint16 if narrow else np.intp), kind="stable")
        stream, stamps = stream.ravel(), stamps.ravel()
        if self._rows_so_far is not None:
            stamps[order] = self._row_counts(stream[order], self._rows_so_far)
        order = order[~empty.ravel()[order]]
        vectors = vectors.reshape(-1, *self._places.shape[1:])[order]
        return Samples(stream[order], stamps[order], vectors, rows.lines[order // len(self.groups)])

    def _row_counts(self, stream: Indices, before: Indices) -> Indices:
        counts = np.bincount(stream, minlength=len(before))
        before = np.pad(before, (0, len(counts) - len(before)))
        self._rows_so_far = before + counts
        numbers: Indices = np.arange(len(stream)) + (before - counts.cumsum() + counts)[stream]
        return numbers

    def _skip(self, lines: Indices, reason: str) -> None:
        if len(lines):
            self.skipped.add(int(lines[0]), reason, len(lines))


def _column_groups(layout: Layout, time: TimeColumn | None) -> list[ColumnGroup]:
    shared: dict[tuple[str, int, object], dict[Vector, Triple]] = defaultdict(dict)
    for triple in layout.triples:
        assert triple.kind
        column = layout.time_of(triple, time) if time else _NO_TIME
        shared[triple.label, column, layout.quantity is None or triple.kind][triple.kind] = triple
    return [ColumnGroup(label, column, triples) for (label, column, _), triples in shared.items()]
