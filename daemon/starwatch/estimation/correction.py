"""Axis maps and calibrations, applied to batches."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.samples import Batch, Floats


@dataclass(frozen=True, slots=True)
class Affine:
    """``calibrated = matrix · (raw − offset)``, where raw is in a batch's units and after the axis map."""

    offset: Floats
    """(3,)"""
    matrix: Floats
    """(3, 3)"""
    residual: float
    """The error left in a still reading: one standard deviation per axis, over the vector's length."""


@dataclass(frozen=True, slots=True)
class Calibration:
    """One unit's calibration. The magnetometer's matrix includes its turn into the accelerometer's axes."""

    accel: Affine | None = None
    mag: Affine | None = None


def axis_matrix(axes: str) -> Floats:
    """The (3, 3) matrix of a map such as ``"y,x,-z"``, which lists what becomes x, y and z."""
    names = [name.strip().lower() for name in axes.split(",")]
    letters = [name[1:] if name[:1] in "+-" else name for name in names]
    if sorted(letters) != ["x", "y", "z"]:
        raise ValueError(f'{axes!r} must name x, y and z once each, as in "y,x,-z"')
    signs = np.array([[-1.0] if name.startswith("-") else [1.0] for name in names])
    matrix: Floats = np.eye(3)[["xyz".index(letter) for letter in letters]] * signs
    return matrix


def axes_text(matrix: Floats) -> str:
    """The inverse of ``axis_matrix``."""
    return ",".join("-" * int(row.sum() < 0) + "xyz"[int(np.abs(row).argmax())] for row in matrix)


class Corrections:
    """Applies axis maps and calibrations. The gyroscope shares the accelerometer's map, unless it has one."""

    def __init__(
        self,
        axes: Mapping[str, tuple[str, str]],
        calibrations: Mapping[str, Calibration],
        gyro_axes: Mapping[str, str] | None = None,
    ) -> None:
        """``axes`` holds each sensor's maps for its accelerometer and its magnetometer."""
        self._rows = {name: row for row, name in enumerate({**axes, **calibrations}, start=1)}
        self._matrix = np.tile(np.eye(3), (3, len(self._rows) + 1, 1, 1))
        self._shift = np.zeros((3, len(self._rows) + 1, 3))
        for name, (accel, mag) in axes.items():
            gyro = (gyro_axes or {}).get(name, accel)
            self._matrix[:, self._rows[name]] = [axis_matrix(accel), axis_matrix(mag), axis_matrix(gyro)]
        self._axes = self._matrix.copy()
        for name, calibration in calibrations.items():
            for kind, affine in enumerate((calibration.accel, calibration.mag)):
                if affine is not None:
                    at = kind, self._rows[name]
                    self._matrix[at] = affine.matrix @ self._matrix[at]
                    self._shift[at] = affine.matrix @ affine.offset
        self._needed = (self._matrix != np.eye(3)).any((1, 2, 3)) | self._shift.any((1, 2))

    def same(self, other: "Corrections", name: str) -> bool:
        """Whether both correct this sensor alike."""
        here, there = self._rows.get(name, 0), other._rows.get(name, 0)
        return np.array_equal(self._matrix[:, here], other._matrix[:, there]) and np.array_equal(
            self._shift[:, here], other._shift[:, there]
        )

    def axes_of(self, name: str) -> Floats:
        """(3, 3, 3) the maps of this sensor's accelerometer, magnetometer and gyroscope."""
        return self._axes[:, self._rows.get(name, 0)]

    def checksum(self, name: str) -> int:
        """A number that changes with this sensor's corrections, and is the same in every run."""
        row = self._rows.get(name, 0)
        numbers = np.concatenate([self._matrix[:, row].ravel(), self._shift[:, row].ravel()])
        return zlib.crc32((numbers.round(6) + 0.0).astype("<f8").tobytes())

    def apply(self, batch: Batch) -> Batch:
        """The corrected batch. Absent and unusable vectors stay as they are."""
        if not np.count_nonzero(self._needed):
            return batch
        rows = np.array([self._rows.get(name, 0) for name in batch.ids], np.intp)[batch.sensor]

        def correct(kind: int, raw: Floats) -> Floats:
            if not self._needed[kind]:
                return raw
            with np.errstate(invalid="ignore", over="ignore"):
                fixed = np.einsum("nij,nj->ni", self._matrix[kind][rows], raw) - self._shift[kind][rows]
                square = np.einsum("ni,ni->n", raw, raw)
            keep = ~((square < np.inf) & ((square > 0) | (kind == 2)))
            fixed[keep] = raw[keep]
            return np.asarray(fixed)

        gyro = None if batch.gyro is None else correct(2, batch.gyro)
        return Batch(batch.ids, batch.sensor, batch.t, correct(0, batch.accel), correct(1, batch.mag), gyro)
