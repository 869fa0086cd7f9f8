"""Which sensor a file belongs to, when it does not say."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.formats.recorded_file import UNNAMED, Part
from starwatch_drivers.formats.table.columns.vectors import rank_of
from starwatch_drivers.formats.table.table_file import TablePart
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.quantities import column_names
from starwatch_drivers.quantities.unit_names import Vector
from starwatch_drivers.recordings import file_names

_XSENS_ID = re.compile(r"[_-]([0-9A-Fa-f]{8})$")
_INERTIAL = re.compile(r"[\W_]*(?:inertial|imu(?![a-z]*\d))[\W_]*$", re.IGNORECASE)


def _kinds(part: Part) -> set[Vector]:
    return {kind for track in part.tracks.values() for kind in track.units or track.kinds}


def _folder(path: Path) -> str:
    return file_names.as_text(path.absolute().parent.resolve().name) or file_names.stem(path)


def _own_name(part: Part) -> str:
    stem = file_names.stem(part.path)
    if isinstance(part, TablePart) and (device := _XSENS_ID.search(stem)):
        header = part.layout.header
        if stem.upper().startswith("MT_") or header.preamble.lstrip('"').startswith("//"):
            return device[1]
        if "packetcounter" in map(str.lower, header.names):
            return device[1]
    return stem


def _sets(parts: Sequence[Part]) -> list[tuple[str, list[Part]]]:
    """Files of one quantity each, gathered into sensors: by the rest of their names, or else by folder."""
    by_name = defaultdict(list)
    for part in parts:
        rest = _INERTIAL.sub("", column_names.kind_of(file_names.stem(part.path))[2])
        by_name[part.path.absolute().parent, rest].append(part)
    sets = []
    strays: dict[Path, list[Part]] = defaultdict(list)
    for (folder, rest), members in by_name.items():
        if len({frozenset(_kinds(member)) for member in members}) > 1:
            sets.append((rest or _folder(members[0].path), members))
        else:
            strays[folder] += members
    for members in strays.values():
        counts = Counter(kind for member in members for kind in _kinds(member))
        if counts["accel"] == counts["mag"] == 1:
            sets.append((_folder(members[0].path), members))
        else:
            sets += [(_own_name(member), [member]) for member in members]
    return sets


def _best(members: Sequence[Part]) -> list[Part]:
    """One file for each quantity, where an export has both a calibrated and a raw one."""
    ranks = {part: rank_of(column_names.kind_of(file_names.stem(part.path))[1]) for part in members}
    return [
        part
        for part in members
        if not any(ranks[other] < ranks[part] and _kinds(part) <= _kinds(other) for other in members)
    ]


def name_sensors(parts: Sequence[Part], sensor: str | None) -> dict[Part, list[str]]:
    """The id for each of each file's tracks. A file that another makes needless is left out."""
    # A label that every file's columns share, such as IMU1, names no sensor.
    labelled = [
        p for p in parts if isinstance(p, TablePart) and p.layout.sensor is None and len(p.tracks) == 1
    ]
    labels = Counter((*part.tracks, frozenset(_kinds(part))) for part in labelled)
    unnamed = [part for part in parts if UNNAMED in part.tracks]
    unnamed += [p for p in labelled if p not in unnamed and labels[*p.tracks, frozenset(_kinds(p))] > 1]
    partial = [p for p in unnamed if isinstance(p, TablePart) and not _kinds(p) >= {"accel", "mag"}]
    sets = [(_own_name(part), [part]) for part in unnamed if part not in partial] + _sets(partial)

    places = defaultdict(set)
    for name, members in sets:
        places[name].add(members[0].path.absolute().parent)
    by_folder = Counter(_folder(members[0].path) for name, members in sets if len(places[name]) > 1)
    given: dict[Part, str] = {}
    for name, members in sets:
        folder = _folder(members[0].path)
        if len(places[name]) > 1:
            name = folder if by_folder[folder] == 1 else f"{folder}/{name}"
        given |= dict.fromkeys(_best(members), sensor or name[-MAX_ID_LENGTH:])
    return {
        part: [given[part] if part in given and (len(part.tracks) == 1 or not t) else t for t in part.tracks]
        for part in parts
        if part in given or part not in unnamed
    }
