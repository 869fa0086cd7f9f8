"""Rows with more cells than the header has names. Unless the extra ones are last, every column shifts."""

from pathlib import Path

import numpy as np

from starwatch_drivers.common.wording import counted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.table.columns.choice import holds_gravity
from starwatch_drivers.formats.table.columns.roles import Layout
from starwatch_drivers.formats.table.columns.vectors import first_values

_LEAST_NOISE = 1e-9  # keeps the logarithm of a constant column finite


def check_extra_cells(path: Path, layout: Layout) -> str:
    """The warning, if the values fit best with the extra cells last. Raises InputError if they do not."""
    header = layout.header
    last = len(header.names)
    named = max(column for column, name in enumerate(header.names) if name) + 1
    places = sorted({min(triple.columns) for triple in layout.triples})[:: len(layout.triples) // 16 + 1]
    misfits = {place: _misfit(layout, place) for place in (*places, last)}
    best = min(misfits, key=misfits.__getitem__)
    found = f"has {counted(named, 'name')}, but its rows have {header.width} cells"
    if best == last:
        return f"line {header.line} {found}. The last are taken to be the extra ones; if not, name them"
    roles = [f"t={_shifted(layout, (time.column,), best)[0] + 1}" for time in layout.times[:1]]
    for triple in layout.triples[:3]:
        numbers = (column + 1 for column in _shifted(layout, triple.columns, best))
        roles += [f"{(triple.kind or 'a')[0]}{axis}={n}" for axis, n in zip("xyz", numbers, strict=True)]
    raise InputError(
        f"{path}: line {header.line} {found}, and the values do not show which is which. Give the extra "
        f"cells a name in the header, or give the columns by number, such as --columns {','.join(roles)}."
    )


def _shifted(layout: Layout, columns: tuple[int, ...], place: int) -> list[int]:
    return [column + layout.header.extra * (column >= place) for column in columns]


def _misfit(layout: Layout, place: int) -> tuple[int, int, float]:
    """How badly the vectors fit, if the extra cells come just before the name at ``place``.

    A vector's cells are numbers, acceleration holds gravity, and one instrument's axes have like noise.
    """
    unreadable = weightless = 0
    unevenness = 0.0
    for triple in layout.triples[:16]:
        values = first_values(layout.header, layout.dialect, _shifted(layout, triple.columns, place))
        values = values[~np.isnan(values).any(axis=1)]
        if len(values) < 2:
            unreadable += 1
            continue
        weightless += triple.kind == "accel" and not holds_gravity(values, triple.unit)
        unevenness += float(np.ptp(np.log(np.abs(np.diff(values, axis=0)).mean(axis=0) + _LEAST_NOISE)))
    return unreadable, weightless, unevenness
