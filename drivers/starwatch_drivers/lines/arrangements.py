"""Choosing the vectors among numbers that have no names, by judging the three together.

One vector alone proves little: in many poses a triple that is shifted by a column is as long as gravity too.
So every arrangement gets a cost, the sum of what is odd about it. The cheapest is taken only if no other
that would give a different attitude comes near it. A cost of 1 is about e times less likely.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, permutations, product

import numpy as np

from starwatch_drivers.quantities import at_rest
from starwatch_drivers.quantities.plausible import GRAVITY, RAW_COUNTS, TURNING, Range
from starwatch_drivers.quantities.unit_names import G, Vector
from starwatch_drivers.samples import Floats

Places = tuple[int, int, int]


@dataclass(frozen=True, slots=True)
class Costs:
    margin: float = 2.5
    """How much dearer the nearest rival must be."""
    unused_number: float = 1.5
    gap: float = 3.0
    """Boards print their vectors side by side."""
    gap_of_vectors: float = 2.0
    """Where what lies between could be whole vectors of another kind."""
    mixed_decimals: float = 3.0
    """They print a vector's axes alike."""
    noise_ratio: float = 2.5
    """The axes of one sensor are equally noisy, to within this."""
    per_log: float = 3.0
    """For each factor of e by which a noise is beyond what is usual."""
    gravity_error: float = 0.05
    """The usual error of an accelerometer that is not calibrated, as a share of 1 g."""
    counts: float = 1.0
    """Most sketches print physical units."""
    quiet_share: float = 0.015
    """The noise of gravity or of the field, as a share of its length, in a noisy chip at rest."""
    most_noise_share: float = 0.04
    """Anything noisier is never taken for gravity, since a resting gyroscope's bias may be as long."""
    least_field: float = 0.15
    """Anything shorter is never taken for the field, since a resting gyroscope reads that."""
    field_ut: Range = Range(15.0, 150.0)  # noqa: RUF009
    """The Earth's 22 to 67 µT, with a board's own iron."""
    field_gauss: Range = Range(0.15, 0.8)  # noqa: RUF009
    usual_field_unit: float = 1.5
    """For gauss, or counts beside counts."""
    odd_field_unit: float = 3.0
    bias_deg_s: float = 6.0
    """The most that a gyroscope usually reads at rest."""
    bias_counts: float = 1000.0
    biased_gyro: float = 0.5
    turning_gyro: float = 4.0
    gyro_noise_share: float = 0.03
    """A gyroscope's noise is at least this share of its bias."""
    least_angle_deg: float = 3.0
    """Between gravity and the field. Anything nearer is a copy of gravity."""
    same_angle_deg: float = 1.0
    """Two numbers this near to the roll and the pitch may be just those."""


COSTS = Costs()


@dataclass(frozen=True, slots=True)
class Arrangement:
    cost: float
    places: dict[Vector, Places]


def arrangements(
    values: Floats, decimals: list[int], is_free: list[bool], known: dict[Vector, Places]
) -> list[Arrangement]:
    """For (samples, numbers) values, the cheapest first. Only free numbers may join the known vectors."""
    triples = [(at, at + 1, at + 2) for at in range(len(is_free) - 2) if all(is_free[at : at + 3])]
    unlike = {places: _unlikeness(values[:, places], [decimals[at] for at in places]) for places in triples}
    found = []
    for accel in [known["accel"]] if "accel" in known else triples:
        gravity = values[:, accel]
        if math.isinf(accel_cost := 0.0 if "accel" in known else _accel_cost(gravity) + unlike[accel]):
            continue
        fields = {places: _field_cost(values[:, places], gravity) + unlike[places] for places in triples}
        gyros = {places: _gyro_cost(values[:, places], gravity) + unlike[places] for places in triples}
        for (mag, mag_cost), (gyro, gyro_cost) in product(
            _choices(fields, known.get("mag")), _choices(gyros, known.get("gyro"))
        ):
            chosen: dict[Vector, Places | None] = {"accel": accel, "mag": mag, "gyro": gyro}
            places = {kind: own for kind, own in chosen.items() if own}
            if math.isfinite(cost := accel_cost + mag_cost + gyro_cost + _layout_cost(places, known)):
                found.append(Arrangement(cost, places))
    return sorted(found, key=lambda arrangement: arrangement.cost)


def rival_of(ranked: list[Arrangement]) -> Arrangement | None:
    """An arrangement that is nearly as good as the first, and gives another attitude."""
    best = ranked[0]
    near = (other for other in ranked if other.cost < best.cost + COSTS.margin)
    return next(
        (o for o in near if any(o.places.get(k) != best.places.get(k) for k in ("accel", "mag"))), None
    )


def may_be_angles(vectors: Floats, gravity: Floats) -> bool:
    """Whether (n, 3) values hold the roll and pitch in degrees, which can be as long as the field in µT."""
    x, y, z = np.abs(np.median(gravity, axis=0))
    numbers = np.abs(np.median(vectors, axis=0))
    numbers = np.minimum(numbers, np.abs(180 - numbers))
    tilts = np.degrees([np.arctan2([y, x], [z, math.hypot(y, z)]), np.arctan2([y, x], [math.hypot(x, z), z])])
    return any(
        np.abs(np.array(two) - tilts).max(axis=1).min() < COSTS.same_angle_deg
        for two in permutations(numbers, 2)
    )


def is_a_field(vectors: Floats) -> bool:
    """Whether (n, 3) values keep a length that is not zero, in whatever unit."""
    return _is_steady(np.linalg.norm(vectors, axis=1))


def is_only_noise(vectors: Floats) -> bool:
    """Whether (n, 3) values have no length that lasts from one sample to the next."""
    return not is_a_field(vectors) and _noises(vectors).mean() >= GRAVITY.steady_within * _length(vectors)


def stuck_axis(vectors: Floats) -> int | None:
    """An axis of (n, 3) values that never changes, where that is no chance.

    Rounding can hide a quiet axis's noise. So it must read a converter's full scale without being the whole
    vector, or else both others must take three values or more.
    """
    kinds = np.array([len(np.unique(axis)) for axis in vectors.T])
    for at in np.flatnonzero(kinds == 1).tolist():
        is_at_full_scale = any(abs(vectors[0, at]) in (size, size - 1) for size in RAW_COUNTS.mid_scales)
        if (is_at_full_scale and np.delete(vectors, at, axis=1).any()) or (kinds >= 3).sum() == 2:
            return int(at)
    return None


def are_copies(first: Floats, second: Floats) -> bool:
    """Whether two (n, 3) vectors always point the same way, as one reading that is printed twice does."""
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    agree = (first * second).sum(axis=1) >= math.cos(math.radians(COSTS.same_angle_deg)) * lengths
    return bool(agree.mean() > 0.5)


def _choices(costs: dict[Places, float], known: Places | None) -> Iterator[tuple[Places | None, float]]:
    if known:
        yield known, 0.0
    else:
        yield None, 3 * COSTS.unused_number
        yield from ((places, cost) for places, cost in costs.items() if math.isfinite(cost))


def _layout_cost(places: dict[Vector, Places], known: dict[Vector, Places]) -> float:
    spans = sorted((min(own), max(own)) for own in places.values())
    if len({at for own in places.values() for at in own}) < 3 * len(places):
        return math.inf
    gaps = [b[0] - a[1] - 1 for a, b in pairwise(spans) if places != known]
    return sum(COSTS.gap if gap % 3 else COSTS.gap_of_vectors for gap in gaps if gap > 0)


def _noises(vectors: Floats) -> Floats:
    """(3,) from one sample to the next, so that slow motion does not count."""
    return np.asarray(np.diff(vectors, axis=0).std(axis=0) / math.sqrt(2))


def _length(vectors: Floats) -> float:
    return float(np.median(np.linalg.norm(vectors, axis=1)))


def _noise_share(vectors: Floats) -> float:
    return float(_noises(vectors).mean()) / _length(vectors)


def _beyond(ratio: float) -> float:
    return COSTS.per_log * math.log(max(ratio, 1.0))


def _is_steady(lengths: Floats) -> bool:
    median = np.median(lengths)
    return bool(np.quantile(np.abs(lengths - median), 0.8) < GRAVITY.steady_within * median)


def _unlikeness(vectors: Floats, decimals: list[int]) -> float:
    if not (noises := _noises(vectors)).any():
        return 0.0
    noises = np.maximum(noises, 0.5 * 10.0 ** -max(decimals))  # rounding may hide a smaller one
    return COSTS.mixed_decimals * (len(set(decimals)) > 1) + _beyond(
        noises.max() / noises.min() / COSTS.noise_ratio
    )


def _is_in_counts(gravity: Floats) -> bool:
    return _length(gravity) > 2 * G and bool((gravity == gravity.round()).all())


def _accel_cost(vectors: Floats) -> float:
    if not _is_steady(np.linalg.norm(vectors, axis=1)) or not (unit := at_rest.accel_unit(vectors)):
        return math.inf
    if (error := abs(_length(vectors) * unit[1] / G - 1)) > GRAVITY.steady_within:
        return math.inf
    is_physical = unit[1] in (1.0, G, G / 1000)
    if (not is_physical and not _is_in_counts(vectors)) or _noise_share(vectors) > COSTS.most_noise_share:
        return math.inf
    noisy = _beyond(_noise_share(vectors) / COSTS.quiet_share)
    return (error / COSTS.gravity_error) ** 2 / 2 + COSTS.counts * (not is_physical) + noisy


def _field_cost(vectors: Floats, gravity: Floats) -> float:
    length, field, up = _length(vectors), np.median(vectors, axis=0), np.median(gravity, axis=0)
    is_a_constant = _noises(gravity).any() and not _noises(vectors).any()
    if length < COSTS.least_field or not is_a_field(vectors) or is_a_constant:
        return math.inf
    if np.linalg.norm(np.cross(field, up)) < math.radians(COSTS.least_angle_deg) * length * _length(gravity):
        return math.inf
    if _is_in_counts(gravity):
        size = COSTS.usual_field_unit if length > COSTS.field_ut.low else COSTS.odd_field_unit
    elif length in COSTS.field_ut:
        size = 0.0
    else:
        size = COSTS.usual_field_unit if length in COSTS.field_gauss else COSTS.odd_field_unit
    return size + _beyond(_noise_share(vectors) / COSTS.quiet_share)


def _gyro_cost(vectors: Floats, gravity: Floats) -> float:
    if (length := _length(vectors)) < TURNING.resting_rad_s:
        return 0.0
    is_a_bias = length < (COSTS.bias_counts if _is_in_counts(gravity) else COSTS.bias_deg_s)
    too_quiet = _beyond(COSTS.gyro_noise_share / max(_noise_share(vectors), 1e-9))
    return (COSTS.biased_gyro if is_a_bias else COSTS.turning_gyro) + min(too_quiet, COSTS.turning_gyro)
