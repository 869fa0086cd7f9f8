"""The file of calibrations: JSON that a person can read, with a format version."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from starwatch.config.estimator import Axes
from starwatch.estimation.calibration.unit_calibration import (
    PLAIN_AXES,
    Alignment,
    UnitCalibration,
    on_one_scale,
)
from starwatch.estimation.correction import Affine, Calibration
from starwatch_drivers.common.atomic_file import atomic_write
from starwatch_drivers.common.config_table import SensorId, Settings
from starwatch_drivers.common.text_files import read_text
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS

__all__ = ["load_calibrations"]

VERSION = 1
MAX_FILE_BYTES = 16 << 20  # three times what the most sensors need
MAX_CONDITION = 1e3  # no working sensor has one axis a thousand times weaker than another
LARGEST = 1e30  # beyond it, the square of a corrected reading can overflow
CURE = "Mend it, or move the file away and run starwatch calibrate again."

Number = Annotated[float, Field(strict=True, gt=-LARGEST, lt=LARGEST)]
Vector = tuple[Number, Number, Number]
Matrix = tuple[Vector, Vector, Vector]
Residual = Annotated[float, Field(strict=True, ge=0, le=1)]


def _invertible(matrix: Matrix) -> Matrix:
    gains = np.linalg.svd(matrix, compute_uv=False)
    if gains[2] * MAX_CONDITION <= gains[0] or gains[2] < 1 / LARGEST:
        raise ValueError("the matrix is singular, so it would flatten the readings")
    return matrix


def _orthogonal(matrix: Matrix) -> Matrix:
    if not np.allclose(np.linalg.svd(matrix, compute_uv=False), 1, atol=0.01):
        raise ValueError("the matrix is singular or stretches, and must only turn or mirror")
    return matrix


class _Affine(Settings):
    offset: Vector
    matrix: Annotated[Matrix, AfterValidator(_invertible)]
    residual: Residual = 0.01

    def arrays(self) -> Affine:
        return Affine(np.array(self.offset), np.array(self.matrix), self.residual)


class _Alignment(Settings):
    matrix: Annotated[Matrix, AfterValidator(_orthogonal)]
    residual: Residual = 0.01


class _Unit(Settings):
    accel_axes: Axes = PLAIN_AXES[0]
    mag_axes: Axes = PLAIN_AXES[1]
    accel: _Affine | None = None
    mag: _Affine | None = None
    alignment: _Alignment | None = None
    field_strength: Annotated[Number, Field(gt=0)] | None = None

    def parts(self) -> UnitCalibration:
        return UnitCalibration(
            (self.accel_axes, self.mag_axes),
            self.accel.arrays() if self.accel else None,
            self.mag.arrays() if self.mag else None,
            Alignment(np.array(self.alignment.matrix), self.alignment.residual) if self.alignment else None,
            self.field_strength,
        )


class _File(Settings):
    version: int = Field(strict=True, ge=1)
    sensors: dict[SensorId, _Unit] = Field(max_length=MAX_SENSORS)


def load_calibrations(
    path: Path | None, axes: Mapping[str, tuple[str, str]] | None = None
) -> dict[str, Calibration]:
    """Each sensor's calibration. Pass ``config.axes()``, so that it survives a change of an axis map."""
    if path is None:
        return {}
    units = read_parts(path)
    if axes is not None:
        units = {name: parts.after(axes.get(name, PLAIN_AXES)) for name, parts in units.items()}
    return on_one_scale(units)


def read_parts(path: Path) -> dict[str, UnitCalibration]:
    """The file's content, checked."""
    document = _read_json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if version is None:
        raise InputError(
            f'{path}: this has no "version", so it is not a saved calibration. '
            "Name a file that starwatch calibrate --output wrote."
        )
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path}: its format is version {version}, and this starwatch reads up to {VERSION}. "
            "Upgrade starwatch."
        )
    try:
        return {name: unit.parts() for name, unit in _File.model_validate(document).sensors.items()}
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(repr(str(key))[1:-1] for key in first["loc"])
        raise InputError(f"{path}: {place}: {first['msg'].removeprefix('Value error, ')}. {CURE}") from None


def _read_json(path: Path) -> object:
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: there is no such calibration file. "
            "Make it with starwatch calibrate, or remove the key calibration from the config."
        )
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the calibration is not valid JSON: {error}. {CURE}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Two files pasted together may hold one unit twice, and the later need not be the right one."""
    for key, count in Counter(key for key, _ in pairs).most_common(1):
        if count > 1:
            raise ValueError(f"{key!r} is given twice")
    return dict(pairs)


def write_parts(path: Path, units: Mapping[str, UnitCalibration]) -> None:
    """Replace the file, so that a crash leaves either the old one or the new one."""
    if len(units) > MAX_SENSORS:
        raise InputError(f"{path}: it would hold over {MAX_SENSORS} sensors. Save to another file.")
    document = {"version": VERSION, "sensors": {name: _entry(parts) for name, parts in units.items()}}
    try:
        with atomic_write(path) as file:
            file.write(f"{readable_json(document)}\n".encode())
    except OSError as error:
        raise InputError(
            f"{path}: cannot save the calibration: {error.strerror}. Name another file with --output."
        ) from None


def readable_json(document: object) -> str:
    """Indented JSON with each vector on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    # A string cannot hold a line break, so this matches nothing inside a name.
    return re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)


def _entry(parts: UnitCalibration) -> dict[str, Any]:
    entry: dict[str, Any] = {"accel_axes": parts.axes[0], "mag_axes": parts.axes[1]}
    for key, part in (("accel", parts.accel), ("mag", parts.mag), ("alignment", parts.alignment)):
        if part is not None:
            offset = {"offset": rounded(part.offset)} if isinstance(part, Affine) else {}
            entry[key] = {**offset, "matrix": rounded(part.matrix), "residual": rounded(part.residual)}
    if parts.strength:
        entry["field_strength"] = rounded(parts.strength)
    return entry


def rounded(values: Any) -> Any:
    """A number or an array as plain floats of nine significant digits."""
    if np.ndim(values):
        return [rounded(value) for value in values]
    return float(f"{values:.9g}") + 0.0
