"""What snapshots say of their units, at the times of samples."""

from dataclasses import dataclass, fields

from starwatch.estimation.arrays import Flags
from starwatch_drivers.samples import Floats, Indices, Mask


@dataclass(frozen=True, slots=True)
class SampleAttitudes:
    """A row for each sample, in order of time. The arrays mean what those of a ``Snapshot`` do."""

    ids: tuple[str, ...]
    sensor: Indices
    """(n,) index into ``ids``."""
    t: Floats
    q: Floats
    state: Indices
    noise_deg: Floats
    tilt_deg: Floats
    heading_deg: Floats
    window_s: Floats
    age_s: Floats
    flags: Flags
    """The unit's, with those of the whole snapshot."""

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: Indices | Mask) -> "SampleAttitudes":
        return SampleAttitudes(self.ids, *(getattr(self, field.name)[rows] for field in fields(self)[1:]))
