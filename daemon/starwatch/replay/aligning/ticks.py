"""What the ticks say of each unit, as arrays over time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Flags
from starwatch.estimation.rows import Rows
from starwatch.estimation.states import FLAG, OFFLINE
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.samples import Floats, Indices


@dataclass(slots=True)
class Ticks(Rows):
    """Every array is (ticks, units, ...), or (units, ...) for a single tick."""

    state: Indices
    flags: Flags
    window_s: Floats
    q: Floats
    """NaN while the unit is offline, or has no attitude."""
    up: Floats
    """The direction against gravity in the published frame, which references may have tilted."""
    gravity: Floats
    """The size of the unit's mean acceleration."""
    bounds_deg: Floats
    """Of tilt and of heading."""

    @classmethod
    def blank(cls, n: int) -> Self:
        q, up, bounds_deg = (np.full((n, width), np.nan) for width in (4, 3, 2))
        return cls(
            np.full(n, OFFLINE), np.zeros(n, np.int64), np.zeros(n), q, up, np.full(n, np.nan), bounds_deg
        )

    @classmethod
    def of(cls, snapshot: Snapshot, pipeline: Pipeline) -> Self:
        """The tick that the pipeline has just made."""
        q, up = pipeline.placement()
        return cls(
            state=snapshot.state,
            flags=snapshot.sensor_flags & ~FLAG["zeroed"],
            window_s=snapshot.window_s,
            q=np.where((snapshot.state == OFFLINE)[:, None], np.nan, q),
            up=up,
            gravity=quat.norm(pipeline.means().table[:, means.VECTORS][:, :3]),
            bounds_deg=np.column_stack([snapshot.tilt_deg, snapshot.heading_deg]),
        )

    @classmethod
    def stacked(cls, ticks: Sequence[Self], units: int) -> Self:
        """Single ticks, of which the earlier ones may lack the units that came later."""
        for tick in ticks:
            if len(tick.state) < units:
                tick.append(cls.blank(units - len(tick.state)))
        return cls(*(np.stack([getattr(tick, field.name) for tick in ticks]) for field in fields(cls)))
