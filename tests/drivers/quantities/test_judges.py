import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch_drivers.quantities import accel_sign
from starwatch_drivers.quantities.gyro_unit import DEGREES, RADIANS, Evidence, LiveJudge, Motion, judge

T = np.arange(1200) / 100
NOISE = np.random.default_rng(0).normal(size=(len(T), 3))
NONE = np.full((len(T), 3), np.nan)
UNITS = pytest.mark.parametrize("unit", [RADIANS, DEGREES], ids=["rad", "deg"])


def moving(wobble_rad, push_m_s2, from_s=0.0):
    """Acceleration, field and rate of a unit that wobbles and is pushed about, in a dip of 60°."""
    t = (T - from_s).clip(0)
    pose = Rotation.from_rotvec(wobble_rad * np.sin(np.outer(t, [6.0, 7.3, 2.1])))
    rates = (pose[:-1].inv() * pose[1:]).as_rotvec() * 100
    pushes = push_m_s2 * np.sin(np.outer(t, [11.0, 5.5, 12.0]))
    accel = pose.inv().apply(pushes + np.array([0, 0, 9.81]))
    return accel, pose.inv().apply([0, 25, -43.3]), np.vstack([rates[:1], rates])


@UNITS
def test_the_field_proves_a_walkers_unit(unit):
    accel, mag, rates = moving(0.1, 4)
    verdict = judge(Motion(T, accel, mag, rates / unit[1]))
    assert (verdict.unit, verdict.is_sure) == (unit, True)


@UNITS
@pytest.mark.parametrize("wobble_rad", [0.03, 0.1, 0.3])
@pytest.mark.parametrize("iron_ut", [np.nan, 400.0], ids=["no field", "hard iron"])
def test_without_a_usable_field_a_walkers_unit_is_guessed_rightly(unit, wobble_rad, iron_ut):
    accel, mag, rates = moving(wobble_rad, 4)
    assert judge(Motion(T, accel, mag + iron_ut, rates / unit[1])).unit == unit


def test_a_jolting_vehicle_is_no_walker():
    accel, _, rates = moving(0.002, 0.6)
    verdict = judge(Motion(T, accel, NONE, np.degrees(rates) + 0.5))
    assert (verdict.unit, verdict.evidence) == (DEGREES, Evidence.IMPOSSIBLE)


@UNITS
@pytest.mark.parametrize("burst", [1, 20])
def test_a_stream_corrects_its_guess_when_it_moves(unit, burst):
    accel, mag, rates = moving(0.3, 1, from_s=3)
    # At rest each looks like the other unit.
    rates = rates / unit[1] + (0.04 if unit == RADIANS else 0.002) * NOISE
    live, verdicts = LiveJudge(), []
    for sample in zip(T[np.arange(len(T)) // burst * burst], accel, mag, rates, strict=True):
        live.see(*sample)
        verdicts.append(live.verdict)
    assert verdicts[200].unit != unit
    assert (verdicts[-1].unit, verdicts[-1].is_sure) == (unit, True)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e200])
@pytest.mark.parametrize("count", [0, 1, len(T)])
def test_nonsense_proves_nothing(value, count):
    vectors = np.full((count, 3), value)
    assert not judge(Motion(T[:count], vectors, vectors, vectors)).is_sure
    assert not judge(Motion(0 * T[:count], vectors, vectors, NOISE[:count])).is_sure
    assert accel_sign.dip_deg(vectors, vectors) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_dip_shows_through_hard_pushes(sign):
    accel, mag, _ = moving(0.5, 10)
    assert accel_sign.dip_deg(sign * accel, mag) == pytest.approx(sign * 60, abs=2)
    assert accel_sign.dip_deg(sign * accel, mag + 200) is None


@pytest.mark.parametrize(
    ("measured", "site", "expected"),
    [
        (60, None, False),
        (-60, None, True),
        (-60, -55, False),
        (60, -55, True),
        (-5, None, None),
        (-30, 3, None),
    ],
)
def test_the_sign_is_that_which_gives_the_sites_dip(measured, site, expected):
    assert accel_sign.is_reversed(measured, site) is expected
