"""What the snapshots say, at the time of each sample."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import OFFLINE
from starwatch.pipeline import Pipeline
from starwatch.pipeline.sample_attitudes import SampleAttitudes
from starwatch.replay.aligning.between_ticks import at_samples
from starwatch.replay.aligning.stretches import Stretch, stretches
from starwatch_drivers.samples import Batch


def every_sample(
    batches: Iterable[Batch], pipeline: Pipeline, *, rate_hz: float, clock: str | None = None
) -> Iterator[SampleAttitudes]:
    """A row for each sample, in order of time and about ten seconds at once.

    If a unit is named as the ``clock``, every unit has a row at each of that one's times instead.
    """
    for stretch in stretches(batches, pipeline, rate_hz):
        part = _attitudes(stretch) if clock is None else _on_clock(stretch, clock)
        if len(part):
            yield part


def _attitudes(stretch: Stretch) -> SampleAttitudes:
    samples, ticks = stretch.samples, stretch.ticks
    at = stretch.after, samples.sensor
    state, published = ticks.state[at], ticks.published[at]
    q, bounds_deg = at_samples(stretch, np.ones(len(samples), bool), as_sensed=False)
    zero = quat.relative(ticks.q[at], published)
    q = quat.nearest_sign(quat.multiply(q, zero), published)
    return SampleAttitudes(
        ids=samples.ids,
        sensor=samples.sensor,
        t=samples.t,
        q=np.where((state == OFFLINE)[:, None], published, q),
        state=state,
        noise_deg=ticks.noise_deg[at],
        tilt_deg=bounds_deg[:, 0],
        heading_deg=bounds_deg[:, 1],
        window_s=ticks.window_s[at],
        age_s=np.maximum(ticks.age_s[at] - (stretch.tick_s[at[0]] - samples.t), 0.0),
        flags=ticks.flags[at] | ticks.snapshot_flags[at],
    )


def _on_clock(stretch: Stretch, clock: str) -> SampleAttitudes:
    """Each unit gets an empty sample at each time, to which its own gyroscope carries its attitude."""
    samples, units = stretch.samples, len(stretch.samples.ids)
    t = np.unique(samples.t[np.array([name == clock for name in samples.ids], bool)[samples.sensor]])
    nothing = np.broadcast_to(np.nan, (len(t) * units, 3))
    empty = Batch(samples.ids, np.tile(np.arange(units), len(t)), t.repeat(units), nothing, nothing)
    both = Batch.join([samples, empty])
    order = np.argsort(both.t, kind="stable")
    return _attitudes(replace(stretch, samples=both.take(order))).take(order >= len(samples))
