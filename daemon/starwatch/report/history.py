"""All that a report shows, gathered in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.means import Means
from starwatch.estimation.states import DISTURBED, FLAG, STILL
from starwatch.estimation.turns.watch import Turn
from starwatch.pipeline.angles import Angle
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay.reason_tally import ReasonTally
from starwatch.report.angle_history import AngleHistory
from starwatch.report.envelope import Envelope
from starwatch.report.time_series import (
    HEADING_BOUND,
    HEADING_ERROR,
    ROLL,
    TILT_BOUND,
    TILT_ERROR,
    YAW,
    TimeSeries,
    stack,
    widened,
)
from starwatch.report.truth import Truth, frame_of
from starwatch_drivers.samples import Floats

CHUNK_CELLS = 20_000
MOST_MOMENTS = 2048
MOST_EVENTS = 1000
MOST_SAMPLED_CELLS = 200_000
ROUNDING_DEG = 1e-4
"""A lone reference has neither error nor bound, and must not fail on the last digit."""

SNAPSHOTS, SCORED, WITHIN, TILT_SQUARES, HEADING_SQUARES, ANGLE_SQUARES = range(6)


@dataclass(slots=True)
class LinkRecord:
    statuses: Counter[str] = field(default_factory=Counter)
    count: int = 0
    squares: float = 0.0
    worst_deg: float = 0.0


class History:
    """Totals are exact. Charts keep every extreme. Medians and pairs come from evenly spaced snapshots."""

    def __init__(
        self,
        moments: Iterable[tuple[Snapshot, Means]],
        *,
        rate_hz: float,
        truth: Truth | None = None,
        references: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """``moments`` holds each snapshot and the means it was solved from."""
        self.truth, self.references = truth, dict(references or {})
        self.count = 0
        self.totals = np.zeros((6, 0, 4))
        """(6, N, state) from ``SNAPSHOTS`` to ``ANGLE_SQUARES``, which is in deg²."""
        self.worst_still_deg = np.zeros((1, 0))
        self.last_pose_deg = np.zeros((3, 0))
        """(3, N) roll, pitch and yaw."""
        self.unit_flags: dict[str, set[int]] = {}
        """The columns of the units that ever had each flag."""
        self.flags: Counter[str] = Counter()
        self.reasons = ReasonTally()
        self.links: dict[tuple[str, str], LinkRecord] = {}
        self.angles: dict[str, AngleHistory] = {}
        self.events: list[tuple[float, Turn]] = []
        """The first ``MOST_EVENTS``, each with its time."""
        self.event_count = 0
        self._index: dict[str, int] = {}
        self._stride = 1
        self._frame = np.full(4, np.nan)
        pending: list[tuple[Snapshot, Means]] = []
        for moment in moments:
            if not moment[0].ids:
                continue
            if not self.count and not pending:
                self.envelope = Envelope(moment[0].t, 1 / rate_hz)
            self._note(moment[0])
            pending.append(moment)
            if len(pending) * max(len(moment[0].ids), 10) >= CHUNK_CELLS:
                self._add(pending)
                pending = []
        if pending:
            self._add(pending)

    @property
    def ids(self) -> list[str]:
        return list(self._index)

    def _note(self, snapshot: Snapshot) -> None:
        self.frame, self.end_s = snapshot.frame, snapshot.t
        self.flags.update(snapshot.flags)
        self.reasons.add(snapshot)
        self.event_count += len(snapshot.events)
        self.events += [(snapshot.t, event) for event in snapshot.events[: MOST_EVENTS - len(self.events)]]
        for link in snapshot.links or ():
            record = self.links.get((link["a"], link["b"])) or LinkRecord()
            self.links[link["a"], link["b"]] = record
            record.statuses[link["status"]] += 1
            if (residual := link["residual_deg"]) is not None:
                record.count += 1
                record.squares += residual**2
                record.worst_deg = max(record.worst_deg, residual)

    def _add(self, moments: list[tuple[Snapshot, Means]]) -> None:
        series = stack(moments, self._index)
        if self.truth is not None:
            series.true[:] = self._in_published_frame(self.truth.at(self.ids, series.t), series)
            errors = quaternion.tilt_and_heading_error_deg(series.q, series.true)
            series.values[..., TILT_ERROR], series.values[..., HEADING_ERROR] = errors
        self.envelope.add(series)
        self._add_angles([snapshot for snapshot, _ in moments])
        self._total(series)
        chosen = series.take(slice(-self.count % self._stride, None, self._stride))
        self.sample: TimeSeries = self.sample.then(chosen) if self.count else chosen
        while len(self.sample.t) > min(MOST_MOMENTS, MOST_SAMPLED_CELLS // max(len(self._index), 1)):
            self.sample, self._stride = self.sample.take(slice(None, None, 2)), 2 * self._stride
        self.count += len(moments)

    def _add_angles(self, snapshots: list[Snapshot]) -> None:
        """A reload may have added or removed some."""
        by_name: dict[str, list[tuple[float, Angle]]] = defaultdict(list)
        for snapshot in snapshots:
            for name, angle in (snapshot.angles or {}).items():
                by_name[name].append((snapshot.t, angle))
        for name, timed in by_name.items():
            t, angles = zip(*timed, strict=True)
            self.angles.setdefault(name, AngleHistory(angles[0])).add(np.array(t), angles, self.envelope)

    def _in_published_frame(self, true: Floats, series: TimeSeries) -> Floats:
        if not self.references:
            return true
        present = [name for name in self.references if name in self._index]
        columns = [self._index[name] for name in present]
        state = series.state[:, columns]
        # A disturbed reference serves only where there is no still one.
        serving = np.where((state == STILL).any(1, keepdims=True), state == STILL, state == DISTURBED)
        stated = np.reshape([self.references[name] for name in present], (-1, 4))
        rotations = frame_of(stated, true[:, columns], serving, self._frame)
        self._frame = rotations[-1]
        return quaternion.multiply(rotations[:, None], true)

    def _total(self, series: TimeSeries) -> None:
        units = series.state.shape[1]
        tilt, heading = series.values[..., TILT_ERROR], series.values[..., HEADING_ERROR]
        angle = np.nan_to_num(quaternion.angle_deg(series.q, series.true))
        within = tilt <= series.values[..., TILT_BOUND] + ROUNDING_DEG
        within &= heading <= series.values[..., HEADING_BOUND] + ROUNDING_DEG
        terms = np.nan_to_num([np.ones_like(tilt), np.isfinite(tilt), within, tilt**2, heading**2, angle**2])
        states = (series.state[..., None] == np.arange(4)).astype(float)
        self.totals = widened(self.totals, units, 0) + np.einsum("ktn,tns->kns", terms, states)
        worst = (angle * states[..., STILL]).max(0)
        self.worst_still_deg = np.maximum(widened(self.worst_still_deg, units, 0), worst)
        newest = -1 - np.isfinite(series.q[::-1, :, 0]).argmax(0)
        pose = series.values[newest, np.arange(units), ROLL : YAW + 1].T
        self.last_pose_deg = np.where(np.isnan(pose), widened(self.last_pose_deg, units, np.nan), pose)
        raised = np.bitwise_or.reduce(series.flags)
        for name, bit in FLAG.items():
            if columns := np.flatnonzero(raised & bit).tolist():
                self.unit_flags.setdefault(name, set()).update(columns)
