"""The vectors that the named values of a line or a JSON object make up."""

from collections.abc import Sequence
from dataclasses import dataclass

from starwatch_drivers.quantities import unit_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.column_names import Component
from starwatch_drivers.quantities.unit_names import Vector


@dataclass(frozen=True, slots=True)
class NamedVector:
    kind: Vector
    label: str
    places: tuple[int, int, int]
    """Of x, y and z among the values."""
    unit: tuple[str, float] | None
    """Its name and size, if it is stated."""
    rank: tuple[bool, ...]
    """Lower for the sensor's own, calibrated reading."""


def named_vectors(parts: Sequence[Component | None]) -> list[NamedVector]:
    """Those that have all three axes, the best first."""
    groups: dict[tuple[Vector, str, frozenset[str]], list[dict[str, int]]] = {}
    for place, part in enumerate(parts):
        # ROS calls the acceleration with gravity "linear". Its values will show whether that is meant.
        if part and part.kind and part.qualifiers & words.DERIVED <= {"linear"}:
            alike = groups.setdefault((part.kind, part.label, part.qualifiers), [{}])
            if part.axis in alike[-1]:
                alike.append({})
            alike[-1][part.axis] = place
    found = []
    for (kind, label, said), alike in groups.items():
        rank = bool(said & words.DERIVED), bool(said & words.SECOND_BEST), not said & words.PREFERRED
        for axes in alike:
            if axes.keys() == set("xyz"):
                units = (unit_names.lookup(kind, part.unit) for at in axes.values() if (part := parts[at]))
                places = axes["x"], axes["y"], axes["z"]
                found.append(NamedVector(kind, label, places, next(filter(None, units), None), rank))
    return sorted(found, key=lambda vector: vector.rank)
