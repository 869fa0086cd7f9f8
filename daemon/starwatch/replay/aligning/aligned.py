"""The result of ``align``."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from starwatch.estimation.arrays import Flags
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(frozen=True, slots=True)
class Aligned:
    """Samples in the published frame, a row for each. What is absent, clipped or has no attitude is NaN."""

    ids: tuple[str, ...]
    sensor: Indices
    """(n,) index into ``ids``."""
    t: Floats
    accel: Floats
    """(n, 3) m/s², with gravity removed."""
    gyro: Floats
    """(n, 3) rad/s."""
    mag: Floats
    """(n, 3)"""
    q: Floats
    """(n, 4) the attitude that turned the sample. A zero has no part in it."""
    state: Indices
    """(n,) index into ``STATE_NAMES``."""
    tilt_deg: Floats
    """(n,) the 95% bound on the attitude's error in tilt."""
    heading_deg: Floats
    flags: Flags
    """(n,) bits that ``flag_names`` spells out."""

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: slice | Indices | Mask) -> "Aligned":
        return Aligned(self.ids, *(getattr(self, field.name)[rows] for field in fields(self)[1:]))

    def of(self, sensor: str) -> "Aligned":
        """One unit's samples."""
        return self.take(self.sensor == self.ids.index(sensor))

    @staticmethod
    def join(parts: Iterable["Aligned"]) -> "Aligned":
        """All that one call of ``align`` gave. Raises ValueError if that is nothing."""
        parts = list(parts)
        if not parts:
            raise ValueError("there are no samples to join")
        columns = (
            np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Aligned)[1:]
        )
        return Aligned(parts[-1].ids, *columns)  # ids are only ever added at the end
