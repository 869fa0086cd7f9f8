"""Any number of files as one recording."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import listed, printable, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import Part, Progress, Track
from starwatch_drivers.formats.refusals import too_many_sensors
from starwatch_drivers.formats.spool import Spool, merged
from starwatch_drivers.formats.table.table_file import TablePart
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.unit_names import NAMES, VECTORS, Vector
from starwatch_drivers.recordings import file_names
from starwatch_drivers.recordings.finder import Finder
from starwatch_drivers.recordings.naming import name_sensors
from starwatch_drivers.samples import Batch

if TYPE_CHECKING:
    from starwatch_drivers.recordings.description import Description

log = logging.getLogger(__name__)

_OVERLAP_S = 0.25  # consecutive files of one sensor may overlap by the samples that came late


class Recording:
    """Files that were read and checked. ``open_recording`` makes one."""

    def __init__(self, named: dict[Part, list[str]], unused: Sequence[Path], spool: Spool) -> None:
        self.parts = tuple(named)
        self.unused = tuple(unused)
        """Files in a folder that hold no samples, or none that are needed."""
        self._named, self._spool = named, spool
        self._tracks: dict[str, list[tuple[Part, Track]]] = defaultdict(list)
        for part, names in named.items():
            for name, track in zip(names, part.tracks.values(), strict=True):
                self._tracks[name].append((part, track))
        self.ids = tuple(sorted(self._tracks, key=natural_order))
        """Every sensor. Each batch has these ``ids``."""
        self.start_s = float(min(part.span_s()[0] for part in named))
        self.end_s = float(max(part.span_s()[1] for part in named))
        self.timed = all(part.timed for part in named if isinstance(part, TablePart))
        """False if a file has no time, so that its rows were given a nominal rate."""

    def batches(self) -> Iterator[Batch]:
        """All samples in order of time, streamed. It may be called again."""
        rows = {name: row for row, name in enumerate(self.ids)}
        return merged(
            piece
            for part, names in self._named.items()
            for piece in part.pieces(self.ids, np.array([rows[name] for name in names], np.intp))
        )

    def file_units(self, sensor: str, kind: Vector) -> tuple[float, float]:
        """The scale and zero with which ``batch value = (file value − zero) · scale``."""
        known = (track.units[kind] for _, track in self._tracks.get(sensor, ()) if kind in track.units)
        return next(known, (1.0, 0.0))

    def describe(self) -> "Description":
        """What was detected, and each sensor's rates and gaps. ``str()`` lays it out for a person."""
        from starwatch_drivers.recordings.description import describe

        return describe(self)

    def close(self) -> None:
        """Free the temporary file now, and not when the recording is collected."""
        self._spool.close()

    def _check(self, require: Sequence[Vector], excused: Sequence[Vector]) -> None:
        if len(self.ids) > MAX_SENSORS:
            raise too_many_sensors(self.parts[-1].path, "with it the recording")
        for kind in require:
            has = {name for name, held in self._tracks.items() if any(kind in t.units for _, t in held)}
            for part, names in self._named.items():
                if isinstance(part, TablePart) and has.isdisjoint(names) and kind not in excused:
                    raise InputError(part.lacking(kind))
            bare = [name for name in self.ids if all(kind not in t.kinds for _, t in self._tracks[name])]
            if bare:
                log.warning("no %s reading was found for %s", NAMES[kind], listed(bare))
        for name, held in self._tracks.items():
            for kind in require:
                _refuse_overlap(name, [(part, track) for part, track in held if kind in track.kinds])
        if len(require) > 1:
            self._warn_if_apart()

    def _warn_if_apart(self) -> None:
        spans = {}
        for name, held in self._tracks.items():
            for kind in VECTORS[:2]:
                if tracks := [track for _, track in held if kind in track.kinds]:
                    span = min(track.start_s for track in tracks), max(track.end_s for track in tracks)
                    spans[f"the {NAMES[kind]} of {quoted(name)}"] = span
        if not spans:
            return
        first, last = min(spans, key=lambda key: spans[key][1]), max(spans, key=lambda key: spans[key][0])
        if spans[first][1] + 1 < spans[last][0]:
            log.warning(
                "%s ends at %.3f s, before %s begins at %.3f s, so they are never solved together. Check "
                "that their times come from one clock",
                *(first, spans[first][1], last, spans[last][0]),
            )


def _holds(part: Part) -> set[Vector]:
    return {kind for track in part.tracks.values() for kind in track.kinds}


def _refuse_overlap(name: str, held: list[tuple[Part, Track]]) -> None:
    held = [(part, track) for part, track in held if not part.follows_on]
    for (one, early), (other, late) in pairwise(sorted(held, key=lambda pair: pair[1].start_s)):
        if min(early.end_s, late.end_s) - late.start_s > min(_OVERLAP_S, (late.end_s - late.start_s) / 2):
            raise InputError(
                f"{one.path} and {other.path} both hold sensor {quoted(name)} at {late.start_s:.3f} s, so "
                "they seem to be separate trials. Name one trial's files at a time."
            )


def open_recording(
    paths: Iterable[Path | str] | Path | str,
    options: ReadOptions | None = None,
    *,
    require: Sequence[Vector] = ("accel", "mag"),
    excused: Sequence[Vector] = (),
    progress: Progress = lambda path, samples: None,
) -> Recording:
    """Read files and folders. Raises InputError, and logs a warning for whatever was skipped or assumed.

    If ``require`` names one kind, then files with that kind alone are taken too, as are bare three-column
    files, files without time, and raw counts as they are. The lack of a kind that is ``excused`` is only a
    warning.
    """
    options = options or ReadOptions()
    spool = Spool()
    finder = Finder(options, require[0] if len(require) == 1 else None, spool, progress)
    try:
        parts = finder.read(file_names.expand([paths] if isinstance(paths, Path | str) else paths))
        _start_counters_together([p for p in parts if isinstance(p, TablePart) and p.clock.from_zero])
        named = name_sensors(parts, options.sensor)
        if len(require) == 1:
            named = _with_kind(named, require[0]) or named
        recording = Recording(named, [*finder.unused, *(p.path for p in parts if p not in named)], spool)
        recording._check(require, excused)
    except BaseException:
        spool.close()
        raise
    for part in named:
        for warning in part.warnings:
            log.warning("%s: %s", printable(str(part.path)), warning)
    return recording


def _with_kind(named: dict[Part, list[str]], kind: Vector) -> dict[Part, list[str]]:
    """The files of the sensors that have this quantity."""
    having = {name for part, names in named.items() if kind in _holds(part) for name in names}
    return {part: names for part, names in named.items() if not having.isdisjoint(names)}


def _start_counters_together(parts: Sequence[TablePart]) -> None:
    """Time starts at the lowest counter, where a file that began just after a wrap is not the lowest."""
    modulus = max((part.modulus or 0 for part in parts), default=0)
    if modulus and any(part.lowest_stamp() > 0.75 * modulus for part in parts):
        for part in parts:
            if part.lowest_stamp() < 0.25 * modulus:
                part.delay(modulus)
    start_s = min((part.lowest_stamp() / part.clock.per_second for part in parts), default=0)
    for part in parts:
        part.delay(-round(start_s * part.clock.per_second, 4))
