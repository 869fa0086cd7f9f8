"""Which sensor a file belongs to, when it does not say."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.formats.input_file import InputFile, as_text
from starwatch_drivers.formats.recorded_file import UNNAMED, RecordedFile
from starwatch_drivers.formats.table.columns.vectors import rank_of
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities.unit_names import Vector

_INERTIAL = re.compile(r"[\W_]*(?:inertial|imu(?![a-z]*\d))[\W_]*$", re.IGNORECASE)


def _kinds(file: RecordedFile) -> set[Vector]:
    return {kind for span in file.sensors.values() for kind in span.units or span.kinds}


def _folder(path: Path) -> str:
    return as_text(path.absolute().parent.resolve().name) or InputFile(path).stem


def _sets(files: Sequence[RecordedFile]) -> list[tuple[str, list[RecordedFile]]]:
    """Files of one quantity each, gathered into sensors: by the rest of their names, or else by folder."""
    by_name = defaultdict(list)
    for file in files:
        rest = _INERTIAL.sub("", column_names.kind_of(file.input.stem)[2])
        by_name[file.path.absolute().parent, rest].append(file)
    sets = []
    strays: dict[Path, list[RecordedFile]] = defaultdict(list)
    for (folder, rest), members in by_name.items():
        if len({frozenset(_kinds(member)) for member in members}) > 1:
            sets.append((rest or _folder(members[0].path), members))
        else:
            strays[folder] += members
    for members in strays.values():
        counts = Counter(kind for member in members for kind in _kinds(member))
        if len(members) > 1 and counts["accel"] == 1 and counts["mag"] <= 1:
            sets.append((_folder(members[0].path), members))
        else:
            sets += [(member.default_id, [member]) for member in members]
    return sets


def _best(members: Sequence[RecordedFile]) -> list[RecordedFile]:
    """One file for each quantity, where an export has both a calibrated and a raw one."""
    ranks = {file: rank_of(column_names.kind_of(file.input.stem)[1]) for file in members}
    return [
        file
        for file in members
        if not any(ranks[other] < ranks[file] and _kinds(file) <= _kinds(other) for other in members)
    ]


def name_sensors(files: Sequence[RecordedFile], sensor: str | None) -> dict[RecordedFile, list[str]]:
    """The id for each of each file's sensors. A file that another makes needless is left out."""
    # A label that every file's columns share, such as IMU1, names no sensor.
    labelled = [f for f in files if f.ids_are_labels and len(f.sensors) == 1]
    labels = Counter((*file.sensors, frozenset(_kinds(file))) for file in labelled)
    unnamed = [file for file in files if UNNAMED in file.sensors]
    unnamed += [f for f in labelled if f not in unnamed and labels[*f.sensors, frozenset(_kinds(f))] > 1]
    partial = [f for f in unnamed if f.may_hold_one_quantity and not _kinds(f) >= {"accel", "mag"}]
    sets = [(file.default_id, [file]) for file in unnamed if file not in partial] + _sets(partial)

    places = defaultdict(set)
    for name, members in sets:
        places[name].add(members[0].path.absolute().parent)
    by_folder = Counter(_folder(members[0].path) for name, members in sets if len(places[name]) > 1)
    given: dict[RecordedFile, str] = {}
    for name, members in sets:
        folder = _folder(members[0].path)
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
