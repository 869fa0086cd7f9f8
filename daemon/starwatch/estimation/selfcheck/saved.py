"""What a unit has learned of its field, in the form in which it is saved and recorded."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from starwatch.estimation.correction import axis_matrix
from starwatch_drivers.limits import MAX_SENSORS

_LARGEST = 1e20


@dataclass(frozen=True, slots=True)
class Learned:
    axes: str
    """As ``mag_axes`` is written. It applies after the config's own map."""
    offset: list[float]
    """It is taken off after that, and is in the magnetometer's unit."""
    strength: float
    dip_rad: float
    """Of the field that is left."""
    corrections: int
    """The checksum of the config's corrections at the time. With others, this means nothing."""

    def to_message(self) -> dict[str, Any]:
        return asdict(self)

    def checksum(self) -> int:
        """A number above zero that tells this correction from another."""
        return 1 + zlib.crc32(repr((self.axes, self.offset)).encode())


def checked(saved: object) -> dict[str, Learned]:
    """The inverse of ``to_message`` for each unit. Raises ValueError for anything else."""
    if not isinstance(saved, Mapping) or len(saved) > MAX_SENSORS:
        raise ValueError("the self-calibrations are malformed")
    return {name: _checked(name, entry) for name, entry in saved.items()}


def _checked(name: str, entry: object) -> Learned:
    match entry:
        case {
            "axes": str(axes),
            "offset": [_, _, _] as offset,
            "strength": strength,
            "dip_rad": dip_rad,
            "corrections": int(corrections),
        } if all(map(_is_number, [*offset, strength, dip_rad])):
            axis_matrix(axes)
            if strength > 1 / _LARGEST and abs(dip_rad) <= math.pi / 2:
                return Learned(axes, [float(part) for part in offset], strength, dip_rad, corrections)
    raise ValueError(f"the self-calibration of {name!r} is malformed")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < _LARGEST
