"""What one kind of evidence says of a link, once the ways in which real sensors differ are allowed for.

Where unit b reads v, unit a reads

    (I + S) R v + d + lag · dv/dt.

R is the link. The symmetric S (scale errors), the offset d and the lag between the clocks are the sensor
errors. They are fitted with R, each held near zero by what is usual for such sensors, and then eliminated.
So the covariance of R says honestly whether the motion has told it apart from them.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch.estimation.links.learning.evidence import Observations
from starwatch.estimation.links.tuning import TUNING, SensorErrors
from starwatch_drivers.samples import Floats, Mask

NEWTON_STEPS = 3
"""SVDQ starts within a few degrees, and each step squares the error."""

# The columns of the linearised model: thirteen unknowns, and what they are to explain.
TURN, SCALE, OFFSET, LAG, RESIDUAL = slice(0, 3), slice(3, 9), slice(9, 12), 12, 13
SENSOR_ERRORS = slice(3, 13)
TURN_AND_RESIDUAL = [0, 1, 2, RESIDUAL]

_IDENTITY = np.eye(3)
_TURNS = quaternion.cross(_IDENTITY[:, None], _IDENTITY).mT
_STRETCHES = [
    (np.outer(_IDENTITY[i], _IDENTITY[j]) + np.outer(_IDENTITY[j], _IDENTITY[i])) / 2
    for i in range(3)
    for j in range(i, 3)
]
_TURN_AND_SCALE = np.concatenate([_TURNS, _STRETCHES]).transpose(2, 1, 0).reshape(3, 27)
"""Takes a vector to the (3, 9) changes that three small turns and six small stretches make in it."""


@dataclass(frozen=True, slots=True)
class TurnEquations:
    """The normal equations of a small turn of each link: information · turn = pull.

    One unit of information is added when they are solved. It says that no turn is much over a radian.
    """

    information: Floats
    """(pairs, 3, 3) in 1 / rad²."""
    pull: Floats
    """(pairs, 3)"""

    @staticmethod
    def empty(pairs: int) -> "TurnEquations":
        return TurnEquations(np.zeros((pairs, 3, 3)), np.zeros((pairs, 3)))

    def __add__(self, other: "TurnEquations") -> "TurnEquations":
        return TurnEquations(self.information + other.information, self.pull + other.pull)

    def scaled(self, factor: Floats) -> "TurnEquations":
        return TurnEquations(self.information * factor[:, None, None], self.pull * factor[:, None])

    def widened(self, sigma_rad: float) -> "TurnEquations":
        """With an independent error about each axis added to the covariance."""
        shrink = np.linalg.inv(_IDENTITY + self.information * sigma_rad**2)
        return TurnEquations(shrink @ self.information, np.vecdot(shrink, self.pull[:, None]))

    def turn_rad(self) -> Floats:
        """(pairs, 3) the best turn, as a rotation vector."""
        return np.asarray(np.linalg.solve(self.information + _IDENTITY, self.pull[..., None])[..., 0])

    def improve(self, q: Floats) -> Floats:
        """The (pairs, 4) links after the best turn."""
        return quaternion.normalize(quaternion.multiply(quaternion.from_rotation_vector(self.turn_rad()), q))

    def sigma_rad(self) -> Floats:
        """(pairs,) the RMS of the whole error angle."""
        return np.asarray(np.sqrt(np.trace(np.linalg.inv(self.information + _IDENTITY), axis1=1, axis2=2)))

    def axis_variance(self) -> Floats:
        """(pairs,) about the axis that is known least well."""
        return np.asarray(1 / (np.maximum(np.linalg.eigvalsh(self.information)[:, 0], 0) + 1))


@dataclass(frozen=True, slots=True)
class _LeastSquares:
    """The model's solution near given links."""

    equations: TurnEquations
    squared_misses: Floats
    """(pairs, cells) what is left unexplained."""
    prior_cost: Floats
    """(pairs,) how unusual the fitted sensor errors are: the sum of their squares, in sigmas."""


class Regression:
    """One kind of evidence, weighed by how well it fits a rigid body on its own."""

    def __init__(
        self, seen: Observations, errors: SensorErrors, scale_sigma: Floats, offset_sigma: Floats
    ) -> None:
        """The (pairs,) sigmas take the place of those in ``errors``."""
        pairs, used = len(seen.weight), seen.weight.any(axis=0)
        self._errors = errors
        self._at_a, self._at_b = seen.at_a[:, used], seen.at_b[:, used]
        self._slope_a, self._slope_b = seen.slope_a[:, used], seen.slope_b[:, used]
        directions = self._at_a / np.maximum(quaternion.norm(self._at_a), 1e-9)[..., None]
        self._blind_direction = directions * ~seen.has_length[:, used, None]
        """A cell with no length says nothing along its own direction. Zero for the other cells."""
        self.has_spread = _has_spread(directions, seen.weight[:, used] > 0, errors.least_spread_rad)
        self._weight = seen.weight[:, used] * self.has_spread[:, None]
        self._priors = _prior_information(scale_sigma, offset_sigma, errors.lag_s)
        self._trust = np.ones(pairs)

        self.equations = TurnEquations.empty(pairs)
        """At this evidence's own best link."""
        self.profile = np.zeros((pairs, 3, 3))
        """The attitude profile matrix whose Wahba cost has that optimum and that information."""
        self.fits_rigid_body: Mask = np.ones(pairs, np.bool_)
        if self._weight.any():
            numbers_seen = np.sum((self._weight > 0) * (2 + seen.has_length[:, used]), axis=1)
            self._fit_alone(freedom=np.maximum(numbers_seen - 3, 0))

    @property
    def informative(self) -> Mask:
        """(pairs,) it says anything at all."""
        return np.asarray(self.equations.information.any(axis=(1, 2)))

    def equations_at(self, q: Floats) -> TurnEquations:
        """What it says of a small turn of the (pairs, 4) links."""
        return self._as_trusted(self._solve(q).equations)

    def _as_trusted(self, equations: TurnEquations) -> TurnEquations:
        return equations.scaled(self._trust).widened(self._errors.floor_rad)

    def _fit_alone(self, freedom: Floats) -> None:
        """Find this evidence's own link, mute the cells that stray from it, and judge the rest."""
        stated_weight = self._weight
        q = _svdq_start(self._at_a, self._at_b, stated_weight)
        for _ in range(NEWTON_STEPS):
            solution = self._solve(q)
            q = solution.equations.improve(q)
            self._weight = _robust_weight(stated_weight, solution.squared_misses, freedom, self._errors)
        # Two imagined observations of the usual size keep a lucky fit from claiming too much.
        cost = np.vecdot(self._weight, solution.squared_misses) + solution.prior_cost
        misfit = (cost + 2) / (freedom + 2)
        self.fits_rigid_body = misfit < TUNING.worst_misfit
        self._trust = self.fits_rigid_body / np.maximum(misfit, self._errors.least_misfit)
        self.equations = self._as_trusted(solution.equations)
        information = self.equations.information
        half_trace = np.trace(information, axis1=1, axis2=2)[:, None, None] / 2
        self.profile = (half_trace * _IDENTITY - information) @ quaternion.to_matrix(q)

    def _linearised(self, q: Floats) -> Floats:
        """(pairs, cells, 3, 14) how each unknown changes a's reading, and what a reads beyond b."""
        b_to_a = quaternion.to_matrix(q).mT
        carried = self._at_b @ b_to_a
        model = np.empty((*carried.shape, RESIDUAL + 1))
        model[..., TURN.start : SCALE.stop] = (carried @ _TURN_AND_SCALE).reshape(*carried.shape, 9)
        model[..., OFFSET] = _IDENTITY
        model[..., LAG] = (self._slope_a + self._slope_b @ b_to_a) / 2
        model[..., RESIDUAL] = self._at_a - carried
        blind = self._blind_direction
        return np.asarray(model - blind[..., None] * (blind[..., None, :] @ model))

    def _solve(self, q: Floats) -> _LeastSquares:
        model = self._linearised(q)
        weighted = (model * np.sqrt(self._weight)[..., None, None]).reshape(len(q), -1, RESIDUAL + 1)
        normal = weighted.mT @ weighted

        # The sensor errors are eliminated (a Schur complement), which leaves equations in the turn alone.
        coupling = normal[:, SENSOR_ERRORS][..., TURN_AND_RESIDUAL]
        response = np.linalg.solve(normal[:, SENSOR_ERRORS, SENSOR_ERRORS] + self._priors, coupling)
        reduced = normal[:, TURN_AND_RESIDUAL][..., TURN_AND_RESIDUAL] - coupling.mT @ response
        equations = TurnEquations(reduced[:, TURN, TURN], reduced[:, TURN, -1])

        turn = equations.turn_rad()
        sensor_errors = response[..., -1] - np.vecdot(response[..., TURN], turn[:, None])
        unknowns = np.concatenate([turn, sensor_errors], axis=1)
        misses = model[..., RESIDUAL] - np.vecdot(model[..., :RESIDUAL], unknowns[:, None, None])
        prior_cost = np.vecdot(sensor_errors**2, self._priors.diagonal(0, 1, 2))
        return _LeastSquares(equations, np.vecdot(misses, misses), prior_cost)


def _has_spread(directions: Floats, filled: Mask, least_rad: float) -> Mask:
    """(pairs,) two of the filled cells' (pairs, cells, 3) directions are further apart than that."""
    if not least_rad:
        return np.ones(len(filled), np.bool_)
    far_apart = directions @ directions.mT < np.cos(least_rad)
    return np.asarray((far_apart & filled[:, :, None] & filled[:, None]).any(axis=(1, 2)))


def _prior_information(scale: Floats, offset: Floats, lag_s: float) -> Floats:
    """(pairs, 10, 10) what holds the sensor errors near zero."""
    sigma = np.empty((len(scale), RESIDUAL))
    sigma[:, SCALE] = scale[:, None]
    sigma[:, OFFSET] = offset[:, None]
    sigma[:, LAG] = lag_s
    return np.asarray(np.eye(10) / sigma[:, None, SENSOR_ERRORS] ** 2)


def _svdq_start(at_a: Floats, at_b: Floats, weight: Floats) -> Floats:
    """(pairs, 4) first links. The weights' roots are used, so that no few cells decide alone."""
    evened = np.sqrt(weight) / np.maximum(np.sqrt(weight).sum(axis=1, keepdims=True), 1e-30)
    return nearest_rotation((at_a * evened[..., None]).mT @ at_b)


def _robust_weight(stated: Floats, squared_misses: Floats, freedom: Floats, errors: SensorErrors) -> Floats:
    """(pairs, cells) Cauchy weights: a cell that misses by twice the typical amount counts half."""
    squares = stated * squared_misses
    # The mean of the roots is less swayed by a stray than the mean of the squares.
    typical = (np.sqrt(squares).sum(axis=1) / np.maximum((stated > 0).sum(axis=1), 1)) ** 2
    noise = np.clip((typical * freedom + 1) / (freedom + 1), errors.least_noise, 1.0)
    # Three axes of noise make a square of three, so no smaller miss is typical enough to judge by.
    halving_square = 4 * np.maximum(typical / noise, 3)
    return np.asarray(stated / (noise[:, None] + squares / halving_square[:, None]))
