"""``starwatch.estimate``: plain arrays in, and an attitude for each sample out."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from starwatch.config.estimator import EstimatorConfig
from starwatch.config.places import spell
from starwatch.config.problems import first_problem
from starwatch.estimation import quaternion as quat
from starwatch.estimation.hops import TIME_SLACK_S
from starwatch.estimation.states import FLAG, OFFLINE, STATE_NAMES
from starwatch.estimation.tracking.gyro import LONGEST_PERIOD_S
from starwatch.pipeline import Pipeline
from starwatch.pipeline.sample_attitudes import SampleAttitudes
from starwatch.replay.aligning.every_sample import every_sample
from starwatch.replay.aligning.stretches import ticking_rate_hz
from starwatch.replay.array_checks import Readings
from starwatch.replay.playback import Choices
from starwatch.replay.setups import Setup
from starwatch.replay.smoothing import smoothed
from starwatch_drivers.common.wording import listed
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

_Kind = TypeVar("_Kind", bound=Pipeline)
BATCH_SAMPLES = 1 << 16
"""The pipeline copies what it is fed, so it is fed this many at a time."""


@dataclass(frozen=True, slots=True)
class Angles:
    """The rotation from one unit to another, at each sample. NaN where either has no attitude."""

    q: Floats
    """(n, 4) conj(q_a) q_b, with w ≥ 0."""
    angle_deg: Floats
    accuracy_deg: Floats
    """The 95% bound on the angle of the error in ``q``, and so on the error in ``angle_deg``."""


@dataclass(frozen=True, slots=True)
class Attitudes:
    """A row for each sample. If the input had an axis for units, it is the second of all arrays but ``t``."""

    ids: tuple[str, ...]
    t: Floats
    """(n,) seconds."""
    q: Floats
    """(n, 4) w, x, y, z; sensor to world. NaN where there is no attitude."""
    tilt_deg: Floats
    """(n,) the 95% bound on the error in tilt."""
    heading_deg: Floats
    """(n,) the 95% bound on the error in heading."""
    state: NDArray[np.str_]
    """(n,) "still", "moving", "disturbed" or "offline"."""
    flags: dict[str, Mask]
    """Each flag that is ever set, with (n,) where it is."""
    angles: dict[str, Angles]
    """The config's ``angles``, by name."""

    def __len__(self) -> int:
        return len(self.t)


def estimate(
    accel: ArrayLike,
    gyro: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    *,
    rate_hz: float | None = None,
    t: ArrayLike | None = None,
    smooth: bool = False,
    config: EstimatorConfig | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    ids: Sequence[str] | None = None,
) -> Attitudes:
    """The attitude at each sample, with its 95% bounds, from the pipeline that the daemon runs.

    The arrays are (n, 3) for one unit, or (n, units, 3) for several: ``accel`` in m/s², +1 g upwards at rest,
    ``gyro`` in rad/s, and ``mag`` in any unit. A reading that is missing is NaN. Give ``rate_hz``, or the
    (n,) times ``t`` in seconds. ``config`` is an ``EstimatorConfig``, a dict of its tables, or a config file.
    It knows the units by their ``ids``, which are "0", "1" and so on unless they are given. With ``smooth``,
    each attitude uses the samples after it too.

    Raises InputError for input that cannot be right, and warns of input that is unlikely to be.
    """
    readings = Readings.checked(accel, gyro, mag, rate_hz=rate_hz, t=t, ids=ids)
    setup = Choices(_config(config)).applied_to(Setup())
    for doubt in (*readings.doubts(), *_doubts_of_names(setup.config, readings.ids)):
        warnings.warn(doubt, stacklevel=2)
    batches, ticks_hz = partial(_batches, readings), ticking_rate_hz(setup.config.solver.rate_hz)

    def new(kind: type[_Kind]) -> _Kind:
        return kind(setup.config, calibrations=setup.calibrations)

    pipeline = smoothed(batches, new, rate_hz=ticks_hz, every_tick=False) if smooth else new(Pipeline)
    return _gathered(every_sample(batches(), pipeline, rate_hz=ticks_hz), readings, setup.config)


def _config(given: object) -> EstimatorConfig | None:
    if given is None or isinstance(given, EstimatorConfig):
        return given
    if isinstance(given, str | os.PathLike):
        from starwatch.config import load_config

        return load_config(given, need_sources=False)
    if not isinstance(given, Mapping):
        raise InputError(
            "config: give an EstimatorConfig, a dict of its tables, or the path of a config file."
        )
    try:
        return EstimatorConfig.model_validate(dict(given))
    except ValidationError as error:
        place, problem = first_problem(error, EstimatorConfig, dict(given))
        raise InputError(": ".join(filter(None, ["config", spell(place), problem]))) from None


def _doubts_of_names(config: EstimatorConfig, ids: Sequence[str]) -> Iterator[str]:
    """Raises InputError if there can be no attitude at all, for want of a reference."""
    cure = f"The units are {listed(ids)}; name them otherwise with ids=."
    if config.references() and config.references().isdisjoint(ids):
        raise InputError(
            f"config: there is no unit {listed(sorted(config.references()))}, its reference. {cure}"
        )
    if absent := config.named_sensors().difference(ids):
        yield f"config names {listed(sorted(absent))}, which the arrays lack. {cure}"


def _batches(readings: Readings) -> Iterator[Batch]:
    units = len(readings.ids)
    step = BATCH_SAMPLES // units
    for first in range(0, len(readings.t), step):
        rows = slice(first, first + step)
        t = readings.t[rows]
        yield Batch(
            readings.ids,
            np.tile(np.arange(units), len(t)),
            t.repeat(units),
            readings.accel[rows].reshape(-1, 3),
            readings.mag[rows].reshape(-1, 3),
            None if readings.gyro is None else readings.gyro[rows].reshape(-1, 3),
        ).take(readings.is_sample(rows).ravel())


def _gathered(parts: Iterable[SampleAttitudes], readings: Readings, config: EstimatorConfig) -> Attitudes:
    """The rows come in the order in which they were fed."""
    is_sample = readings.is_sample()
    shape, places, done = is_sample.shape, np.flatnonzero(is_sample), 0
    q, bounds_deg = np.empty((*shape, 4)), np.empty((*shape, 2))
    state, flags = np.full(shape, OFFLINE), np.zeros(shape, np.int64)
    for part in parts:
        at = np.unravel_index(places[done : done + len(part)], shape)
        q[at], state[at], flags[at] = part.q, part.state, part.flags
        bounds_deg[at] = np.column_stack([part.tilt_deg, part.heading_deg])
        done += len(part)
    assert done == len(places), "each sample has a row"
    q[state == OFFLINE], bounds_deg[state == OFFLINE] = np.nan, np.nan  # a snapshot would repeat the last
    for unit in range(shape[1]):
        hole, before, after, share = _short_holes(readings.t, is_sample[:, unit])
        q[hole, unit] = quat.normalize((1 - share) * q[before, unit] + share * q[after, unit])
        bounds_deg[hole, unit] = np.maximum(bounds_deg[before, unit], bounds_deg[after, unit])
        state[hole, unit], flags[hole, unit] = state[after, unit], flags[after, unit]
    column = {name: place for place, name in enumerate(readings.ids)}
    angles = {
        angle.name: _angles(q[:, ends], bounds_deg[:, ends])
        for angle in config.angles
        if len(ends := [column[name] for name in (angle.a, angle.b) if name in column]) == 2
    }
    units = slice(None) if readings.has_axis_of_units else 0
    ever = int(np.bitwise_or.reduce(flags, axis=None))
    return Attitudes(
        ids=readings.ids,
        t=readings.t,
        q=q[:, units],
        tilt_deg=bounds_deg[:, units, 0],
        heading_deg=bounds_deg[:, units, 1],
        state=np.array(STATE_NAMES)[state[:, units]],
        flags={name: flags[:, units] & bit > 0 for name, bit in FLAG.items() if ever & bit},
        angles=angles,
    )


def _short_holes(t: Floats, is_sample: Mask) -> tuple[Indices, Indices, Indices, Floats]:
    """The empty rows to interpolate, the samples before and after each, and the (n, 1) share of the way.

    A hole is short if it is no longer than the period of the slowest gyroscope that is followed.
    """
    samples, hole = np.flatnonzero(is_sample), np.flatnonzero(~is_sample)
    following = np.searchsorted(samples, hole)
    inside = (following > 0) & (following < len(samples))
    hole, before, after = hole[inside], samples[following[inside] - 1], samples[following[inside]]
    span_s = np.maximum(t[after] - t[before], TIME_SLACK_S)
    short = span_s <= LONGEST_PERIOD_S
    return hole[short], before[short], after[short], ((t[hole] - t[before]) / span_s)[short, None]


def _angles(q: Floats, bounds_deg: Floats) -> Angles:
    """From two units' (n, 2, 4) attitudes and (n, 2, 2) bounds, whose errors are taken as independent."""
    return Angles(
        q=quat.nearest_sign(quat.relative(q[:, 0], q[:, 1]), quat.IDENTITY),
        angle_deg=quat.angle_deg(q[:, 0], q[:, 1]),
        accuracy_deg=np.minimum(np.sqrt(np.square(bounds_deg).sum(axis=(1, 2))), 180.0),
    )
