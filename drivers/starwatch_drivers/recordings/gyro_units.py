"""Each gyroscope's unit, tested against how gravity and the field turn, in whichever files they are.

Degrees and radians differ by 57, so a little turning settles it. Where a unit never turns, a unit that its
file states is believed, and any other is a guess of which the user is told.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from starwatch_drivers.formats.recorded_file import GyroClaim
from starwatch_drivers.formats.spool import Chunk, ChunkIndex
from starwatch_drivers.quantities import at_rest, physics
from starwatch_drivers.quantities.plausible import TURNING
from starwatch_drivers.quantities.unit_names import DEGREE, NAMES
from starwatch_drivers.recordings.member import Member
from starwatch_drivers.samples import Batch, Indices

_SURVEYED_CHUNKS = 16  # from all over the file, so that a long one costs no more
_CHECKED_CHUNKS = 4  # the same, where it is only a stated unit that is checked
_UNKNOWN = ("unknown, so it is not used", np.nan)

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
    count, size = (_CHECKED_CHUNKS, claim.stated[1]) if claim.stated else (_SURVEYED_CHUNKS, 1.0)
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


def _factors(excerpts: Excerpts, least_correlation: float) -> Iterator[float]:
    """What the rates must be multiplied by, to explain each vector that turned in each excerpt."""
    for batch in (load() for load in excerpts):
        assert batch.gyro is not None
        has_rate = np.isfinite(batch.gyro[:, 0])
        for vector in (batch.mag, batch.accel):
            has_vector = np.isfinite(vector[:, 0])
            t_s = batch.t[has_vector]
            rates = physics.resampled(batch.t[has_rate], batch.gyro[has_rate], t_s)
            if factor := physics.turning_scale(t_s, [vector[has_vector]], rates, least_correlation):
                yield factor


def _tested(stated: tuple[str, float], excerpts: Excerpts) -> _Verdict:
    factors = []
    for factor in _factors(excerpts, TURNING.sure_correlation):
        if factor in TURNING.fits_unit:
            return _Verdict(stated)
        factors.append(factor)
    for factor in factors:
        if shown := physics.gyro_unit_by_turning(factor * stated[1]):
            doubt = (
                f"should be in {stated[0]}, but the other vectors turn as for {shown[0]}, and it is read so. "
                "If that is wrong, give --gyro-unit"
            )
            return _Verdict(shown, "as its turning shows", doubt)
    return _Verdict(stated)


def _found(claim: GyroClaim, excerpts: Excerpts, related: Sequence[Member]) -> _Verdict:
    has_turned = False
    for found in _factors(excerpts, TURNING.least_correlation):
        if shown := physics.gyro_unit_by_turning(found):
            return _Verdict(shown, "as its turning shows")
        has_turned = True
    if has_turned and (factor := next(_factors(excerpts, TURNING.sure_correlation), None)):
        doubt = (
            f"states no unit, and turns as if it had about {DEGREE / factor:.3g} counts per deg/s. It is not "
            "used. Give the data sheet's figure with --gyro-unit"
        )
        return _Verdict(_UNKNOWN, doubt=doubt)
    sizes = (span.units["accel"][0] for m in related for _, span in m.spans() if "accel" in span.units)
    return _guessed(claim, Batch.join([load() for load in excerpts]), abs(next(sizes, 1.0)))


def _guessed(claim: GyroClaim, batch: Batch, accel_size: float) -> _Verdict:
    assert batch.gyro is not None
    rates = batch.gyro[np.isfinite(batch.gyro[:, 0])]
    if (unit := at_rest.gyro_unit(rates, batch.accel, accel_size)) is None:
        doubt = "holds whole numbers of no stated unit, and is not used. Give its unit with --gyro-unit"
        return _Verdict(_UNKNOWN, doubt=doubt)
    if unit == at_rest.RADIANS and at_rest.noise(rates) < TURNING.quiet_noise and claim.radians_are_usual:
        return _Verdict(unit, "as the plain form has it")
    doubt = (
        f"states no unit and turns too little to show it, so it is taken for {unit[0]}. If that is wrong, "
        "give --gyro-unit"
    )
    return _Verdict(unit, "a guess", doubt)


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
