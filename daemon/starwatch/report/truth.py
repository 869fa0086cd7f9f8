"""True attitudes from a table, at any time and in the published frame."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from starwatch.estimation import quaternion
from starwatch_drivers.common import text_files as text
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.table.cells.cell_reader import CellReader
from starwatch_drivers.formats.table.cells.dialect import Dialect
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.header_search import find_header
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Floats, Mask

MAX_GAP_S = 1.0
"""Rows further apart say nothing of the time between them, unless they are equal."""
EDGE_S = 0.1
"""How long the first and the last row hold beyond their time: one hop."""
LENGTH_TOLERANCE = 0.02
FORM = (
    "Truth has the header t,sensor,qw,qx,qy,qz, with t in seconds and each q from sensor to east, north, up."
)

_TIME = re.compile(r"(t|time|timestamp)(s|sec|seconds)?")
_SENSOR = re.compile(r"sensor|sensorid|id|unit")
_SCALAR_PART = re.compile(
    r'(?:^|[\t,;|])[ "]*(\w{0,20}q(?:uat|uaternion)?[_. ]?w)[ "]*(?:$|[\t,;|])', re.I | re.M
)
_PARTS = [re.compile(rf"(true|truth|opt)?(q|quat|quaternion)?{part}") for part in "wxyz"]


class Truth:
    """Each sensor's rows of t, w, x, y and z."""

    def __init__(self, path: Path, tracks: Mapping[str | None, Floats], skipped: str | None = None) -> None:
        """The key None stands for the one unit of a table with no sensor column."""
        self.path, self.skipped = path, skipped
        self._tracks = dict(tracks)

    def describe(self) -> str:
        names = [repr(name) for name in self._tracks if name is not None]
        who = ", ".join(names[:8]) + (" and more" if len(names) > 8 else "") if names else "one unnamed unit"
        times = np.concatenate([track[[0, -1], 0] for track in self._tracks.values()])
        return f"{who} from {times.min():.1f} to {times.max():.1f} s"

    def at(self, ids: Sequence[str], t: Floats) -> Floats:
        """(T, N, 4), with NaN where nothing is known."""
        if None in self._tracks and ids:
            stem = self.path.name.removesuffix(".gz").rpartition(".")[0].removesuffix(".truth")
            if len(ids) > 1 and stem not in ids:
                raise InputError(f"{self.path}: it has no sensor column, and there are several units. {FORM}")
            self._tracks = {stem if stem in ids else ids[0]: self._tracks[None]}
        q = np.full((len(t), len(ids), 4), np.nan)
        for column, name in enumerate(ids):
            if name in self._tracks:
                q[:, column] = _interpolated(self._tracks[name], t)
        return q


def _interpolated(track: Floats, t: Floats) -> Floats:
    if len(track) == 1:
        return np.tile(track[0, 1:], (len(t), 1))
    after = np.searchsorted(track[:, 0], t).clip(1, len(track) - 1)
    (t0, q0), (t1, q1) = ((rows[:, 0], rows[:, 1:]) for rows in (track[after - 1], track[after]))
    share = ((t - t0) / np.maximum(t1 - t0, 1e-12)).clip(0, 1)[:, None]
    step = quaternion.to_rotation_vector(quaternion.relative(q0, q1))
    q = quaternion.multiply(q0, quaternion.from_rotation_vector(share * step))
    q = np.where(share < 1e-6, q0, np.where(share > 1 - 1e-6, q1, q))  # a neighbour may be NaN
    known = (
        (t1 - t0 <= MAX_GAP_S + 1e-6) | (quaternion.norm(step) < 1e-6) | (np.minimum(t - t0, t1 - t) < 1e-6)
    )
    known &= (t >= t0 - EDGE_S - 1e-6) & (t <= t1 + EDGE_S + 1e-6)
    return np.where(known[:, None], q, np.nan)


def frame_of(stated: Floats, true: Floats, serving: Mask, last: Floats) -> Floats:
    """The (T, 4) rotations from the truth's world to the references' frame.

    ``stated`` is (R, 4), ``true`` (T, R, 4) and ``serving`` (T, R). While no reference serves, the rotation
    before it holds, as the solver's does. ``last`` is the one before the first row.
    """
    each = quaternion.multiply(stated, quaternion.conjugate(true))
    each = np.where((serving & np.isfinite(each[..., 0]))[..., None], each, 0)
    rotations = np.vstack([last, np.linalg.eigh(each.mT @ each)[1][..., -1]])
    fresh = np.r_[True, each.any((1, 2))]
    held: Floats = rotations[np.maximum.accumulate(np.where(fresh, np.arange(len(fresh)), 0))][1:]
    return held


def read_truth(path: Path) -> Truth:
    """Any table with the columns qw, qx, qy and qz, such as a recording that carries its own truth."""
    blocks = text.blocks(path)
    _, head = next(blocks, (1, ""))
    lines = head.split("\n")
    header = _header(path, lines)
    parts = [_column(path, header, pattern) for pattern in _PARTS]
    time, sensor = _column(path, header, _TIME), _column(path, header, _SENSOR)
    if None in parts:
        raise InputError(f"{path}: line {header.line} has {header.listing()}, and no quaternion. {FORM}")
    numeric = [column for column in (time, *parts) if column is not None]
    dialect = Dialect.of(header.delimiter, chain.from_iterable(map(header.cells, numeric)))
    index: dict[str, int] = {}
    names = {} if sensor is None else {sensor: lambda name: float(index.setdefault(name, len(index)))}
    reader = CellReader(path, header, dialect, [*numeric, *names], names)
    pieces: dict[int, list[Floats]] = {}
    body = header.first_row_line, "\n".join(lines[header.first_row_line - 1 :])
    for first_line, block in chain([body], blocks):
        rows = reader.read(first_line, block)
        if len(index) > MAX_SENSORS:
            raise InputError(f"{path}: it names over {MAX_SENSORS:,} sensors. Check its sensor column.")
        who = rows.values[:, -1] if names else np.zeros(len(rows.values))
        table = rows.values[:, : len(numeric)]
        table = table if time is not None else np.column_stack([np.zeros(len(table)), table])
        table[:, 1:] /= _lengths(path, table[:, 1:], rows.lines.tolist())[:, None]
        for code in np.unique(who):
            pieces.setdefault(int(code), []).append(_without_repeats(table[who == code]))
    keys: list[str | None] = [*index] if names else [None]
    tracks = {
        keys[code]: _in_order(path, np.concatenate(parts), timed=time is not None)
        for code, parts in pieces.items()
    }
    if not (tracks := {name: track for name, track in tracks.items() if len(track)}):
        raise InputError(f"{path}: no row holds a time and a quaternion. {FORM}")
    return Truth(path, tracks, str(reader.skipped) if reader.skipped.count else None)


def _header(path: Path, lines: list[str]) -> Header:
    named = _SCALAR_PART.search("\n".join(lines[:100]))
    try:
        return find_header(path, lines, {named[1].casefold()} if named else set())
    except InputError:
        raise InputError(f"{path}: there is no table of attitudes in it. {FORM}") from None


def _column(path: Path, header: Header, pattern: re.Pattern[str]) -> int | None:
    plain = [re.sub(r"[\W_]", "", name.casefold()) for name in header.names]
    found = [column for column, name in enumerate(plain) if pattern.fullmatch(name)]
    # A table of poses has a position x beside its qx, and a recording may have its own q beside the true one.
    longest = [column for column in found if len(plain[column]) == max(len(plain[at]) for at in found)]
    if len(longest) > 1:
        raise InputError(f"{path}: line {header.line} has {header.title(longest[0])} twice. Remove one.")
    return longest[0] if longest else None


def _lengths(path: Path, q: Floats, lines: list[int]) -> Floats:
    """NaN for the rows that a tracker leaves empty or zero when it loses its markers."""
    lengths = np.hypot.reduce(q, axis=1)
    lengths[(lengths == 0) | ~np.isfinite(lengths)] = math.nan
    for row in np.flatnonzero(abs(lengths - 1) > LENGTH_TOLERANCE)[:1]:
        raise InputError(
            f"{path}: line {lines[row]}: a rotation has length 1, and this has {lengths[row]:.4g}. "
            "Check qw, qx, qy and qz."
        )
    return np.asarray(lengths)


def _without_repeats(rows: Floats) -> Floats:
    """Only the ends of each spell at rest, so that a day of simulated truth takes little memory."""
    rows = rows[np.isfinite(rows[:, 0])]
    same = (rows[1:, 1:] == rows[:-1, 1:]).all(1) & (rows[1:, 0] > rows[:-1, 0])
    inner: Mask = np.r_[False, same] & np.r_[same, False]
    return rows[~inner[: len(rows)]]


def _in_order(path: Path, rows: Floats, *, timed: bool) -> Floats:
    if not timed and len(rows) > 1:
        raise InputError(f"{path}: a unit has several rows, and there is no column t in seconds. {FORM}")
    return rows[np.argsort(rows[:, 0], kind="stable")]
