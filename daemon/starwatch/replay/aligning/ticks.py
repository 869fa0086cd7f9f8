"""What the ticks say of each unit, as arrays over time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Flags
from starwatch.estimation.hops import ACCEL
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import FLAG, OFFLINE
from starwatch.estimation.tracking.tracker import LONGEST_PREDICTION_S
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.samples import Floats, Indices


@dataclass(slots=True)
class Ticks(Rows):
    """Every array is (ticks, units, ...), or (units, ...) for a single tick."""

    state: Indices = column(OFFLINE)
    flags: Flags = column(0)
    snapshot_flags: Flags = column(0)
    window_s: Floats = column(0.0)
    age_s: Floats = column(np.nan)
    late_s: Floats = column(0.0)
    """How old a tracked attitude is. It is not carried to the tick if the unit's samples have stopped."""
    noise_deg: Floats = column(np.nan)
    published: Floats = column(np.nan, 4)
    """The snapshot's attitude, which has any zero taken off."""
    q: Floats = column(np.nan, 4)
    """With no zero. NaN while the unit is offline, or has no attitude."""
    up: Floats = column(np.nan, 3)
    """The direction against gravity in the published frame, which references may have tilted."""
    gravity: Floats = column(np.nan)
    """The size of the unit's mean acceleration."""
    bounds_deg: Floats = column(np.nan, 2)
    """Of tilt and of heading."""

    @classmethod
    def of(cls, snapshot: Snapshot, pipeline: Pipeline) -> Self:
        """The tick that the pipeline has just made."""
        q, up = pipeline.placement()
        reports = pipeline.means().reports()
        stopped_s = np.where(snapshot.age_s >= LONGEST_PREDICTION_S, snapshot.age_s, 0.0)
        return cls(
            state=snapshot.state,
            flags=snapshot.sensor_flags,
            snapshot_flags=np.full(len(q), sum(FLAG[name] for name in snapshot.flags)),
            window_s=snapshot.window_s,
            age_s=snapshot.age_s,
            late_s=np.where(
                reports.track.tracked, reports.track.late_s, stopped_s
            ),  # a body's units stop together
            noise_deg=snapshot.noise_deg,
            published=snapshot.q,
            q=np.where((snapshot.state == OFFLINE)[:, None], np.nan, q),
            up=up,
            gravity=quat.norm(reports.rest.vectors[:, ACCEL]),
            bounds_deg=np.column_stack([snapshot.tilt_deg, snapshot.heading_deg]),
        )

    @classmethod
    def stacked(cls, ticks: Sequence[Self], units: int) -> Self:
        """Single ticks, of which the earlier ones may lack the units that came later."""
        ticks = [
            t if len(t.state) == units else cls.joined([t, cls.blank(units - len(t.state))]) for t in ticks
        ]
        return cls(*(np.stack([getattr(tick, field.name) for tick in ticks]) for field in fields(cls)))
