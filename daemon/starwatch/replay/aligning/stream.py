"""Running a recording through the pipeline, and turning its samples a few seconds behind."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.hops import HOPS_PER_S, TIME_SLACK_S
from starwatch.estimation.states import FLAG
from starwatch.estimation.tracking.tracker import DELAY_S
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay.aligning.aligned import Aligned
from starwatch.replay.aligning.between_ticks import attitudes_between, interpolation_error_deg
from starwatch.replay.aligning.rests import LOOK_AHEAD_S, with_rests
from starwatch.replay.aligning.ticks import Ticks
from starwatch.replay.offline import USUAL_RATE_HZ, ticked
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Floats, Indices, Mask

PART_S = 10.0
"""Of the recording in each result. With the look-ahead, it is all that memory holds."""


def align(
    batches: Iterable[Batch], pipeline: Pipeline | None = None, *, rate_hz: float = USUAL_RATE_HZ
) -> Iterator[Aligned]:
    """Every sample, calibrated and turned into the pipeline's published frame, with gravity removed.

    A unit at rest has the attitude of its rest, and one in motion the attitude at the sample's own time. The
    arguments are those of ``snapshots``, but a ``rate_hz`` under ten counts as ten. The results come in order
    of time, about ten seconds in each.
    """
    # A rest begins with a hop. Slower ticks would give its attitude to the end of the motion before it.
    rate_hz = max(rate_hz, HOPS_PER_S)
    pipeline, held = pipeline or Pipeline(), _Held(1 / rate_hz)
    with pipeline.showing_samples(held.add_samples):
        for snapshot in ticked(batches, pipeline, rate_hz, every_tick=False):
            held.add_tick(snapshot, Ticks.of(snapshot, pipeline))
            if held.span_s >= PART_S + LOOK_AHEAD_S:
                yield from held.release(snapshot.t - LOOK_AHEAD_S)
    yield from held.release(np.inf)


class _Held:
    """The samples that wait for their attitudes, and the ticks from the one before them on."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._ids: tuple[str, ...] = ()
        self._samples: list[Batch] = []
        self._times_s: list[float] = []
        self._ticks: list[Ticks] = []
        self._gravity = np.zeros(0)
        """(units,) as each one read it at its last rest."""

    @property
    def span_s(self) -> float:
        return self._times_s[-1] - self._times_s[0]

    def add_samples(self, batch: Batch, rows: Indices) -> None:
        self._samples.append(replace(batch, ids=(), sensor=rows))

    def add_tick(self, snapshot: Snapshot, tick: Ticks) -> None:
        if not self._times_s or snapshot.t - self._times_s[-1] > 1.5 * self._period_s:
            # Ticks are left out before the first sample and in gaps, and no attitude reaches across those.
            self._times_s.append(snapshot.t - self._period_s)
            self._ticks.append(Ticks.blank(0))
        self._ids = snapshot.ids
        self._times_s.append(snapshot.t)
        self._ticks.append(tick)

    def release(self, until_s: float) -> Iterator[Aligned]:
        """The samples before the last tick up to then."""
        if not self._times_s:
            return
        t, samples = np.array(self._times_s), Batch.join(self._samples)
        last = int(np.searchsorted(t, until_s, side="right")) - 1
        ticks, at_rest = with_rests(t, Ticks.stacked(self._ticks, len(self._ids)))
        self._hold_gravity(ticks, at_rest, last)
        after = np.searchsorted(t, samples.t + TIME_SLACK_S, side="right").clip(1, len(t) - 1)
        due = after <= last
        self._samples = [samples.take(~due)]
        del self._times_s[:last], self._ticks[:last]
        if due.any():
            yield self._aligned(samples.take(due), after[due], t, ticks, at_rest)

    def _hold_gravity(self, ticks: Ticks, at_rest: Mask, last: int) -> None:
        """Gravity is what the unit reads at rest, so that neither its scale nor the site leaves any over."""
        self._gravity = np.append(
            self._gravity, np.full(len(self._ids) - len(self._gravity), STANDARD_GRAVITY)
        )
        for tick in range(last + 1):
            self._gravity = ticks.gravity[tick] = np.where(at_rest[tick], ticks.gravity[tick], self._gravity)

    def _aligned(self, samples: Batch, after: Indices, t: Floats, ticks: Ticks, at_rest: Mask) -> Aligned:
        """``after`` is the tick that follows each sample."""
        unit = samples.sensor
        readings = np.stack(
            [samples.accel, samples.mag, np.nan * samples.mag if samples.gyro is None else samples.gyro]
        )
        usable = np.asarray(np.isfinite(readings).all(axis=2, keepdims=True))
        usable[:2] &= readings[:2].any(axis=2, keepdims=True)  # only a rate may be zero
        accel, mag, gyro = np.where(usable, readings, np.nan)
        flags, q, bounds_deg = ticks.flags[after, unit], ticks.q[after, unit], ticks.bounds_deg[after, unit]

        moving = np.flatnonzero(~at_rest[after, unit] & np.isfinite(q[:, 0]))
        if len(moving):
            rows = moving[np.lexsort((samples.t[moving], unit[moving]))]
            before = after[rows] - 1, unit[rows]
            tracked = flags[rows] & FLAG["tracked"] > 0
            rate = np.nan_to_num(gyro[rows]) * tracked[:, None]
            # A tracked attitude runs ahead of the samples, to make up for the sensors' delay.
            delay_s = tracked * DELAY_S
            tick_s = t[after[rows] - 1] + delay_s, t[after[rows]] + delay_s
            tick_q = ticks.q[before], q[rows]
            q[rows] = attitudes_between(unit[rows], samples.t[rows], rate, tick_s, tick_q)
            guessed_deg = interpolation_error_deg(ticks.q)[after[rows], unit[rows]] * ~rate.any(axis=1)
            wider_deg = np.fmax(bounds_deg[rows], ticks.bounds_deg[before])
            bounds_deg[rows] = np.minimum(np.hypot(wider_deg, guessed_deg[:, None]), 180.0)

        gravity = ticks.up[after, unit] * ticks.gravity[after, unit, None]
        aligned = Aligned(
            ids=self._ids,
            sensor=unit,
            t=samples.t,
            accel=quat.rotate(q, accel) - gravity,
            gyro=quat.rotate(q, gyro),
            mag=quat.rotate(q, mag),
            q=q,
            state=ticks.state[after, unit],
            tilt_deg=bounds_deg[:, 0],
            heading_deg=bounds_deg[:, 1],
            flags=flags,
        )
        return aligned.take(np.argsort(samples.t, kind="stable"))
