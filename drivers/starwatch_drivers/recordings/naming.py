"""Which sensor a file belongs to, when it does not say."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from starwatch_drivers.formats.recorded_file import UNNAMED, RecordedFile
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities.unit_names import Vector

_INERTIAL = re.compile(r"[\W_]*(?:inertial|imu(?![a-z]*\d))[\W_]*$", re.IGNORECASE)
_GRAVITY = re.compile(r"grav(?:ity)?", re.IGNORECASE)


class FileSet(NamedTuple):
    """One sensor's files."""

    name: str
    files: list[RecordedFile]


def _kinds(file: RecordedFile) -> set[Vector]:
    return {kind for span in file.sensors.values() for kind in span.units or span.kinds}


def _is_whole(file: RecordedFile) -> bool:
    return _kinds(file) >= {"accel", "mag"} and file.accel_role in ("total", "doubtful")


def _folder(file: RecordedFile) -> str:
    return file.input.folder.name or file.input.stem


def _rest_of_name(file: RecordedFile) -> str:
    """The file's name without its quantity."""
    kind, _, rest = column_names.kind_of(file.input.stem)
    if kind is None:
        rest = column_names.kind_of(_GRAVITY.sub("Accel", file.input.stem))[2]
    return _INERTIAL.sub("", rest)


def _sets(files: Sequence[RecordedFile]) -> list[FileSet]:
    """Files of one quantity each, gathered into sensors: by their format, their names, or else by folder."""
    by_place = defaultdict(list)
    for file in files:
        by_place[_place(file)].append(file)
    sets = []
    for siblings in by_place.values():
        by_name = _by_name(siblings)
        whole = [each for each in by_name if set().union(*map(_kinds, each.files)) >= {"accel", "mag"}]
        rest = [each for each in by_name if each not in whole]
        sets += _as_one(by_name) or whole + (_as_one(rest) or rest)
    return sets


def _by_name(siblings: Sequence[RecordedFile]) -> list[FileSet]:
    keys = {file.unit_key for file in siblings} - {None}
    by_name = defaultdict(list)
    for file in siblings:
        name = _rest_of_name(file) if file.unit_key is None else file.unit_key if len(keys) > 1 else ""
        by_name[name].append(file)
    sets = []
    for name, files in by_name.items():
        if len({(frozenset(_kinds(file)), file.accel_role, file.rank) for file in files}) > 1:
            sets.append(FileSet(name or _folder(files[0]), files))
        else:
            sets += [FileSet(file.default_id, [file]) for file in files]
    return sets


def _as_one(sets: Sequence[FileSet]) -> list[FileSet]:
    """The sets as one sensor, if they have one accelerometer between them, and no second magnetometer."""

    def having(*roles: str) -> list[FileSet]:
        return [s for s in sets if any("accel" in _kinds(f) and f.accel_role in roles for f in s.files)]

    accelerometers = having("total", "doubtful") or having("gravity") or having("linear")
    fields = [each for each in sets if any("mag" in _kinds(file) for file in each.files)]
    if len(sets) < 2 or len(accelerometers) != 1 or len(fields) > 1:
        return []
    files = [file for each in sets for file in each.files]
    return [FileSet(accelerometers[0].name if fields == accelerometers else _folder(files[0]), files)]


def _place(file: RecordedFile) -> Path:
    return file.path.absolute().parent


def _best(members: Sequence[RecordedFile]) -> list[RecordedFile]:
    """One file for each quantity: that with gravity in it, and then a calibrated before a raw one."""

    def beats(one: RecordedFile, other: RecordedFile) -> bool:
        if not _kinds(other) <= _kinds(one):
            return False
        if "accel" in _kinds(other) and one.accel_role != other.accel_role:
            return one.accel_role == "total"
        return one.rank < other.rank

    return [file for file in members if not any(beats(other, file) for other in members)]


def name_sensors(files: Sequence[RecordedFile], sensor: str | None) -> dict[RecordedFile, list[str]]:
    """The id for each of each file's sensors. A file that another makes needless is left out."""
    # A label that every file's columns share, such as IMU1, names no sensor.
    labelled = [f for f in files if f.ids_are_labels and len(f.sensors) == 1]
    labels = Counter((*file.sensors, frozenset(_kinds(file))) for file in labelled)
    unnamed = [file for file in files if UNNAMED in file.sensors]
    unnamed += [f for f in labelled if f not in unnamed and labels[*f.sensors, frozenset(_kinds(f))] > 1]
    partial = [f for f in unnamed if f.may_hold_one_quantity and not _is_whole(f)]
    sets = [FileSet(file.default_id, [file]) for file in unnamed if file not in partial] + _sets(partial)

    places = defaultdict(set)
    for name, members in sets:
        places[name].add(_place(members[0]))
    by_folder = Counter(_folder(members[0]) for name, members in sets if len(places[name]) > 1)
    given: dict[RecordedFile, str] = {}
    for name, members in sets:
        folder = _folder(members[0])
        if len(places[name]) > 1:
            name = folder if by_folder[folder] == 1 else f"{folder}/{name}"
        given |= dict.fromkeys(_best(members), sensor or name[-MAX_ID_LENGTH:])
    return {
        file: [
            given[file] if file in given and (len(file.sensors) == 1 or not t) else t for t in file.sensors
        ]
        for file in files
        if file in given or file not in unnamed
    }
