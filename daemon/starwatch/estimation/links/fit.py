"""Links from evidence: SVDQ, then refined for the ways in which real sensors differ.

Unit a reads (I + S) R v + d + lag · dv/dt where b reads v. R is the link. The symmetric S (scale errors), the
offset d and the lag between the clocks are fitted with it, each held near zero by what is usual for such
sensors. So the covariance of R says honestly whether the motion has told it apart from them.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch.estimation.links.evidence import Observations
from starwatch.estimation.links.link_table import angle_between
from starwatch_drivers.samples import Floats, Mask

DETERMINED_RAD = float(np.radians(3.0))
"""A link is used once its standard deviation about every axis is below this."""
RATES_SUFFICE_RAD = float(np.radians(1.0))
WORST_MISFIT = 100.0  # evidence with this many times the expected variance is not of a rigid body
STEPS = 3
POSE_SIGMA_RAD = float(np.radians(10.0))  # so loose that poses decide only what the profile leaves open
POSE_CONTRADICTS_RAD = float(np.radians(10.0))

_AXES = np.eye(3)
_TURNS = quaternion.cross(_AXES[:, None], _AXES).mT
_STRETCHES = [
    (np.outer(_AXES[i], _AXES[j]) + np.outer(_AXES[j], _AXES[i])) / 2 for i in range(3) for j in range(i, 3)
]
_LINEAR_TABLE = np.concatenate([_TURNS, _STRETCHES]).transpose(2, 1, 0).reshape(3, 27)


@dataclass(frozen=True, slots=True)
class Errors:
    """How two units usually differ in one kind of evidence. Each is a standard deviation."""

    scale: float
    offset: float
    lag_s: float
    floor_deg: float
    """Of the link about each axis, however much evidence there is."""
    spread_deg: float
    """The least angle between two vectors for the evidence to count at all."""
    least_misfit: float
    """How far evidence that fits very well may shrink the expected variance."""
    least_noise: float = 1.0
    """How far it may shrink that of the cells alone, which allows for long lever arms."""


RESTS = Errors(scale=0.012, offset=0.028, lag_s=1.0, floor_deg=0.02, spread_deg=15, least_misfit=0.1)
GENTLE_MOTION = Errors(
    scale=0.012, offset=0.028, lag_s=0.05, floor_deg=0.5, spread_deg=35, least_misfit=1, least_noise=0.01
)
RATES = Errors(scale=0.02, offset=0.1, lag_s=0.05, floor_deg=0.3, spread_deg=0, least_misfit=0.5)
CALIBRATED_SHARE = 0.15  # of an accelerometer's scale and offset errors


@dataclass(frozen=True, slots=True)
class LinkFit:
    """A row for each pair."""

    q: Floats
    sigma_rad: Floats
    axis_variance: Floats

    @property
    def determined(self) -> Mask:
        return self.axis_variance < DETERMINED_RAD**2

    @property
    def refuted(self) -> Mask:
        return self.axis_variance > (1.5 * DETERMINED_RAD) ** 2


def fit_links(rests: Observations, gentle: Observations, rates: Observations, calibrated: Mask) -> LinkFit:
    """The link of each pair, from whichever of the three kinds of evidence it has."""
    share = np.where(calibrated, CALIBRATED_SHARE, 1.0)
    at_rest, in_motion = _Evidence(rests, RESTS, share), _Evidence(gentle, GENTLE_MOTION, share)
    turning = _Evidence(rates, RATES, np.ones_like(share))
    # Gyroscopes that disagree with each other or with gravity are on no one body, or are set up wrongly.
    # Only three poses can tell which.
    believed = turning.fits & ~_contradicted(turning.profile, rests)
    posed = at_rest.spans_three_poses()
    # Lever arms spoil acceleration in motion, so it serves only until something better does.
    needed = believed & ~posed & (_axis_variance(turning.information) > RATES_SUFFICE_RAD**2)
    # The two share their offsets, so together they count once.
    both = needed & in_motion.information.any(axis=(1, 2)) & at_rest.information.any(axis=(1, 2))
    parts = [
        (at_rest, (believed | posed) - both / 2),
        (in_motion, needed - both / 2),
        (turning, believed * 1.0),
    ]

    # Each kind has its own best link, of which only the directions that it knows well may count.
    q = nearest_rotation(sum((part.profile * use[:, None, None] for part, use in parts), np.zeros((3, 3))))
    for _ in range(STEPS):
        information, pull = np.zeros((len(q), 3, 3)), np.zeros((len(q), 3))
        for part, use in parts:
            if part.information.any() and use.any():
                more_information, more_pull = part.linearised(q)
                information += use[:, None, None] * more_information
                pull += use[:, None] * more_pull
        q = _stepped(q, information, pull)
    covariance = np.linalg.inv(information + _AXES)
    sigma = np.sqrt(np.trace(covariance, axis1=1, axis2=2))
    return LinkFit(quaternion.nearest_sign(q, quaternion.IDENTITY), sigma, _axis_variance(information))


def _contradicted(profile: Floats, rests: Observations) -> Mask:
    """Whether no link with that (pairs, 3, 3) Wahba profile can carry gravity over in most of the poses."""
    q = nearest_rotation(profile + rests.at_a.mT @ rests.at_b / POSE_SIGMA_RAD**2)
    missed = angle_between(rests.at_a, quaternion.rotate(q[:, None], rests.at_b)) > POSE_CONTRADICTS_RAD
    return np.asarray(2 * missed.sum(axis=1) > np.count_nonzero(rests.weight, axis=1))


class _Evidence:
    """One kind of evidence, weighed by how well it fits a rigid body on its own."""

    def __init__(self, seen: Observations, errors: Errors, share: Floats) -> None:
        used = seen.weight.any(axis=0)
        self._errors = errors
        self._at_a, self._at_b = seen.at_a[:, used], seen.at_b[:, used]
        self._slope_a, self._slope_b = seen.slope_a[:, used], seen.slope_b[:, used]
        self._directions = self._at_a / np.maximum(quaternion.norm(self._at_a), 1e-9)[..., None]
        self._unseen = self._directions * ~seen.has_length[:, used, None]
        """The direction in which a cell says nothing, if any."""
        self._weight = seen.weight[:, used]
        if errors.spread_deg:
            self._weight = (
                self._weight * (self._least_cosine() < np.cos(np.radians(errors.spread_deg)))[:, None]
            )
        self.information, self.profile = np.zeros((2, len(share), 3, 3))
        self.fits: Mask = np.ones(len(share), np.bool_)
        """It could be of a rigid body."""
        if not self._weight.any():
            return
        usual = np.outer(share, [errors.scale] * 6 + [errors.offset] * 3 + [0.0])
        usual[:, -1] = errors.lag_s
        self._priors = np.eye(10) / usual[:, None] ** 2
        self._trust = np.ones(len(share))
        equations = np.sum((self._weight > 0) * (2 + seen.has_length[:, used]), axis=1)
        self._settle(np.maximum(equations - 3, 0))

    def _least_cosine(self) -> Floats:
        filled = self._weight > 0
        cosines = np.where(filled[:, :, None] & filled[:, None], self._directions @ self._directions.mT, 1.0)
        return np.asarray(cosines.min(axis=(1, 2), initial=1.0))

    def spans_three_poses(self) -> Mask:
        """Whether the directions lie far from any one line, as two poses do not."""
        filled = (self._weight > 0)[..., None]
        mean = (self._directions * filled).sum(axis=1) / np.maximum(filled.sum(axis=1), 1)
        offsets = (self._directions - mean[:, None]) * filled
        return np.asarray(np.linalg.eigvalsh(offsets.mT @ offsets)[:, 1] > 0.03)

    def _settle(self, freedom: Floats) -> None:
        """Find this evidence's own link, mute the cells that stray from it, and judge the rest."""
        stated = self._weight
        evened = np.sqrt(stated) / np.maximum(np.sqrt(stated).sum(axis=1, keepdims=True), 1e-30)
        profile = (self._at_a * evened[..., None]).mT @ self._at_b
        q = nearest_rotation(profile)
        for _ in range(STEPS):
            information, pull, misses, prior_misfit = self._solve(q)
            q = _stepped(q, information, pull)
            squares = stated * misses
            typical = (np.sqrt(squares).sum(axis=1) / np.maximum((stated > 0).sum(axis=1), 1)) ** 2
            noise = np.clip((typical * freedom + 1) / (freedom + 1), self._errors.least_noise, 1.0)
            self._weight = stated / (noise[:, None] + squares / (4 * np.maximum(typical / noise, 3))[:, None])
        # Two imagined observations of the usual size keep a lucky fit from claiming too much.
        misfit = (np.vecdot(self._weight, misses) + prior_misfit + 2) / (freedom + 2)
        self.fits = misfit < WORST_MISFIT
        self._trust = self.fits / np.maximum(misfit, self._errors.least_misfit)
        self.information = self._floored(information, pull)[0]
        # The profile whose Wahba cost has this information and this optimum.
        half_trace = np.trace(self.information, axis1=1, axis2=2)[:, None, None] / 2
        self.profile = (half_trace * _AXES - self.information) @ quaternion.to_matrix(q)

    def linearised(self, q: Floats) -> tuple[Floats, Floats]:
        """The information about a small turn of q, and that times the best such turn."""
        return self._floored(*self._solve(q)[:2])

    def _floored(self, information: Floats, pull: Floats) -> tuple[Floats, Floats]:
        information, pull = information * self._trust[:, None, None], pull * self._trust[:, None]
        shrink = np.linalg.inv(_AXES + information * np.radians(self._errors.floor_deg) ** 2)
        return shrink @ information, np.vecdot(shrink, pull[:, None])

    def _solve(self, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """With all else fitted: the information, the pull, each cell's squared miss, the priors' cost."""
        turn = quaternion.to_matrix(q).mT
        carried = self._at_b @ turn
        design = np.empty((*carried.shape, 14))  # turn, scale, offset, lag, and last the residual
        design[..., :9] = (carried @ _LINEAR_TABLE).reshape(*carried.shape, 9)
        design[..., 9:12] = _AXES
        design[..., 12] = (self._slope_a + self._slope_b @ turn) / 2
        design[..., 13] = self._at_a - carried
        design -= self._unseen[..., None] * (self._unseen[..., None, :] @ design)
        rows = (design * np.sqrt(self._weight)[..., None, None]).reshape(len(q), -1, 14)
        normal = rows.mT @ rows
        kept = [0, 1, 2, 13]
        coupling = normal[:, 3:13][..., kept]
        others = np.linalg.solve(normal[:, 3:13, 3:13] + self._priors, coupling)
        reduced = normal[:, kept][..., kept] - coupling.mT @ others
        information, pull = reduced[:, :3, :3], reduced[:, :3, 3]
        step = np.linalg.solve(information + _AXES, pull[..., None])
        rest = others[..., 3:] - others[..., :3] @ step
        left = design[..., 13] - (design[..., :13] @ np.concatenate([step, rest], axis=1)[:, None])[..., 0]
        return information, pull, np.vecdot(left, left), (rest.mT @ self._priors @ rest)[:, 0, 0]


def _stepped(q: Floats, information: Floats, pull: Floats) -> Floats:
    step = np.linalg.solve(information + _AXES, pull[..., None])[..., 0]
    return quaternion.normalize(quaternion.multiply(quaternion.from_rotation_vector(step), q))


def _axis_variance(information: Floats) -> Floats:
    return np.asarray(1 / (np.maximum(np.linalg.eigvalsh(information)[:, 0], 0) + 1))
