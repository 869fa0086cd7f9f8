"""One text table, read once into the spool."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from starwatch_drivers.common import text_files as text
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import scales
from starwatch_drivers.formats.file_format import Progress, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import GyroClaim, RecordedFile, SensorSpan
from starwatch_drivers.formats.refusals import NotARecordingError, UntoldError, too_many_sensors
from starwatch_drivers.formats.spool import Chunk, Spool, Stored
from starwatch_drivers.formats.table import doubts
from starwatch_drivers.formats.table.cells.wrapping import unwrapped
from starwatch_drivers.formats.table.columns.roles import missing_columns
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.formats.table.opening import open_table
from starwatch_drivers.formats.table.sample_reader import SampleReader
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.time.runs import Runs
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.quantities.unit_names import NAMES, VECTORS, Vector, lookup
from starwatch_drivers.samples import Batch, Floats, Indices

_SAMPLE_ROWS = 1 << 14  # of the whole file, to tell its units by


class TableFile(RecordedFile):
    may_hold_one_quantity = True

    def __init__(self, file: InputFile, job: ReadJob, known: Sequence[TableFormat]) -> None:
        super().__init__(file)
        path, options, only, spool, progress = file.path, job.options, job.only, job.spool, job.progress
        blocks = unwrapped(text.blocks(path, encoding=options.encoding, on_cut=self.note_cut_archive))
        opening = open_table(file, blocks, job, known)
        self.layout, self.clock, self.timed = opening.layout, opening.clock, opening.timed
        header = self.layout.header
        self.default_id = opening.table_format.sensor_id(file, header)
        self.ids_are_labels = self.layout.sensor is None
        self.counter = self if self.clock.from_zero else None
        self._reader = SampleReader(path, self.layout, opening.time)
        self._stored: list[tuple[Stored, Stored]] = []
        runs = Runs(self.clock)
        chosen = self._read(chain([(header.first_row_line, opening.text)], blocks), runs, spool, progress)
        self._timeline = runs.judge(self._reader.skipped)
        self.modulus, self.restarts = self._timeline.modulus, len(self._timeline.restart_lines)
        self._shift = self._timeline.shift - self.clock.epoch

        self.facts["format"] = f"table {self.layout.dialect.describe()}, from line {header.line}"
        column = f"{header.title(opening.time.column)}: " if opening.time else ""
        self.facts["time"] = (
            column + self.clock.unit + ", with rows spread between stamps" * self.clock.coarse
        )
        if self.layout.sensor is not None:
            self.facts["sensor"] = header.title(self.layout.sensor)
        self._find_scales(*chosen, options, only)
        self._find_sensors()
        if options.gyro_unit is None:
            self.gyro_claims = list(self._gyro_claims())
        if self.layout.passed_over:
            self.facts["not used"] = ", ".join(
                header.title(t.columns[0]) for t in self.layout.passed_over[:4]
            )
        self.skipped = self._reader.skipped.count
        rows = np.bincount(
            self._sensor_of_stream[self._timeline.stream], self._timeline.count * ~np.isnan(self._shift)
        )
        self.warnings += doubts.about_time(column.rstrip(": "), self.clock, self._reader, self._timeline)
        self.warnings += doubts.about_names(dict(zip(self.sensors, rows.tolist(), strict=False)), options)
        self.warnings += [str(self._reader.skipped)] * bool(self.skipped)

    def _read(
        self, blocks: Iterator[tuple[int, str]], runs: Runs, spool: Spool, progress: Progress
    ) -> tuple[Indices, Floats]:
        """Spool the file. Returns the streams and vectors of samples from all over it."""
        reader, count, stride = self._reader, 0, 1
        labels = len({group.label for group in reader.groups})
        self._present = np.zeros((0, 3), bool)
        streams, vectors = [], []
        for line, block in blocks:
            samples = reader.read(line, block)
            if len(reader.names) * labels > MAX_SENSORS:
                raise too_many_sensors(self.path, f"by line {line + block.count(chr(10)) - 1} it")
            if not len(samples.stream):
                continue
            run, stamps = runs.add(samples.stream, samples.stamps, samples.lines)
            starts = np.flatnonzero(np.diff(run, prepend=-1))
            ends = [run[starts], np.minimum.reduceat(stamps, starts), np.maximum.reduceat(stamps, starts)]
            rows = np.column_stack([run, stamps, samples.vectors.reshape(len(run), -1)])
            self._stored.append((spool.put(np.array(ends)), spool.put(rows)))
            if more := len(reader.names) * len(reader.groups) - len(self._present):
                self._present = np.pad(self._present, ((0, more), (0, 0)))
            present = np.logical_or.reduceat(np.isfinite(samples.vectors[:, :, 0]), starts)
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

    def _find_scales(
        self,
        stream: Indices,
        vectors: Floats,
        options: ReadOptions,
        only: Vector | None,
    ) -> None:
        """Columns that state the same unit are judged together, so that one dead sensor decides nothing."""
        groups, header = self._reader.groups, self.layout.header
        self._size, self._zero = np.ones((len(groups), 3)), np.zeros((len(groups), 3))
        for at, kind in enumerate(VECTORS):
            alike: dict[str, list[int]] = {}
            for number, group in enumerate(groups):
                if kind in group.triples:
                    alike.setdefault(group.triples[kind].unit, []).append(number)
            for spelling, numbers in alike.items():
                triple = groups[numbers[0]].triples[kind]
                values = vectors[np.isin(stream % len(groups), numbers), at]
                place = f"line {header.line}: {header.title(triple.columns[0])}"
                try:
                    if kind == "accel":
                        scale = scales.accel_scale(values, spelling, options, raw_counts=only is not None)
                    elif kind == "mag":
                        scale = scales.mag_scale(values, spelling, options, raw_counts=only is not None)
                    else:
                        scale = scales.gyro_scale(values, spelling, options)
                except scales.WeightlessError as error:
                    message, whole = f"{self.path}: {place} {error}", len(self.layout.triples) > 1
                    raise NotARecordingError(message, is_table=not whole, is_suspect=whole) from None
                except UntoldError as error:
                    raise InputError(f"{self.path}: {place} {error}") from None
                self._size[numbers, at], self._zero[numbers, at] = scale.size, scale.zero
                self.facts.setdefault(NAMES[kind], self._described(triple, scale, len(numbers)))
                if scale.doubt:
                    self.warnings.append(f"{place} {scale.doubt}")

    def _described(self, triple: Triple, scale: scales.Scale, count: int) -> str:
        titles = ", ".join(map(self.layout.header.title, triple.columns))
        more = f" (and {count - 1} more like them)" * (count > 1)
        return f"{titles}{more}: {scale.unit}" + f", zero at {scale.zero:g}" * bool(scale.zero)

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
                if kind in groups[at].triples and np.isfinite(self._size[at, place]):
                    span.units[kind] = float(self._size[at, place]), float(self._zero[at, place])
                    span.kinds |= {kind} if self._present[number, place] else set()

    def _gyro_claims(self) -> Iterator[GyroClaim]:
        groups, names = self._reader.groups, list(self.sensors)
        alike: dict[str, tuple[Triple, set[str]]] = {}
        for stream in np.flatnonzero(self._present[:, 2]).tolist():
            if np.isfinite(self._size[stream % len(groups), 2]):
                triple = groups[stream % len(groups)].triples["gyro"]
                alike.setdefault(triple.unit, (triple, set()))[1].add(names[self._sensor_of_stream[stream]])
        header = self.layout.header
        is_plain = set(header.names) >= {"t", "sensor", "ax", "gx"}
        for triple, sensors in alike.values():
            title = ", ".join(map(header.title, triple.columns))
            yield GyroClaim(title, sorted(sensors), lookup("gyro", triple.unit), is_plain)

    def lacking(self, kind: Vector) -> str:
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
        group = self._timeline.stream[run] % len(self._size) if len(self._size) > 1 else slice(1)
        accel, mag, *gyro = (
            _scaled(rows[:, 2 + 3 * at : 5 + 3 * at], self._size[group, at], self._zero[group, at])
            for at in range(rows.shape[1] // 3)
            if at < 2 or not np.isnan(self._size[:, at]).all()
        )
        batch = Batch(ids, sensor_of_run[run], t, accel, mag, gyro[0] if gyro else None)
        wild = np.isnan(t)
        return batch.take(~wild) if wild.any() else batch


def _scaled(raw: Floats, size: Floats, zero: Floats) -> Floats:
    """(n, 3) vectors in a batch's units. One that is partly missing, absurd or clipped is made infinite."""
    raw = np.ascontiguousarray(raw)
    sound = np.abs(raw) < ABSURD
    if zero.any():
        # A converter whose zero is mid-scale clips at both ends of its range.
        top = np.where(np.log2(np.maximum(zero, 3)) % 1 == 0, 2 * zero - 1, np.nan)[:, None]
        sound &= (raw != top) & ((raw != 0) | np.isnan(top))
    with np.errstate(over="ignore"):
        vectors: Floats = (raw - zero[:, None]) * size[:, None]
    if not sound.all():
        vectors[~sound.all(axis=1) & ~np.isnan(vectors).all(axis=1)] = np.inf
    return vectors
