"""Any number of files as one recording."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import printable
from starwatch_drivers.formats.file_format import Progress, ReadJob
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import Counter, RecordedFile
from starwatch_drivers.formats.spool import Spool, merged
from starwatch_drivers.quantities.unit_names import Vector
from starwatch_drivers.recordings import checks, file_names
from starwatch_drivers.recordings.acceleration import settle_acceleration, without_lost_sensors
from starwatch_drivers.recordings.description import Description, describe
from starwatch_drivers.recordings.finder import Finder
from starwatch_drivers.recordings.gyro_units import settle_gyro_units
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.recordings.naming import name_sensors
from starwatch_drivers.recordings.signs import Signs
from starwatch_drivers.samples import Batch

log = logging.getLogger(__name__)

_USUAL: tuple[Vector, ...] = ("accel", "mag")


class Recording:
    """Files that were read and checked. ``open_recording`` makes one."""

    def __init__(self, members: Sequence[Member], unused: Sequence[Path], spool: Spool) -> None:
        self.files = tuple(member.file for member in members)
        self.unused = tuple(unused)
        """Files in a folder that hold no samples, or none that are needed."""
        self._members, self._spool = members, spool
        self._spans = checks.spans_by_sensor(members)
        self.ids = tuple(sorted(self._spans, key=natural_order))
        """Every sensor. Each batch has these ``ids``."""
        self.start_s = float(min(file.span_s()[0] for file in self.files))
        self.end_s = float(max(file.span_s()[1] for file in self.files))
        self.timed = all(file.timed for file in self.files)
        """False if a file has no time, so that its rows were given a nominal rate."""
        self.signs = Signs(members, self.ids)

    @property
    def parts(self) -> tuple[RecordedFile, ...]:
        """The released name of ``files``."""
        return self.files

    def batches(self) -> Iterator[Batch]:
        """All samples in order of time, streamed. It may be called again."""
        return map(self.signs.applied_to, self.batches_with_own_signs())

    def batches_with_own_signs(self) -> Iterator[Batch]:
        """The same, for whoever applies ``signs`` later."""
        return merged(chunk for member in self._members for chunk in member.chunks(self.ids))

    def ids_in(self, file: RecordedFile) -> list[str]:
        """The sensors of one of ``files``."""
        return next(member.ids for member in self._members if member.file is file)

    def file_units(self, sensor: str, kind: Vector) -> tuple[float, float]:
        """The scale and zero with which ``batch value = (file value − zero) · scale``."""
        known = (span.units[kind] for _, span in self._spans.get(sensor, ()) if kind in span.units)
        scale, zero = next(known, (1.0, 0.0))
        return -scale if kind == "accel" and sensor in self.signs.negated else scale, zero

    def in_microtesla(self) -> dict[str, bool]:
        """Whether each sensor's field is in µT, for those whose files tell."""
        told = ((name, span.in_microtesla) for name, held in self._spans.items() for _, span in held)
        return {name: stated for name, stated in told if stated is not None}

    def describe(self) -> Description:
        """What was detected, and each sensor's rates and gaps. ``str()`` lays it out for a person."""
        return describe(self.files, self.unused, self.ids, self.batches())

    def close(self) -> None:
        """Free the temporary file now, and not when the recording is collected."""
        self._spool.close()


def open_recording(
    paths: Iterable[Path | str] | Path | str,
    options: ReadOptions | None = None,
    *,
    require: Sequence[Vector] | None = None,
    excused: Sequence[Vector] = (),
    progress: Progress = lambda path, samples: None,
) -> Recording:
    """Read files and folders. Raises InputError, and logs a warning for whatever was skipped or assumed.

    By default acceleration is required, and the lack of a magnetometer is only a warning, as is that of a
    kind that is ``excused``. If ``require`` names one kind, then files with that kind alone are taken too,
    as are bare three-column files, files without time, and raw counts as they are.
    """
    if require is None:
        require = _USUAL
        excused = (*excused, "mag")
    only = require[0] if len(require) == 1 else None
    job = ReadJob(options or ReadOptions(), only, Spool(), progress)
    finder = Finder(job)
    try:
        files = finder.read(file_names.expand([paths] if isinstance(paths, Path | str) else paths))
        _start_counters_together([file.counter for file in files if file.counter])
        members = [Member(file, ids) for file, ids in name_sensors(files, job.options.sensor).items()]
        if "accel" in require and "accel" not in excused:
            members = without_lost_sensors(settle_acceleration(members), finder.unused)
        if only:
            members = _with_kind(members, only) or members
        used = {member.file for member in members}
        unused = [*finder.unused, *(file.path for file in files if file not in used)]
        recording = Recording(members, unused, job.spool)
        checks.check(members, require, excused)
        settle_gyro_units(members, recording.ids, warn=only is None)
    except BaseException:
        job.spool.close()
        raise
    for file in recording.files:
        for warning in file.warnings:
            log.warning("%s: %s", printable(str(file.path)), warning)
    return recording


def _with_kind(members: Sequence[Member], kind: Vector) -> list[Member]:
    """The files of the sensors that have this quantity."""
    holders = (member for member in members if any(kind in span.kinds for _, span in member.spans()))
    having = {name for member in holders for name in member.ids}
    return [member for member in members if not having.isdisjoint(member.ids)]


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
