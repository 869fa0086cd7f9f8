"""Which columns make up which sensor's vectors."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from starwatch_drivers.formats.table.cells.dialect import Dialect, is_number
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.quantities import column_names, unit_names, vocabulary
from starwatch_drivers.quantities.plausible import GRAVITY
from starwatch_drivers.quantities.unit_names import Vector

_ROS_WORDS = ("angular_velocity", "magnetic_field", "header.", "header/", "orientation_covariance")


@dataclass(frozen=True, slots=True)
class Triple:
    """The three columns of one vector."""

    kind: Vector | None
    columns: tuple[int, ...]
    label: str = ""
    unit: str = ""
    qualifiers: frozenset[str] = frozenset()

    @property
    def derived(self) -> bool:
        return not self.qualifiers.isdisjoint(vocabulary.DERIVED)


def rank_of(qualifiers: frozenset[str]) -> int:
    """Lower is better, among several readings of the same quantity."""
    return bool(qualifiers & vocabulary.SECOND_BEST) - bool(qualifiers & vocabulary.PREFERRED)


def find_triples(header: Header) -> list[Triple]:
    """Every vector that the names show, in the order of the columns."""
    groups: dict[tuple[column_names.Component, int], dict[str, int]] = defaultdict(dict)
    seen: Counter[column_names.Component] = Counter()
    spelled: dict[int, str] = {}
    for column, name in enumerate(header.names):
        part = column_names.component(name) if name else None
        if part is None:
            continue
        notes = header.notes(column)
        kinds = [part.kind] if part.kind else unit_names.VECTORS
        stated = (note for note in notes if any(unit_names.lookup(kind, note.rstrip("*")) for kind in kinds))
        spelled[column] = part.unit or next(stated, "")
        qualifiers = part.qualifiers | vocabulary.QUALIFIERS.intersection(note.lower() for note in notes)
        part = replace(part, qualifiers=qualifiers, label=part.label.casefold(), unit=spelled[column].lower())
        groups[replace(part, axis=""), seen[part]][part.axis] = column
        seen[part] += 1
    triples = []
    for (part, _), axes in groups.items():
        if "".join(sorted(axes)) in ("xyz", "012", "123"):
            columns = tuple(axes[axis] for axis in sorted(axes))
            first = column_names.component(header.names[columns[0]])
            assert first
            triples.append(Triple(part.kind, columns, first.label, spelled[columns[0]], part.qualifiers))
    return _with_bracketed_labels(triples)


def _with_bracketed_labels(triples: list[Triple]) -> list[Triple]:
    """A bracket that two quantities share, as in "Acc X (wrist)", holds a name and not a unit."""
    kinds = defaultdict(set)
    for triple in triples:
        if triple.kind and triple.unit and not unit_names.lookup(triple.kind, triple.unit):
            kinds[triple.unit].add(triple.kind)
    labels = {text for text, shared in kinds.items() if len(shared) > 1}
    if len(labels) < 2:
        return triples
    return [
        replace(t, label=f"{t.label} {t.unit}".strip(), unit="") if t.unit in labels else t for t in triples
    ]


def name_bare(triple: Triple, stem: str, fallback: Vector | None) -> Triple:
    """Give columns called x, y and z their quantity, from the file's name or else their unit."""
    if triple.kind or (triple.label and triple.label.lower() not in vocabulary.GENERIC_LABELS):
        return triple
    kind, qualifiers, _ = column_names.kind_of(stem)
    if kind:
        return replace(triple, kind=kind, label="", qualifiers=triple.qualifiers | qualifiers)
    if qualifiers & {"gravity", "orientation", "euler", "quaternion", "location"}:
        return triple
    by_unit = [each for each in unit_names.VECTORS if unit_names.lookup(each, triple.unit)]
    if fallback in by_unit or not by_unit:
        return replace(triple, kind=fallback, label="")
    return replace(triple, kind=by_unit[0], label="", qualifiers=qualifiers & vocabulary.DERIVED)


def typical_length(header: Header, dialect: Dialect, triple: Triple) -> float:
    """The median length of the vector in the first rows, or NaN."""
    rows = [[row[column] for column in triple.columns] for row in header.rows]
    values = []
    for row in rows:
        try:
            values.append([dialect.number(cell) for cell in row])
        except ValueError:
            continue
    lengths = np.hypot.reduce(np.array(values).reshape(-1, 3), axis=1)
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    return float(np.median(lengths)) if len(lengths) else np.nan


def choose(header: Header, dialect: Dialect, triples: Sequence[Triple]) -> list[Triple]:
    """One triple for each sensor and quantity, with the sensor's name as its label."""

    def holds_gravity(triple: Triple) -> bool:
        length = typical_length(header, dialect, triple)
        scale = unit_names.scale("accel", triple.unit)
        sizes = [scale] if scale else [1.0, unit_names.G]
        return any(length * size / unit_names.G in GRAVITY.among_rivals_g for size in sizes)

    def is_ros_acceleration(triple: Triple) -> bool:
        # sensor_msgs/Imu calls the accelerometer's reading, gravity included, linear_acceleration.
        named = "linear_acceleration" in header.names[triple.columns[0]].lower()
        beside = any(word in name.lower() for name in header.names for word in _ROS_WORDS)
        return named and beside and holds_gravity(replace(triple, unit="m/s2"))

    def merit(triple: Triple) -> tuple[bool, bool, bool, int]:
        weightless = triple.kind == "accel" and not holds_gravity(triple)
        empty = bool(np.isnan(typical_length(header, dialect, triple)))
        return empty, triple.derived, weightless, rank_of(triple.qualifiers)

    usable = [t for t in triples if t.kind and (not t.derived or is_ros_acceleration(t))]
    rivals = defaultdict(list)
    for triple in _with_group_labels(header, usable):
        rivals[triple.label.casefold(), triple.kind].append(triple)
    best = [min(each, key=merit) if len(each) > 1 else each[0] for each in rivals.values()]
    return _as_sensors(_without_lookalikes(header, best))


def _without_lookalikes(header: Header, triples: list[Triple]) -> list[Triple]:
    """Beside a quantity that is spelled out, a lone vector with only its letter is something else."""
    spelled = {t for t in triples if column_names.kind_of(header.names[t.columns[0]])[0]}
    kinds, labels = {t.kind for t in spelled}, Counter(t.label.casefold() for t in triples)
    return [t for t in triples if t in spelled or t.kind not in kinds or labels[t.label.casefold()] > 1]


def _with_group_labels(header: Header, triples: list[Triple]) -> list[Triple]:
    """Where the same names repeat for each sensor, take the sensors' names from the row above them."""
    seen: Counter[tuple[object, ...]] = Counter()
    repeats = []
    for triple in triples:
        key = (header.names[triple.columns[0]], *header.notes(triple.columns[0]))
        repeats.append(seen[key])
        seen[key] += 1
    if not any(repeats):
        return triples
    cells = [*header.above, *[""] * len(header.names)]
    starts = [min(triples[repeats.index(group)].columns) for group in range(max(repeats) + 1)]
    labels = []
    for start, end in zip(starts, [*starts[1:], len(header.names)], strict=True):
        within = [cell for cell in cells[start:end] if cell]
        # APDM writes the serial number over the first column, and the name further on.
        if within and cells[start]:
            labels.append(next((cell for cell in within if not is_number(cell)), within[0]))
        else:
            labels.append(next(filter(None, reversed(cells[: start + 1])), ""))
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [str(group + 1) for group in range(len(starts))]
    return [replace(triple, label=labels[group]) for triple, group in zip(triples, repeats, strict=True)]


def _as_sensors(triples: list[Triple]) -> list[Triple]:
    """Tell the labels that are sensors from those that are chips, topics or leftovers."""
    spelling = {triple.label.casefold(): triple.label for triple in reversed(triples)}
    triples = [replace(triple, label=spelling[triple.label.casefold()]) for triple in triples]
    kinds = defaultdict(set)
    for triple in triples:
        kinds[triple.label].add(triple.kind)
    if kinds.get("", set()) >= {"accel", "mag"}:
        return [t for t in triples if kinds[t.label] >= {"accel", "mag"}]
    if len({triple.kind for triple in triples}) == len(triples):
        own = len(kinds) == 1 and column_names.tokens(triples[0].label)
        if not own or vocabulary.GENERIC_LABELS.issuperset(token.word for token in own):
            return [replace(triple, label="") for triple in triples]
    return [triple for triple in triples if kinds[triple.label] != {"gyro"} or len(kinds) == 1]
