import numpy as np
import pytest

from starwatch.estimation.calibration.accelerometer import fit_accelerometer
from starwatch.estimation.calibration.directions import EVEN
from starwatch.estimation.calibration.outcome import Refusal
from tests.support.sweeps import (
    SIX_FACES,
    G,
    Unit,
    at_rate,
    direction_error,
    level_turn,
    random_poses,
    tour,
    with_strays,
)


def by_hand(unit, poses, *, noise_counts=2.0, rate_hz=200):
    """Rests, with the jolts of carrying the unit between them."""
    series = unit.read(tour(poses, rate_hz=rate_hz), noise_counts=noise_counts, rate_hz=rate_hz).accel
    carried = (series.t % 2.5 > 1.5)[:, None]
    return series.values + carried * 2 * np.sin(np.outer(series.t, [7, 9, 11]))


SIX = {
    "by hand": lambda unit: at_rate(by_hand(unit, SIX_FACES)),
    "noise-free": lambda unit: at_rate(by_hand(unit, SIX_FACES, noise_counts=0)),
    "noisy": lambda unit: at_rate(by_hand(unit, SIX_FACES, noise_counts=15)),
    "slow": lambda unit: at_rate(by_hand(unit, SIX_FACES, rate_hz=20), 20),
    "strays": lambda unit: at_rate(with_strays(by_hand(unit, SIX_FACES), 0.03, 50)),
    "short cuts joined": lambda unit: unit.read(tour(SIX_FACES, rest_s=0.2, move_s=0)).accel,
    "one mean per face": lambda unit: unit.read(SIX_FACES, noise_counts=0).accel,
}


@pytest.mark.parametrize("case", SIX)
def test_six_faces_give_offset_and_scale(case):
    unit = Unit.typical(4)
    fitted = fit_accelerometer(SIX[case](unit))
    assert fitted.affine.offset == pytest.approx(unit.accel_offset, abs=0.002 * G)
    assert fitted.affine.matrix.diagonal() * unit.accel_gain.diagonal() == pytest.approx(1, abs=0.002)
    assert fitted.strength == G


def test_six_faces_leave_the_coupling_in_the_residual_and_say_so():
    unit = Unit.typical(4)
    fitted = fit_accelerometer(SIX["by hand"](unit))
    error = direction_error(fitted.affine, G * EVEN @ unit.accel_gain + unit.accel_offset)
    assert 0.002 < error < fitted.affine.residual < 0.01
    assert fitted.missing == ["+x+y", "+x+z", "+y+z"]
    assert "coupling" in fitted.notes[0]


def test_noise_on_six_faces_invents_no_coupling():
    faces = np.vstack([np.eye(3), -np.eye(3)]).repeat(300, axis=0)
    values = G * (faces * [1.02, 0.97, 1] + np.random.default_rng(0).normal(0.03, 0.003, faces.shape))
    matrix = fit_accelerometer(at_rate(values, 100)).affine.matrix
    assert matrix == pytest.approx(np.diag([1 / 1.02, 1 / 0.97, 1]), abs=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_any_rests_give_the_coupling_too(seed):
    unit = Unit.typical(seed)
    fitted = fit_accelerometer(at_rate(by_hand(unit, random_poses(14, seed))))
    error = direction_error(fitted.affine, G * EVEN @ unit.accel_gain + unit.accel_offset)
    assert error < 0.001 < fitted.affine.residual < 0.003
    assert fitted.spread_after < 0.0005 < 0.01 < fitted.spread_before


def test_one_false_rest_is_left_out():
    unit = Unit.typical(1)
    values = by_hand(unit, random_poses(20))
    values[:300] *= 1.2
    fitted = fit_accelerometer(at_rate(values))
    assert fitted.affine.offset == pytest.approx(unit.accel_offset, abs=0.001 * G)
    assert fitted.strays == 3


def test_unsigned_counts_keep_their_scale():
    unit = Unit.typical(2)
    fitted = fit_accelerometer(at_rate((by_hand(unit, SIX_FACES) * 2048 / G + 32768).round()))
    assert fitted.affine.offset == pytest.approx(32768 + unit.accel_offset * 2048 / G, abs=2)
    assert fitted.strength / fitted.affine.matrix.diagonal() == pytest.approx(
        2048 * unit.accel_gain.diagonal(), rel=1e-3
    )


def two_offsets(unit):
    values = by_hand(unit, random_poses(24))
    values[len(values) // 2 :] += [1.5, 0, 0]
    return values


INADEQUATE = {
    "five faces": (lambda unit: by_hand(unit, SIX_FACES[:5]), r"with \+x pointing up"),
    "level": (lambda unit: unit.read(level_turn(1)).accel.values, "-z pointing up"),
    "one pose in counts": (
        lambda unit: unit.random.normal([2, 30, -1000], 0.4, (2000, 3)).round(),
        "too few poses",
    ),
    "shaken": (lambda unit: unit.random.normal(0, 6, (2000, 3)), "never rested"),
    "two offsets": (two_offsets, "no one ellipsoid"),
    "nothing": (lambda unit: np.empty((0, 3)), "never rested"),
}


@pytest.mark.parametrize("case", INADEQUATE)
def test_inadequate_rests_are_refused(case):
    make, message = INADEQUATE[case]
    with pytest.raises(Refusal, match=message):
        fit_accelerometer(at_rate(make(Unit.typical(0))))
