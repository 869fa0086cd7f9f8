"""What the snapshots say, at the time of each sample."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import OFFLINE
from starwatch.pipeline import Pipeline
from starwatch.pipeline.sample_attitudes import SampleAttitudes
from starwatch.replay.aligning.between_ticks import at_samples
from starwatch.replay.aligning.stretches import Stretch, Watch, stretches
from starwatch.replay.offline import USUAL_RATE_HZ
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.recordings import Recording
from starwatch_drivers.recordings.description import GAP_STEPS, SensorSummary
from starwatch_drivers.samples import Batch

log = logging.getLogger(__name__)

ALIKE_RATES = 0.95
"""Units that are set to one rate differ by a few percent. The one with the most samples is the clock."""


def every_sample(
    batches: Iterable[Batch],
    pipeline: Pipeline,
    *,
    rate_hz: float,
    clock: str | None = None,
    watch: Watch = iter,
) -> Iterator[SampleAttitudes]:
    """A row for each sample, in order of time and about ten seconds at once.

    If a unit is named as the ``clock``, every unit has a row at each of that one's times instead.
    """
    for stretch in stretches(batches, pipeline, rate_hz, watch):
        part = _attitudes(stretch) if clock is None else _on_clock(stretch, clock)
        if len(part):
            yield part


def fastest_unit(recording: Recording) -> tuple[str, float]:
    """Its name and its samples a second. Warns if its clock leaves out a part of the recording."""
    sensors = recording.describe().sensors
    rates_hz = {name: _rate_hz(sensor) for name, sensor in sensors.items()}
    alike = (name for name in sensors if rates_hz[name] >= ALIKE_RATES * max(rates_hz.values()))
    name = max(alike, key=lambda name: sensors[name].samples)
    unit = sensors[name]
    # Before it begins there would be no rows on any clock, since a row needs every unit.
    silent_s = max(unit.longest_gap_s or 0.0, recording.end_s - (unit.end_s or 0.0))
    if len(sensors) > 1 and silent_s * rates_hz[name] > max(GAP_STEPS, rates_hz[name]):
        log.warning(
            "the rows are at the times of the fastest unit, %s, so there are none while it is silent, for up "
            "to %.1f s",
            *(quoted(name), silent_s),
        )
    return name, rates_hz[name] or USUAL_RATE_HZ


def _rate_hz(unit: SensorSummary) -> float:
    """Where its vectors come in samples of their own, it has more of those than of any vector."""
    span_s = (unit.end_s or 0.0) - (unit.start_s or 0.0)
    mean_hz = (unit.samples - 1) / span_s if span_s else 0.0
    return max(mean_hz, *(rate_hz or 0.0 for rate_hz in (unit.accel_hz, unit.mag_hz, unit.gyro_hz)))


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
