"""What units have learned of their fields, in the form in which it is saved and recorded."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from starwatch.estimation.correction import Corrections, axes_text, axis_matrix
from starwatch.estimation.selfcheck.field_check import LEVEL_DIP_RAD
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Floats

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


class LearnedCorrections:
    """What each unit has learned, by its id. That includes units that have not been heard since a restart."""

    def __init__(self) -> None:
        self.of: dict[str, Learned] = {}
        self.revision = 0
        """Changes whenever ``of`` does."""

    def configure(self, corrections: Corrections, *, learns: bool, site_dip: float | None) -> None:
        self._corrections, self._learns, self._site_dip = corrections, learns, site_dip

    def replace(self, learned: Mapping[str, Learned]) -> set[str]:
        """Take these in place of all, as far as they hold with the settings. Returns the ids that changed."""
        old, self.of = self.of, {name: one for name, one in learned.items() if self._holds(name, one)}
        changed = {name for name in old | self.of if old.get(name) != self.of.get(name)}
        self.revision += bool(changed)
        return changed

    def drop(self, name: str) -> None:
        self.revision += self.of.pop(name, None) is not None

    def keep(self, name: str, axes: Floats, iron: Floats, signature: complex) -> None:
        strength, checksum = math.exp(signature.real), self._corrections.checksum(name)
        self.of[name] = Learned(axes_text(axes), iron.tolist(), strength, signature.imag, checksum)
        self.revision += 1

    def _holds(self, name: str, learned: Learned) -> bool:
        # The sign of a learned map was chosen by the dip, and may be that of the wrong hemisphere.
        by_dip = learned.axes != "x,y,z" and abs(learned.dip_rad) > LEVEL_DIP_RAD
        is_mirrored = by_dip and learned.dip_rad * (self._site_dip or 0) < 0
        return self._learns and learned.corrections == self._corrections.checksum(name) and not is_mirrored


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
