"""What the words around a line's numbers say, in the vocabulary of the file reader."""

import re
from dataclasses import dataclass, replace

from starwatch_drivers.lines.shapes import SENSOR, SKIPPED, Printed
from starwatch_drivers.quantities import column_names, unit_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.column_names import Component
from starwatch_drivers.quantities.unit_names import Vector

_EDGES = " \t,;:=|\"'{}<>"
_LEADING_UNIT = re.compile(r"[\s\])]*[(\[]?([^\s,;:=()\[\]]+)[)\]]?(?=[\s,;|]|$)(?!\s*[:=])")


@dataclass(frozen=True, slots=True)
class Label:
    text: str
    """What stands before a number, without the unit of the number before it."""
    unit: str
    """What stands after it, if that is a unit."""
    is_in_a_date: bool


def labels_of(printed: Printed) -> list[Label]:
    labels, heading = [], ""
    for gaps in printed.gaps:
        units, texts = zip(("", gaps[0]), *map(_split_unit, gaps[1:]), strict=True)
        for at in range(len(gaps) - 1):
            text = texts[at].replace(SENSOR, "").replace(SKIPPED, "")
            if at == 0 and not _names_a_quantity(text):
                text = f"{heading} {text}"
            text = text.strip(_EDGES).lstrip("])-" + _EDGES).rstrip("[(" + _EDGES)
            labels.append(Label(text, units[at + 1], not {"/", ":", "-"}.isdisjoint(gaps[at : at + 2])))
        heading = gaps[0].replace(SKIPPED, "") if len(gaps) == 1 else ""
    if printed.header:
        return [replace(label, text=name) for label, name in zip(labels, printed.header, strict=True)]
    return labels


def components_of(labels: list[Label]) -> list[Component | None]:
    """What each number is. A name before the first of three numbers holds for all three."""
    parts = [column_names.component(label.text) for label in labels]
    parts = [
        part and replace(part, unit=part.unit or label.unit)
        for part, label in zip(parts, labels, strict=True)
    ]
    at = 0
    while at < len(labels) - 2:
        three, own = labels[at : at + 3], parts[at : at + 3]
        are_bare = not any(_has_letters(label.text) for label in three[1:])
        axes = "xyz" if are_bare else _axes(own)
        if first := axes and _named(three, own[0], are_bare=are_bare):
            parts[at : at + 3] = [replace(first, axis=axis) for axis in axes]
        at += 3 if first or (axes and not are_bare) else 1
    return parts


def other_quantities(labels: list[Label], parts: list[Component | None]) -> list[bool]:
    """Which numbers are known to be something other than a vector that has no name."""
    found, is_other, run = [], False, 0
    for label, part in zip(labels, parts, strict=True):
        if _has_letters(label.text) and label.text.lower() not in ("y", "z"):
            is_other, run = bool(words.NOT_A_READING.search(label.text)), 0
            width = 1 if re.search("temp|tmp|time", label.text, re.IGNORECASE) else 4
        run += 1
        found.append(label.is_in_a_date or bool(part and part.kind) or (is_other and run <= width))
    return found


def _axes(three: list[Component | None]) -> str:
    """Their order, if they are the axes of one quantity. Otherwise nothing."""
    axes = "".join(part.axis for part in three if part)
    if not three[0] or any(part and part.kind not in (None, three[0].kind) for part in three):
        return ""
    return "xyz" if axes in ("012", "123") else axes if sorted(axes) == list("xyz") else ""


def _names_a_quantity(text: str) -> bool:
    part = column_names.component(text)
    return bool((part and part.kind) or column_names.kind_of(text)[0])


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _split_unit(gap: str) -> tuple[str, str]:
    found = _LEADING_UNIT.match(gap)
    if found and any(unit_names.lookup(kind, found[1]) for kind in unit_names.VECTORS):
        return found[1], gap[found.end() :]
    return "", gap


def _named(three: list[Label], first: Component | None, *, are_bare: bool) -> Component | None:
    text, unit = column_names.without_unit(three[0].text)
    trailing = next((label.unit for label in three if label.unit), "")
    kind, qualifiers, _ = column_names.kind_of(text)
    kind = (first.kind if first else None) or kind or words.LETTERS.get(text.lower())
    unit = next(
        (
            one
            for one in (unit, first.unit if first else "", trailing)
            if kind and unit_names.lookup(kind, one)
        ),
        unit or trailing,
    )
    # A unit after the third number, or after each, may name the quantity: Rotation X: 0.1 rad/s.
    if (
        kind is None
        and (three[0].unit or not three[1].unit)
        and three[2].unit
        and not words.NOT_A_READING.search(text)
    ):
        kind = None if are_bare and not text and not three[0].unit else _kind_by_unit(unit)
    if kind is None:
        return None
    said = first.qualifiers if first and first.kind else qualifiers & words.QUALIFIERS
    return Component(kind, "x", first.label if first else "", unit, said)


def _kind_by_unit(unit: str) -> Vector | None:
    """Not by g or mg, which may be gauss, nor by degrees or radians, which may be angles."""
    kinds = [kind for kind in unit_names.VECTORS if unit_names.lookup(kind, unit)]
    is_an_angle = unit.lower() in ("deg", "degrees", "rad", "radians", "°")
    return kinds[0] if len(kinds) == 1 and not is_an_angle else None
