import numpy as np
import pytest
from scipy.optimize import least_squares

from starwatch.estimation.calibration.directions import EVEN
from starwatch.estimation.calibration.magnetometer import fit_magnetometer
from starwatch.estimation.calibration.outcome import Refusal
from starwatch.estimation.calibration.readings import Series
from tests.support.sweeps import Unit, at_rate, direction_error, level_turn, tumble, with_strays


def sweep(unit, duration_s=20, noise_counts=2.0):
    return unit.read(tumble(duration_s, seed=1), noise_counts=noise_counts).mag.values


def zone(unit, lowest, highest=1.0, count=2000, noise_ut=0.3):
    """Readings in no order, from the directions between two heights on the sphere."""
    z, turn = unit.random.uniform(lowest, highest, count), unit.random.uniform(0, 2 * np.pi, count)
    field = 48 * np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
    return field @ unit.soft_iron + unit.hard_iron + unit.random.normal(0, noise_ut, (count, 3))


def shifted(values, first, last, by):
    values = values.copy()
    values[int(first * len(values)) : int(last * len(values))] += by
    return values


def switching(values, by):
    return values + np.outer(np.random.default_rng(0).random(len(values)) < 0.5, by)


def after_long_rest(unit):
    values = sweep(unit)
    return np.vstack([values[0] + unit.random.normal(0, 0.1, (40_000, 3)), values])


def with_huge_offset(unit):
    unit.hard_iron = np.array([5e3, -3e4, 900])
    return sweep(unit)


def beside_steel(unit):
    unit.soft_iron = np.array([[1.5, 0.2, 0], [0.2, 0.7, 0.1], [0, 0.1, 1]])
    return sweep(unit)


def error(fitted, unit):
    return direction_error(fitted.affine, 48 * EVEN @ unit.soft_iron + unit.hard_iron)


ADEQUATE = {
    "plain": (sweep, 0.0005),
    "noise-free": (lambda unit: sweep(unit, noise_counts=0), 1e-5),
    "noisy": (lambda unit: sweep(unit, noise_counts=40), 0.006),
    "forty readings": (lambda unit: zone(unit, -1, count=40), 0.01),
    "slow and held": (lambda unit: sweep(unit, noise_counts=10)[::20].repeat(20, axis=0), 0.01),
    "hemisphere": (lambda unit: zone(unit, 0), 0.005),
    "band of 30 degrees": (lambda unit: zone(unit, -0.5, 0.5), 0.003),
    "wild strays": (lambda unit: with_strays(sweep(unit), 0.02, 1e4), 0.0005),
    "many strays": (lambda unit: with_strays(sweep(unit), 0.2, 60), 0.0005),
    "many strays, in no order": (lambda unit: with_strays(zone(unit, -1, count=1500), 0.28, 90), 0.001),
    "hemisphere with strays": (lambda unit: with_strays(zone(unit, 0), 0.1, 100), 0.005),
    "long rest with strays": (lambda unit: with_strays(after_long_rest(unit), 0.02, 200), 0.001),
    "huge offset": (with_huge_offset, 0.0005),
    "strong soft iron": (beside_steel, 0.0005),
}


@pytest.mark.parametrize("case", ADEQUATE)
def test_an_adequate_sweep_is_fitted_within_its_stated_error(case):
    make, limit = ADEQUATE[case]
    unit = Unit.typical(3)
    fitted = fit_magnetometer(at_rate(make(unit)))
    assert error(fitted, unit) < min(limit, 2 * fitted.affine.residual)
    assert np.linalg.det(fitted.affine.matrix) == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-6, 0.01, 20, 1000])
def test_the_unit_of_measure_changes_nothing(scale):
    values = sweep(Unit.typical(0))
    plain, scaled = (fit_magnetometer(at_rate(values * factor)).affine for factor in (1, scale))
    assert scaled.offset / scale == pytest.approx(plain.offset, abs=1e-3)
    assert scaled.matrix == pytest.approx(plain.matrix, abs=1e-4)


def test_it_agrees_with_scipys_least_squares():
    values = zone(Unit.typical(5), -1)

    def misfit(p):
        return np.linalg.norm((values - p[:3]) @ p[[3, 6, 7, 6, 4, 8, 7, 8, 5]].reshape(3, 3), axis=1) - 48

    best = least_squares(misfit, [*values.mean(0), 1, 1, 1, 0, 0, 0]).x
    fitted = fit_magnetometer(at_rate(values))
    assert fitted.affine.offset == pytest.approx(best[:3], abs=0.02)
    assert fitted.affine.matrix.diagonal() * 48 / fitted.strength == pytest.approx(best[3:6], abs=1e-3)


def test_the_residual_grows_with_an_uneven_room_and_covers_the_error():
    for seed in range(4):
        unit = Unit.typical(seed)
        series = unit.read(tumble(20, seed=seed)).mag
        room = 0.7 * np.sin(np.outer(series.t, [0.5, 0.8, 1.1]) + seed)
        fitted = fit_magnetometer(Series(series.t, series.values + room))
        assert 2 * fit_magnetometer(series).affine.residual < fitted.affine.residual < 0.02
        assert error(fitted, unit) < fitted.affine.residual


def test_noise_that_averages_out_is_not_counted_as_error():
    fitted = fit_magnetometer(at_rate(sweep(Unit.typical(0), noise_counts=30)))
    assert fitted.spread_after > 0.028
    assert fitted.affine.residual < 0.008


def test_a_partial_sweep_says_what_is_missing():
    fitted = fit_magnetometer(at_rate(zone(Unit.typical(0), 0)))
    assert fitted.missing == ["-z"]
    assert fitted.coverage == pytest.approx((1 + np.sin(np.radians(20))) / 2, abs=0.04)


def test_a_passing_magnet_is_left_out_and_named():
    unit = Unit.typical(2)
    values = sweep(unit)
    fitted = fit_magnetometer(at_rate(shifted(values, 0.4, 0.45, [150, 0, 0])))
    assert error(fitted, unit) < 0.0005
    assert fitted.strays == 200
    assert "from 8.0 to 9.0 s" in fitted.notes[0]


@pytest.mark.parametrize(
    ("wobble_deg", "noise_counts", "strays"), [(0, 0, 0), (0, 2, 0), (3, 30, 0), (10, 2, 0), (2, 2, 0.005)]
)
def test_a_flat_sweep_is_refused_with_the_way_to_turn(wobble_deg, noise_counts, strays):
    values = Unit.typical(1).read(level_turn(wobble_deg), noise_counts=noise_counts).mag.values
    with pytest.raises(Refusal, match=r"one plane.*about its x and y axes"):
        fit_magnetometer(at_rate(with_strays(values, strays, 60)))


def test_the_way_to_turn_follows_the_plane():
    values = Unit.typical(1).read(level_turn(2)).mag.values[:, [2, 0, 1]]
    with pytest.raises(Refusal, match="about its y and z axes"):
        fit_magnetometer(at_rate(values))


@pytest.mark.parametrize("seed", range(4))
def test_strays_cannot_prop_up_a_flat_sweep(seed):
    values = Unit.typical(seed).read(level_turn(2)).mag.values
    with pytest.raises(Refusal):
        fit_magnetometer(at_rate(with_strays(values, 0.03, 60, seed)))


INADEQUATE = {
    "small cap": (lambda unit: zone(unit, 0.6), r"point .*-z"),
    "two irons": (lambda unit: shifted(sweep(unit), 0.5, 1, [20, 0, 0]), "no one ellipsoid"),
    "two near irons, in no order": (lambda unit: switching(zone(unit, -1), [8, 0, 0]), "switches"),
    "two far irons, in no order": (lambda unit: switching(zone(unit, -1), [0, 12, 9]), "no one ellipsoid"),
    "magnet added late": (lambda unit: shifted(sweep(unit), 0.7, 1, [0, 0, 150]), "--start 0.0 --end 14.0"),
    "ball": (lambda unit: unit.random.uniform(-50, 50, (1000, 3)), "no one ellipsoid"),
    "never turned": (lambda unit: unit.random.normal([200, 30, -400], 0.6, (1000, 3)).round(), "not turned"),
    "constant": (lambda unit: np.ones((100, 3)), "too few"),
    "nothing": (lambda unit: np.empty((0, 3)), "no usable"),
    "line": (lambda unit: np.outer(np.arange(200), [1, 2, 3.0]), "one plane"),
}


@pytest.mark.parametrize("case", INADEQUATE)
def test_an_inadequate_sweep_is_refused(case):
    make, message = INADEQUATE[case]
    with pytest.raises(Refusal, match=message):
        fit_magnetometer(at_rate(make(Unit.typical(3))))


def test_a_small_change_of_iron_is_refused_though_one_ellipsoid_nearly_fits():
    values = Unit.typical(3).read(tumble(30, seed=3)).mag.values
    with pytest.raises(Refusal, match=r"offset jumps .* near 15 s"):
        fit_magnetometer(at_rate(shifted(values, 0.5, 1, [8, 0, 0])))
