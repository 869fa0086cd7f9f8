from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation.calibration.outcome import Refusal
from starwatch.estimation.calibration.readings import Series, UnitReadings
from starwatch.estimation.calibration.unit import calibrate_unit
from starwatch.estimation.calibration.unit_calibration import MOUNTING_RAD, UnitCalibration
from starwatch.estimation.correction import axis_matrix
from tests.support.sweeps import G, Unit, level_turn, random_poses, tour, tumble, with_strays

TOUR = tour(random_poses(16), rest_s=1, move_s=0.5)


def miss_deg(matrix, truth):
    return np.degrees(Rotation.from_matrix(matrix @ truth.T).magnitude())


def wired(track, needed_axes):
    """The track of a magnetometer that needs this axis map."""
    return UnitReadings(track.accel, Series(track.mag.t, track.mag.values @ axis_matrix(needed_axes)))


@pytest.mark.parametrize("dip_deg", [64, 0, -50, 80])
def test_the_mounting_is_recovered_at_any_latitude(dip_deg):
    unit = Unit.typical(1)
    aligned = calibrate_unit(unit.read(TOUR, dip_deg=dip_deg), "all", UnitCalibration()).alignment
    assert miss_deg(aligned.alignment.matrix, unit.mounting.T) < 0.05
    assert aligned.dip_deg == pytest.approx(dip_deg, abs=0.05)
    assert aligned.dip_spread_after_deg < 0.1 < 0.5 < aligned.dip_spread_before_deg


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ("y,x,-z", "x and y are swapped, z is reversed"),
        ("x,y,-z", ": z is reversed."),
        ("-x,-y,z", "x is reversed, y is reversed"),
        ("x,z,y", ": y and z are swapped."),
        ("z,-x,y", "x, y and z are in another order, x is reversed"),
    ],
)
def test_swapped_and_reversed_axes_are_named(axes, words):
    result = calibrate_unit(wired(Unit.typical(2).read(TOUR), axes), "mag", UnitCalibration())
    assert result.mag_axes == axes
    assert words in result.notes[0]
    assert result.alignment.dip_deg == pytest.approx(64, abs=0.05)


@pytest.mark.parametrize(("axes", "dip_deg"), [("x,y,-z", -60), ("-x,-y,-z", 60)])
def test_the_sites_dip_settles_a_mirror_image(axes, dip_deg):
    track = wired(Unit.typical(2).read(TOUR, dip_deg=dip_deg), axes)
    assert f'the axes are "{axes}"' in calibrate_unit(track, "mag", UnitCalibration()).notes[-1]
    assert calibrate_unit(track, "mag", UnitCalibration(), site_dip_deg=dip_deg).mag_axes == axes


def test_a_configured_axis_map_is_applied_first():
    track = wired(Unit.typical(2).read(TOUR), "y,x,-z")
    assert calibrate_unit(track, "mag", UnitCalibration(("x,y,z", "y,x,-z"))).mag_axes is None
    assert calibrate_unit(track, "mag", UnitCalibration(("x,y,z", "z,x,y"))).mag_axes == "y,x,-z"


def test_a_table_of_poses_in_no_order_is_aligned():
    track = wired(Unit.typical(2).read(random_poses(300)), "-x,y,z")
    result = calibrate_unit(track, "all", UnitCalibration())
    assert result.mag_axes == "-x,y,z"
    assert result.alignment.dip_deg == pytest.approx(64, abs=0.1)


def test_a_slow_magnetometer_with_strays_is_aligned():
    unit = Unit.typical(3)
    track = unit.read(TOUR)
    slow = Series(track.mag.t[7::20], with_strays(track.mag.values[7::20], 0.03, 100))
    aligned = calibrate_unit(UnitReadings(track.accel, slow), "all", UnitCalibration()).alignment
    assert miss_deg(aligned.alignment.matrix, unit.mounting.T) < 0.3


def swung(unit):
    track = unit.read(tumble(20))
    jolts = 1.5 * np.sin(np.outer(track.accel.t, [2, 3, 5]))
    return UnitReadings(Series(track.accel.t, track.accel.values + jolts), track.mag)


def test_a_brisk_sweep_shows_wrong_axes_but_not_the_mounting():
    track = swung(Unit.typical(0))
    assert calibrate_unit(wired(track, "y,x,-z"), "all", UnitCalibration()).mag_axes == "y,x,-z"
    result = calibrate_unit(track, "all", UnitCalibration())
    assert result.refusal is None
    assert result.parts.accel is result.parts.alignment is None
    assert result.parts.combined().mag.residual > MOUNTING_RAD


def test_an_unrelated_accelerometer_gives_no_alignment():
    unit = Unit.typical(0)
    mag = unit.read(TOUR).mag
    level = Series(mag.t, unit.random.normal([0, 0, G], 0.02, (len(mag), 3)))
    for accel in (level, unit.read(tour(random_poses(16, 9), rest_s=1, move_s=0.5)).accel):
        assert isinstance(
            calibrate_unit(UnitReadings(accel, mag), "mag", UnitCalibration()).alignment, Refusal
        )


def test_each_kind_replaces_only_its_own_part():
    unit = Unit.typical(1)
    known = calibrate_unit(unit.read(TOUR), "all", UnitCalibration()).parts
    unit.hard_iron = unit.hard_iron + 10
    iron = calibrate_unit(swung(unit), "mag", known).parts
    assert iron.mag.offset == pytest.approx(known.mag.offset + 10, abs=0.05)
    assert iron.accel is known.accel
    assert iron.alignment is known.alignment
    assert calibrate_unit(unit.read(TOUR), "accel", known).parts.mag is known.mag
    turned = calibrate_unit(unit.read(TOUR), "alignment", replace(iron, alignment=None)).parts
    assert miss_deg(turned.alignment.matrix, unit.mounting.T) < 0.05


def test_what_was_asked_for_decides_a_refusal():
    flat = Unit.typical(0).read(level_turn(1))
    assert "one plane" in str(calibrate_unit(flat, "all", UnitCalibration()).refusal)
    assert "pointing up" in str(calibrate_unit(flat, "accel", UnitCalibration()).refusal)
    assert "--kind mag" in str(calibrate_unit(flat, "alignment", UnitCalibration()).refusal)
