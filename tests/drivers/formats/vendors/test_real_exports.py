"""Real exports, against numbers that are read from the same files by position."""

import numpy as np
import pytest

from starwatch_drivers.recordings import open_recording
from tests.support.tables import G, read

DEGREE = np.pi / 180


@pytest.mark.parametrize(
    ("file", "sensor", "skip", "delimiter", "columns", "per_gyro", "rate_hz"),
    [
        ("xsens/MT_012005D6_031-000_00B421AF.txt", "00B421AF", 6, "\t", (14, 20, 17), 1, 100),
        ("exports/xsens_old.txt", "xsens_old", 5, "\t", (1, 7, 4), 1, 50),
        ("exports/movella_dot.csv", "movella_dot", 12, ",", (2, 8, 5), DEGREE, 60),
        ("exports/apdm_head.csv", "Upper", 4, ",", (16, 22, 19), 1, 128),
        ("exports/apdm_format7.csv", "Right Ankle", 3, ",", (15, 21, 18), 1, 128),
        ("broad/rests.csv", "rests", 1, ",", (1, 7, 4), 1, 285.7),
        ("broad/magnet_attached.csv", "magnet_attached", 1, ",", (1, 7, 4), 1, 285.7),
    ],
)
def test_exports(data, caplog, file, sensor, skip, delimiter, columns, per_gyro, rate_hz):
    used = [first + axis for first in columns for axis in range(3)]
    truth = np.loadtxt(data / file, delimiter=delimiter, skiprows=skip, usecols=used, encoding="latin-1")
    batch = read(data / file)
    own = batch.take(batch.sensor == batch.ids.index(sensor))
    np.testing.assert_allclose(np.hstack([own.accel, own.mag, own.gyro / per_gyro]), truth, rtol=1e-12)
    assert 1 / np.diff(own.t).mean() == pytest.approx(rate_hz, rel=1e-3)
    assert not caplog.messages


def test_xsens_files_are_aligned_on_their_counter(data):
    sensors = open_recording(data / "xsens").describe().sensors
    assert sorted(sensor.start_s for sensor in sensors.values()) == [0, 0, 0, 0.01, 0.01]


@pytest.mark.parametrize("name", [".", "*.csv"])
def test_an_ximu3_folder(data, name):
    folder = data / "exports" / "ximu3"
    inertial, field = (
        np.loadtxt(folder / f"{n}.csv", delimiter=",", skiprows=1) for n in ("Inertial", "Magnetometer")
    )
    batch = read(folder / name)
    has_field = ~np.isnan(batch.mag[:, 0])
    assert batch.ids == ("ximu3",)
    np.testing.assert_allclose(np.c_[batch.t * 1e6, batch.mag][has_field], field)
    np.testing.assert_allclose(
        np.c_[batch.t * 1e6, batch.gyro / DEGREE, batch.accel / G][~has_field], inertial
    )
