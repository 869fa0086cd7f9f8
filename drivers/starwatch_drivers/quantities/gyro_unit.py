"""The one judge of whether angular rates are in rad/s or deg/s. Its numbers are in ``plausible.py``.

``judge`` takes any stretch of one sensor's samples, and ``LiveJudge`` a sample at a time. The two units
differ by 57, so rough evidence is enough. ``Evidence`` lists its kinds, and the strongest decides.
"""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import chain

import numpy as np

from starwatch_drivers.quantities import physics
from starwatch_drivers.quantities.plausible import ABSURD, BODY, TURNING, Range
from starwatch_drivers.quantities.unit_names import DEGREE
from starwatch_drivers.samples import Floats

Unit = tuple[str, float]
RADIANS, DEGREES = ("rad/s", 1.0), ("deg/s", DEGREE)


class Evidence(IntEnum):
    CUSTOM = 0
    """Too few samples yet. Makers pair m/s² with rad/s, and g with deg/s."""
    REST = 1
    """What a gyroscope's bias and noise are when it rests."""
    CARRIED = 2
    """It sways as a carried body does, which in deg/s would hardly turn."""
    IMPOSSIBLE = 3
    """In rad/s it would spin faster than a body can, or tumble while gravity stays put."""
    TURNING = 4
    """The rates explain how gravity or the field turned. Only this is more than a guess."""


_REASONS = {
    Evidence.CUSTOM: "goes with its accelerometer's unit",
    Evidence.REST: "turns too little to show it",
    Evidence.CARRIED: "sways as if carried, when in deg/s it would hardly turn",
    Evidence.IMPOSSIBLE: "cannot have turned as fast as rad/s would mean",
    Evidence.TURNING: "turns as gravity or the field does",
}


@dataclass(frozen=True, slots=True)
class Verdict:
    unit: Unit | None
    """Its name, and its size in rad/s. None for a converter's counts, which must not be used."""
    evidence: Evidence
    counts_per_deg_s: float | None = None
    """Roughly, where counts were seen to turn."""

    @property
    def is_sure(self) -> bool:
        return self.evidence is Evidence.TURNING

    @property
    def reason(self) -> str:
        """What follows "the gyroscope" in a sentence."""
        return _REASONS[self.evidence]


@dataclass(frozen=True, slots=True)
class Motion:
    """One sensor's samples in order of time. A vector that a sample lacks is NaN."""

    t_s: Floats
    """(n,). Times of arrival will do."""
    accel: Floats
    """(n, 3) m/s²."""
    mag: Floats
    """(n, 3) in any unit."""
    rates: Floats
    """(n, 3) in the unit to be judged."""

    def with_rates(self, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        """The times, values and rates of the samples that have one of these vectors and a rate near it."""
        has_rate, has_vector = (
            physics.is_reading(self.rates),
            physics.is_reading(vectors) & vectors.any(axis=1),
        )
        t_s, vectors = self.t_s[has_vector], vectors[has_vector]
        rates = physics.resampled(self.t_s[has_rate], self.rates[has_rate], t_s)
        both = np.isfinite(rates[:, 0])
        return t_s[both], vectors[both], rates[both]


def judge(motion: Motion, accel_size: float = 1.0) -> Verdict:
    """``accel_size`` is that of the unit in which the accelerometer reported, in m/s²."""
    stretches = _stretches(motion)
    return by_turning(stretches) or guess(stretches, accel_size)


def unit_of_size(size: float, fits: Range = TURNING.fits_unit) -> Unit | None:
    """rad/s or deg/s, if rates that had to be multiplied by ``size`` to fit the motion are in one of them."""
    return next((unit for unit in (RADIANS, DEGREES) if size / unit[1] in fits), None)


def by_turning(stretches: Iterable[Motion], stated_size: float | None = None) -> Verdict | None:
    """What the field's or gravity's turning proves, from no more stretches than it takes.

    To overrule a stated unit takes a closer fit, and nothing is returned once a stretch bears that unit out.
    """
    least = TURNING.least_correlation if stated_size is None else TURNING.sure_correlation
    units, counts = [], []
    for size, correlation in chain.from_iterable(map(_fits, stretches)):
        if correlation <= least:
            continue
        if stated_size is not None and size / stated_size in TURNING.fits_unit:
            return None
        if unit := unit_of_size(size):
            units.append(Verdict(unit, Evidence.TURNING))
            if stated_size is None:
                break
        elif correlation > TURNING.sure_correlation:
            counts.append(Verdict(None, Evidence.TURNING, DEGREE / size))
    return next(iter(units + counts), None)


def guess(stretches: Sequence[Motion], accel_size: float = 1.0) -> Verdict:
    """For rates that no turning has proved."""
    rates = np.concatenate([each.rates[physics.is_reading(each.rates)] for each in stretches])
    accel = np.concatenate([each.accel[physics.is_reading(each.accel)] for each in stretches])
    custom = Verdict(RADIANS if accel_size == 1 else DEGREES, Evidence.CUSTOM)
    if not len(rates):
        return custom
    if accel_size != 1 and (rates == rates.round()).all():
        return Verdict(None, Evidence.REST)
    speeds = np.linalg.norm(rates, axis=1)
    if speeds.max() > BODY.fastest_rad_s or np.median(speeds) > BODY.sustained_rad_s:
        return Verdict(DEGREES, Evidence.IMPOSSIBLE)
    long_enough = [each for each in stretches if len(each.t_s) and np.ptp(each.t_s) > 3 * BODY.stride_s]
    if votes := list(filter(None, map(_by_gravity, long_enough))):
        return statistics.mode(votes)
    if not long_enough and not is_resting(accel):
        return custom
    is_never_at_rest = np.quantile(speeds, TURNING.resting_share) > TURNING.resting_rad_s
    is_quiet = noise(rates) < TURNING.quiet_noise
    vibrates = noise(accel) > TURNING.quiet_accel_m_s2
    in_radians = not is_never_at_rest and (is_quiet or (vibrates and custom.unit == RADIANS))
    return Verdict(RADIANS if in_radians else DEGREES, Evidence.REST)


def noise(vectors: Floats) -> float:
    """The step between (n, 3) readings on one axis, where they are at their quietest."""
    steps = np.abs(np.diff(vectors[np.isfinite(vectors[:, 0])], axis=0)).mean(axis=1)
    return float(np.quantile(steps, TURNING.quiet_share)) if len(steps) else 0.0


class LiveJudge:
    """Guesses from the first sample on, and changes its mind on stronger evidence, until it is sure."""

    def __init__(self) -> None:
        self.verdict = Verdict(RADIANS, Evidence.CUSTOM)
        self._rows: list[tuple[float, ...]] = []
        self._is_first_window = True

    def see(
        self,
        t_s: float,
        accel_m_s2: Sequence[float],
        mag: Sequence[float],
        rates: Sequence[float],
        accel_size: float = 1.0,
    ) -> None:
        """One sample, with NaN for a time or a vector that it lacks. It costs nothing once it is sure."""
        if self.verdict.is_sure:
            return
        t_s = t_s if math.isfinite(t_s) else 0.0
        if self._rows and t_s < self._rows[-1][0]:
            self._rows = []
        rows = self._rows
        rows.append((t_s, *accel_m_s2, *mag, *rates))
        is_long = len(rows) > 2 * TURNING.least_samples and t_s - rows[0][0] > TURNING.stretch_s
        is_full = is_long or len(rows) >= TURNING.live_window_samples
        if is_full or (self._is_first_window and len(rows).bit_count() == 1):
            seen = np.array(rows)
            motion = Motion(seen[:, 0], seen[:, 1:4], seen[:, 4:7], seen[:, 7:])
            # Times of arrival say nothing of how fast it turned until they span more than one burst.
            is_timed = t_s - rows[0][0] > BODY.stride_s
            self._weigh(judge(motion, accel_size) if is_timed else guess([motion], accel_size))
        if is_full:
            self._rows, self._is_first_window = [], False

    def _weigh(self, new: Verdict) -> None:
        """In the first window each verdict rests on more samples than the last, and so replaces it."""
        is_counts_no_more = self.verdict.unit is None and new.evidence > Evidence.CUSTOM
        if self._is_first_window or new.evidence > self.verdict.evidence or is_counts_no_more:
            self.verdict = new


def _stretches(motion: Motion) -> list[Motion]:
    """From all over a motion, the liveliest first, so that a long one costs no more than a short one."""
    span_s = np.ptp(motion.t_s) if len(motion.t_s) else 0.0
    count = int(
        np.clip(span_s / TURNING.stretch_s, 1, max(1, len(motion.t_s) // (2 * TURNING.least_samples)))
    )
    arrays = (np.array_split(each, count) for each in (motion.t_s, motion.accel, motion.mag, motion.rates))
    found = [Motion(*each) for each in zip(*arrays, strict=True)]
    found.sort(key=lambda each: -np.abs(each.rates[physics.is_reading(each.rates)]).max(initial=0))
    return found[:: len(found) // TURNING.most_stretches + 1]


def _fits(motion: Motion) -> Iterator[tuple[float, float]]:
    """For each vector that turned, the factor that makes the rates explain it best, and the correlation."""
    for readings in (motion.mag, motion.accel):
        t_s, vectors, rates = motion.with_rates(readings)
        if len(t_s) < TURNING.least_samples:
            continue
        # A fixed direction v moves as dv/dt = v × ω. Compare the two sides over each short span.
        lengths = np.linalg.norm(vectors, axis=1)
        direction = vectors / lengths[:, None]
        steps_s, step_s = _steps_s(t_s)
        predicted = np.cumsum(np.cross(direction, rates) * steps_s[:, None], axis=0)
        lag = int(np.clip(TURNING.span_s / step_s, 1, len(t_s) // 4))
        seen, expected = direction[lag:] - direction[:-lag], predicted[lag:] - predicted[:-lag]
        product, seen_square, expected_square = (seen * expected).sum(), (seen**2).sum(), (expected**2).sum()
        stretching = ((lengths[lag:] / lengths[:-lag] - 1) ** 2).sum()
        if readings is motion.mag and stretching > TURNING.most_stretching * seen_square:
            continue
        if seen_square > len(seen) * TURNING.least_turn_rad**2 and product > 0 and expected_square > 0:
            yield float(product / expected_square), float(product / np.sqrt(seen_square * expected_square))


def _by_gravity(motion: Motion) -> Verdict | None:
    """Where pushes hide gravity from moment to moment, its mean over a stride still points one way."""
    t_s, accel, rates = motion.with_rates(motion.accel)
    speeds = np.linalg.norm(rates, axis=1)
    if len(t_s) < TURNING.least_samples or (speeds > TURNING.resting_rad_s).mean() < TURNING.resting_share:
        return None
    steps_s, step_s = _steps_s(t_s)
    stride = int(np.clip(BODY.stride_s / step_s, 1, len(t_s) // 4))
    drifts = []
    for _, size in (RADIANS, DEGREES):
        fixed = _turned_back(accel, rates * size * steps_s[:, None])
        up = _means(_means(fixed, stride), stride)
        drifts.append(
            math.sqrt(((up[stride:] - up[:-stride]) ** 2).sum(axis=1).mean() / (up**2).sum(axis=1).mean())
        )
    if drifts[0] > max(TURNING.resting_rad_s * BODY.stride_s, BODY.steadier_by * drifts[1]):
        return Verdict(DEGREES, Evidence.IMPOSSIBLE)
    smooth, lag = _means(accel, max(1, stride // 10)), max(1, stride // 4)
    sway_m_s2 = np.median(np.linalg.norm(smooth[lag:] - smooth[:-lag], axis=1))
    return Verdict(RADIANS, Evidence.CARRIED) if sway_m_s2 > BODY.carried_sway_m_s2 else None


def _steps_s(t_s: Floats) -> tuple[Floats, float]:
    """The time that each sample stands for, and the usual one. Samples that arrive in bursts share theirs."""
    steps_s = np.diff(t_s, prepend=t_s[0])
    usual_s, mean_s = float(np.median(steps_s)), float(steps_s.mean())
    if usual_s * TURNING.longest_gap_steps < float(np.quantile(steps_s, 0.99)) or not usual_s:
        return np.full(len(t_s), mean_s), max(mean_s, 1 / ABSURD)
    return steps_s.clip(0, TURNING.longest_gap_steps * usual_s), usual_s


def _turned_back(vectors: Floats, turns_rad: Floats) -> Floats:
    """(n, 3) vectors in the axes that the body had at first, given its (n, 3) turn before each of them."""
    angles = np.linalg.norm(turns_rad, axis=1)[:, None, None]
    cross = np.cross(np.eye(3), turns_rad[:, None, :])
    poses = np.eye(3) + np.sinc(angles / np.pi) * cross + np.sinc(angles / math.tau) ** 2 / 2 * cross @ cross
    reach = 1  # Rodrigues' formula gave each step. Their running product doubles its reach in each pass.
    while reach < len(poses):
        poses[reach:] = poses[:-reach] @ poses[reach:]
        reach *= 2
    turned: Floats = np.einsum("nij,nj->ni", poses, vectors)
    return turned


def _means(vectors: Floats, count: int) -> Floats:
    """Of each run of so many rows."""
    sums = np.cumsum(np.vstack([np.zeros(3), vectors]), axis=0)
    means: Floats = (sums[count:] - sums[:-count]) / count
    return means


def is_resting(vectors: Floats) -> bool:
    return len(vectors) >= TURNING.least_resting_samples and bool(
        np.linalg.norm(vectors.std(axis=0)) <= TURNING.steady_within * np.linalg.norm(vectors[0])
    )
