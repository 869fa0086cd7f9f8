"""Which of a bag's inertial and magnetic streams make up each unit, by the names of their topics."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.quantities.unit_names import Vector

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_STAGES = {"data", "raw", "filtered", "calibrated", "corrected", "uncalibrated", "uncal", "unbiased", "msg"}
_STAGES |= {"sample", "accel", "gyro"}
"""Words for the stages and the parts of one device's readings."""
_GENERIC = _STAGES | {"imu", "imus", "mag", "mags", "magnetic", "magnetometer", "field", "compass"}
_GENERIC |= {"sensor", "sensors", "link", "frame"}
_SECOND_BEST = ("filtered", "uncalibrated", "uncal")
_MOST_FRAMES = 32  # a topic with more has something else in its frame_id, such as a counter


@dataclass(frozen=True, slots=True)
class Stream:
    """The readings of one kind at one place in a topic's messages."""

    topic: str
    place: str
    frame: str
    is_imu: bool

    @property
    def title(self) -> str:
        return self.topic + self.place.replace("/", ".")


@dataclass(slots=True)
class Unit:
    name: str
    imu: list[Stream]
    field: list[Stream]
    """Each is one stream, or several that differ only in their frames."""
    rates: Sequence[Stream] = ()
    """Usually the same as ``imu``. A depth camera has a topic for each of its two chips."""
    is_guess: bool = False
    """Whether the field was given to it only because neither had another partner."""

    def streams(self, kind: Vector) -> Sequence[Stream]:
        return {"accel": self.imu, "mag": self.field, "gyro": self.rates}[kind]


def pair(streams: Sequence[Stream]) -> list[Unit]:
    """The units that have an IMU or, if none has, those of the fields alone."""
    frames = Counter((stream.title, stream.is_imu) for stream in streams)
    sources: dict[tuple[bool, tuple[str, ...]], dict[str, list[Stream]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for stream in streams:
        # Several devices may publish on one topic, and are then told apart by their frames.
        is_shared = 1 < frames[stream.title, stream.is_imu] <= _MOST_FRAMES
        path = stream.topic + stream.place + f"/{stream.frame}" * is_shared
        sources[stream.is_imu, _key(path)][path].append(stream)
    imus = {key: _best(paths, is_imu=True) for (is_imu, key), paths in sources.items() if is_imu}
    fields = {key: _best(paths, is_imu=False) for (is_imu, key), paths in sources.items() if not is_imu}
    if not imus:
        return _named([(path, Unit("", [], held)) for path, held in fields.values()])
    units = {key: Unit("", held, fields.pop(key, ("", []))[1]) for key, (_, held) in imus.items()}
    for key in list(fields):
        # Such as /xsens/imu/acceleration and /xsens/mag: one name begins as the other does, and no third.
        near = [each for each, unit in units.items() if not unit.field and _begins_alike(each, key)]
        if len(near) == 1 and sum(_begins_alike(near[0], other) for other in fields) == 1:
            units[near[0]].field = fields.pop(key)[1]
    if len(units) == len(fields) == 1 and not (unit := next(iter(units.values()))).field:
        unit.field, unit.is_guess = fields.popitem()[1][1], True
    return _named([(imus[key][0], unit) for key, unit in units.items()])


def give_rates(units: Sequence[Unit], with_rates: Collection[Stream]) -> None:
    """Each unit's own rates or, if it has none, those of a topic of the same name that has nothing else."""
    spare = [stream for stream in with_rates if all(stream not in unit.imu for unit in units)]
    for unit in units:
        namesakes = [stream for stream in spare if unit.imu and _key(stream.title) == _key(unit.imu[0].title)]
        has_own = any(stream in with_rates for stream in unit.imu)
        unit.rates = unit.imu if has_own else sorted(namesakes, key=lambda stream: stream.title)[:1]


def _key(path: str) -> tuple[str, ...]:
    """The words that tell one device from another."""
    return tuple(word for word in _words(path) if word not in _GENERIC)


def _words(path: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(path)]


def _begins_alike(one: tuple[str, ...], other: tuple[str, ...]) -> bool:
    length = min(len(one), len(other))
    return length > 0 and one[:length] == other[:length]


def _best(paths: dict[str, list[Stream]], *, is_imu: bool) -> tuple[str, list[Stream]]:
    """Of one device's stages: the raw IMU, since a filter may remove gravity, and the corrected field."""

    def rank(path: str) -> tuple[bool, bool, str]:
        words = _words(path)
        return any(word in words for word in _SECOND_BEST), ("raw" in words) != is_imu, path

    best = min(paths, key=rank)
    return best, paths[best]


def _named(units: list[tuple[str, Unit]]) -> list[Unit]:
    """Each is called after its topic, without a last part such as data_raw, and if need be its place."""
    topics = [(unit.imu or unit.field)[0].topic for _, unit in units]
    for topic, (path, unit) in zip(topics, units, strict=True):
        parts = [part for part in (topic if topics.count(topic) == 1 else path).split("/") if part]
        while len(parts) > 1 and _STAGES.issuperset(_words(parts[-1])):
            parts.pop()
        unit.name = "/".join(parts)[-MAX_ID_LENGTH:] or "imu"
    return [unit for _, unit in units]
