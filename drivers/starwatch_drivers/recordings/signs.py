"""The sign of each sensor's acceleration, where its format comes in both and does not say which."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from starwatch_drivers.formats.spool import ChunkIndex
from starwatch_drivers.quantities import accel_sign, physics
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.quantities.plausible import TURNING
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.samples import Batch


def stated_signs(members: Sequence[Member]) -> dict[str, Sign]:
    """Of the sensors whose formats say anything."""
    having = ((m, name) for m in members for name, span in m.spans() if "accel" in span.kinds)
    return {name: member.file.sign for member, name in having if member.file.sign}


def dip_deg(members: Sequence[Member], ids: tuple[str, ...], name: str) -> float | None:
    """The median of one sensor's dip in excerpts from all over the recording, as its files have it."""
    chunks = [chunk for member in members if name in member.ids for chunk in member.chunks(ids)]
    index, dips_deg = ChunkIndex(chunks), []
    for chunk in chunks[:: len(chunks) // TURNING.most_stretches + 1]:
        batch = index.between(chunk.start_s, chunk.end_s, ids.index(name))
        with_accel, with_mag = (batch.take(physics.is_reading(each)) for each in (batch.accel, batch.mag))
        mag = physics.resampled(with_mag.t, with_mag.mag, with_accel.t)
        if (found_deg := accel_sign.dip_deg(with_accel.accel, mag)) is not None:
            dips_deg.append(found_deg)
    return float(np.median(dips_deg)) if dips_deg else None


def negated(batch: Batch, names: frozenset[str]) -> Batch:
    """With these sensors' acceleration reversed."""
    if not names:
        return batch
    signs = np.array([-1.0 if name in names else 1.0 for name in batch.ids])
    return replace(batch, accel=batch.accel * signs[batch.sensor, None])
