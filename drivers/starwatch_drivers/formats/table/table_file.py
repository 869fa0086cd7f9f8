"""One text table, read once into the spool."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from starwatch_drivers.common.wording import listed
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import Progress, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.recorded_file import GyroClaim, RecordedFile, SensorSpan
from starwatch_drivers.formats.refusals import (
    FaultyFileError,
    too_many_sensors,
)
from starwatch_drivers.formats.scales import scaled
from starwatch_drivers.formats.spool import Chunk, Spool, Stored
from starwatch_drivers.formats.table import doubts
from starwatch_drivers.formats.table.cells.wrapping import unwrapped
from starwatch_drivers.formats.table.columns.mixing import label_column
from starwatch_drivers.formats.table.columns.roles import missing_columns
from starwatch_drivers.formats.table.columns.vectors import Triple, rank_of
from starwatch_drivers.formats.table.opening import Opening, check_layout, open_clock, open_table
from starwatch_drivers.formats.table.sample_reader import Samples
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.table_scales import TableScales
from starwatch_drivers.formats.table.time.runs import Runs
from starwatch_drivers.formats.table.time.trial import Timing
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.quantities.column_names import kind_of
from starwatch_drivers.quantities.unit_names import NAMES, VECTORS, Vector, lookup
from starwatch_drivers.samples import Batch, Floats, Indices

_SAMPLE_ROWS = 1 << 14  # of the whole file, to tell its units by


class TableFile(RecordedFile):
    may_hold_one_quantity = True

    def __init__(self, file: InputFile, job: ReadJob, known: Sequence[TableFormat]) -> None:
        super().__init__(file)
        blocks = unwrapped(file.blocks(job.options.encoding, self.note_cut_archive))
        opening = open_table(file, blocks, job, known)
        self.layout, self._stated = opening.layout, opening.stated
        try:
            self.warnings += [*self._stated.doubts, *check_layout(file, self.layout, job)]
            timing, self._reader, first = open_clock(file, opening, job)
            self.clock, self.timed = timing.clock, timing.is_real
            self._stored: list[tuple[Stored, Stored]] = []
            runs = Runs(self.clock)
            later = (self._reader.read(line, block) for line, block in opening.later_blocks)
            streams, vectors = self._read(chain([first], later), runs, job.spool, job.progress)
            self._scales = TableScales(file.path, opening, self._reader.groups, streams, vectors, job)
        except InputError as error:
            raise FaultyFileError(str(error), {t.kind for t in self.layout.triples if t.kind}) from None
        self._timeline = runs.judge(self._reader.skipped)
        self.modulus, self.restarts = self._timeline.modulus, len(self._timeline.restart_lines)
        self._shift = self._timeline.shift - self.clock.epoch
        self._find_sensors()
        self._has_rates = any("gyro" in span.units for span in self.sensors.values())
        self._state_its_place(job)
        self._describe(opening, timing)
        self._warn(opening, timing, job)

    def _state_its_place(self, job: ReadJob) -> None:
        """What the recording needs, to put this file together with others."""
        stated = self._stated
        self.default_id, self.unit_key = stated.sensor_id or self.input.stem, stated.unit_key
        self.rank = rank_of(kind_of(self.input.stem)[1]) if stated.rank is None else stated.rank
        self.ids_are_labels = self.layout.sensor is None
        self.counter = self if self.clock.from_zero else None
        self.accel_role = self._scales.accel_role
        if accel := next((triple for triple in self.layout.triples if triple.kind == "accel"), None):
            self.accel_unit_is_stated = lookup("accel", accel.unit) is not None
            self.accel_was_negated = stated.accel_is_negated
            self.sign = stated.sign
        if job.options.gyro_unit is None:
            self.gyro_claims = list(self._gyro_claims())

    def _describe(self, opening: Opening, timing: Timing) -> None:
        layout, header = self.layout, self.layout.header
        table = (
            f"table {layout.dialect.describe()}, from line {header.line}"
            if opening.skipped is None
            else "log"
        )
        self.facts["format"] = f"{self._stated.name} ({table})" if self._stated.name else table
        column = f"{header.title(timing.column.column)}: " if timing.column else ""
        self.facts["time"] = (
            column + self.clock.unit + ", with rows spread between stamps" * self.clock.coarse
        )
        if layout.sensor is not None:
            self.facts["sensor"] = header.title(layout.sensor)
        if layout.instance is not None and len(set(header.cells(layout.instance))) > 1:
            name = header.names[layout.instance]
            self.facts["sensor"] = f"the rows whose {name} is 0; --columns sensor={name} reads them all"
        self.facts |= self._scales.facts
        if layout.passed_over:
            self.facts["not used"] = ", ".join(header.title(t.columns[0]) for t in layout.passed_over[:4])

    def _warn(self, opening: Opening, timing: Timing, job: ReadJob) -> None:
        skipped = self._reader.skipped
        if opening.skipped and opening.skipped.count:
            skipped.add(opening.skipped.line, opening.skipped.reason, opening.skipped.count)
        self.skipped = skipped.count
        sensor_of_run = self._sensor_of_stream[self._timeline.stream]
        rows = np.bincount(sensor_of_run, self._timeline.count * ~np.isnan(self._shift))
        title = self.layout.header.title(timing.column.column) if timing.column else ""
        self.warnings += [*self._scales.doubts, *filter(None, [timing.doubt])]
        self.warnings += doubts.about_time(title, self.clock, self._reader, self._timeline)
        self.warnings += doubts.about_names(dict(zip(self.sensors, rows.tolist(), strict=False)), job.options)
        self.warnings += [str(skipped)] * bool(skipped.count)

    def _read(
        self, blocks: Iterator[Samples], runs: Runs, spool: Spool, progress: Progress
    ) -> tuple[Indices, Floats]:
        """Spool the file. Returns the streams and vectors of samples from all over it."""
        reader, count, stride = self._reader, 0, 1
        labels = len({group.label for group in reader.groups})
        self._present = np.zeros((0, 3), bool)
        streams, vectors = [], []
        for samples in blocks:
            if len(reader.names) * labels > MAX_SENSORS:
                raise too_many_sensors(self.path, f"by line {samples.lines.max(initial=1)} it")
            if not len(samples.stream):
                continue
            run, stamps = runs.add(samples.stream, samples.stamps, samples.lines)
            starts = np.flatnonzero(np.diff(run, prepend=-1))
            ends = [run[starts], np.minimum.reduceat(stamps, starts), np.maximum.reduceat(stamps, starts)]
            rows = np.column_stack([run, stamps, samples.vectors.reshape(len(run), -1)])
            self._stored.append((spool.put(np.array(ends)), spool.put(rows)))
            if more := len(reader.names) * len(reader.groups) - len(self._present):
                self._present = np.pad(self._present, ((0, more), (0, 0)))
            x, y, z = np.isfinite(samples.vectors).transpose(2, 0, 1)
            present = np.logical_or.reduceat(x & y & z, starts)
            np.logical_or.at(self._present[:, : present.shape[1]], samples.stream[starts], present)
            streams.append(samples.stream[::stride].copy())
            vectors.append(samples.vectors[::stride].copy())
            if sum(map(len, streams)) > 2 * _SAMPLE_ROWS:
                streams, vectors = [np.concatenate(streams)[::2]], [np.concatenate(vectors)[::2]]
                stride *= 2
            count += len(run)
            progress(self.path, count)
        if not count:
            found = f"{reader.skipped}" if reader.skipped.count else "no row holds a reading that is of use"
            raise InputError(
                f"{self.path}: nothing could be read: {found}. Check the file, or give --columns."
            )
        return np.concatenate(streams), np.concatenate(vectors)

    def _find_sensors(self) -> None:
        groups, timeline = self._reader.groups, self._timeline
        kept = ~np.isnan(self._shift)
        low, high = np.full(len(self._present), np.inf), np.full(len(self._present), -np.inf)
        np.minimum.at(low, timeline.stream[kept], (timeline.low + self._shift)[kept] / self.clock.per_second)
        np.maximum.at(
            high, timeline.stream[kept], (timeline.high + self._shift)[kept] / self.clock.per_second
        )
        rows: dict[str, int] = {}
        self._sensor_of_stream: Indices = np.zeros(len(self._present), np.intp)
        names, wide = list(self._reader.names), len({group.label for group in groups}) > 1
        for number in range(len(self._present)):
            name, at = names[number // len(groups)], number % len(groups)
            if low[number] > high[number] and self.layout.sensor is not None:
                continue  # a name from a row that was skipped
            if wide or not name:
                name = "/".join(filter(None, (name, groups[at].label)))[:MAX_ID_LENGTH]
            self._sensor_of_stream[number] = rows.setdefault(name, len(rows))
            span = self.sensors.setdefault(name, SensorSpan())
            span.start_s, span.end_s = min(span.start_s, low[number]), max(span.end_s, high[number])
            for place, kind in enumerate(VECTORS):
                # Under a column of quantities, every quantity has columns but few may have rows.
                is_there = self.layout.quantity is None or self._present[number, place]
                if is_there and kind in groups[at].triples and np.isfinite(self._scales.size[at, place]):
                    span.units[kind] = (
                        float(self._scales.size[at, place]),
                        float(self._scales.zero[at, place]),
                    )
                    if kind == "mag":
                        span.in_microtesla = bool(self._scales.is_stated[at, place])
                    span.kinds |= {kind} if self._present[number, place] else set()

    def _gyro_claims(self) -> Iterator[GyroClaim]:
        groups, names = self._reader.groups, list(self.sensors)
        alike: dict[str, tuple[Triple, set[str]]] = {}
        for stream in np.flatnonzero(self._present[:, 2]).tolist():
            if np.isfinite(self._scales.size[stream % len(groups), 2]):
                triple = groups[stream % len(groups)].triples["gyro"]
                alike.setdefault(triple.unit, (triple, set()))[1].add(names[self._sensor_of_stream[stream]])
        header = self.layout.header
        for triple, sensors in alike.values():
            title = ", ".join(map(header.title, triple.columns))
            yield GyroClaim(
                title, sorted(sensors), lookup("gyro", triple.unit), self._stated.radians_are_usual
            )

    def lacking(self, kind: Vector) -> str:
        if kind == "accel" and self._scales.no_gravity:
            return self._scales.no_gravity
        if self.layout.quantity is not None:
            kinds = listed(dict.fromkeys(self.layout.header.cells(self.layout.quantity)), 8)
            return f"{self.path}: no row is the {NAMES[kind]}'s; found {kinds}. Record it too."
        if any(triple.kind == kind for triple in self.layout.triples):
            return ""  # its columns are left out, and a warning says why
        return missing_columns(self.path, self.layout.header, kind, self.layout.passed_over)

    @property
    def ticks_per_s(self) -> float:
        return self.clock.per_second

    def lowest_stamp(self) -> float:
        return float(np.nanmin(self._timeline.low + self._shift))

    def delay(self, ticks: float) -> None:
        self._shift = self._shift + ticks
        for span in self.sensors.values():
            span.start_s += ticks / self.clock.per_second
            span.end_s += ticks / self.clock.per_second

    def chunks(self, ids: tuple[str, ...], index: Indices) -> Iterator[Chunk]:
        sensor_of_run = index[self._sensor_of_stream[self._timeline.stream]]
        for ends, rows in self._stored:
            run, lowest, highest = ends()
            shift = self._shift[run.astype(np.intp)]
            start_s = float(np.fmin.reduce(lowest + shift)) / self.clock.per_second
            end_s = float(np.fmax.reduce(highest + shift)) / self.clock.per_second
            if not np.isnan(start_s):
                yield Chunk(start_s, end_s, partial(self._load, rows, ids, sensor_of_run))

    def _load(self, stored: Stored, ids: tuple[str, ...], sensor_of_run: Indices) -> Batch:
        rows = stored()
        run = rows[:, 0].astype(np.intp)
        t = (rows[:, 1] + self._shift[run]) / self.clock.per_second
        group = (
            self._timeline.stream[run] % len(self._scales.size) if len(self._scales.size) > 1 else slice(1)
        )
        accel, mag, *gyro = (
            scaled(
                rows[:, 2 + 3 * at : 5 + 3 * at], self._scales.size[group, at], self._scales.zero[group, at]
            )
            for at in range(rows.shape[1] // 3)
            if at < 2 or self._has_rates
        )
        batch = Batch(ids, sensor_of_run[run], t, accel, mag, gyro[0] if gyro else None)
        wild = np.isnan(t)
        return batch.take(~wild) if wild.any() else batch


def read_table(file: InputFile, job: ReadJob, known: Sequence[TableFormat]) -> TableFile:
    table = TableFile(file, job, known)
    return _as_several_sensors(table, job, known) or table


def _as_several_sensors(table: TableFile, job: ReadJob, known: Sequence[TableFormat]) -> TableFile | None:
    """Time also starts again where one sensor's rows follow another's, under a column of unknown name."""
    if not table.restarts or table.input.is_pipe or (column := label_column(table.layout)) is None:
        return None
    options = job.options.model_copy(update={"columns": {**job.options.columns, "sensor": column + 1}})
    with contextlib.suppress(InputError):
        grouped = TableFile(table.input, replace(job, options=options), known)
        if not grouped.restarts and len(grouped.sensors) == table.restarts + 1:
            return grouped
    return None
