"""Each gyroscope's unit, tested against how gravity and the field turn, in whichever files they are.

Degrees and radians differ by 57, so a little turning settles it. Where a unit never turns, a unit that its
file states is believed, and any other is a guess of which the user is told.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from starwatch_drivers.formats.recorded_file import GyroClaim
from starwatch_drivers.formats.scales import UNUSED
from starwatch_drivers.formats.spool import Chunk, ChunkIndex
from starwatch_drivers.quantities import gyro_unit
from starwatch_drivers.quantities.gyro_unit import Motion
from starwatch_drivers.quantities.plausible import TURNING
from starwatch_drivers.quantities.unit_names import NAMES
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.samples import Batch, Indices

_CHECKED_CHUNKS = 4  # from all over the file, where it is only a stated unit that is checked
_UNKNOWN = (UNUSED, np.nan)

Excerpts = Sequence[Callable[[], Batch]]


@dataclass(frozen=True, slots=True)
class _Verdict:
    unit: tuple[str, float]
    basis: str = ""
    doubt: str | None = None


def settle_gyro_units(members: Sequence[Member], ids: tuple[str, ...], *, warn: bool) -> None:
    """Correct the members whose rates are not in rad/s. Without ``warn``, rates in doubt are left out."""
    for member in members:
        for claim in member.file.gyro_claims:
            id_of = dict(zip(member.file.sensors, member.ids, strict=True))
            own = {id_of[name] for name in claim.sensors}
            rows = np.flatnonzero([name in own for name in ids])
            related = [other for other in members if not own.isdisjoint(other.ids)]
            index = ChunkIndex(chunk for other in related for chunk in other.chunks(ids))
            if excerpts := _excerpts(list(member.chunks(ids)), claim, rows, index):
                verdict = (
                    _tested(claim.stated, excerpts) if claim.stated else _found(claim, excerpts, related)
                )
                _apply(_Verdict(_UNKNOWN) if verdict.doubt and not warn else verdict, claim, member, rows)


def _excerpts(chunks: Sequence[Chunk], claim: GyroClaim, rows: Indices, index: ChunkIndex) -> Excerpts:
    """Excerpts from all over a file, each with all the vectors of the sensor whose rates are highest in it.

    The liveliest come first. Each is loaded when it is needed, which for most is never.
    """
    count, size = (_CHECKED_CHUNKS, claim.stated[1]) if claim.stated else (TURNING.most_stretches, 1.0)
    found = []
    for chunk in chunks[:: len(chunks) // count + 1]:
        batch = chunk.load()
        if batch.gyro is not None and len(batch):
            rates = np.nan_to_num(np.abs(batch.gyro) @ np.ones(3), posinf=0) / size
            sensor = int(rows[np.bincount(batch.sensor, rates, len(batch.ids))[rows].argmax()])
            if peak := rates[batch.sensor == sensor].max(initial=0):
                found.append((peak, cache(partial(index.between, chunk.start_s, chunk.end_s, sensor))))
    found.sort(key=lambda excerpt: -excerpt[0])
    # Where even radians would make no turn, one excerpt is enough for a guess.
    is_lively = any(peak * TURNING.span_s > TURNING.least_turn_rad for peak, _ in found)
    return [load for _, load in (found if is_lively else found[:1])]


def _motion(batch: Batch, size: float = 1.0) -> Motion:
    """With the rates as the file has them, which were read in a unit of this size."""
    assert batch.gyro is not None
    return Motion(batch.t, batch.accel, batch.mag, batch.gyro / size)


def _tested(stated: tuple[str, float], excerpts: Excerpts) -> _Verdict:
    shown = gyro_unit.by_turning((_motion(load(), stated[1]) for load in excerpts), stated[1])
    if not shown or not shown.unit:
        return _Verdict(stated)
    doubt = (
        f"should be in {stated[0]}, but the other vectors turn as for {shown.unit[0]}, and it is read so. "
        "If that is wrong, give --gyro-unit"
    )
    return _Verdict(shown.unit, "as its turning shows", doubt)


def _found(claim: GyroClaim, excerpts: Excerpts, related: Sequence[Member]) -> _Verdict:
    shown = gyro_unit.by_turning(_motion(load()) for load in excerpts)
    if shown and shown.unit:
        return _Verdict(shown.unit, "as its turning shows")
    if shown:
        doubt = (
            f"states no unit, and turns as if it had about {shown.counts_per_deg_s:.3g} counts per deg/s. "
            "It is not used. Give the data sheet's figure with --gyro-unit"
        )
        return _Verdict(_UNKNOWN, doubt=doubt)
    sizes = (span.units["accel"][0] for m in related for _, span in m.spans() if "accel" in span.units)
    guessed = gyro_unit.guess([_motion(load()) for load in excerpts], abs(next(sizes, 1.0)))
    if guessed.unit is None:
        doubt = "holds whole numbers of no stated unit, and is not used. Give its unit with --gyro-unit"
        return _Verdict(_UNKNOWN, doubt=doubt)
    if claim.radians_are_usual and guessed.unit == gyro_unit.RADIANS:
        return _Verdict(guessed.unit, "as the plain form has it")
    doubt = (
        f"states no unit and {guessed.reason}, so it is taken for {guessed.unit[0]}. If that is wrong, "
        "give --gyro-unit"
    )
    return _Verdict(guessed.unit, "a guess", doubt)


def _apply(verdict: _Verdict, claim: GyroClaim, member: Member, rows: Indices) -> None:
    if verdict.unit == claim.stated:
        return
    file, (name, size) = member.file, verdict.unit
    file.facts[NAMES["gyro"]] = ", ".join(filter(None, (f"{claim.title}: {name}", verdict.basis)))
    if verdict.doubt:
        file.warnings.append(f"the gyroscope ({claim.title}) {verdict.doubt}")
    for span in map(file.sensors.__getitem__, claim.sensors):
        span.units["gyro"] = size, 0.0
        if np.isnan(size):
            del span.units["gyro"]
            span.kinds.discard("gyro")
    if (factor := size / (claim.stated[1] if claim.stated else 1)) != 1:
        member.corrections.append(partial(_rescaled, rows=rows, factor=factor))


def _rescaled(batch: Batch, rows: Indices, factor: float) -> Batch:
    if batch.gyro is None:
        return batch
    gyro = batch.gyro * np.where(np.isin(batch.sensor, rows), factor, 1.0)[:, None]
    return replace(batch, gyro=None if np.isnan(gyro).all() else gyro)
