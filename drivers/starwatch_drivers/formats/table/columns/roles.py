"""The role of each column of a table: detected, or as the user's column map says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.refusals import NotARecordingError, too_many_sensors
from starwatch_drivers.formats.table.cells.dialect import Dialect
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns import row_labels, vectors
from starwatch_drivers.formats.table.columns.choice import choose
from starwatch_drivers.formats.table.columns.row_labels import RowKinds
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn, find_times
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities import column_names, unit_names
from starwatch_drivers.quantities.unit_names import Vector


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
    row_kinds: RowKinds
    """What the cells of the column of quantities mean."""
    instance: int | None
    """The column in which a row must have a 0 to be read."""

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


def find_layout(file: InputFile, header: Header, stated: Stated, job: ReadJob) -> Layout:
    """The user's options come first, then what the format states, and then what the table shows."""
    path, only = file.path, job.only
    mapped = {str(role): _column(path, header, role, key) for role, key in job.options.columns.items()}
    given = _mapped_triples(path, header, mapped)
    found = [t for t in vectors.find_triples(header) if set(t.columns).isdisjoint(mapped.values())]
    if len({triple.label for triple in found if triple.kind == (only or "accel")}) > MAX_SENSORS:
        raise too_many_sensors(path, f"line {header.line}")
    if not found and not given and not any(header.names):
        # Four bare columns are a time and a vector, if the caller or the file's name says which.
        filled = tuple(column for column in range(len(header.names)) if header.cells(column))
        is_vector = len(filled) in (3, 4) if only else len(filled) == 4 and column_names.kind_of(file.stem)[0]
        found = [Triple(only, filled[-3:])] if is_vector else []
    measured = {column for triple in (*found, *given, *stated.vectors) for column in triple.columns}
    others = [column for column in range(len(header.names)) if column not in measured]
    times = _time_candidates(header, others, mapped, stated)
    numeric = measured | {time.column for time in times}
    dialect = Dialect.of(header.delimiter, (row[column] for row in header.rows for column in numeric))

    legend, quantity = row_labels.find_legend(header), None
    is_bare = bool(found) and not any(triple.kind or triple.label for triple in found)
    if is_bare and not stated.vectors:
        quantity = row_labels.quantity_column(header, others, legend)
    free = [column for column in others if column != quantity and column not in mapped.values()]
    sensor = mapped.get("sensor", row_labels.sensor_column(header, free, times, quantity))
    row_names = [] if quantity is None else header.cells(quantity)
    kinds = RowKinds.of(row_names, legend, has_sensors=sensor is not None)

    if stated.vectors:
        triples = list(stated.vectors)
    elif quantity is not None:
        triples = [
            Triple(kind, found[0].columns, qualifiers=kinds.qualifiers(kind)) for kind in unit_names.VECTORS
        ]
    else:
        found = [vectors.name_bare(t, file.stem, only) if len(found) == 1 else t for t in found]
        triples = choose(header, dialect, found)
    triples = [_with_unit(triple, stated) for triple in _with_given(triples, given)]
    used = {columns for triple in triples for columns in (triple.columns, triple.gravity)}
    passed_over = [triple for triple in found if triple.kind and triple.columns not in used]
    if not triples:
        if is_bare and (numbered := row_labels.type_column(header, others)) is not None:
            raise NotARecordingError(_no_legend(path, header, numbered), is_table=True)
        # --columns would give one quantity to every file of a folder, and to every kind of row.
        is_a_part = column_names.kind_of(file.stem)[0] and len(file.folder.by_stem) > 1 and not only
        if not found and (is_a_part or row_labels.quantity_column(header, others, legend) is not None):
            raise NotARecordingError(
                f"{path}: line {header.line} names no axes; found {header.listing()}. Give it a header that "
                "calls the time t, and the three axes x, y and z.",
                is_table=True,
            )
        raise NotARecordingError(missing_columns(path, header, only or "accel", passed_over), is_table=True)
    times = [time for time in times if time.column != sensor]
    instance = stated.instance_column if sensor is None else None
    return Layout(header, dialect, triples, times, sensor, quantity, passed_over, kinds, instance)


def _time_candidates(
    header: Header, columns: Sequence[int], mapped: Mapping[str, int], stated: Stated
) -> list[TimeColumn]:
    if "t" in mapped:
        return [next((t for t in stated.times if t.column == mapped["t"]), TimeColumn(mapped["t"], False))]
    if "counter" in mapped:
        return [TimeColumn(mapped["counter"], True)]
    settled = {*stated.not_time, *(time.column for time in stated.times)}
    return [*stated.times, *find_times(header, [column for column in columns if column not in settled])]


def _with_given(triples: list[Triple], given: list[Triple]) -> list[Triple]:
    """The user's vectors, and the other quantities if the table has only one sensor."""
    if not given:
        return triples
    alone = len({triple.label for triple in triples}) == 1
    rest = [t for t in triples if alone and all(t.kind != other.kind for other in given)]
    return given + [replace(triple, label="") for triple in rest]


def _with_unit(triple: Triple, stated: Stated) -> Triple:
    if triple.kind and triple.kind in stated.units and not unit_names.lookup(triple.kind, triple.unit):
        return replace(triple, unit=stated.units[triple.kind])
    return triple


def _no_legend(path: Path, header: Header, column: int) -> str:
    return (
        f"{path}: line {header.line}: {header.title(column)} seems to give each row's quantity as a number, "
        'and nothing says which is which. Say so in lines above the header, such as "# accelerometer = 1", '
        '"# magnetometer = 2" and "# gyroscope = 4".'
    )


def missing_columns(path: Path, header: Header, kind: Vector, passed_over: Sequence[Triple]) -> str:
    """The message for a table that lacks a quantity."""
    x, y, z = (kind[0] + axis for axis in "xyz")
    cure = f"Export them too, or name them with --columns {x}=NAME,{y}=NAME,{z}=NAME (or by number)."
    derived = next((triple for triple in passed_over if triple.kind == kind and triple.derived), None)
    if derived:
        cure = f"{header.title(derived.columns[0])} is not the sensor's own reading. {cure}"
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
