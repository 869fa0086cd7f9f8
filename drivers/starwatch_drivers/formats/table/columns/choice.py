"""Choosing among a table's vectors: one of each quantity for each sensor."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from starwatch_drivers.formats.table.cells.dialect import Dialect
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.vectors import Triple, first_values, rank_of, readings
from starwatch_drivers.quantities import column_names, physics, unit_names, vocabulary
from starwatch_drivers.samples import Floats


def holds_gravity(values: Floats, spelling: str) -> bool:
    """Whether (n, 3) values do so in their stated unit or, if there is none, in m/s² or g."""
    size, values = unit_names.scale("accel", spelling), readings(values)
    return any(physics.holds_gravity(values * each) for each in ([size] if size else [1.0, unit_names.G]))


def choose(header: Header, dialect: Dialect, found: Sequence[Triple]) -> list[Triple]:
    """One triple for each sensor and quantity, with the sensor's name as its label."""

    def values(triple: Triple) -> Floats:
        return first_values(header, dialect, triple.columns)

    def is_empty(triple: Triple) -> bool:
        return not len(readings(values(triple)))

    def merit(triple: Triple) -> tuple[bool, bool, int]:
        weightless = triple.kind == "accel" and not holds_gravity(values(triple), triple.unit)
        return is_empty(triple), weightless, rank_of(triple.qualifiers)

    gravities = [triple for triple in found if triple.is_gravity]
    usable = [triple for triple in found if triple.kind and not triple.derived and not triple.is_gravity]
    # The parts of acceleration serve only where the whole is missing. ROS calls the whole linear.
    parts = [triple for triple in found if triple.is_linear] or gravities
    if parts and all(is_empty(triple) for triple in usable if triple.kind == "accel"):
        usable = sorted([*usable, *parts], key=found.index)
    rivals = defaultdict(list)
    for triple in _with_group_labels(header, usable):
        rivals[triple.label.casefold(), triple.kind].append(triple)
    best = [min(each, key=merit) if len(each) > 1 else each[0] for each in rivals.values()]
    best = _without_lookalikes(header, best)
    return _as_sensors([_with_gravity(header, dialect, triple, gravities) for triple in best])


def _with_gravity(header: Header, dialect: Dialect, triple: Triple, gravities: Sequence[Triple]) -> Triple:
    """The triple, with its sensor's gravity to be added if it is acceleration that lacks it."""
    own = [
        each for each in gravities if each.label.casefold() == triple.label.casefold() or len(gravities) == 1
    ]
    if triple.kind != "accel" or triple.is_gravity or len(own) != 1:
        return triple
    gravity = own[0]
    size, gravity_size = (unit_names.scale("accel", each.unit) for each in (triple, gravity))
    factor = gravity_size / size if size and gravity_size else 1.0
    accel, to_add = (first_values(header, dialect, each.columns) for each in (triple, gravity))
    unit = triple.unit if size else gravity.unit
    if not triple.is_linear and holds_gravity(accel, triple.unit):
        return triple
    if not physics.lacks_this_gravity(accel, to_add * factor):
        return triple
    return replace(triple, unit=unit, qualifiers=frozenset(), gravity=gravity.columns, gravity_factor=factor)


def _without_lookalikes(header: Header, triples: list[Triple]) -> list[Triple]:
    """Beside a quantity that is spelled out, a lone vector with only its letter is something else."""
    names = {t: header.names[t.columns[0]] for t in triples}
    spelled = {
        t for t, name in names.items() if column_names.kind_of(name)[0] or column_names.kind_of_chip(name)
    }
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
    # A merged cell is saved once, at or before the group's first column.
    labels = [next(filter(None, reversed(cells[: start + 1])), "") for start in starts]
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
    has_whole_sensor = any(held >= {"accel", "mag"} for held in kinds.values())
    has_rivals = sum(triple.kind == "accel" for triple in triples) > 1
    if not (has_whole_sensor and has_rivals) and (one := _of_one_device(triples)):
        return one if _is_a_name({triple.label for triple in one}) else [replace(t, label="") for t in one]
    return [triple for triple in triples if kinds[triple.label] != {"gyro"} or len(kinds) == 1]


def _of_one_device(triples: list[Triple]) -> list[Triple]:
    """The best of each quantity, if no two are as good. Their labels are then those of a device's chips."""
    chosen: list[Triple] = []
    for kind in unit_names.VECTORS:
        alike = [triple for triple in triples if triple.kind == kind]
        lowest = min((rank_of(triple.qualifiers) for triple in alike), default=0)
        best = [triple for triple in alike if rank_of(triple.qualifiers) == lowest]
        if kind == "gyro" and chosen:
            best = [triple for triple in best if triple.label == chosen[0].label] or best[:1]
        if len(best) > 1:
            return []
        chosen += best
    return sorted(chosen, key=triples.index)


def _is_a_name(labels: set[str]) -> bool:
    if len(labels) != 1 or vocabulary.CHIP.fullmatch(label := min(labels)):
        return False
    return not vocabulary.GENERIC_LABELS.issuperset(token.word for token in column_names.tokens(label))
