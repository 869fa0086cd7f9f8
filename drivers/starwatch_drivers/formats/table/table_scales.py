"""The unit of each of a table's vectors, judged on samples from all over the file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import scales
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.recorded_file import AccelRole
from starwatch_drivers.formats.refusals import UntoldError
from starwatch_drivers.formats.scales import Scale
from starwatch_drivers.formats.table.columns.choice import holds_gravity
from starwatch_drivers.formats.table.columns.vectors import Triple, readings
from starwatch_drivers.formats.table.opening import Opening
from starwatch_drivers.formats.table.sample_reader import ColumnGroup
from starwatch_drivers.quantities import physics, unit_names
from starwatch_drivers.quantities.unit_names import NAMES, VECTORS
from starwatch_drivers.samples import Floats, Indices

_JUDGED_SENSORS = 8  # if none of these shows gravity, the others will not
_PADDED_SHARE = 0.25  # of the rows; a slower channel has half the rate or less, and a dropout is shorter


class TableScales:
    """Columns that state the same unit are judged together, so that one dead sensor decides nothing."""

    def __init__(
        self,
        path: Path,
        opening: Opening,
        groups: Sequence[ColumnGroup],
        streams: Indices,
        vectors: Floats,
        job: ReadJob,
    ) -> None:
        """``streams`` is (n,) and ``vectors`` (n, 2 or 3, 3), as in ``Samples``. Raises InputError."""
        self._path, self._header, self._stated, self._job = path, opening.layout.header, opening.stated, job
        self.size, self.zero = np.ones((len(groups), 3)), np.zeros((len(groups), 3))
        """(groups, quantities)"""
        self.is_stated = np.zeros((len(groups), 3), bool)
        self.accel_role: AccelRole = "total"
        self.no_gravity: str | None = None
        """The refusal, if the acceleration is linear and no other file supplies gravity."""
        self.facts: dict[str, str] = {}
        self.doubts: list[str] = []
        for at, kind in enumerate(VECTORS):
            alike: dict[str, list[int]] = {}
            for number, group in enumerate(groups):
                if kind in group.triples:
                    alike.setdefault(group.triples[kind].unit, []).append(number)
            for numbers in alike.values():
                triple, rows = groups[numbers[0]].triples[kind], np.isin(streams % len(groups), numbers)
                scale = self._scale(triple, streams[rows], vectors[rows, at])
                needs_times = job.only is None and "mx" not in job.options.columns
                if kind == "mag" and needs_times and _is_padded(vectors[rows]):
                    scale = Scale(np.nan, scales.UNUSED, doubt=_padding_doubt(triple))
                self.size[numbers, at], self.zero[numbers, at] = scale.size, scale.zero
                self.is_stated[numbers, at] = scale.unit != scales.UNSTATED
                if rows.any() or opening.layout.quantity is None:
                    self.facts.setdefault(NAMES[kind], self._described(triple, scale, len(numbers)))
                if scale.doubt:
                    self.doubts.append(f"{self._place(triple)} {scale.doubt}")

    def _place(self, triple: Triple) -> str:
        return f"line {self._header.line}: {self._header.title(triple.columns[0])}"

    def _scale(self, triple: Triple, streams: Indices, values: Floats) -> Scale:
        options = self._job.options
        try:
            if triple.kind == "mag":
                return scales.mag_scale(values, triple.unit, options, raw_counts=self._job.only is not None)
            if triple.kind == "gyro":
                return scales.gyro_scale(values, triple.unit, options)
            scale = self._accel_scale(triple, streams, values)
        except UntoldError as error:
            raise InputError(f"{self._path}: {self._place(triple)} {error}") from None
        if self._stated.accel_is_negated:
            return replace(scale, size=-scale.size, unit=f"{scale.unit}, negated")
        return scale

    def _accel_scale(self, triple: Triple, streams: Indices, values: Floats) -> Scale:
        """Also finds which part of acceleration it is."""
        options = self._job.options
        sensors = [values[streams == stream] for stream in np.unique(streams)[:_JUDGED_SENSORS]]
        if triple.is_linear and not any(holds_gravity(each, triple.unit) for each in sensors):
            return self._as_linear(
                triple, f"is linear or free acceleration, with no gravity. {self._advice}."
            )
        try:
            scale = scales.accel_scale(values, triple.unit, options, raw_counts=self._job.only is not None)
        except scales.WeightlessError as error:
            return self._as_linear(triple, f"{error.found}. {self._advice}.{error.option}")
        if triple.is_gravity:
            self.accel_role = "gravity"
        elif options.accel_unit is None and self._job.only is None and self.accel_role == "total":
            in_m_s2 = [(readings(each) - scale.zero) * scale.size for each in sensors]
            if any(map(len, in_m_s2)) and not any(map(physics.holds_gravity, in_m_s2)):
                self.accel_role = "doubtful"
        return scale

    @property
    def _advice(self) -> str:
        return self._stated.gravity_advice

    def _as_linear(self, triple: Triple, reason: str) -> Scale:
        self.accel_role, self.no_gravity = "linear", f"{self._path}: {self._place(triple)} {reason}"
        unit, size = unit_names.lookup("accel", triple.unit) or (scales.UNSTATED, 1.0)
        return Scale(size, f"{unit}, without gravity")

    def _described(self, triple: Triple, scale: Scale, count: int) -> str:
        titles = ", ".join(map(self._header.title, triple.columns))
        if triple.gravity:
            titles += f" plus {self._header.title(triple.gravity[0])} and so on"
        more = f" (and {count - 1} more like them)" * (count > 1)
        return f"{titles}{more}: {scale.unit}" + f", zero at {scale.zero:g}" * bool(scale.zero)


def _is_padded(vectors: Floats) -> bool:
    """Whether the field of (n, 2 or 3, 3) samples fills the first rows, and zeros fill it out.

    Delsys exports a slower channel so. Its readings then belong to later times than their rows have.
    """
    vectors = vectors[: np.flatnonzero(np.nan_to_num(vectors[:, 0]).any(axis=1)).max(initial=-1) + 1]
    filled = np.flatnonzero(vectors[:, 1].any(axis=1)).max(initial=-1) + 1
    return bool(0 < filled < (1 - _PADDED_SHARE) * len(vectors))


def _padding_doubt(triple: Triple) -> str:
    columns = ",".join(f"m{axis}={column + 1}" for axis, column in zip("xyz", triple.columns, strict=True))
    return (
        "is zero in all the later rows, as when a slower field is packed into the first rows. Its times are "
        "then unknown, so it is not used. Export it with its own time column or, if it merely stopped, give "
        f"--columns {columns}"
    )
