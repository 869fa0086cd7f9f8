"""What a story's units send, and when it arrives.

Their flaws are about a fifth of those that the bounds allow for. So a bound that holds 95% of the time for an
ordinary unit must always hold for these, and the referee need not forgive one miss in twenty.
"""

import numpy as np

from starwatch import Batch
from tests.support.rig import GRAVITY, composed, ramp
from tests.support.stories.story import Creep, Garbage, Late, Magnet, Silence, Turn

ACCEL_OFFSET, ACCEL_NOISE = 0.02, 0.015  # m/s²
FIELD_OFFSET, FIELD_NOISE = 0.0015, 0.002  # as shares of the earth's field
GYRO_BIAS, GYRO_NOISE = np.radians([0.3, 0.1])  # rad/s
STEP_S = 1e-4


def readings(story, unit):
    """A batch on the daemons' clock, and the story's time at which each of its samples arrives."""
    rng = np.random.default_rng([story.seed, int(unit.name)])
    phase = rng.choice([0, rng.random()])
    t = (np.arange(np.ceil(story.duration_s * unit.rate_hz)) + phase) / unit.rate_hz

    def flawed(true, offset, noise):
        return true + rng.uniform(-offset, offset, 3) + rng.normal(0, noise, true.shape)

    into_unit = story.attitude(unit, t).inv()
    step = composed(story.attitude(unit, t - STEP_S).inv(), story.attitude(unit, t + STEP_S))
    rate = step.as_rotvec() / STEP_S / 2
    field = into_unit.apply(_field(story, unit, t)) if unit.mag else np.full((len(t), 3), np.nan)
    vectors = {
        "accel": flawed(into_unit.apply(_force(story, unit, t)), ACCEL_OFFSET, ACCEL_NOISE),
        "mag": flawed(field, FIELD_OFFSET * story.strength_ut, FIELD_NOISE * story.strength_ut),
        "gyro": flawed(rate, GYRO_BIAS, GYRO_NOISE) if unit.gyro else None,
    }
    for garbage in story.all(Garbage, unit.name):
        spoilt = garbage.covers(t) & (rng.random(len(t)) < garbage.share)
        for name in garbage.vectors:
            if vectors[name] is not None:
                vectors[name][spoilt] = garbage.value
    sent = np.ones(len(t), bool)
    for silence in story.all(Silence, unit.name):
        sent &= ~silence.covers(t)
    batch = Batch((unit.name,), np.zeros(len(t), np.intp), t + story.clock_s, **vectors)
    return batch.take(sent), _arrivals(story, unit, t[sent])


def _force(story, unit, t):
    """A jolt is two whole waves, so the unit goes nowhere."""
    force = np.tile(GRAVITY, (len(t), 1))
    for move in story.all(Turn, unit.body):
        force += np.outer(np.sin(4 * np.pi * ramp(t, move.start, move.end)), [0.6, -0.48, 0.64]) * move.jolt
    return force


def _field(story, unit, t):
    strength, dip_deg, yaw_deg = np.outer([story.strength_ut, story.dip_deg, 0], np.ones(len(t)))
    for magnet in story.all(Magnet, unit.name):
        near = ramp(np.minimum(t - magnet.start, magnet.end - t), 0, magnet.rise_s)
        strength *= magnet.strength**near
        dip_deg += magnet.dip_deg * near
        yaw_deg += magnet.yaw_deg * near
    dip, yaw = np.radians([dip_deg, yaw_deg])
    field = (strength * [np.cos(dip) * np.sin(yaw), np.cos(dip) * np.cos(yaw), -np.sin(dip)]).T
    for creep in story.all(Creep, unit.name):
        field[:, 0] += creep.east_ut * ramp(t, creep.start, creep.end)
    return field


def _arrivals(story, unit, t):
    arrivals = t
    for late in story.all(Late, unit.name):
        arrivals = np.where(late.covers(t), np.ceil(t / late.every_s) * late.every_s + late.delay_s, arrivals)
    return np.maximum.accumulate(arrivals)  # no sample overtakes another
