"""A bag's streams as sensors: their units, their clock and their samples."""

from collections.abc import Sequence

import numpy as np

from starwatch_drivers.common.wording import abridged, counted, printable, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import scales
from starwatch_drivers.formats.bags.gathering import BAG_TIME, FIRST, SECOND, STAMP, STREAM, Gathering
from starwatch_drivers.formats.bags.pairing import Stream, Unit, give_rates, pair
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.recorded_file import BatchFile, GyroClaim
from starwatch_drivers.formats.refusals import NotARecordingError, UntoldError
from starwatch_drivers.formats.scales import Scale
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.quantities.unit_names import NAMES, Vector
from starwatch_drivers.samples import Batch, Floats, Mask

_ADVANCING_SHARE = 0.9  # of a stream's stamps; whole seconds, or misplaced nanoseconds, advance less often
_SAME_CLOCK_S = 1.0  # messages reach a bag sooner than this
_FIELD_UNITS = {"T": 50e-6, "gauss": 0.5, "uT": 50.0, "nT": 50e3}
"""The Earth's field in each. ROS prescribes tesla, and drivers publish all of these."""


class BagFile(BatchFile):
    def __init__(self, file: InputFile, job: ReadJob) -> None:
        super().__init__(file, job.spool)
        self._job, self._bag = job, Gathering(file, job)
        self._number = {stream: number for number, stream in enumerate(self._bag.streams)}
        self._weightless: list[str] = []
        self.facts["format"] = self._bag.storage.kind
        count = len(self._bag.streams)
        self._sensor = np.full(count, -1)
        self._is_imu = np.array([stream.is_imu for stream in self._bag.streams], bool)
        self._size, self._zero = np.full((count, 2), np.nan), np.zeros((count, 2))
        """Of each stream's two vectors. A size of NaN leaves one out."""

        units = self._units()
        for row, unit in enumerate(units):
            self._sensor[self._numbers([*unit.imu, *unit.field, *unit.rates])] = row
        found = {unit.name: self._find_scales(unit) for unit in units}
        self._lag_s, self._is_stamped = self._find_clock()
        ids = tuple(unit.name for unit in units)
        for block in self._bag.blocks:
            if len(batch := self._batch(block(), ids)):
                self.survey(batch)
                self.store(batch)
        for unit in units:
            self._describe(unit, found[unit.name])
        self._warn()

    def _numbers(self, streams: Sequence[Stream]) -> list[int]:
        return [self._number[stream] for stream in streams]

    def _sample(self, streams: Sequence[Stream]) -> Floats:
        return np.concatenate([self._bag.samples[number] for number in self._numbers(streams)])

    def _units(self) -> list[Unit]:
        """Raises NotARecordingError if there is none."""
        units = pair([stream for stream in self._bag.streams if self._is_usable(stream)])
        if not units or not (units[0].imu or self._job.only == "mag"):
            raise self._refusal()
        give_rates(units, self._bag.with_rates)
        return units

    def _is_usable(self, stream: Stream) -> bool:
        """A driver may leave a vector zero, and a filter may remove gravity."""
        values = np.nan_to_num(self._sample([stream])[:, FIRST])
        if not values.any():
            return False
        if stream.is_imu:
            try:
                scales.accel_scale(values, "m/s2", self._job.options, raw_counts=self._job.only is not None)
            except scales.WeightlessError:
                self._weightless.append(stream.title)
                return False
            except UntoldError:
                return True  # it is refused with its advice, if it is chosen
        return True

    def _refusal(self) -> InputError:
        bag = self._bag
        if self._weightless:
            return InputError(
                f"{self.path}: the acceleration in {quoted(self._weightless[0])} has no gravity in it. "
                "Record the driver's raw topic."
            )
        if not bag.storage.is_whole or bag.bad_messages:
            return InputError(
                f"{self.path}: the bag is damaged or cut short before any reading. Copy it again."
            )
        if bag.undefined:
            topic, kind = next(iter(bag.undefined.items()))
            return NotARecordingError(
                f"{self.path}: it has no sensor_msgs/Imu, and does not define {quoted(kind)}, the type of "
                f"{quoted(topic)}. If that holds one, put its package's .msg files beside this file.",
                is_table=True,
            )
        topics = abridged(map(quoted, bag.topics), 8) or "none"
        return NotARecordingError(
            f"{self.path}: it has no sensor_msgs/Imu with acceleration; its topics are {topics}. Record the "
            "IMU's topic too.",
            is_table=True,
        )

    def _find_scales(self, unit: Unit) -> dict[Vector, Scale]:
        options, raw_counts = self._job.options, self._job.only is not None
        found: dict[Vector, Scale] = {}
        try:
            if streams := unit.imu:
                values = self._sample(streams)[:, FIRST]
                found["accel"] = scales.accel_scale(values, "m/s2", options, raw_counts=raw_counts)
            if unit.rates:
                found["gyro"] = scales.gyro_scale(self._sample(unit.rates)[:, SECOND], "rad/s", options)
            if streams := unit.field:
                values = self._sample(streams)[:, FIRST]
                found["mag"] = scales.mag_scale(values, _field_unit(values), options, raw_counts=raw_counts)
        except UntoldError as error:
            raise InputError(f"{self.path}: {quoted(streams[0].title)} {error}") from None
        for kind, scale in found.items():
            at = self._numbers(unit.streams(kind)), int(kind == "gyro")
            self._size[at], self._zero[at] = scale.size, scale.zero
        return found

    def _find_clock(self) -> tuple[Floats, Mask]:
        """For each stream, how long after its stamps the bag got it, and whether to go by those stamps.

        They are used where they advance, and all the streams are then on one clock.
        """
        lag_s = np.array([_lag_s(sample) for sample in self._bag.samples])
        used = lag_s[self._sensor >= 0]
        is_stamped = ~np.isnan(lag_s) if np.ptp(used) < _SAME_CLOCK_S else np.abs(lag_s) < _SAME_CLOCK_S
        stamped = is_stamped[self._sensor >= 0]
        self.facts["time"] = "the headers' stamps"
        if not stamped.all():
            where = "where the headers' stamps" if stamped.any() else "since the headers' stamps"
            self.facts["time"] = f"the bag's own, {where} are zero, coarse or on clocks of their own"
        return lag_s, is_stamped

    def _batch(self, rows: Floats, ids: tuple[str, ...]) -> Batch:
        rows = rows[self._sensor[rows[:, STREAM].astype(np.intp)] >= 0]
        stream = rows[:, STREAM].astype(np.intp)
        stamps_s = np.where(rows[:, STAMP] > 0, rows[:, STAMP], rows[:, BAG_TIME] - self._lag_s[stream])
        t_s = np.where(self._is_stamped[stream], stamps_s, rows[:, BAG_TIME])
        first = scales.scaled(rows[:, FIRST], self._size[stream, 0], self._zero[stream, 0])
        gyro = scales.scaled(rows[:, SECOND], self._size[stream, 1], self._zero[stream, 1])
        is_imu = self._is_imu[stream, None]
        accel, mag = np.where(is_imu, first, np.nan), np.where(is_imu, np.nan, first)
        return Batch(ids, self._sensor[stream], t_s, accel, mag, None if np.isnan(gyro).all() else gyro)

    def _describe(self, unit: Unit, found: dict[Vector, Scale]) -> None:
        span = self.sensors[unit.name]
        for kind, scale in found.items():
            title = quoted(unit.streams(kind)[0].title)
            if kind in span.kinds:
                span.units[kind] = scale.size, scale.zero
                self.facts[NAMES[kind]] = "; ".join(
                    filter(None, (self.facts.get(NAMES[kind]), f"{title}: {scale.unit}"))
                )
            if kind == "gyro" and kind in span.kinds and self._job.options.gyro_unit is None:
                self.gyro_claims.append(GyroClaim(title, [unit.name], (scale.unit, scale.size)))
            if scale.doubt:
                self.warnings.append(f"{title} {scale.doubt}")
        if unit.is_guess:
            self.warnings.append(
                f"{quoted(unit.field[0].title)} is the only field, and is taken for that of "
                f"{quoted(unit.imu[0].title)}. If its axes differ, set mag_axes in a --config"
            )

    def _warn(self) -> None:
        unused = {stream.title for stream in self._bag.streams}
        unused -= {
            stream.title for stream, row in zip(self._bag.streams, self._sensor, strict=True) if row >= 0
        }
        if unused:
            self.facts["not used"] = printable(abridged(sorted(unused), 8))
        if not self._bag.storage.is_whole:
            self.warnings.append("it is damaged or was cut short, and is read as far as it can be")
        self.skipped = self._bag.bad_messages
        if self.skipped:
            self.warnings.append(f"skipped {counted(self.skipped, 'damaged message')}")


def _lag_s(sample: Floats) -> float:
    """From a stream's stamps to the bag's times, or NaN if the stamps are of no use."""
    stamped = sample[sample[:, STAMP] > 0]
    steps_s = np.diff(stamped[:, STAMP])
    if len(stamped) * 2 <= len(sample) or (steps_s > 0).sum() < _ADVANCING_SHARE * len(steps_s):
        return np.nan
    return float(np.median(stamped[:, BAG_TIME] - stamped[:, STAMP]))


def _field_unit(values: Floats) -> str:
    """The unit that puts the (n, 3) fields nearest to the Earth's."""
    lengths = np.linalg.norm(values[(np.abs(values) < ABSURD).all(axis=1)], axis=1)
    length = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
    return min(_FIELD_UNITS, key=lambda unit: abs(np.log(length / _FIELD_UNITS[unit])))
