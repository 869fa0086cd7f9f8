"""A bank of error-state Kalman filters for each unit, which differ in how the unit is carried.

The attitude ``q`` follows the gyroscope as it reads. The state holds what is wrong with that, as a small turn
θ in the earth's axes, and with the sensors. A unit stays within reach of a carrier: p and v are its
horizontal position and velocity from there, and u and w are the carrier's velocity and acceleration. With A
the unit's attitude, and Ω a turn at its rate of yaw where it steers with the carrier:

    θ' = −A (bias + gain · rate)
    p' = v
    v' = force − A · offset + θ × g − w − Ω u
    u' = w + Ω u
    w' = −w / τ + Ω w − (a / U)² u + noise

Three things are measured:

    0     = p, or v at rest                                    which gives the tilt, and weighs the modes
    field = F + F × θ + A · iron + lag · (spin × F)            F is the earth's field, which gives the heading
    rate  = bias                                               at rest

The modes mix by their likelihood, as interacting multiple models do. After each step the mixture's θ is moved
into ``q``.
"""

from dataclasses import dataclass
from math import radians
from typing import NamedTuple

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import some
from starwatch.estimation.hops import HOPS_PER_S
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

ATTITUDE, VELOCITY, POSITION, SPEED, PUSH = slice(0, 3), slice(3, 5), slice(5, 7), slice(7, 9), slice(9, 11)
BIAS, GAIN, OFFSET = slice(11, 14), slice(14, 23), slice(23, 26)
IRON, FIELD, LAG = slice(26, 29), slice(29, 31), slice(31, 32)
TILT, HEADING, TRAVEL, MOTION, STATES = slice(0, 2), slice(2, 3), slice(3, 11), slice(0, 11), 32
"""The parts of the state. Speed and push are u and w, and the field is north and up."""


class Mode(NamedTuple):
    odds: float
    speed_m_s: float = 0.0
    push_m_s2: float = 0.0
    push_lasts_s: float = 1.0
    """The carrier's U, a and τ."""
    steered: bool = False
    walk_per_rate: float = 0.0005
    """Of the attitude. Data sheets put a gyroscope's nonlinearity at 0.1% at most."""
    bias_rad_s: float = radians(1)
    gain: float = 0.001
    """What is assumed of the gyroscope at first: its bias, and its scale and skew."""


BARE_CHIP = Mode(0.05, walk_per_rate=0.002, bias_rad_s=radians(10), gain=0.02)
MODES = {
    "in place": Mode(1),
    "in place, with a gyroscope whose errors are yet to be learned": BARE_CHIP,
    "in place, and shaken beyond what the gyroscope follows": BARE_CHIP._replace(walk_per_rate=0.06),
    "on a walker": Mode(1, 0.8, 0.4, 0.2, steered=True, walk_per_rate=0.003),  # its steps jar the gyroscope
    "fixed to a vehicle": Mode(1, 10, 1, 5, steered=True),
    "loose in a vehicle": Mode(0.001, 10, 1, 5),
}
# A unit that enters the bare chip's mode may have had a jump of its bias, but only if it goes nowhere and
# tips briskly. Otherwise a vehicle's smooth start would pass for one.
BIAS_JUMP_RAD_S, HANDLED_RAD_S = radians(3), radians(30)
MODE_LASTS_S = 200.0
REACH_M = 0.3  # from the carrier: about a forearm
LOST_TILT_RAD = radians(25)  # beyond this, the small-angle equations do not hold
LEVELLED_RAD = radians(15)  # the sigma of a tilt from one second's mean force, in brisk motion
UNITS_AT_ONCE = 32  # their covariances fit a processor's cache

_ODDS, _SPEED, _PUSH, _LASTS_S, _STEERED, _WALK_PER_RATE, _BIAS, _GAIN = np.array(list(MODES.values())).T
_ODDS /= _ODDS.sum()
_TRAVELS = np.sign(_SPEED)
_FOLLOWED_IN_PLACE = (1 - _TRAVELS) * (BARE_CHIP.walk_per_rate >= _WALK_PER_RATE)
_SLOWING = (_PUSH / np.maximum(_SPEED, 1e-9)) ** 2


def variances(*parts: tuple[slice, Floats | float]) -> Floats:
    """(modes, STATES) from the sigmas of these parts."""
    sigmas = np.zeros((STATES, len(MODES)))
    for part, sigma in parts:
        sigmas[part] = sigma
    return sigmas.T**2


PRIOR = variances(
    (TILT, LEVELLED_RAD),
    (VELOCITY, 1.0),  # a hand's
    (POSITION, REACH_M),
    (SPEED, _SPEED),
    (PUSH, _PUSH),
    (BIAS, _BIAS),
    (GAIN, _GAIN),
    (OFFSET, 0.05),  # 5 mg. A larger one shows at rest, and widens the bound.
    (IRON, 0.002),  # small, since more would soak up the room's own unevenness
    (FIELD, 0.5),  # as a single step shows it, the error in tilt included
    (LAG, 0.02),  # a magnetometer is filtered more than a gyroscope is, and often sampled less
)
_WALK = variances(
    (ATTITUDE, radians(0.02)),  # the noise density of a consumer gyroscope, with a margin of two
    (VELOCITY, 0.02),  # an accelerometer's noise, and the vibration that its samples miss
    (BIAS, radians(0.002)),  # a degree of warming moves it by 0.03°/s, and takes some minutes
    (OFFSET, 0.0005),  # 0.5 mg a degree
    (IRON, 0.0002),  # 0.1 µT a degree
    (FIELD, 0.0005),  # a unit that is carried about meets some tenths of a percent a minute
)
# What cannot be seen for months still does not wander off.
_LARGEST = variances(
    (MOTION, np.inf), (HEADING, np.pi), (BIAS, _BIAS), (OFFSET, 0.1), (IRON, 0.02), (FIELD, 0.1)
)
_BARE = list(MODES.values()).index(BARE_CHIP)
_ON_ENTERING = variances((BIAS, BIAS_JUMP_RAD_S), (GAIN, BARE_CHIP.gain))[_BARE]
_ALL, _PLANE, _QUARTER_TURN = np.eye(STATES), np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
_TIPPED = -STANDARD_GRAVITY * _QUARTER_TURN
_SKEW = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
_STAYS = np.eye(len(MODES))


@dataclass(frozen=True, slots=True)
class Motion(Rows):
    """One step of each unit, as the prediction takes it."""

    duration_s: Floats
    turn: Floats
    rate: Floats
    """(N, 3) as the gyroscope reads it."""
    true_rate: Floats
    turns: Mask
    """Elsewhere the unit is known not to have turned, so the gyroscope's errors play no part."""
    attitude: Floats
    """(N, 3, 3) the mean, sensor to earth."""
    force: Floats
    """(N, 3) in the earth's axes."""
    has_force: Mask
    added_variance: Floats
    """(N, STATES) beyond the usual walks."""


@dataclass(frozen=True, slots=True)
class Measurement(Rows):
    """``seen = model · state``, of which the first two rows weigh the modes."""

    model: Floats
    """(N, rows, STATES)"""
    seen: Floats
    weight: Floats
    """(N, rows) one over each row's variance. It may be zero."""


@dataclass(frozen=True, slots=True)
class Mixtures(Rows):
    """The mixture in the course of a step, which is what a smoother needs of it."""

    predicted_state: Floats
    predicted_covariance: Floats
    cross: Floats
    """(N, STATES, STATES) the covariance of the state before the step with the predicted one."""
    state: Floats
    covariance: Floats
    """After the measurement, and before θ is moved into ``q``."""


@dataclass(slots=True)
class Bank(Rows):
    q: Floats = column(quat.IDENTITY)
    """Sensor to east, north, up."""
    means: Floats = column(0.0, len(MODES), STATES)
    covariances: Floats = column(PRIOR[..., None] * _ALL)
    """They are worked on in place. With more copies, each step would get fresh pages from the system."""
    probability: Floats = column(_ODDS)
    state: Floats = column(0.0, STATES)
    variance: Floats = column(_ODDS @ PRIOR)
    """The mixture's mean, and the diagonal of its covariance."""
    forgotten: Mask = column(True, STATES)
    """The states that have been taken anew since the last prediction."""

    @property
    def travel(self) -> Floats:
        """The probability that the carrier moves."""
        travel: Floats = self.probability.dot(_TRAVELS)
        return travel

    @property
    def followed_in_place(self) -> Floats:
        """The probability that it does not, and that the gyroscope follows the unit."""
        followed: Floats = self.probability.dot(_FOLLOWED_IN_PLACE)
        return followed

    @property
    def roughness(self) -> Floats:
        """The factor on a variance. The other modes are rough, so a sigma doubles as the first one fades."""
        return (2 - self.probability[:, 0]) ** 2

    @property
    def tilt_variance(self) -> Floats:
        """Per horizontal axis."""
        return (self.variance[:, 0] + self.variance[:, 1]) / 2

    def mixture(self) -> tuple[Floats, Floats]:
        """The (N, STATES) mean and (N, STATES, STATES) covariance of all modes together."""
        means, covariances = _blend(self.probability[:, None], self.means, self.covariances)
        return means[:, 0], covariances[:, 0]

    def restart(
        self, rows: Mask, part: slice, variance: float | None = None, value: Floats | None = None
    ) -> None:
        """Forget a part of the state. It is then zero with its first variance, unless others are given."""
        self.forgotten[rows, part] = True
        self.state[rows, part] = 0 if value is None else value
        self.means[rows, :, part] = self.state[rows, None, part]
        self.covariances[rows, :, part] = self.covariances[rows, :, :, part] = 0
        _diagonal(self.covariances)[rows, :, part] = PRIOR[:, part] if variance is None else variance
        self.variance[rows] = self._mixed_variance()[rows]

    def level(self, rows: Mask, force: Floats, variance: float | None = None) -> None:
        """Take the chosen units' tilt from the (N, 3) force, and forget the travel that had shown."""
        self.q[rows] = quat.multiply(quat.upright(quat.normalize(force[rows])), self.q[rows])
        self.probability[rows] = _ODDS
        self.restart(rows, TILT, variance)
        self.restart(rows, TRAVEL)

    def deny_travel(self, rows: Mask) -> None:
        self.probability[rows] = _ODDS * (_SPEED == 0) / (_ODDS @ (_SPEED == 0))

    def turn_about_vertical(self, rows: Mask, angle: Floats) -> None:
        """Turn the chosen units' earth by their (N,) angles, with all that is kept in its axes."""
        turn = np.tile(_ALL, (int(np.count_nonzero(rows)), 1, 1, 1))
        for part in (TILT, VELOCITY, POSITION, SPEED, PUSH):
            turn[:, 0, part, part] = _spin(angle[rows])
        self.q[rows] = quat.multiply(
            quat.from_rotation_vector(np.outer(angle[rows], [0, 0, 1])), self.q[rows]
        )
        self.means[rows] = np.vecdot(turn, self.means[rows, :, None])
        self.covariances[rows] = turn @ self.covariances[rows] @ turn.mT

    def step(self, motion: Motion, measurement: Measurement, *, for_smoother: bool) -> Mixtures | None:
        """Predict and update."""
        if len(self.q) <= UNITS_AT_ONCE:
            predicted = self._predict(motion, for_smoother=for_smoother)
            state = self._update(measurement)
            return None if predicted is None else Mixtures(*predicted, state, self.mixture()[1])
        mixtures = []
        for first in range(0, len(self.q), UNITS_AT_ONCE):
            part = self[rows := slice(first, first + UNITS_AT_ONCE)]
            mixtures += [part.step(motion[rows], measurement[rows], for_smoother=for_smoother)]
            self[rows] = part
        return Mixtures.joined([each for each in mixtures if each is not None]) if for_smoother else None

    def _predict(self, motion: Motion, *, for_smoother: bool) -> tuple[Floats, Floats, Floats] | None:
        """Mix the modes, and take a step of each. A smoother gets the first three parts of ``Mixtures``."""
        duration_s = motion.duration_s[:, None, None]
        switch = np.minimum(duration_s, 1 / HOPS_PER_S) / MODE_LASTS_S + 1e-12  # no mode is ever impossible
        joint = ((1 - switch) * _STAYS + switch * _ODDS[:, None]) * self.probability[:, None]
        self.probability = np.add.reduce(joint, axis=2)
        covariances = self.covariances
        mixed, _ = _blend(joint / self.probability[..., None], self.means, covariances, out=covariances)

        # Mixing would soon give that mode the others' certainty, so whoever enters it brings new doubt.
        entered = 1 - joint[:, _BARE, _BARE] / self.probability[:, _BARE]
        tipping = np.vecdot(motion.attitude[:, :2], motion.true_rate[:, None])
        handled = np.minimum(np.vecdot(tipping, tipping) / HANDLED_RAD_S**2, 1.0) * (1 - self.travel)
        _diagonal(covariances)[:, _BARE] += (entered * handled)[:, None] * _ON_ENTERING

        fading = np.exp(duration_s[:, 0] / -_LASTS_S) * _TRAVELS
        step, means = self._transition(motion, fading), mixed.copy()
        means[..., MOTION] = (step @ mixed[..., None])[..., 0]
        means[..., VELOCITY] += motion.force[:, None, :2] * duration_s
        # Only the rows and columns of the motion change, and those mirror each other.
        rows = covariances[..., MOTION, :] = step @ covariances
        cross = covariances.mT.copy() if for_smoother else None
        covariances[..., MOTION], covariances[..., MOTION, MOTION] = rows.mT, rows @ step.mT
        variance = _diagonal(covariances)
        variance += _WALK * (variance < _LARGEST) * duration_s + motion.added_variance[:, None]
        rate_square = np.vecdot(motion.true_rate, motion.true_rate)[:, None, None]
        variance[..., ATTITUDE] += rate_square * duration_s * _WALK_PER_RATE[:, None] ** 2
        variance[..., PUSH] += (_PUSH**2 * (1 - fading**2))[..., None]
        self.q, self.means = quat.multiply(self.q, motion.turn), means
        self.forgotten = np.zeros(self.forgotten.shape, bool)
        if cross is None:
            return None
        state, covariance = self.mixture()
        cross += (mixed - self.state[:, None])[..., None] * (means - state[:, None])[:, :, None]
        return state, covariance, np.einsum("nm,nmij->nij", self.probability, cross)

    def _update(self, measurement: Measurement) -> Floats:
        """Returns the mixture's new (N, STATES) mean, before its θ was moved into ``q``."""
        root = np.sqrt(measurement.weight)
        model = (measurement.model * root[..., None])[:, None]
        innovation = (measurement.seen * root)[:, None] - self.means @ model[:, 0].mT
        with_state = model @ self.covariances
        variance = with_state @ model.mT + _ALL[: root.shape[1], : root.shape[1]]
        gain = np.linalg.inv(variance) @ with_state
        self.means += (innovation[:, :, None] @ gain)[:, :, 0]
        updated = with_state.mT @ gain
        np.subtract(self.covariances, updated, out=updated)
        np.add(updated, updated.mT, out=self.covariances)  # the mean of the two, lest rounding build up
        self.covariances *= 0.5
        likelihood = _log_likelihood(innovation, variance)
        probability = self.probability * np.exp(
            likelihood - np.maximum.reduce(likelihood, axis=1, keepdims=True)
        )
        self.probability = probability / np.add.reduce(probability, axis=1, keepdims=True)

        state: Floats = (self.probability[:, None] @ self.means)[:, 0]
        self.q = quat.normalize(quat.multiply(quat.from_rotation_vector(state[:, ATTITUDE]), self.q))
        self.means[..., ATTITUDE] -= state[:, None, ATTITUDE]
        horizontal = self.means[..., TRAVEL].view(complex)  # east + i·north, so that a factor turns it
        horizontal *= np.exp(1j * state[:, 2])[:, None, None]
        self.state = (self.probability[:, None] @ self.means)[:, 0]
        self.variance = self._mixed_variance()
        return state

    def _mixed_variance(self) -> Floats:
        spread = _diagonal(self.covariances) + (self.means - self.state[:, None]) ** 2
        variance: Floats = (self.probability[:, None] @ spread)[:, 0]
        return variance

    def _transition(self, motion: Motion, fading: Floats) -> Floats:
        """(N, modes, MOTION, STATES) the motion after a step, from the state before it."""
        duration_s, units = motion.duration_s[:, None, None], len(motion.duration_s)
        weighted, span = motion.attitude * duration_s, _PLANE * duration_s
        turned, pushed = weighted * -1.0 * motion.turns[:, None, None], motion.has_force[:, None, None]
        shared = _ALL[None, MOTION].repeat(units, axis=0)
        shared[:, ATTITUDE, BIAS] = turned
        unbiased = motion.rate - self.state[:, BIAS]
        shared[:, ATTITUDE, GAIN] = (turned[..., None] * unbiased[:, None, None]).reshape(units, 3, 9)
        # The force acts through the whole step, and so meets half of the step's own error.
        shared[:, VELOCITY] += (_TIPPED * duration_s * pushed) @ ((shared[:, TILT] + _ALL[TILT]) / 2)
        shared[:, VELOCITY, OFFSET] = -weighted[:, :2] * pushed
        shared[:, VELOCITY, PUSH], shared[:, POSITION, VELOCITY], shared[:, SPEED, PUSH] = -span, span, span

        step = shared[:, None].repeat(len(MODES), axis=1)
        steer = _spin(np.vecdot(weighted[:, 2], motion.true_rate)[:, None] * _STEERED)
        step[..., SPEED, SPEED], step[..., VELOCITY, SPEED] = steer, _PLANE - steer
        step[..., PUSH, PUSH] = steer * fading[..., None, None]
        step[..., PUSH, SPEED] = span[:, None] * -_SLOWING[:, None, None]
        return step


def field_model(state: Floats, attitude: Floats, spin: Floats) -> Floats:
    """(N, 3, STATES) for the field in the earth's axes, read while the unit turned at this (N, 3) rate."""
    across = (state[:, FIELD] @ _SKEW[1:]).reshape(-1, 3, 3)
    model = np.zeros((len(state), 3, STATES))
    model[:, :, ATTITUDE], model[:, :, IRON], model[:, 1:, FIELD] = across, attitude, _PLANE
    model[:, :, LAG] = across @ -spin[..., None]
    return model


def measurement_of(resting: Mask, field: Measurement, rate: Floats, weights: Floats) -> Measurement:
    """All that a step measures. ``weights`` is (N, 2), of the unit's place or rest and of its rate."""
    rows = 8 if some(resting) else 5  # the rate says nothing in motion
    model, seen, weight = np.empty((len(rate), 8, STATES)), np.zeros((len(rate), 8)), np.empty((len(rate), 8))
    model[:, :2], weight[:, :2] = (
        np.where(resting[:, None, None], _ALL[VELOCITY], _ALL[POSITION]),
        weights[:, :1],
    )
    model[:, 2:5], seen[:, 2:5], weight[:, 2:5] = field.model, field.seen, field.weight
    model[:, 5:], seen[:, 5:], weight[:, 5:] = _ALL[BIAS], rate, weights[:, 1:]
    return Measurement(model[:, :rows], seen[:, :rows], weight[:, :rows])


def true_rate(state: Floats, rate: Floats) -> Floats:
    """(N, 3) readings of the gyroscope, less its errors."""
    gained: Floats = np.vecdot(state[:, GAIN].reshape(-1, 3, 3), rate[:, None])
    return rate - state[:, BIAS] - gained


def _blend(
    weights: Floats, means: Floats, covariances: Floats, out: Floats | None = None
) -> tuple[Floats, Floats]:
    """(N, K, modes) weights give K means and covariances, which include the modes' disagreement."""
    mean = weights @ means
    apart = means[:, None] - mean[:, :, None]
    within = (weights @ covariances.reshape(*means.shape[:2], -1)).reshape(*mean.shape, STATES)
    covariance = np.matmul((apart * weights[..., None]).mT, apart, out=out)
    covariance += within
    return mean, covariance


def _log_likelihood(innovation: Floats, variance: Floats) -> Floats:
    """Of the first two rows of a measurement."""
    x, y = innovation[..., 0], innovation[..., 1]
    xx, xy, yy = variance[..., 0, 0], variance[..., 0, 1], variance[..., 1, 1]
    determinant = np.maximum(xx * yy - xy * xy, 1.0)  # the noise alone gives one
    likelihood: Floats = -((x * x * yy - 2 * x * y * xy + y * y * xx) / determinant + np.log(determinant)) / 2
    return likelihood


def _diagonal(covariances: Floats) -> Floats:
    """As a view that can be written to."""
    diagonal = covariances.diagonal(0, -2, -1)
    diagonal.setflags(write=True)
    return diagonal


def _spin(angle: Floats) -> Floats:
    """(..., 2, 2) turns in the horizontal plane."""
    angle = angle[..., None, None]
    spin: Floats = np.cos(angle) * _PLANE + np.sin(angle) * _QUARTER_TURN
    return spin
