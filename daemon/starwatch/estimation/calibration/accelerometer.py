"""Offset and scale from rests."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.calibration import directions
from starwatch.estimation.calibration.ellipsoid import Chip, Ellipsoid, EllipsoidFit, refine
from starwatch.estimation.calibration.outcome import Fitted, Refusal, fitted
from starwatch.estimation.calibration.readings import Series, smoothed
from starwatch.estimation.calibration.search import search, spheres
from starwatch.estimation.quaternion import norm, normalize
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

ACCELEROMETER = Chip(scale=0.1, shear=0.01, misfit=0.001, drift=0.001)

PIECE_S = 0.4
"""Rests are cut into pieces this long, so that a rest of a second holds a whole one."""
MAX_TREMOR = 0.015
"""The scatter of a resting piece over g, where the sensor's own noise is less. A braced hand achieves it."""
MAX_NOISE = 0.06
"""Over g. More scatter than this is motion, however noisy the sensor."""
MAX_CREEP = 0.005
"""The change between a resting piece's halves over g, beyond noise: a turn of 1.5°/s."""
MAX_DILUTION = 50.0
"""Six faces have 1.7, and a hemisphere 14. At 50, a chip's typical misfit moves the offset by 17 mg."""
MAX_MISFIT = 0.01
"""Chips are linear to half a percent, so more is motion or a change of range."""
MAX_STRAYS = 0.2
"""The share of the rests that may lie off the ellipsoid."""
LEAST_POSES = 6
"""An offset and a scale for each axis."""
MAX_OFFSET_G = 100.0
"""Unsigned counts put zero at 16 g or so. A sphere that is smaller still is the noise of one pose."""
SCALE_RANGE = (0.7, 1.4)
"""Within it, 1 g is taken to be in m/s² and is corrected to that. Outside, the unit is unknown."""


@dataclass(frozen=True, slots=True)
class Pieces:
    """A series cut into equal pieces."""

    spans: Floats
    """(k, 2) the times of the first and last reading."""
    means: Floats
    """(k, 3) without strays."""
    resting: Mask


def cut(series: Series, duration_s: float) -> Pieces:
    """The accelerations in pieces of about that length. No scale or zero is assumed."""
    half = max(3, series.rows_in(duration_s / 2))
    count = len(series) // (2 * half)
    if not count:
        return Pieces(np.empty((0, 2)), np.empty((0, 3)), np.empty(0, bool))
    values = without_strays(series.values)[: count * 2 * half].reshape(count, 2 * half, 3)
    means = values.mean(1)
    spans = series.t[: count * 2 * half].reshape(count, -1)[:, [0, -1]]
    return Pieces(spans, means, _resting(values, _size_of_gravity(means)))


def _size_of_gravity(means: Floats) -> float:
    """In the readings' own unit. Half their range needs no zero, but only once the unit has been turned."""
    length = float(np.median(norm(means)))
    return max(min(float(np.ptp(means, axis=0).max()) / 2, length), length / 30)


def _resting(pieces: Floats, gravity: float) -> Mask:
    """Which of the (k, readings, 3) pieces neither tremble nor creep."""
    half = pieces.shape[1] // 2
    scatter = np.sqrt(pieces.var(1).sum(1))
    noise = min(np.quantile(scatter, 0.1), MAX_NOISE * gravity)  # that of the quietest pieces
    steady = scatter <= max(MAX_TREMOR * gravity, 2 * noise)
    # Only white noise moves the halves' means apart by chance, and it shows from one reading to the next.
    white_noise = min(np.quantile(np.sqrt(np.diff(pieces, axis=1).var(1).sum(1) / 2), 0.25), 1.5 * noise)
    creep = norm(pieces[:, :half].mean(1) - pieces[:, half:].mean(1))
    return np.asarray(steady & (creep <= MAX_CREEP * gravity + 2 * white_noise * np.sqrt(2 / half)))


def without_strays(values: Floats) -> Floats:
    """The (n, 3) values, with their neighbours' median in place of each that stands far out."""
    smooth = smoothed(values)
    jumps = norm(values - smooth)
    return np.where(jumps[:, None] > 8 * np.quantile(jumps, 0.7), smooth, values)


def fit_accelerometer(series: Series) -> Fitted:
    """The correction that makes every rest read 1 g. Raises ``Refusal``."""
    pieces = cut(series, PIECE_S)
    points = pieces.means[pieces.resting]
    fit = _fit(points, lag=1)
    notes = []
    if fit is None or not _sound(fit):
        # A table with one mean per pose has no rests to find, and nor has a slow and smooth turn.
        of_all_readings = _fit(series.values, lag=series.rows_in(0.1))
        if of_all_readings is None or not _sound(of_all_readings):
            raise _refusal(points, fit)
        points, fit = series.values, of_all_readings
        notes.append("There were too few rests, so every reading was taken as one.")
    missing = directions.missing_faces(fit.directions)
    if not fit.shear_known:
        missing = missing or _missing_edges(fit.directions)
        notes.append("The coupling between the axes was not measured. For that, add rests on three edges.")
    strength = fit.ellipsoid.radius
    if SCALE_RANGE[0] < strength / STANDARD_GRAVITY < SCALE_RANGE[1]:
        strength = STANDARD_GRAVITY
    return fitted(points, fit, ACCELEROMETER, strength=strength, missing=missing, notes=notes)


def _fit(points: Floats, *, lag: int) -> EllipsoidFit | None:
    if len(points) < LEAST_POSES or not (size := np.ptp(points, axis=0).max()):
        return None
    middle = points.mean(0)
    centres, shapes = spheres((points[None] - middle) / size)
    plain = Ellipsoid(middle + size * centres[0], shapes[0] / size)
    fit = refine(points, plain, ACCELEROMETER, lag=lag, slack=0.5)
    if (fit is None or not _sound(fit)) and (start := search(points)):
        return refine(points, start, ACCELEROMETER, lag=lag, slack=0.2) or fit
    return fit


def _consistent(fit: EllipsoidFit) -> bool:
    return bool(fit.misfit <= MAX_MISFIT and fit.noise <= MAX_NOISE and np.mean(~fit.kept) <= MAX_STRAYS)


def _sound(fit: EllipsoidFit) -> bool:
    poses = len(np.unique(directions.cell_of(fit.directions)))
    turned = norm(fit.ellipsoid.centre) < MAX_OFFSET_G * fit.ellipsoid.radius
    settled = fit.dilution <= MAX_DILUTION and fit.uncertainty <= 2 * MAX_MISFIT
    return bool(poses >= LEAST_POSES and turned and settled and _consistent(fit))


def _missing_edges(visited: Floats) -> list[str]:
    """An edge for each pair of axes that gravity has never loaded together."""
    pairs = {"+x+y": (0, 1), "+x+z": (0, 2), "+y+z": (1, 2)}
    return [name for name, (i, j) in pairs.items() if abs(visited[:, i] * visited[:, j]).max() < 0.25]


def _refusal(points: Floats, fit: EllipsoidFit | None) -> Refusal:
    visited = normalize(points[norm(points) > 0])
    if fit is not None and fit.dilution <= MAX_DILUTION and _consistent(fit):
        visited = (
            fit.directions if norm(fit.ellipsoid.centre) < MAX_OFFSET_G * fit.ellipsoid.radius else visited
        )
    faces = directions.missing_faces(visited)
    covered = directions.coverage(visited)
    if not faces or (fit is not None and covered > 0.3 and not _consistent(fit)):
        return Refusal(
            "no one ellipsoid fits the accelerometer's rests. Keep its range fixed, rest the unit on a "
            "steady surface, and record again, or choose a part with --start and --end",
            hint="the rests disagree: start again, on a steady surface",
            coverage=covered,
        )
    cause = "rested in too few poses" if len(points) else "never rested"
    return Refusal(
        f"the unit {cause} to calibrate its accelerometer. Rest it for two seconds each with "
        f"{directions.listed(faces)} pointing up",
        hint=f"rest it with {directions.listed(faces)} up",
        coverage=covered,
    )
