"""What the filters assume: their state, how it moves and is measured, and the ways of carrying a unit.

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
"""

from math import radians
from typing import NamedTuple

import numpy as np

from starwatch.estimation.arrays import only, some, square_of
from starwatch.estimation.hops import HOPS_PER_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows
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

ODDS, _SPEED, _PUSH, _LASTS_S, _STEERED, _WALK_PER_RATE, _BIAS, _GAIN = np.array(list(MODES.values())).T
ODDS /= ODDS.sum()
TRAVELS = np.sign(_SPEED)
FOLLOWED_IN_PLACE = (1 - TRAVELS) * (BARE_CHIP.walk_per_rate >= _WALK_PER_RATE)
BARE = list(MODES.values()).index(BARE_CHIP)
_SLOWING = (_PUSH / np.maximum(_SPEED, 1e-9)) ** 2


def _variances(*parts: tuple[slice, Floats | float]) -> Floats:
    """(modes, STATES) from the sigmas of these parts."""
    sigmas = np.zeros((STATES, len(MODES)))
    for part, sigma in parts:
        sigmas[part] = sigma
    return sigmas.T**2


PRIOR = _variances(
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
_WALK = _variances(
    (ATTITUDE, radians(0.02)),  # the noise density of a consumer gyroscope, with a margin of two
    (VELOCITY, 0.02),  # an accelerometer's noise, and the vibration that its samples miss
    (BIAS, radians(0.002)),  # a degree of warming moves it by 0.03°/s, and takes some minutes
    (OFFSET, 0.0005),  # 0.5 mg a degree
    (IRON, 0.0002),  # 0.1 µT a degree
    (FIELD, 0.0005),  # a unit that is carried about meets some tenths of a percent a minute
)
_WALK_IN_TURN = _variances((ATTITUDE, _WALK_PER_RATE))
# What cannot be seen for months still does not wander off.
_LARGEST = _variances(
    (MOTION, np.inf), (HEADING, np.pi), (BIAS, _BIAS), (OFFSET, 0.1), (IRON, 0.02), (FIELD, 0.1)
)
_ON_ENTERING = _variances((BIAS, BIAS_JUMP_RAD_S), (GAIN, BARE_CHIP.gain))[BARE]
_ALL, _PLANE, _QUARTER_TURN = np.eye(STATES), np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
_HALF_TIPPED = -STANDARD_GRAVITY / 2 * _QUARTER_TURN
_SKEW = -np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
_STAYS = np.eye(len(MODES))
_SWITCHES = ODDS[:, None] - _STAYS


@read_only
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


@read_only
class Measurement(Rows):
    """``seen = model · state``, of which the first two rows weigh the modes."""

    model: Floats
    """(N, rows, STATES)"""
    seen: Floats
    weight: Floats
    """(N, rows) one over each row's variance. It may be zero."""


def switching(motion: Motion) -> Floats:
    """(N, modes, modes) the chance of each mode after a step, given the one before it."""
    duration_s = motion.duration_s[:, None, None]
    switch = np.minimum(duration_s, 1 / HOPS_PER_S) / MODE_LASTS_S + 1e-12  # no mode is ever impossible
    chance: Floats = _STAYS + switch * _SWITCHES
    return chance


def doubt_on_entering(motion: Motion, entered: Floats, travel: Floats) -> Floats:
    """(N, STATES) what the bare chip's mode gains in variance, if this share of it has just entered."""
    tipping = np.vecdot(motion.attitude[:, :2], motion.true_rate[:, None])
    handled = np.minimum(square_of(tipping) / HANDLED_RAD_S**2, 1.0) * (1.0 - travel)
    doubt: Floats = (entered * handled)[:, None] * _ON_ENTERING
    return doubt


def fading_of(motion: Motion) -> Floats:
    """(N, modes) the share of the carrier's push that outlasts a step."""
    fading: Floats = np.exp(motion.duration_s[:, None] / -_LASTS_S) * TRAVELS
    return fading


def transition(motion: Motion, state: Floats, fading: Floats) -> Floats:
    """(N, modes, MOTION, STATES) the motion after a step, from the state before it, whose mean is given."""
    duration_s, units = motion.duration_s[:, None, None], len(motion.duration_s)
    weighted, span = motion.attitude * duration_s, _PLANE * duration_s
    turned, pushed_s = only(motion.turns, -weighted), only(motion.has_force, duration_s)
    shared = _ALL[None, MOTION].repeat(units, axis=0)
    shared[:, ATTITUDE, BIAS] = turned
    unbiased = motion.rate - state[:, BIAS]
    shared[:, ATTITUDE, GAIN] = (turned[..., None] * unbiased[:, None, None]).reshape(units, 3, 9)
    # The force acts through the whole step, and so meets half of the step's own error.
    shared[:, VELOCITY] += (_HALF_TIPPED * pushed_s) @ (shared[:, TILT] + _ALL[TILT])
    shared[:, VELOCITY, OFFSET] = only(motion.has_force, -weighted)[:, :2]
    shared[:, VELOCITY, PUSH], shared[:, POSITION, VELOCITY], shared[:, SPEED, PUSH] = -span, span, span

    step = shared[:, None].repeat(len(MODES), axis=1)
    steer = plane_turn(np.vecdot(weighted[:, 2], motion.true_rate)[:, None] * _STEERED)
    step[..., SPEED, SPEED], step[..., VELOCITY, SPEED] = steer, _PLANE - steer
    step[..., PUSH, PUSH] = steer * fading[..., None, None]
    step[..., PUSH, SPEED] = span[:, None] * -_SLOWING[:, None, None]
    return step


def process_noise(motion: Motion, variance: Floats, fading: Floats) -> Floats:
    """(N, modes, STATES) what a step adds to these variances."""
    walk = _WALK * (variance < _LARGEST) + square_of(motion.true_rate)[:, None, None] * _WALK_IN_TURN
    added: Floats = walk * motion.duration_s[:, None, None] + motion.added_variance[:, None]
    added[..., PUSH] += (_PUSH**2 * (1.0 - fading**2))[..., None]
    return added


def field_model(state: Floats, attitude: Floats, spin: Floats) -> Floats:
    """(N, 3, STATES) for the field in the earth's axes, read while the unit turned at this (N, 3) rate."""
    across = (state[:, FIELD] @ _SKEW[1:]).reshape(-1, 3, 3)
    model = np.zeros((len(state), 3, STATES))
    model[:, :, ATTITUDE], model[:, :, IRON], model[:, 1:, FIELD] = across, attitude, _PLANE
    model[:, :, LAG] = across @ -spin[..., None]
    return model


def measurement_of(resting: Mask, field: Measurement, rate: Floats, weights: Floats) -> Measurement:
    """All that a step measures. ``weights`` is (N, 2), of the unit's place or rest and of its rate."""
    shape = len(rate), 8 if some(resting) else 5  # the rate says nothing in motion
    model, seen, weight = np.empty((*shape, STATES)), np.zeros(shape), np.empty(shape)
    model[:, :2], weight[:, :2] = _ALL[POSITION], weights[:, :1]
    model[:, 2:5], seen[:, 2:5], weight[:, 2:5] = field.model, field.seen, field.weight
    if some(resting):
        model[resting, :2] = _ALL[VELOCITY]
        model[:, 5:], seen[:, 5:], weight[:, 5:] = _ALL[BIAS], rate, weights[:, 1:]
    return Measurement(model, seen, weight)


def true_rate(state: Floats, rate: Floats) -> Floats:
    """(N, 3) readings of the gyroscope, less its errors."""
    gained: Floats = np.vecdot(state[:, GAIN].reshape(-1, 3, 3), rate[:, None])
    return rate - state[:, BIAS] - gained


def plane_turn(angle: Floats) -> Floats:
    """(..., 2, 2) turns in the horizontal plane."""
    angle = angle[..., None, None]
    spin: Floats = np.cos(angle) * _PLANE + np.sin(angle) * _QUARTER_TURN
    return spin
