"""An error-state Kalman filter for each unit, all of them in one array.

The attitude ``q`` follows the gyroscope as it reads. The state holds what is wrong with that, as a small turn
θ in the earth's axes, and with the sensors. With A the unit's mean attitude in a step of length T:

    θ        += −A (bias + gain · rate) T
    velocity += (force − A · offset + θ × force) T

where the force is the mean acceleration in the earth's axes. Only the horizontal velocity is kept. Three
things are measured:

    0     = velocity                                          the unit goes nowhere, which gives the tilt
    field = F + F × θ + A · iron + lag · (spin × F)           F is the earth's field, which gives the heading
    rate  = bias                                              at rest

After each step θ is moved into ``q``, and is zero again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.rows import Rows
from starwatch.estimation.tracking.steps import Steps
from starwatch.estimation.tracking.tuning import FILTER
from starwatch_drivers.samples import Floats, Indices, Mask

ATTITUDE, VELOCITY, BIAS, GAIN = slice(0, 3), slice(3, 5), slice(5, 8), slice(8, 17)
OFFSET, IRON, FIELD, LAG = slice(17, 20), slice(20, 23), slice(23, 25), slice(25, 26)
TILT, HEADING, MOTION, STATES = slice(0, 2), slice(2, 3), slice(0, 5), 26
"""The parts of the state. The field is north and up."""
SPEED_ROWS, FIELD_ROWS, RATE_ROWS, MEASUREMENTS = slice(0, 2), slice(2, 5), slice(5, 8), 8
ROWS_OF_EACH = [2, 3, 3]
"""The parts of a measurement."""

SMALLEST_NORTH = 0.01  # a field with a smaller horizontal share gives no heading


def _variances(*parts: tuple[slice, float]) -> Floats:
    sigmas = np.zeros(STATES)
    for part, sigma in parts:
        sigmas[part] = sigma
    return sigmas**2


_PRIOR = _variances(
    (ATTITUDE, np.pi),
    (VELOCITY, FILTER.velocity_sigma_m_s),
    (BIAS, FILTER.bias_sigma_rad_s),
    (GAIN, FILTER.gain_sigma),
    (OFFSET, FILTER.offset_sigma_m_s2),
    (IRON, FILTER.iron_sigma),
    (FIELD, FILTER.field_sigma),
    (LAG, FILTER.lag_sigma_s),
)
_WALK = _variances(
    (ATTITUDE, FILTER.attitude_walk_rad),
    (VELOCITY, FILTER.velocity_walk_m_s),
    (BIAS, FILTER.bias_walk_rad_s),
    (OFFSET, FILTER.offset_walk_m_s2),
    (IRON, FILTER.iron_walk),
    (FIELD, FILTER.field_walk),
)
_WALK_PER_VIGOUR = np.array(
    [
        _variances((ATTITUDE, FILTER.attitude_walk_per_rate)),
        _variances((VELOCITY, FILTER.velocity_walk_per_accel)),
    ]
)
_FADING = np.where(np.arange(STATES) < MOTION.stop, np.inf, _PRIOR)
"""What cannot be seen for months still becomes no more uncertain than it was at first."""
_MEASURED = np.zeros((MEASUREMENTS, STATES))
_MEASURED[SPEED_ROWS, VELOCITY], _MEASURED[3:5, FIELD], _MEASURED[RATE_ROWS, BIAS] = (
    np.eye(2),
    np.eye(2),
    np.eye(3),
)
_UNIT_NOISE = np.eye(MEASUREMENTS)
_SKEW = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)


def _skew(v: Floats) -> Floats:
    """The (N, 3, 3) matrices that take the cross product with (N, 3) vectors."""
    return (v @ _SKEW).reshape(-1, 3, 3)


@dataclass(frozen=True, slots=True)
class InEarth:
    """A step of each unit, in the earth's axes."""

    attitude: Floats
    """(N, 3, 3) the mean, sensor to earth."""
    vectors: Floats
    """(N, 2, 3) the force and the field as they were read."""
    field: Floats
    """(N, 3) the latter, in whatever unit the filter is to use."""
    spin: Floats
    """The rate at the times that the field was read."""

    @property
    def force(self) -> Floats:
        return self.vectors[:, 0]


@dataclass(frozen=True, slots=True)
class Innovation:
    """What was measured less what was expected, before it is decided how much of it to believe."""

    residual: Floats
    """(N, MEASUREMENTS)"""
    covariance: Floats
    """(N, MEASUREMENTS, MEASUREMENTS) of what was expected."""
    with_state: Floats
    """(N, MEASUREMENTS, STATES) its covariance with the state."""

    @property
    def variance(self) -> Floats:
        return self.covariance.diagonal(0, 1, 2)


@dataclass(slots=True)
class Kalman(Rows):
    q: Floats
    """(N, 4) sensor to east, north, up."""
    state: Floats
    covariance: Floats
    poor_gain: Mask
    """The gyroscope has shown itself to be a bare chip, and no calibrated one."""

    @classmethod
    def blank(cls, n: int) -> Self:
        q, covariance = np.tile(quat.IDENTITY, (n, 1)), np.tile(np.diag(_PRIOR), (n, 1, 1))
        return cls(q, np.zeros((n, STATES)), covariance, np.zeros(n, bool))

    @property
    def variance(self) -> Floats:
        """(N, STATES) the covariance's diagonal, as a view that can be written to."""
        return self.covariance.reshape(-1, STATES * STATES)[:, :: STATES + 1]

    @property
    def tilt_variance(self) -> Floats:
        """Per horizontal axis."""
        return (self.covariance[:, 0, 0] + self.covariance[:, 1, 1]) / 2

    @property
    def heading_variance(self) -> Floats:
        return self.covariance[:, 2, 2]

    @property
    def north(self) -> Floats:
        """The field's horizontal share, which is safe to divide by."""
        return np.maximum(self.state[:, FIELD.start], SMALLEST_NORTH)

    def true_rate(self, rate: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """(N, 3) readings of the gyroscope, less its errors."""
        gained: Floats = np.vecdot(self.state[rows, GAIN].reshape(-1, 3, 3), rate[:, None])
        return rate - self.state[rows, BIAS] - gained

    def in_earth(self, steps: Steps) -> InEarth:
        """Call it before ``predict``."""
        start = quat.to_matrix(self.q)
        vectors = steps.vectors @ start.mT
        return InEarth(start @ steps.mean_turn, vectors[:, :2], vectors[:, 1], vectors[:, 2])

    def widen(self, part: slice, variance: Floats | float, rows: Mask) -> None:
        """Add one variance, or one for each unit, to each state of a part."""
        self.variance[:, part] += (variance * rows)[:, None]

    def variance_from_gain(self) -> Floats:
        """(N, 3) of the attitude, from a gain that may yet prove poor. It fades as motion shows the gain."""
        information = self._gain_learned() / (9 * FILTER.gain_sigma**4)
        gain_variance = ~self.poor_gain / (1 / FILTER.poor_gain_sigma**2 + np.maximum(information, 0.0))
        effect = self.covariance[:, ATTITUDE, GAIN] / FILTER.gain_sigma**2
        variance: Floats = np.vecdot(effect, effect) * gain_variance[:, None]
        return variance

    def level(self, rows: Mask, force: Floats, variance: Floats) -> None:
        """Take the chosen units' tilt from the (N, 3) force. Their heading is then unknown."""
        self.q[rows] = quat.multiply(quat.upright(quat.normalize(force[rows])), self.q[rows])
        self.state[rows, VELOCITY] = 0
        self._reset(rows, MOTION, _PRIOR[MOTION])
        self.variance[rows, TILT] = variance[rows, None]

    def seat(self, rows: Mask, field: Floats) -> None:
        """Take the chosen units' heading from the (N, 3) field, and take it for the earth's from now on."""
        east, north, up = field[rows].T
        turn = quat.from_rotation_vector(np.outer(np.arctan2(east, north), [0, 0, 1]))
        self.q[rows] = quat.multiply(turn, self.q[rows])
        # The velocity and the errors of tilt were in the old axes.
        tilt_variance = self.tilt_variance[rows, None]
        self.state[rows, VELOCITY] = 0
        self._reset(rows, MOTION, _PRIOR[MOTION])
        self.variance[rows, TILT], self.variance[rows, HEADING] = tilt_variance, FILTER.seated_sigma_rad**2
        self.state[rows, FIELD] = np.column_stack([np.hypot(east, north), up])
        self._reset(rows, FIELD, _PRIOR[FIELD])
        self.set_iron(rows, np.zeros(field.shape), FILTER.iron_sigma)

    def set_iron(self, rows: Mask, iron: Floats, sigma: float) -> None:
        self.state[rows, IRON] = iron[rows]
        self._reset(rows, IRON, sigma**2)

    def halt(self, rows: Mask) -> None:
        """The chosen units have come to rest, so whatever velocity is left was an error."""
        self.state[rows, VELOCITY] = 0
        self._reset(rows, VELOCITY, FILTER.resting_speed_sigma_m_s**2)

    def predict(self, steps: Steps, earth: InEarth, vigour: Floats, turning: Mask) -> None:
        """Take a step. ``vigour`` is (N, 2), the squared rate and acceleration."""
        duration_s = steps.duration_s[:, None]
        weighted = earth.attitude * duration_s[..., None]
        turned = weighted * turning[:, None, None]
        push = earth.force * duration_s
        change = np.zeros((len(push), MOTION.stop, STATES))
        change[:, ATTITUDE, BIAS] = -turned
        change[:, ATTITUDE, GAIN] = (turned[..., None] * -steps.rate[:, None, None]).reshape(-1, 3, 9)
        tipped = _skew(-push)[:, :2]
        # Nothing here knows which way the unit goes. Left in, the heading would seem to show in the velocity.
        tipped[:, :, 2] = 0
        # The force acts through the whole step, and so meets half of the step's own error.
        change[:, VELOCITY] = tipped @ change[:, ATTITUDE] / 2
        change[:, VELOCITY, ATTITUDE] = tipped
        change[:, VELOCITY, OFFSET] = -weighted[:, :2] * steps.has_accel[:, None, None]

        self.q = quat.multiply(self.q, np.where(turning[:, None], steps.turn, quat.IDENTITY))
        self.state[:, MOTION] += np.vecdot(change, self.state[:, None])
        self.state[:, VELOCITY] += push[:, :2]
        self.covariance[:, MOTION] += change @ self.covariance
        self.covariance[:, :, MOTION] += self.covariance @ change.mT
        variance = self.variance
        variance += (_WALK * (variance < _FADING) + vigour @ _WALK_PER_VIGOUR) * duration_s

    def innovation(self, steps: Steps, earth: InEarth) -> Innovation:
        n = len(self.q)
        field = np.zeros((n, 3))
        field[:, 1:] = self.state[:, FIELD]
        across = _skew(field)
        model = np.repeat(_MEASURED[None], n, axis=0)
        model[:, FIELD_ROWS, ATTITUDE] = across
        model[:, FIELD_ROWS, IRON] = earth.attitude
        model[:, FIELD_ROWS, LAG] = across @ -earth.spin[..., None]
        measured = np.concatenate([np.zeros((n, 2)), earth.field, steps.rate], axis=1)
        with_state = model @ self.covariance
        return Innovation(measured - np.vecdot(model, self.state[:, None]), with_state @ model.mT, with_state)

    def update(self, innovation: Innovation, weight: Floats) -> Floats:
        """Believe each measurement with its weight, which is one over its variance and may be zero.

        Returns the (N, 3) turn by which the measurements corrected the attitude.
        """
        root = np.sqrt(weight)
        covariance = innovation.covariance * root[:, None] * root[..., None] + _UNIT_NOISE
        with_state = innovation.with_state * root[..., None]
        residual = innovation.residual * root
        gain = np.linalg.inv(covariance) @ with_state
        correction: Floats = (residual[:, None] @ gain)[:, 0]
        self.state += correction
        self.covariance -= with_state.mT @ gain
        self.covariance = (self.covariance + self.covariance.mT) / 2  # lest rounding build up over months
        self._notice_runaway(residual[:, SPEED_ROWS] ** 2 / covariance.diagonal(0, 1, 2)[:, SPEED_ROWS])
        self._notice_poor_gain()
        self.q = quat.normalize(quat.multiply(quat.from_rotation_vector(self.state[:, ATTITUDE]), self.q))
        self.state[:, ATTITUDE] = 0
        return correction[:, ATTITUDE]

    def _notice_runaway(self, squared_sigmas: Floats) -> None:
        """A velocity that no motion explains comes from a tilt that is more wrong than the filter knows."""
        runaway = squared_sigmas[:, 0] + squared_sigmas[:, 1] > FILTER.runaway_sigmas**2
        if np.count_nonzero(runaway):
            self.widen(ATTITUDE, FILTER.runaway_sigma_rad**2, runaway)

    def _notice_poor_gain(self) -> None:
        """Where the gain's estimate has gone further than a good gyroscope's can, assume a poor one.

        The narrow assumption was a measurement that the gain is zero. A negative weight takes it back, and
        leaves everything as if a poor gain had been assumed from the start.
        """
        by_chance = self._gain_learned() + (FILTER.gain_sigma / 10) ** 2
        rows = ~self.poor_gain & (
            np.vecdot(self.state[:, GAIN], self.state[:, GAIN]) > FILTER.poor_gain_ratio * by_chance
        )
        if np.count_nonzero(rows):
            self.poor_gain |= rows
            weight = 1 / FILTER.poor_gain_sigma**2 - 1 / FILTER.gain_sigma**2
            with_state = self.covariance[rows, GAIN]
            gain = np.linalg.solve(with_state[:, :, GAIN] + np.eye(9) / weight, with_state)
            self.state[rows] -= (self.state[rows, None, GAIN] @ gain)[:, 0]
            self.covariance[rows] -= with_state.mT @ gain

    def _gain_learned(self) -> Floats:
        """How much variance the gain has lost, which is as much as its estimate gains by chance."""
        learned: Floats = 9 * FILTER.gain_sigma**2 - self.variance[:, GAIN].sum(axis=1)
        return learned

    def _reset(self, rows: Mask, part: slice, variance: Floats | float) -> None:
        self.covariance[rows, part], self.covariance[rows, :, part] = 0, 0
        self.variance[rows, part] = variance
