"""What the keys of a JSON object mean. They are named as a table's columns are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice
from typing import Any

from starwatch_drivers.quantities import column_names, unit_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.named_vectors import named_vectors
from starwatch_drivers.quantities.unit_names import Vector

MAX_KEYS, MAX_KEY_LENGTH, MAX_TOTAL_LENGTH, MAX_DEPTH = 128, 64, 2048, 3
"""Only so many values of one object are looked at, since each new name takes a while to understand."""


@dataclass(frozen=True, slots=True)
class VectorKeys:
    names: tuple[str, ...]
    unit: tuple[str, float] | None
    """Its name and size, if the keys state it."""


@dataclass(frozen=True, slots=True)
class Meaning:
    units: dict[str, dict[Vector, VectorKeys]]
    """By the label in the keys, as in hip_ax. It is empty where the object holds one unit."""
    sensor: str | None
    time: str | None
    time_unit_s: float | None
    counter: str | None
    battery: str | None


def flattened(node: dict[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """The values by path: ``"accel": {"x": 1}`` and ``"accel": [1, 2, 3]`` both give accel_x."""
    values: dict[str, Any] = {}
    for key, value in islice(node.items(), MAX_KEYS):
        if len(values) >= MAX_KEYS:
            break
        if len(name := prefix + key) > MAX_KEY_LENGTH:
            continue
        if isinstance(value, dict):
            values |= flattened(value, f"{name}_", depth + 1) if depth < MAX_DEPTH else {}
        elif isinstance(value, list) and len(value) == 3 and not isinstance(value[0], dict):
            values |= {f"{name}_{axis}": part for axis, part in zip("xyz", value, strict=True)}
        else:
            values[name] = value
    return values


@lru_cache(maxsize=256)
def meaning(names: tuple[str, ...]) -> Meaning:
    lengths = accumulate(map(len, names))
    names = tuple(name for name, length in zip(names, lengths, strict=True) if length <= MAX_TOTAL_LENGTH)
    spelled = {name: {token.word for token in column_names.tokens(name)} for name in names}

    def first(needed: frozenset[str], allowed: frozenset[str] = frozenset()) -> str | None:
        return next(
            (name for name, said in spelled.items() if said & needed and said <= needed | allowed), None
        )

    extras = words.SENSOR_EXTRAS
    time = first(words.TIME, words.SENSOR | {"sample", "header"})
    return Meaning(
        _by_unit(names),
        sensor=first(words.SENSOR, extras) or first(frozenset({"id"})) or first(frozenset({"name"})),
        time=time,
        time_unit_s=unit_names.scale("time", column_names.time_unit(time)) if time else None,
        counter=first(words.COUNTER - {"n", "samples", "frames"}, extras),
        battery=first(frozenset({"battery"}), frozenset({"percent", "level"})),
    )


def _by_unit(names: Sequence[str]) -> dict[str, dict[Vector, VectorKeys]]:
    """Labels tell units apart only if several have an accelerometer. Otherwise they name chips."""
    vectors = named_vectors([column_names.component(name) for name in names])
    has_many = len({vector.label for vector in vectors if vector.kind == "accel"}) > 1
    units: dict[str, dict[Vector, VectorKeys]] = {}
    for vector in vectors:
        keys = VectorKeys(tuple(names[at] for at in vector.places), vector.unit)
        units.setdefault(vector.label if has_many else "", {}).setdefault(vector.kind, keys)
    return units
