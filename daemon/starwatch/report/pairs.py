"""How well pairs of units agree with each other and with the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.attitude.svdq import svdq
from starwatch.estimation.states import DISTURBED, STILL
from starwatch.report.time_series import TimeSeries
from starwatch_drivers.samples import Floats, Mask

MOST_PAIRS = 100_000
"""Pairs times snapshots for which SVDQ is run again."""
MOST_UNITS = 64
"""Beyond it, e(O) is that of so many evenly chosen units."""


@dataclass(frozen=True, slots=True)
class PaperErrors:
    """Relative errors in the Frobenius norm, as RMS over the snapshots. NaN where there are none."""

    of_pairs: float
    """e(O), of the matrix that SVDQ gives."""
    of_attitudes: float
    """e(Q), of the published attitudes."""


def mean_where(values: Floats, known: Mask) -> Floats:
    """The mean along the first axis of the known values, or NaN."""
    counts = known.sum(0)
    return np.where(counts > 0, np.where(known, values, 0).sum(0) / np.maximum(counts, 1), np.nan)


def _unit(vectors: Floats) -> Floats:
    lengths = quaternion.norm(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, np.nan)


def residuals_deg(sample: TimeSeries, columns: Sequence[int]) -> Floats:
    """(n, n) RMS angle by which two resting units' vectors differ, once their attitudes have turned them."""
    resting = np.isin(sample.state[:, columns], (STILL, DISTURBED))
    vectors = _unit(sample.vectors[:, columns].reshape(len(sample.t), len(columns), 2, 3))
    world = quaternion.rotate(sample.q[:, columns, None], vectors).swapaxes(1, 2)
    angles = np.arccos(np.clip(world @ world.mT, -1, 1))
    squares = angles[:, 0] ** 2 + np.nan_to_num(angles[:, 1]) ** 2
    known = resting[:, :, None] & resting[:, None] & np.isfinite(squares)
    return np.degrees(np.sqrt(mean_where(squares, known)))


def _pair_angles(sample: TimeSeries, columns: Sequence[int], gravity_weight: float) -> Floats:
    """(T, n, n) the error of each SVDQ pair of still units, in radians, at evenly spaced times."""
    rows = slice(None, None, 1 + len(sample.t) * len(columns) ** 2 // MOST_PAIRS)
    true = sample.true[rows, columns]
    vectors = _unit(sample.vectors[rows, columns].reshape(len(true), len(columns), 2, 3))
    usable = (sample.state[rows, columns] == STILL) & np.isfinite(vectors.sum((2, 3)) + true[..., 0])
    angles = np.full((len(true), len(columns), len(columns)), np.nan)
    when, a, b = np.nonzero(usable[:, :, None] & usable[:, None])
    measured = svdq(vectors[when, a], vectors[when, b], [gravity_weight, 1])
    angles[when, a, b] = np.radians(
        quaternion.angle_deg(measured, quaternion.relative(true[when, a], true[when, b]))
    )
    return angles


def pair_errors_deg(sample: TimeSeries, columns: Sequence[int], gravity_weight: float) -> Floats:
    """(n, n) RMS angle between each SVDQ pair and the true one."""
    angles = _pair_angles(sample, columns, gravity_weight)
    return np.degrees(np.sqrt(mean_where(angles**2, np.isfinite(angles))))


def paper_errors(sample: TimeSeries, gravity_weight: float) -> PaperErrors:
    """Over the units that are still, as in the paper."""
    units = sample.state.shape[1]
    columns = np.unique(np.linspace(0, units - 1, min(units, MOST_UNITS)).round()).astype(int).tolist()
    pairs = _pair_angles(sample, columns, gravity_weight).reshape(-1, len(columns) ** 2)
    pairs = pairs[np.isfinite(pairs).sum(1) > 1]
    own = np.where(sample.state == STILL, np.radians(quaternion.angle_deg(sample.q, sample.true)), np.nan)
    return PaperErrors(_relative_error(pairs), _relative_error(own))


def _relative_error(angles: Floats) -> float:
    """Of (T, k) errors. Unit quaternions of like sign that are an angle θ apart differ by 2 sin(θ/4)."""
    each = mean_where((2 * np.sin(angles.T / 4)) ** 2, np.isfinite(angles.T))
    return float(np.sqrt(mean_where(each, np.isfinite(each))))
