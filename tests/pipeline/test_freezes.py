"""Sensors that hang on their last reading."""

import numpy as np
import pytest

from tests.support.rig import GRAVITY, POSE, Run, Unit, ramp, turn


def hanging(*kinds, start=4, end=np.inf):
    def spoil(batch):
        rows = np.flatnonzero((batch.sensor == 0) & (batch.t >= start) & (batch.t < end))
        for kind in kinds:
            if (vectors := getattr(batch, kind)) is not None:
                vectors[rows] = vectors[rows[0]]

    return spoil


def turned(t):
    return turn("z", 90 * ramp(t, 9, 10)) * POSE


@pytest.mark.parametrize(("noise", "hold"), [(2, 1), (0.7, 1), (2, 10)])
def test_a_frozen_field_counts_as_absent_and_vouches_for_no_heading(noise, hold):
    run = Run([Unit(turned, mag_hold=hold), Unit()], 11, rate=100, noise=noise, spoil=hanging("mag"))
    assert {"frozen", "no_magnetometer"} <= run.flags(8)
    assert run.states(8, 11) == {"disturbed"}
    assert run.entry(11)["accuracy_deg"]["heading"] == 180
    assert "frozen" not in run.flags(11, "2")


@pytest.mark.parametrize("start", [4, 8])
def test_a_gyroscope_carries_the_heading_past_a_frozen_field(start):
    run = Run([Unit(turned, gyro=True)], 15, rate=100, spoil=hanging("mag", start=start))
    assert "frozen" in run.flags(start + 4)
    assert abs(run.miss(run.at(15))[2]) < run.entry(15)["accuracy_deg"]["heading"]
    assert run.error(8, 15) < 2


@pytest.mark.parametrize("gyro", [False, True])
def test_a_frozen_unit_is_offline_and_returns_when_it_thaws(gyro):
    run = Run([Unit(turned, gyro=gyro)], 14, rate=100, spoil=hanging("accel", "mag", "gyro", end=11))
    assert run.states(8, 11) == {"offline"}
    assert "frozen" in run.flags(8)
    assert run.entry(11)["age_s"] > 6
    assert run.states(12.6, 14) == {"still"}
    assert "frozen" not in run.flags(12)
    assert run.error(12.6, 14) < 0.3


@pytest.mark.parametrize("noise", [0, 0.05, 0.2, 0.35])
def test_noise_free_and_quiet_sensors_are_never_frozen(noise):
    def hum(t):
        return GRAVITY + np.outer(np.sin(190 * t) * ((t > 4) & (t < 6)), [0.1, 0.1, 0.1])

    def eased(degrees):
        return lambda t: turn("x", degrees * (1 - np.cos(np.pi * ramp(t, 3, 7))) / 2) * POSE

    units = [Unit(force=hum), *(Unit(eased(degrees)) for degrees in np.geomspace(0.02, 90, 30))]
    run = Run(units, 14, rate=100, noise=noise)
    assert not any("frozen" in run.flags(t, name) for t in range(4, 15) for name in run.snapshots[-1].ids)
