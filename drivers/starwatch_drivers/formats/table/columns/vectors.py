"""Which columns make up which sensor's vectors."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from starwatch_drivers.formats.table.cells.dialect import Dialect
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.quantities import column_names, unit_names, vocabulary
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.quantities.unit_names import Vector
from starwatch_drivers.samples import Floats


@dataclass(frozen=True, slots=True)
class Triple:
    """The three columns of one vector."""

    kind: Vector | None
    columns: tuple[int, ...]
    label: str = ""
    unit: str = ""
    qualifiers: frozenset[str] = frozenset()
    gravity: tuple[int, ...] = ()
    """Columns to add, where these hold acceleration without it."""
    gravity_factor: float = 1.0
    """What brings those to this unit."""

    @property
    def is_linear(self) -> bool:
        """Whether it is called acceleration without gravity, in the sensor's own axes."""
        derived = self.qualifiers & vocabulary.DERIVED
        return self.kind == "accel" and bool(derived) and derived <= vocabulary.LINEAR

    @property
    def is_gravity(self) -> bool:
        """Whether it is the device's own estimate of gravity."""
        is_more = self.derived or not self.qualifiers.isdisjoint(("with", "including", "total"))
        return self.kind in (None, "accel") and not is_more and bool(self.qualifiers & vocabulary.GRAVITY)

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
    return _with_bracketed_labels([replace(t, kind="accel") if t.is_gravity else t for t in triples])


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
    if qualifiers & vocabulary.GRAVITY:
        return replace(triple, kind="accel", label="", qualifiers=qualifiers & vocabulary.QUALIFIERS)
    if qualifiers & {"orientation", "euler", "quaternion", "location"}:
        return triple
    by_unit = [each for each in unit_names.VECTORS if unit_names.lookup(each, triple.unit)]
    if fallback in by_unit or not by_unit:
        return replace(triple, kind=fallback, label="")
    return replace(
        triple, kind=by_unit[0], label="", qualifiers=triple.qualifiers | qualifiers & vocabulary.DERIVED
    )


def first_values(header: Header, dialect: Dialect, columns: Sequence[int]) -> Floats:
    """(n, columns) from the first rows. What is missing, absurd or no number is NaN."""

    def number(cell: str) -> float:
        try:
            return dialect.number(cell)
        except ValueError:
            return np.nan

    values = np.array([[number(row[column]) for column in columns] for row in header.rows])
    return np.where(np.abs(values) < ABSURD, values, np.nan)


def readings(values: Floats) -> Floats:
    """Those of (n, 3) values that are whole and not all zero."""
    return np.compress((np.abs(values) < ABSURD).all(axis=1) & values.any(axis=1), values, axis=0)
