"""Guessing what the values are on the lines that a board prints."""

import re
from collections import Counter
from typing import Any

import numpy as np

from starwatch_drivers.codecs.settings import COLUMNS, VECTORS
from starwatch_drivers.codecs.text import SEPARATOR
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats

__all__ = ["guess_format"]

ENOUGH_LINES, LINES_JUDGED, LONGEST_LINE = 3, 50, 400
ONE_G = (STANDARD_GRAVITY, 1.0, 1000.0)
"""In m/s², g and mg."""
GRAVITY_TOLERANCE = 0.15
ACCEL, MAG, GYRO = VECTORS
_CELL = re.compile(
    r"(?:(?P<label>[A-Za-z_]\w{0,30})[:=])?(?P<number>[-+]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?)|[\w$#-]{1,32}",
    re.ASCII,
)


def guess_format(data: bytes) -> tuple[dict[str, Any], list[str]] | None:
    """A ``[sources.text]`` table and the lines that it fits, if most lines end in six numbers or more."""
    lines = [line for line in re.split(r"[\r\n]+", data.decode("latin-1"))[1:-1] if len(line) < LONGEST_LINE]
    lines = lines[-LINES_JUDGED:]
    rows = {index: cells for index, line in enumerate(lines) if (cells := _cells(line))}
    width, count = Counter(map(len, rows.values())).most_common(1)[0] if rows else (0, 0)
    if count < max(ENOUGH_LINES, len(lines) / 2):
        return None
    rows = {index: cells for index, cells in rows.items() if len(cells) == width}
    values = np.array([[float(cell["number"] or "nan") for cell in cells] for cells in rows.values()])
    columns = _by_label([cell["label"] for cell in rows[max(rows)]]) or _by_value(values)
    table: dict[str, Any] = {"columns": columns}
    one_g = _one_g(values[:, [columns.index(axis) for axis in ACCEL]])
    if one_g and one_g != STANDARD_GRAVITY:
        table["accel_scale"] = round(STANDARD_GRAVITY / one_g, 8)
    return table, [lines[index].strip() for index in rows]


def _cells(line: str) -> list[re.Match[str]] | None:
    texts = SEPARATOR.split(re.sub(" ?([:=]) *", r"\1", line.strip(" ,;\t")))
    cells = [cell for text in texts if (cell := _CELL.fullmatch(text))]
    return cells if len(texts) == len(cells) >= 6 and all(cell["number"] for cell in cells[-6:]) else None


def _by_label(labels: list[str | None]) -> list[str] | None:
    # A time's unit is not known, and the samples do without it.
    known = set(COLUMNS) - {"t", "sensor"}
    columns = [name if (name := (label or "").lower()) in known else "_" for label in labels]
    if sum(axis in columns for axis in GYRO) < 3:
        columns = ["_" if name in GYRO else name for name in columns]
    named = [name for name in columns if name != "_"]
    return columns if {*ACCEL, *MAG} <= set(named) and len(set(named)) == len(named) else None


def _by_value(values: Floats) -> list[str]:
    """For (lines, width) values: two or three vectors, after perhaps a time and a unit's id."""
    width = values.shape[1]
    vectors = [*ACCEL, *MAG]
    if width >= 9 and not np.isnan(values[:, -9:]).any():
        is_gyro_first = _one_g(values[:, -6:-3]) and not _one_g(values[:, -9:-6])
        vectors = [*GYRO, *ACCEL, *MAG] if is_gyro_first else [*ACCEL, *GYRO, *MAG]
    spare = width - len(vectors)
    start = next((at for at in range(spare, -1, -1) if _fits(values[:, at:], vectors)), spare)
    columns = ["_"] * start + vectors + ["_"] * (spare - start)
    if ids := [place for place in range(start) if _is_id(values[:, place])]:
        columns[ids[-1]] = "sensor"
    return columns


def _fits(values: Floats, vectors: list[str]) -> bool:
    place = vectors.index("ax")
    return not np.isnan(values[:, : len(vectors)]).any() and bool(_one_g(values[:, place : place + 3]))


def _is_id(column: Floats) -> bool:
    """Words, or a few whole numbers that take turns."""
    takes_turns = (np.diff(column) < 0).sum() >= 2 and 3 * len(np.unique(column)) <= len(column)
    return bool(np.isnan(column).any() or (takes_turns and (column % 1 == 0).all()))


def _one_g(vectors: Floats) -> float | None:
    """The size of 1 g in the usual unit in which these (lines, 3) values are gravity, if there is one."""
    size = float(np.median(np.linalg.norm(vectors, axis=1)))
    return next((g for g in ONE_G if abs(size / g - 1) < GRAVITY_TOLERANCE), None)
