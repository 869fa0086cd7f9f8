"""Any number of files as one recording."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import listed, printable, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import Progress, ReadJob
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import Counter, RecordedFile, SensorSpan
from starwatch_drivers.formats.refusals import too_many_sensors
from starwatch_drivers.formats.spool import Spool, merged
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.unit_names import NAMES, VECTORS, Vector
from starwatch_drivers.recordings import file_names
from starwatch_drivers.recordings.description import Description, describe
from starwatch_drivers.recordings.finder import Finder
from starwatch_drivers.recordings.naming import name_sensors
from starwatch_drivers.samples import Batch

log = logging.getLogger(__name__)

_OVERLAP_S = 0.25  # consecutive files of one sensor may overlap by the samples that came late


class Recording:
    """Files that were read and checked. ``open_recording`` makes one."""

    def __init__(self, named: dict[RecordedFile, list[str]], unused: Sequence[Path], spool: Spool) -> None:
        self.files = tuple(named)
        self.unused = tuple(unused)
        """Files in a folder that hold no samples, or none that are needed."""
        self._named, self._spool = named, spool
        self._spans: dict[str, list[tuple[RecordedFile, SensorSpan]]] = defaultdict(list)
        for file, names in named.items():
            for name, span in zip(names, file.sensors.values(), strict=True):
                self._spans[name].append((file, span))
        self.ids = tuple(sorted(self._spans, key=natural_order))
        """Every sensor. Each batch has these ``ids``."""
        self.start_s = float(min(file.span_s()[0] for file in named))
        self.end_s = float(max(file.span_s()[1] for file in named))
        self.timed = all(file.timed for file in named)
        """False if a file has no time, so that its rows were given a nominal rate."""

    @property
    def parts(self) -> tuple[RecordedFile, ...]:
        """The released name of ``files``."""
        return self.files

    def batches(self) -> Iterator[Batch]:
        """All samples in order of time, streamed. It may be called again."""
        rows = {name: row for row, name in enumerate(self.ids)}
        return merged(
            chunk
            for file, names in self._named.items()
            for chunk in file.chunks(self.ids, np.array([rows[name] for name in names], np.intp))
        )

    def file_units(self, sensor: str, kind: Vector) -> tuple[float, float]:
        """The scale and zero with which ``batch value = (file value − zero) · scale``."""
        known = (span.units[kind] for _, span in self._spans.get(sensor, ()) if kind in span.units)
        return next(known, (1.0, 0.0))

    def describe(self) -> Description:
        """What was detected, and each sensor's rates and gaps. ``str()`` lays it out for a person."""
        return describe(self.files, self.unused, self.ids, self.batches())

    def close(self) -> None:
        """Free the temporary file now, and not when the recording is collected."""
        self._spool.close()

    def _check(self, require: Sequence[Vector], excused: Sequence[Vector]) -> None:
        if len(self.ids) > MAX_SENSORS:
            raise too_many_sensors(self.files[-1].path, "with it the recording")
        for kind in require:
            has = {name for name, held in self._spans.items() if any(kind in t.units for _, t in held)}
            for file, names in self._named.items():
                if has.isdisjoint(names) and kind not in excused and (refusal := file.lacking(kind)):
                    raise InputError(refusal)
            bare = [name for name in self.ids if all(kind not in t.kinds for _, t in self._spans[name])]
            if bare:
                log.warning("no %s reading was found for %s", NAMES[kind], listed(bare))
        for name, held in self._spans.items():
            for kind in require:
                _refuse_overlap(name, [(file, span) for file, span in held if kind in span.kinds])
        if len(require) > 1:
            self._warn_if_apart()

    def _warn_if_apart(self) -> None:
        spans = {}
        for name, held in self._spans.items():
            for kind in VECTORS[:2]:
                if having := [span for _, span in held if kind in span.kinds]:
                    ends = min(span.start_s for span in having), max(span.end_s for span in having)
                    spans[f"the {NAMES[kind]} of {quoted(name)}"] = ends
        if not spans:
            return
        first, last = min(spans, key=lambda key: spans[key][1]), max(spans, key=lambda key: spans[key][0])
        if spans[first][1] + 1 < spans[last][0]:
            log.warning(
                "%s ends at %.3f s, before %s begins at %.3f s, so they are never solved together. Check "
                "that their times come from one clock",
                *(first, spans[first][1], last, spans[last][0]),
            )


def _holds(file: RecordedFile) -> set[Vector]:
    return {kind for span in file.sensors.values() for kind in span.kinds}


def _refuse_overlap(name: str, held: list[tuple[RecordedFile, SensorSpan]]) -> None:
    held = [(file, span) for file, span in held if file.run_log is None]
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
    finder = Finder(ReadJob(options, require[0] if len(require) == 1 else None, spool, progress))
    try:
        files = finder.read(file_names.expand([paths] if isinstance(paths, Path | str) else paths))
        _start_counters_together([file.counter for file in files if file.counter])
        named = name_sensors(files, options.sensor)
        if len(require) == 1:
            named = _with_kind(named, require[0]) or named
        recording = Recording(named, [*finder.unused, *(f.path for f in files if f not in named)], spool)
        recording._check(require, excused)
    except BaseException:
        spool.close()
        raise
    for file in named:
        for warning in file.warnings:
            log.warning("%s: %s", printable(str(file.path)), warning)
    return recording


def _with_kind(named: dict[RecordedFile, list[str]], kind: Vector) -> dict[RecordedFile, list[str]]:
    """The files of the sensors that have this quantity."""
    having = {name for file, names in named.items() if kind in _holds(file) for name in names}
    return {file: names for file, names in named.items() if not having.isdisjoint(names)}


def _start_counters_together(counters: Sequence[Counter]) -> None:
    """Time starts at the lowest counter, where a file that began just after a wrap is not the lowest."""
    modulus = max((counter.modulus or 0 for counter in counters), default=0)
    if modulus and any(counter.lowest_stamp() > 0.75 * modulus for counter in counters):
        for counter in counters:
            if counter.lowest_stamp() < 0.25 * modulus:
                counter.delay(modulus)
    start_s = min((counter.lowest_stamp() / counter.ticks_per_s for counter in counters), default=0)
    for counter in counters:
        counter.delay(-round(start_s * counter.ticks_per_s, 4))
