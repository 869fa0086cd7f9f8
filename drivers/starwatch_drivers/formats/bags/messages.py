"""The inertial and magnetic readings in a topic's messages, however deep an author's own type nests them."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import zstandard
from rosbags.interfaces import Nodetype
from rosbags.interfaces.typing import Typesdict
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from starwatch_drivers.formats.bags.storage import ZSTD_MAGIC, Topic
from starwatch_drivers.formats.mcap_records import MAX_RECORD_BYTES
from starwatch_drivers.quantities import column_names

IMU, FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
_VECTOR = "geometry_msgs/msg/Vector3Stamped"  # older drivers publish the field as this
_MENTION = re.compile(r"\b(?:Imu|MagneticField)\b")
_IDL_PART = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)
_ABSENT = (float("nan"),) * 3
_MOST_LEVELS = 8


class Reading(NamedTuple):
    is_imu: bool
    place: str
    """The fields that lead to it in the message."""
    frame: str
    stamp_s: float
    values: tuple[float, ...]
    """Acceleration and rate, or the field and three NaNs."""


Decoder = Callable[[bytes], Iterator[Reading]]


def full_name(kind: str) -> str:
    package, _, name = kind.rpartition("/")
    return kind if package.endswith("/msg") else f"{package}/msg/{name}"


def decoder_for(topic: Topic, message_files: Mapping[str, str]) -> Decoder | None:
    """None if the topic can hold no reading. Raises LookupError if nothing defines its type.

    ``message_files`` holds the text of .msg files by their stems, for a bag that has no definitions.
    """
    kind = full_name(topic.type)
    is_field = kind == _VECTOR and column_names.kind_of(topic.name)[0] == "mag"
    is_plain = is_field or kind in (IMU, FIELD)
    if not is_plain and topic.definition and not _MENTION.search(topic.definition):
        return None
    if not is_plain and not topic.definition and kind in _standard_types(is_ros1=False):
        return None
    is_ros1 = topic.encoding == "ros1msg"
    types = {} if is_plain else _own_types(topic, kind, message_files)
    known = {**_standard_types(is_ros1=is_ros1), **types}
    if kind not in known:
        raise LookupError(kind)
    store = get_typestore(Stores.EMPTY)
    store.register({name: known[name] for name in _needed(kind, known)})
    decode = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
    if is_field:
        return lambda data: _as_field(decode(_unpacked(data), kind))
    routes = {name: _routes(name, known) for name in _needed(kind, known)}
    if not is_plain and not routes[kind]:
        return None
    return partial(_decoded, decode=decode, kind=kind, routes=routes)


@cache
def _standard_types(*, is_ros1: bool) -> Typesdict:
    return dict(get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST).fielddefs)


def _own_types(topic: Topic, kind: str, message_files: Mapping[str, str]) -> Typesdict:
    types: Typesdict = {}
    if topic.encoding.endswith("idl"):
        for text in filter(str.strip, _IDL_PART.split(topic.definition)):
            types |= get_types_from_idl(text)
    elif topic.definition:
        types |= get_types_from_msg(topic.definition, kind)
    elif kind.rpartition("/")[2] in message_files:
        for stem, text in message_files.items():
            types |= get_types_from_msg(text, f"{kind.rpartition('/')[0]}/{stem}")
    return types


def _inner_types(kind: str, known: Typesdict) -> Iterator[tuple[str, str, bool]]:
    """Each field that holds messages: its name, their type, and whether it is a list of them."""
    for name, description in known[kind][1]:
        detail: Any = description[1]
        if description[0] == Nodetype.NAME:
            yield name, detail, False
        elif description[0] != Nodetype.BASE and detail[0][0] == Nodetype.NAME:
            yield name, detail[0][1], True


def _needed(kind: str, known: Typesdict, levels: int = _MOST_LEVELS) -> set[str]:
    """The type and all those within it."""
    if not levels:
        raise LookupError(kind)
    return {kind}.union(*(_needed(inner, known, levels - 1) for _, inner, _ in _inner_types(kind, known)))


Routes = Mapping[str, list[tuple[str, str, bool]]]


def _routes(kind: str, known: Typesdict) -> list[tuple[str, str, bool]]:
    """The type's fields that lead to a reading."""
    return [field for field in _inner_types(kind, known) if _needed(field[1], known) & {IMU, FIELD}]


def _unpacked(data: bytes) -> bytes:
    """ROS 2 can compress each message by itself."""
    return zstandard.decompress(data, MAX_RECORD_BYTES) if data.startswith(ZSTD_MAGIC) else data


def _decoded(
    data: bytes, decode: Callable[[bytes, str], Any], kind: str, routes: Routes
) -> Iterator[Reading]:
    return _readings(decode(_unpacked(data), kind), kind, routes, "", 0.0)


def _readings(message: Any, kind: str, routes: Routes, place: str, stamp_s: float) -> Iterator[Reading]:
    """A reading whose own stamp is zero has that of the message around it."""
    stamp_s = _stamp_s(message) or stamp_s
    if kind == IMU:
        accel = _given(message.linear_acceleration, message.linear_acceleration_covariance)
        gyro = _given(message.angular_velocity, message.angular_velocity_covariance)
        yield Reading(True, place, message.header.frame_id, stamp_s, accel + gyro)
    elif kind == FIELD:
        yield Reading(False, place, message.header.frame_id, stamp_s, _xyz(message.magnetic_field) + _ABSENT)
    for name, inner, is_list in routes[kind]:
        if is_list:
            for number, item in enumerate(getattr(message, name)):
                yield from _readings(item, inner, routes, f"{place}/{name}{number}", stamp_s)
        else:
            yield from _readings(getattr(message, name), inner, routes, f"{place}/{name}", stamp_s)


def _as_field(message: Any) -> Iterator[Reading]:
    yield Reading(False, "", message.header.frame_id, _stamp_s(message), _xyz(message.vector) + _ABSENT)


def _stamp_s(message: Any) -> float:
    header = getattr(message, "header", None) or getattr(message, "Header", None)
    stamp = getattr(header, "stamp", None)
    return float(stamp.sec + stamp.nanosec / 1e9) if stamp else 0.0


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def _given(vector: Any, covariance: Any) -> tuple[float, ...]:
    """A first covariance of −1 marks a vector that the device lacks, though some drivers mean unknown."""
    values = _xyz(vector)
    return _ABSENT if covariance[0] == -1 and not any(values) else values
