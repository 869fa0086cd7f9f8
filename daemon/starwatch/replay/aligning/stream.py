"""Every sample of a recording in the published frame, with gravity removed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import FLAG
from starwatch.pipeline import Pipeline
from starwatch.replay.aligning.aligned import Aligned
from starwatch.replay.aligning.between_ticks import at_samples
from starwatch.replay.aligning.rests import with_rests
from starwatch.replay.aligning.stretches import Stretch, stretches
from starwatch.replay.offline import USUAL_RATE_HZ
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Mask


def align(
    batches: Iterable[Batch], pipeline: Pipeline | None = None, *, rate_hz: float = USUAL_RATE_HZ
) -> Iterator[Aligned]:
    """Every sample, calibrated and turned into the pipeline's published frame, with gravity removed.

    A unit at rest has the attitude of its rest, and one in motion the attitude at the sample's own time. The
    arguments are those of ``snapshots``, but a ``rate_hz`` under ten counts as ten. The results come in order
    of time, about ten seconds in each.
    """
    gravity = np.zeros(0)
    for stretch in stretches(batches, pipeline or Pipeline(), rate_hz):
        ticks, at_rest = with_rests(stretch.tick_s, stretch.ticks)
        # Gravity is what a unit read at its last rest, so neither its scale nor the site leaves any over.
        gravity = np.append(gravity, np.full(at_rest.shape[1] - len(gravity), STANDARD_GRAVITY))
        for tick in range(stretch.last + 1):
            gravity = ticks.gravity[tick] = np.where(at_rest[tick], ticks.gravity[tick], gravity)
        if len(stretch.samples):
            yield _aligned(replace(stretch, ticks=ticks), at_rest)


def _aligned(stretch: Stretch, at_rest: Mask) -> Aligned:
    samples, ticks = stretch.samples, stretch.ticks
    at = stretch.after, samples.sensor
    readings = np.stack(
        [samples.accel, samples.mag, np.nan * samples.mag if samples.gyro is None else samples.gyro]
    )
    usable = np.asarray(np.isfinite(readings).all(axis=2, keepdims=True))
    usable[:2] &= readings[:2].any(axis=2, keepdims=True)  # only a rate may be zero
    accel, mag, gyro = np.where(usable, readings, np.nan)
    q, bounds_deg = at_samples(stretch, ~at_rest[at], as_sensed=True)
    return Aligned(
        ids=samples.ids,
        sensor=samples.sensor,
        t=samples.t,
        accel=quat.rotate(q, accel) - ticks.up[at] * ticks.gravity[at][:, None],
        gyro=quat.rotate(q, gyro),
        mag=quat.rotate(q, mag),
        q=q,
        state=ticks.state[at],
        tilt_deg=bounds_deg[:, 0],
        heading_deg=bounds_deg[:, 1],
        flags=ticks.flags[at] & ~FLAG["zeroed"],
    )
