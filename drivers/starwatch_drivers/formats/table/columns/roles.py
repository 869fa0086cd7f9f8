"""The role of each column of a table: detected, or as the user's column map says."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.refusals import NotARecordingError, too_many_sensors
from starwatch_drivers.formats.table.cells.dialect import Dialect, is_number
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns import vectors
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities import column_names, unit_names, vocabulary
from starwatch_drivers.quantities.unit_names import Vector


@dataclass(frozen=True, slots=True)
class TimeColumn:
    """A column that may tell each row's time."""

    column: int
    is_counter: bool
    nanoseconds: int | None = None
    """The column with the rest, where this one has whole seconds."""


@dataclass(frozen=True, slots=True)
class Layout:
    header: Header
    dialect: Dialect
    triples: Sequence[Triple]
    times: Sequence[TimeColumn]
    """The candidates, likeliest first."""
    sensor: int | None
    quantity: int | None
    """The column that says what a row's x, y and z are, in logs with one vector a row."""
    passed_over: Sequence[Triple]
    """Vectors such as free acceleration."""

    def time_of(self, triple: Triple, chosen: TimeColumn) -> int:
        """The triple's own time column, in files where each sensor or channel has one like ``chosen``."""
        if len(self.times) == 1:
            return chosen.column
        titles = self.header.names
        label = next((t.label for t in self.triples if t.label and t.label in titles[chosen.column]), None)
        own = titles[chosen.column].replace(label, triple.label) if label else titles[chosen.column]
        alike = [time.column for time in self.times if titles[time.column] == own]
        before = [column for column in alike if column < triple.columns[0]]
        return max(before) if before else min(alike, default=chosen.column)


def find_layout(path: Path, stem: str, header: Header, options: ReadOptions, only: Vector | None) -> Layout:
    """``only`` is the one quantity that the caller needs, which columns with no name are then taken for."""
    mapped = {role: _column(path, header, role, key) for role, key in options.columns.items()}
    found = [t for t in vectors.find_triples(header) if set(t.columns).isdisjoint(mapped.values())]
    if len({triple.label for triple in found if triple.kind == (only or "accel")}) > MAX_SENSORS:
        raise too_many_sensors(path, f"line {header.line}")
    given = _mapped_triples(path, header, {str(role): column for role, column in mapped.items()})
    if only and not found and not given and not any(header.names):
        filled = tuple(column for column in range(len(header.names)) if header.cells(column))
        found = [Triple(only, filled[-3:])] if len(filled) in (3, 4) else []
    measured = {column for triple in (*found, *given) for column in triple.columns}
    others = [column for column in range(len(header.names)) if column not in measured]
    times = _times(header, others)
    if "t" in mapped or "counter" in mapped:
        times = [TimeColumn(mapped["t"], False) if "t" in mapped else TimeColumn(mapped["counter"], True)]
    numeric = measured | {time.column for time in times}
    dialect = Dialect.of(header.delimiter, (row[column] for row in header.rows for column in numeric))

    quantity = None
    bare = [triple for triple in found if not triple.kind and not triple.label]
    if bare and len(bare) == len(found):
        quantity = next((column for column in others if _names_quantities(header.cells(column))), None)
    if quantity is None:
        found = [vectors.name_bare(t, stem, only) if len(found) == 1 else t for t in found]
        triples = vectors.choose(header, dialect, found)
    else:
        triples = [replace(bare[0], kind=kind, unit="") for kind in unit_names.VECTORS]
    if given:
        alone = len({triple.label for triple in triples}) == 1
        rest = [t for t in triples if alone and all(t.kind != other.kind for other in given)]
        triples = given + [replace(triple, label="") for triple in rest]
    used = {triple.columns for triple in triples}
    passed_over = [triple for triple in found if triple.kind and triple.columns not in used]
    if not triples:
        raise NotARecordingError(missing_columns(path, header, only or "accel", passed_over), is_table=True)
    free = [column for column in others if column != quantity and column not in mapped.values()]
    sensor = mapped.get("sensor", _sensor_column(header, free, times))
    times = [time for time in times if time.column != sensor]
    return Layout(header, dialect, triples, times, sensor, quantity, passed_over)


def missing_columns(path: Path, header: Header, kind: Vector, passed_over: Sequence[Triple]) -> str:
    """The message for a table that lacks a quantity."""
    x, y, z = (kind[0] + axis for axis in "xyz")
    cure = f"Export them too, or name them with --columns {x}=NAME,{y}=NAME,{z}=NAME (or by number)."
    derived = next((triple for triple in passed_over if triple.kind == kind and triple.derived), None)
    if derived and kind == "accel":
        cure = f"{header.title(derived.columns[0])} is linear or free acceleration, with no gravity. {cure}"
    name = unit_names.NAMES[kind]
    return f"{path}: line {header.line} has no {name} columns; found {header.listing()}. {cure}"


def _column(path: Path, header: Header, role: str, key: str | int) -> int:
    titles = [name.casefold() for name in header.names]
    if str(key).strip().casefold() in titles and isinstance(key, str):
        return titles.index(key.strip().casefold())
    if str(key).isdecimal() and 1 <= int(key) <= len(titles):
        return int(key) - 1
    raise NotARecordingError(
        f"{path}: line {header.line} has no column {quoted(str(key))} for {role}; found {header.listing()}. "
        f"In --columns, give one of these or a number from 1 to {len(titles)}.",
        is_table=True,
    )


def _mapped_triples(path: Path, header: Header, mapped: dict[str, int]) -> list[Triple]:
    if len(set(mapped.values())) < len(mapped):
        raise InputError(f"{path}: --columns gives one column two roles. Give each role its own.")
    triples = []
    for kind in unit_names.VECTORS:
        roles = [kind[0] + axis for axis in "xyz"]
        if any(role in mapped for role in roles):
            if absent := [role for role in roles if role not in mapped]:
                raise InputError(f"{path}: --columns lacks {' and '.join(absent)}. Give all three axes.")
            first = mapped[roles[0]]
            spellings = [column_names.without_unit(header.names[first])[1], *header.notes(first)]
            unit = next((spelling for spelling in spellings if unit_names.lookup(kind, spelling)), "")
            triples.append(Triple(kind, tuple(mapped[role] for role in roles), unit=unit))
    return triples


def _words(header: Header, column: int) -> list[str]:
    return [token.word for token in column_names.tokens(column_names.without_unit(header.names[column])[0])]


def _times(header: Header, columns: Sequence[int]) -> list[TimeColumn]:
    ranked: list[tuple[int, TimeColumn]] = []
    for column in columns:
        cells, said = header.cells(column)[:50], set(_words(header, column))
        stamps = header.holds_stamps(column)
        if not stamps and sum(map(is_number, cells)) * 2 <= len(cells):
            continue
        unit = column_names.without_unit(header.names[column])[1]
        if (said & vocabulary.NOT_TIME and not said & {"time", "timestamp"}) or said & {"delta", "diff"}:
            continue
        if said & vocabulary.NANOSECONDS and ranked and ranked[-1][1].column == column - 1:
            ranked[-1] = (-1, TimeColumn(column - 1, False, column))
        elif said == {"t"} and not unit:
            ranked.append((-2, TimeColumn(column, False)))
        elif stamps or said & vocabulary.TIME or unit_names.lookup("time", unit):
            ranked.append((0, TimeColumn(column, False)))
        elif any(unit_names.lookup("time", note) for note in header.notes(column)):
            ranked.append((1, TimeColumn(column, False)))
        elif said & vocabulary.COUNTER and said.isdisjoint(vocabulary.SENSOR):
            ranked.append((2 if said & {"counter", "packet"} else 3, TimeColumn(column, True)))
        elif column == 0 and said <= {"unnamed", "0"}:  # the index of a data frame
            ranked.append((4, TimeColumn(column, all(map(str.isdigit, cells)))))
    return [time for _, time in sorted(ranked, key=lambda option: option[0])]


def _names_quantities(cells: Sequence[str]) -> bool:
    return len(set(cells)) < 50 and any(column_names.kind_of(cell)[0] for cell in set(cells))


def _sensor_column(header: Header, columns: Sequence[int], times: Sequence[TimeColumn]) -> int | None:
    stamps = header.cells(times[0].column) if times else []
    ranked = defaultdict(list)
    for column in columns:
        said = set(_words(header, column))
        core = said - vocabulary.SENSOR_EXTRAS - {"field", "header"}
        vague = core <= vocabulary.VAGUE_SENSOR or (core == {"frame"} and "id" in said)
        if not said or not (vague or core <= vocabulary.SENSOR) or not (cells := header.cells(column)):
            continue
        if core == {"sensor"}:
            ranked[0].append(column)
        elif not vague:
            if "unit" not in core or not any(
                unit_names.lookup(kind, cells[0]) for kind in unit_names.VECTORS
            ):
                ranked[1].append(column)
        elif len(set(cells)) * 2 > len(cells):
            # A row's own number, unless the rows are one instant's readings of very many sensors.
            if stamps and len(set(stamps)) * 2 <= len(stamps) and _begins_again(cells, stamps):
                ranked[2].append(column)
        elif said == {"id"} or _takes_turns(cells):
            ranked[2].append(column)
    if not ranked:
        return None
    return max(ranked[min(ranked)], key=lambda column: len(set(header.cells(column))))


def _begins_again(cells: Sequence[str], stamps: Sequence[str]) -> bool:
    """Whether the first name returns with the second stamp, as far as the rows show."""
    later = (cell for cell, stamp in zip(cells, stamps, strict=False) if stamp != stamps[0])
    return next(later, cells[0]) == cells[0]


def _takes_turns(cells: Sequence[str]) -> bool:
    """Sensors' rows alternate. A trial's, a pose's or a subject's name stays for many rows."""
    return sum(a != b for a, b in pairwise(cells)) >= 2 * len(set(cells))
