"""Hard and soft iron from a sweep, and the reasons to refuse one."""

from dataclasses import replace

import numpy as np

from starwatch.estimation.calibration import directions
from starwatch.estimation.calibration.ellipsoid import Chip, EllipsoidFit, offset_split, offset_step, refine
from starwatch.estimation.calibration.outcome import Fitted, Refusal, fitted
from starwatch.estimation.calibration.readings import Series, smoothed
from starwatch.estimation.calibration.search import search
from starwatch.estimation.quaternion import norm
from starwatch_drivers.samples import Floats, Mask

MAGNETOMETER = Chip(scale=0.1, shear=0.1, misfit=0.005, drift=0.003)

LEAST_READINGS = 12
"""Nine parameters, and a few readings to check them."""
LEAST_THICKNESS = 0.2
"""The cloud's thinnest extent over its widest. A hemisphere has 0.5, and a turn with 15° of wobble 0.2."""
MAX_DILUTION = 40.0
"""A hemisphere has 14. At 40, the unevenness of an ordinary room moves the offset by 7% of the field."""
MAX_ERROR = 0.03
"""Of the misfit and of the uncertainty. At a dip of 65° it costs 4° of heading, as no calibration does."""
MAX_NOISE = 0.07
"""Three times what the noisiest chips have. Beyond it the readings fill a ball, or lie on several shells."""
MAX_STRAYS = 0.3
OTHER_FIELD = 0.05
"""A field that stays this far off the ellipsoid is another field. Rooms are even to a few percent."""
PASSING_S = 3.0
PASSING_SHARE = 0.05
"""A disturbance that exceeds both was no passer-by, and nothing says which field is the unit's own."""

TUMBLE = "tumble it in all directions"
CHANGED = "the field changed: start again, away from iron"
KEEP_AWAY = "Keep away from iron, magnets and cables, change nothing on the unit, and sweep again"


def fit_magnetometer(series: Series) -> Fitted:
    """The correction that keeps the field's mean strength. Raises ``Refusal``."""
    if not len(series):
        cure = "check that the unit sends its field, and that it is not clipped"
        raise Refusal(f"there is no usable magnetometer reading; {cure}", hint=cure)
    # A slow magnetometer's repeats would pass for a misfit, since they share their noise.
    fresh = np.r_[True, (np.diff(series.values, axis=0) != 0).any(1)][: len(series)]
    spikes = _spikes(series.values[fresh])
    fresh[fresh] = ~spikes
    sweep = Series(series.t[fresh], series.values[fresh])
    if (distinct := len(np.unique(sweep.values[:, 0] + 1j * sweep.values[:, 1:].sum(1)))) < LEAST_READINGS:
        raise Refusal(
            f"the magnetometer gave too few different readings ({distinct}; a fit needs {LEAST_READINGS}). "
            "Turn the unit slowly through all directions",
            hint=TUMBLE,
        )
    start = search(sweep.values)
    fit = refine(sweep.values, start, MAGNETOMETER, lag=sweep.rows_in(0.1), slack=0.1) if start else None
    if fit is None or fit.noise > MAX_NOISE or fit.misfit > MAX_ERROR or _stray_share(fit) > MAX_STRAYS:
        raise _misfit(sweep.values, fit)
    _check_directions(sweep.values, fit)
    notes = _check_steadiness(series, _in_other_field(fit)[np.cumsum(fresh) - 1])
    _check_offset(sweep, fit)
    missing = directions.missing(fit.directions)
    result = fitted(
        sweep.values, fit, MAGNETOMETER, strength=fit.ellipsoid.radius, missing=missing, notes=notes
    )
    return replace(result, strays=result.strays + int(spikes.sum()))


def _spikes(values: Floats, run: int = 32) -> Mask:
    """Readings that leap from the path and back. A few of them could prop up an ellipsoid on a flat sweep."""
    if len(values) <= run:
        return np.zeros(len(values), bool)
    steps = np.pad(norm(np.diff(values, axis=0)), (1, -len(values) % run), "reflect")
    usual = np.median(steps.reshape(-1, run), axis=1).repeat(run)[: len(values)]
    return norm(values - smoothed(values)) > 6 * usual


def _in_other_field(fit: EllipsoidFit) -> Mask:
    """The readings around which the median of ten or so lies off the ellipsoid."""
    distance = smoothed(smoothed(fit.distance)[::2]).repeat(2)[: len(fit.distance)]
    return np.asarray(abs(distance) > max(OTHER_FIELD, 3 * fit.noise))


def _stray_share(fit: EllipsoidFit) -> float:
    """In the cleaner parts of the sweep. A spell in another field is left to the check that can name it."""
    shares = np.array([part.mean() for part in np.array_split(~fit.kept, min(20, len(fit.kept) // 6))])
    return float(min(np.quantile(shares, 0.25), shares.mean()))


def _flat(points: Floats, weights: Floats) -> Refusal | None:
    variances, axes = np.linalg.eigh(np.cov(points.T, aweights=weights, ddof=0))
    if variances[0] >= LEAST_THICKNESS**2 * variances[2]:
        return None
    axis = "xyz"[abs(axes[:, 0]).argmax()]
    others = " and ".join(name for name in "xyz" if name != axis)
    return Refusal(
        f"the sweep lies nearly in one plane, as when a unit is only turned about its {axis} axis, so the "
        f"offset along {axis} is unknown. Turn it about its {others} axes too, until it has been upside down",
        hint=f"turn it about {others} too",
    )


def _misfit(points: Floats, fit: EllipsoidFit | None) -> Refusal:
    """Why nothing fits: the unit lay still, or turned in one plane, or the field changed."""
    path = smoothed(points)
    middle = np.median(path, axis=0)
    extent = float(np.quantile(norm(path - middle), 0.99))
    jitter = float(np.median(norm(np.diff(points, axis=0))))
    length = float(norm(middle))
    if extent < min(5 * jitter, 0.15 * length) or extent <= 0.002 * length:
        return Refusal(
            "the field hardly changes, so the unit was not turned. Turn it slowly about each of its axes",
            hint=TUMBLE,
        )
    near = path[norm(path - middle) <= extent]
    weights = directions.even_weights(directions.cubes_of(near - middle, extent / 8), shares=100)
    detail = f": they stay {fit.misfit:.0%} off the best one" if fit and fit.misfit > MAX_ERROR else ""
    return _flat(near, weights) or Refusal(
        f"no one ellipsoid fits the readings{detail}. The field changed during the sweep, or the unit was "
        f"hardly turned. {KEEP_AWAY} through all directions, or choose a part with --start and --end",
        hint=f"{TUMBLE}, away from iron",
    )


def _check_directions(points: Floats, fit: EllipsoidFit) -> None:
    if refusal := _flat(points[fit.kept], fit.weights[fit.kept]):
        refusal.coverage = directions.coverage(fit.directions) if fit.dilution < MAX_DILUTION else 0.0
        raise refusal
    if fit.dilution <= MAX_DILUTION and fit.uncertainty <= MAX_ERROR and fit.shear_known:
        return
    covered = directions.coverage(fit.directions)
    gaps = directions.listed(directions.missing(fit.directions)) or "each axis"
    raise Refusal(
        f"the sweep covers {covered:.0%} of the directions, too few or too briefly to settle the fit. Turn "
        f"the unit further: point {gaps} along the field (north, and down in the northern hemisphere)",
        hint=f"point {gaps} along the field",
        coverage=covered,
    )


def _check_offset(sweep: Series, fit: EllipsoidFit) -> None:
    """Two spells with different iron can lie near one ellipsoid that is right for neither."""
    if len(sweep) <= 10 * LEAST_READINGS:
        return
    row, jump, explained = offset_step(sweep.values, fit)
    if jump > 2 * OTHER_FIELD and explained > 0.5:
        raise Refusal(
            f"no one ellipsoid fits the sweep: the offset jumps by {jump:.0%} of the field near "
            f"{sweep.t[row]:.0f} s. {KEEP_AWAY}, or choose a part with --start and --end",
            hint=CHANGED,
        )
    if (split := offset_split(fit)) > 2 * OTHER_FIELD:
        raise Refusal(
            f"no one ellipsoid fits the sweep: the offset switches by about {split:.0%} of the field, as "
            f"when a current on the unit goes on and off. {KEEP_AWAY}",
            hint=CHANGED,
        )


def _check_steadiness(series: Series, off: Mask) -> list[str]:
    """Refuse a sweep that spent long in another field, and note one that did so briefly."""
    edges = np.flatnonzero(np.diff(np.r_[False, off, False])).reshape(-1, 2)
    runs = edges[edges[:, 1] - edges[:, 0] >= max(10, series.rows_in(0.25))]
    if not len(runs):
        return []
    spans = series.t[runs - [0, 1]]
    first_s, last_s = spans[np.diff(spans).argmax()]
    when = f"from {first_s:.1f} to {last_s:.1f} s" + (" and at other times" if len(runs) > 1 else "")
    share = np.diff(runs).sum() / len(series)
    if share < PASSING_SHARE or (np.diff(spans).sum() < PASSING_S and share < MAX_STRAYS):
        return [f"The field was disturbed {when}. Those readings were left out."]
    clean = np.r_[series.t[0], spans.ravel(), series.t[-1]].reshape(-1, 2)
    start_s, end_s = clean[np.diff(clean).argmax()]
    raise Refusal(
        f"no one ellipsoid fits the sweep: the field {when} differs from the rest, as when a magnet or iron "
        f"is added or removed. {KEEP_AWAY}, or use the steady part: "
        f"--start {start_s + 0.5 * (start_s > series.t[0]):.1f} --end {end_s:.1f}",
        hint=CHANGED,
    )
