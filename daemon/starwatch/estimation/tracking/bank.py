"""A bank of error-state Kalman filters for each unit, which differ in how the unit is carried.

Each is one of the ``model``'s modes. They mix by their likelihood, as interacting multiple models do.
After each step the mixture's θ is moved into ``q``.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking import model
from starwatch.estimation.tracking.model import (
    ATTITUDE,
    BARE,
    FOLLOWED_IN_PLACE,
    MODES,
    MOTION,
    ODDS,
    POSITION,
    PRIOR,
    PUSH,
    SPEED,
    STATES,
    TILT,
    TRAVEL,
    TRAVELS,
    VELOCITY,
    Measurement,
    Motion,
)
from starwatch_drivers.samples import Floats, Mask

UNITS_AT_ONCE = 32  # their covariances fit a processor's cache

_ALL = np.eye(STATES)


@read_only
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
    probability: Floats = column(ODDS)
    state: Floats = column(0.0, STATES)
    variance: Floats = column(ODDS @ PRIOR)
    """The mixture's mean, and the diagonal of its covariance."""
    forgotten: Mask = column(True, STATES)
    """The states that have been taken anew since the last prediction."""

    @property
    def travel(self) -> Floats:
        """The probability that the carrier moves."""
        travel: Floats = self.probability.dot(TRAVELS)
        return travel

    @property
    def followed_in_place(self) -> Floats:
        """The probability that it does not, and that the gyroscope follows the unit."""
        followed: Floats = self.probability.dot(FOLLOWED_IN_PLACE)
        return followed

    @property
    def roughness(self) -> Floats:
        """The factor on a variance. The other modes are rough, so a sigma doubles as the first one fades."""
        return (2.0 - self.probability[:, 0]) ** 2

    @property
    def tilt_variance(self) -> Floats:
        """Per horizontal axis."""
        return (self.variance[:, 0] + self.variance[:, 1]) / 2.0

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
        self.probability[rows] = ODDS
        self.restart(rows, TILT, variance)
        self.restart(rows, TRAVEL)

    def deny_travel(self, rows: Mask) -> None:
        self.probability[rows] = ODDS * (1 - TRAVELS) / (ODDS @ (1 - TRAVELS))

    def turn_about_vertical(self, rows: Mask, angle: Floats) -> None:
        """Turn the chosen units' earth by their (N,) angles, with all that is kept in its axes."""
        turn = np.tile(_ALL, (int(np.count_nonzero(rows)), 1, 1, 1))
        for part in (TILT, VELOCITY, POSITION, SPEED, PUSH):
            turn[:, 0, part, part] = model.plane_turn(angle[rows])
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
        joint = model.switching(motion) * self.probability[:, None]
        self.probability = np.add.reduce(joint, axis=2)
        covariances, came_from = self.covariances, joint / self.probability[..., None]
        mixed, _ = _blend(came_from, self.means, covariances, out=covariances)

        # Mixing would soon give that mode the others' certainty, so whoever enters it brings new doubt.
        entered = 1.0 - came_from[:, BARE, BARE]
        _diagonal(covariances)[:, BARE] += model.doubt_on_entering(motion, entered, self.travel)

        fading = model.fading_of(motion)
        step, means = model.transition(motion, self.state, fading), mixed.copy()
        means[..., MOTION] = (step @ mixed[..., None])[..., 0]
        means[..., VELOCITY] += motion.force[:, None, :2] * motion.duration_s[:, None, None]
        # Only the rows and columns of the motion change, and those mirror each other.
        rows = covariances[..., MOTION, :] = step @ covariances
        cross = covariances.mT.copy() if for_smoother else None
        covariances[..., MOTION], covariances[..., MOTION, MOTION] = rows.mT, rows @ step.mT
        variance = _diagonal(covariances)
        variance += model.process_noise(motion, variance, fading)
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
        scaled = (measurement.model * root[..., None])[:, None]
        innovation = (measurement.seen * root)[:, None] - self.means @ scaled[:, 0].mT
        with_state = scaled @ self.covariances
        variance = with_state @ scaled.mT + _ALL[: root.shape[1], : root.shape[1]]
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
    likelihood: Floats = (
        -((x * x * yy - 2.0 * x * y * xy + y * y * xx) / determinant + np.log(determinant)) / 2.0
    )
    return likelihood


def _diagonal(covariances: Floats) -> Floats:
    """As a view that can be written to."""
    diagonal = covariances.diagonal(0, -2, -1)
    diagonal.setflags(write=True)
    return diagonal
