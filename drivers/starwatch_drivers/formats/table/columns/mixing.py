"""Noticing the rows of several sensors where no column is known to name them. They would be mixed up."""

from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.table.cells.dates import is_stamp
from starwatch_drivers.formats.table.cells.dialect import is_number
from starwatch_drivers.formats.table.columns.roles import Layout
from starwatch_drivers.quantities.column_names import kind_of
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.samples import Floats

_LEAST_ROUNDS = 4  # of rows, one from each sensor
_SMOOTHER_BY = 4  # how much smaller the jumps must get, once each sensor's rows are taken alone
_LEAST_JUMP = 0.05  # of the vector's length, from one row to the next; noise is far smaller


def _spare_columns(layout: Layout) -> list[int]:
    if layout.sensor is not None or layout.quantity is not None or len({t.label for t in layout.triples}) > 1:
        return []
    used = {column for triple in layout.triples for column in triple.columns}
    return sorted(set(range(len(layout.header.names))) - used - {time.column for time in layout.times})


def label_column(layout: Layout) -> int | None:
    """The first unused column of text."""
    for column in _spare_columns(layout):
        cells = layout.header.cells(column)
        if len(cells) == len(layout.header.rows) and not is_number(cells[0]) and not is_stamp(cells[0]):
            return column
    return None


def _jump(vectors: Floats, lag: int = 1) -> float:
    return float(np.abs(vectors[lag:] - vectors[:-lag]).mean())


def refuse_mixed_sensors(path: Path, layout: Layout) -> None:
    header, columns = layout.header, layout.triples[0].columns
    if (layout.sensor, layout.quantity, layout.instance) != (None, None, None) or not layout.times:
        return
    rows = [row for row in header.rows if all(row[column] for column in columns)]
    try:
        vectors = np.array([[layout.dialect.number(row[column]) for column in columns] for row in rows])
    except ValueError:
        return
    sound = (np.abs(vectors.reshape(-1, 3)) < ABSURD).all(axis=1)
    rows, vectors = list(compress(rows, sound)), vectors[sound]
    if len(rows) < 2 * _LEAST_ROUNDS:
        return
    apart = _jump(vectors)
    for column in _spare_columns(layout):
        cells = [row[column] for row in rows]
        count, changes = len(set(cells)), sum(a != b for a, b in pairwise(cells))
        alternates = 2 <= count <= len(rows) / _LEAST_ROUNDS and changes >= 2 * count
        if alternates and apart > _SMOOTHER_BY * _jump(vectors[np.argsort(cells, kind="stable")]):
            if len({kind_of(cell)[0] for cell in set(cells)} - {None}) > 1:
                raise InputError(
                    f"{path}: line {header.line}: the rows hold several quantities, told apart by "
                    f"{header.title(column)}, under one quantity's header. Call their columns x, y and z."
                )
            name = quoted(header.names[column]) if header.names[column] else column + 1
            raise InputError(
                f"{path}: line {header.line}: the rows seem to come from {count} sensors, told apart by "
                f"{header.title(column)}. Say so with --columns sensor={name}."
            )
    if apart > _LEAST_JUMP * np.abs(vectors).mean():
        stamps = [row[layout.times[0].column] for row in rows]
        for count in range(2, len(rows) // _LEAST_ROUNDS + 1):
            # A vibration repeats too, but its rows do not share their times.
            if len(set(stamps)) <= 1.5 * len(rows) / count and apart > _SMOOTHER_BY * _jump(vectors, count):
                raise InputError(
                    f"{path}: line {header.line}: the rows seem to take turns among {count} sensors, and no "
                    f"column says which is which; found {header.listing()}. Add a sensor column."
                )
