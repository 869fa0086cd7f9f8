"""What the keys of a JSON object mean. They are named as a table's columns are."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice
from typing import Any

from starwatch_drivers.codecs.settings import VECTORS as AXES
from starwatch_drivers.quantities import column_names, unit_names
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.named_vectors import named_vectors
from starwatch_drivers.quantities.unit_names import Vector

MAX_KEYS, MAX_KEY_LENGTH, MAX_TOTAL_LENGTH, MAX_DEPTH = 128, 64, 2048, 3
"""Only so many values of one object are looked at, since each new name takes a while to understand."""
MISSING = object()
TYPE_KEYS = ("type", "name", "sensor", "sensor_type", "sensorType", "kind")

GivenKeys = tuple[tuple[str, str], ...]
"""The source's ``keys``: each role and its path."""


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


def values_of(node: object, given: GivenKeys, above: str = "") -> dict[str, Any]:
    """By name, and the given ones by path. ``above`` is a key that stands above the node's own."""
    node = {above: node} if above else node
    values = flattened(node, depth=int(not above)) if isinstance(node, dict) else {}
    for _, path in given:
        values.pop(path.replace(".", "_"), None)
    found = ((path, value_at(node, path)) for _, path in given)
    return values | {path: _plain(value) for path, value in found if value is not MISSING}


def value_at(node: object, path: str) -> object:
    """At a path such as ``uplink.tilt.0``, or MISSING. A key may have dots of its own."""
    if isinstance(node, list):
        place, dot, rest = path.partition(".")
        if not (place.isdecimal() and int(place) < len(node)):
            return MISSING
        return value_at(node[int(place)], rest) if dot else node[int(place)]
    if not isinstance(node, dict):
        return MISSING
    if path in node:
        return node[path]
    heads = (path[:at] for at, char in enumerate(path) if char == ".")
    found = (value_at(node[head], path[len(head) + 1 :]) for head in heads if head in node)
    return next((value for value in found if value is not MISSING), MISSING)


def flattened(node: dict[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """The values by name: ``"accel": {"x": 1}`` and ``"accel": [1, 2, 3]`` both give accel_x."""
    values: dict[str, Any] = {}
    for key, value in islice(node.items(), MAX_KEYS):
        if len(values) >= MAX_KEYS:
            break
        if len(name := prefix + key) > MAX_KEY_LENGTH:
            continue
        if isinstance(value, dict):
            if (seconds := _plain(value)) is not value:
                values[f"{name}_sec"] = seconds
            elif depth < MAX_DEPTH:
                values |= flattened(value, f"{name}_", depth + 1)
        elif isinstance(value, list) and len(value) == 3 and not isinstance(value[0], dict):
            values |= {f"{name}_{axis}": part for axis, part in zip("xyz", value, strict=True)}
        else:
            values[name] = value
    return values


def type_key(node: object) -> str | None:
    """The key whose value names the object's vector, as in ``{"type": "gyroscope", "values": [0, 0, 1]}``."""
    for key in TYPE_KEYS if isinstance(node, dict) else ():
        if isinstance(text := value_at(node, key), str) and len(text) < MAX_KEY_LENGTH:
            kind, said, _ = column_names.kind_of(text)
            if kind and not said & (words.DERIVED | words.GRAVITY):
                return key
    return None


@lru_cache(maxsize=256)
def meaning(names: tuple[str, ...], given: GivenKeys = (), *, is_one_unit: bool = False) -> Meaning:
    """The roles that are not given are found among the other names."""
    paths = dict(given)
    lengths = accumulate(map(len, names))
    names = tuple(name for name, length in zip(names, lengths, strict=True) if length <= MAX_TOTAL_LENGTH)
    others = [name for name in names if name not in paths.values()]
    spelled = {name: {token.word for token in column_names.tokens(name)} for name in others}

    def first(needed: frozenset[str], allowed: frozenset[str] = frozenset()) -> str | None:
        return next(
            (name for name, said in spelled.items() if said & needed and said <= needed | allowed), None
        )

    extras = words.SENSOR_EXTRAS
    sensor = first(words.SENSOR, extras) or first(frozenset({"id"})) or first(frozenset({"name"}))
    time = first(words.TIME, words.SENSOR | {"sample", "header", "msg"})
    time = paths.get("t") or (None if "counter" in paths else time)
    return Meaning(
        _by_unit(others, paths, is_one_unit=is_one_unit),
        sensor=paths.get("sensor") or sensor,
        time=time,
        time_unit_s=unit_names.scale("time", column_names.time_unit(time)) if time else None,
        counter=paths.get("counter") or first(words.COUNTER - {"n", "samples", "frames"}, extras),
        battery=first(frozenset({"battery"}), frozenset({"percent", "level"})),
    )


def _plain(value: object) -> object:
    """ROS's time, in seconds. Anything else stays as it is."""
    if isinstance(value, dict) and len(value) == 2:
        parts = {key in words.NANOSECONDS: part for key, part in value.items() if type(part) is int}
        if len(parts) == 2:
            return parts[False] + parts[True] * 1e-9
    return value


def _by_unit(
    names: list[str], paths: dict[str, str], *, is_one_unit: bool
) -> dict[str, dict[Vector, VectorKeys]]:
    """Labels tell units apart only if several have an accelerometer. Otherwise they name chips."""
    given = {
        kind: _given_vector(kind, tuple(paths[axis] for axis in axes))
        for kind, axes in zip(unit_names.VECTORS, AXES, strict=True)
        if axes[0] in paths
    }
    vectors = named_vectors([column_names.component(name) for name in names])
    labels = {vector.label for vector in vectors if vector.kind == "accel"}
    has_many = len(labels) + ("accel" in given and "" not in labels) > 1 and not is_one_unit
    units: dict[str, dict[Vector, VectorKeys]] = {"": given} if given else {}
    for vector in vectors:
        keys = VectorKeys(tuple(names[at] for at in vector.places), vector.unit)
        units.setdefault(vector.label if has_many else "", {}).setdefault(vector.kind, keys)
    return {"": units[""]} if "accel" in given else units


def _given_vector(kind: Vector, paths: tuple[str, ...]) -> VectorKeys:
    part = column_names.component(paths[0])
    return VectorKeys(
        paths, unit_names.lookup(kind, part.unit if part else column_names.without_unit(paths[0])[1])
    )
