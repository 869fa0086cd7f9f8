"""Small files with the layouts of real ones, and made-up values. Each is one unit, at rest unless it says."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.config.estimator import EstimatorConfig
from starwatch.replay.playback import Choices, Playback
from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import ReadOptions, open_recording
from starwatch_drivers.samples import Batch
from tests.support.daemon import rotation_of
from tests.support.tables import ACCEL, MAG, G, T, assert_true_values, cells, read, save

CASES = Path(__file__).parent / "cases"
POSE = Rotation.from_quat([0.91672, 0.19191, -0.02149, 0.34976], scalar_first=True)
RESTING = Rotation.from_euler("ZYX", [30, -10, 20], degrees=True)
UP, UP_AT_8_S = RESTING.inv().apply([0, 0, 1]), np.array([0.488, 0.496, 0.718])
NEGATED = {"accel_axes": "-x,-y,-z"}


def opened(name):
    return open_recording(
        CASES / name, ReadOptions(rate_hz=20 if name.startswith(("shared", "vnymr")) else None)
    )


def error_deg(recording, pose=POSE):
    """Of the mean vectors, by SciPy's solver."""
    batch = Batch.join(list(recording.batches()))
    means = [np.nanmean(vectors, axis=0) for vectors in (batch.accel, batch.mag)]
    found = Rotation.align_vectors([[0, 0, 1], [0, 20, -44]], means, weights=[np.inf, 1])[0]
    return np.degrees((found * pose.inv()).magnitude())


@pytest.mark.parametrize(
    ("name", "described", "duration_s", "warnings"),
    [
        ("logger_ios_rest", "Sensor Logger, iOS", 2.95, []),
        ("logger_ios_shaken", "AccelerometerUncalibrated.csv\n", 2.95, []),
        ("logger_gravity", 'plus "Gravity.csv"', 2.95, []),
        ("sensorlog_ios.csv", '"motionMagneticFieldZ(µT)": µT', 2.95, []),
        ("gyro_file", "phyphox", 2.95, []),
        ("phyphox.zip", "phyphox", 2.95, []),
        ("px4", "PX4", 2.95, []),
        ("temperature_T", '"TimeUS": µs', 2.95, []),
        ("temperature_T_one_file.csv", '"TimeUS": µs', 2.95, []),
        ("shared_counter.csv", "x-IMU", 2.95, []),
        ("gyro_degrees.csv", "deg/s, a guess", 2.95, ["--time-unit", "--gyro-unit"]),
        ("chip_names.csv", "uncalibrated_Magnetic_Field.x", 2.95, ["--gyro-unit"]),
        ("quantity_column", "deg/s", 2.95, ["--time-unit"] * 2 + ["--gyro-unit", "--time-unit"]),
        ("linear_with_gravity.csv", "Linear Acceleration X", 2.95, ["--gyro-unit"]),
        ("yei.txt", "YEI 3-Space", 2.95, []),
        ("vnymr.txt", "VectorNav", 2.95, []),
        ("gnsslogger.txt", "GnssLogger", 1.35, []),
        ("numbered_quantity.csv", "magnetometer", 1.35, ["--time-unit"]),
        ("slow.csv", "date and time", 590, ["--gyro-unit"]),
    ],
)
def test_a_unit_at_rest(caplog, name, described, duration_s, warnings):
    recording = opened(name)
    assert len(recording.ids) == 1
    assert error_deg(recording) < 0.2
    assert described in str(recording.describe())
    assert recording.end_s - recording.start_s == pytest.approx(duration_s)
    assert [message.split()[-1] for message in caplog.messages] == warnings


def test_a_blank_in_the_stamp_shifts_nothing():
    pose = Rotation.from_quat([0.34451, 0.71576, -0.13183, 0.59297], scalar_first=True)
    assert error_deg(opened("blank_in_stamp.txt"), pose) < 0.2


def test_sensor_loggers_gyroscope_is_in_radians():
    assert np.nanmax(read(CASES / "logger_gyro_unit").gyro) == pytest.approx(np.pi / 2, abs=0.01)


def test_a_file_of_rates_alone_has_no_bad_samples():
    *_, last = Playback(opened("gyro_file"))
    sensor = last.to_message()["sensors"]["gyro_file"]
    assert sensor["state"] == "still"
    assert "bad_samples" not in sensor["flags"]


def test_phyphox_without_gravity_names_the_file_and_the_experiment(tmp_path):
    with pytest.raises(InputError, match=r'Linear Accelerometer\.csv: .*"Acceleration with g"'):
        read(CASES / "phyphox_linear")
    for file in [*(CASES / "phyphox_linear").iterdir(), CASES / "gyro_file" / "Accelerometer.csv"]:
        save(tmp_path, file.read_bytes(), file.name)
    assert error_deg(open_recording(tmp_path)) < 0.2


def test_a_sign_that_is_reversed_twice_is_said(caplog):
    Playback(opened("logger_ios_rest"))
    assert not caplog.messages
    replayed("logger_ios_rest", sensors={"logger_ios_rest": NEGATED})
    assert "already negated" in caplog.text


def replayed(name, **config):
    """Each snapshot's time since the first sample, and its only entry."""
    recording = opened(name)
    playback = Playback(recording, Choices(EstimatorConfig.model_validate(config)))
    messages = [snapshot.to_message() for snapshot in playback]
    return [(each["t"] - recording.start_s, *each["sensors"].values()) for each in messages]


def attitude(entries, at_s=np.inf):
    return rotation_of([entry for t_s, entry in entries if t_s <= at_s + 1e-3][-1])


def tilt_error_deg(found, up):
    return np.degrees(np.arccos(found.apply(up / np.linalg.norm(up))[2]))


@pytest.mark.parametrize(
    ("name", "rate_hz", "duration_s"),
    [
        ("android_iron", 25, 6),
        ("WristMotion.csv", 50, 4),
        ("chip_named_field.csv", 5, 8),
        ("table_with_sentence.csv", 40, 3),
        ("typed_rows.txt", 50, 3),
        ("numbered_axes", 50, 3),
        ("two_rows_after_pause.csv", 5, 55.2),
    ],
)
def test_the_pose_and_the_times(name, rate_hz, duration_s):
    recording = opened(name)
    (sensor,), batch = recording.describe().sensors.values(), Batch.join(list(recording.batches()))
    assert (sensor.accel_hz, recording.end_s - recording.start_s) == pytest.approx(
        (rate_hz, duration_s), 1e-3
    )
    if name == "WristMotion.csv":  # it is shaken, but its file has the parts
        parts = np.loadtxt(CASES / name, delimiter=",", skiprows=1)
        np.testing.assert_allclose(batch.accel, -G * (parts[:, 5:8] + parts[:, 8:11]))
    elif name == "android_iron":
        assert tilt_error_deg(attitude(replayed(name)), UP) < 0.5
    else:
        assert np.degrees((attitude(replayed(name), 3) * RESTING.inv()).magnitude()) < 1
    assert (sensor.gyro_hz is None) == (rate_hz < 40)


@pytest.mark.parametrize(
    ("name", "turn_deg", "is_guessed"),
    [
        ("gyro_radians.csv", 15 * 7.9, True),
        ("jostled_in_g.csv", 15 * 7.9, True),
        ("unit_rad_s-1.csv", 90, False),
        ("unit_mdeg.csv", 90, False),
    ],
)
def test_the_rates_add_up_to_the_turn(caplog, name, turn_deg, is_guessed):
    batch, turn = read(CASES / name), Rotation.identity()
    for step in Rotation.from_rotvec((batch.gyro[1:] + batch.gyro[:-1]) / 2 * np.diff(batch.t)[:, None]):
        turn = turn * step
    assert np.degrees(turn.magnitude()) == pytest.approx(turn_deg, abs=10 if is_guessed else 1)
    assert np.linalg.norm(batch.accel.mean(axis=0)) == pytest.approx(G, rel=0.1)
    assert ("--gyro-unit" in caplog.text) == is_guessed


@pytest.mark.parametrize(
    ("config", "sign"),
    [
        ({}, 1),
        ({"field": {"dip_deg": 60}}, 1),
        ({"field": {"dip_deg": -60}}, -1),
        ({"sensors": {"sensor_logger_ios": NEGATED | {"gyro_axes": "x,y,z"}}}, 1),
    ],
)
def test_a_sign_that_is_not_stated_is_chosen_by_the_dip(config, sign):
    assert tilt_error_deg(attitude(replayed("sensor_logger_ios", **config), 8), sign * UP_AT_8_S) < 4


def test_a_field_that_is_not_the_earths_chooses_no_sign(tmp_path):
    folder = shutil.copytree(CASES / "sensor_logger_ios", tmp_path / "phone")
    header, *rows = (folder / "Magnetometer.csv").read_text().splitlines()
    save(folder, [header, *(row.rpartition(",")[0] + ",300" for row in rows)], "Magnetometer.csv")
    np.testing.assert_array_equal(read(folder).accel, -read(CASES / "sensor_logger_ios").accel)


@pytest.mark.parametrize("per_g", [-1, G], ids=["as it comes", "standardised"])
def test_a_watch_is_a_unit_beside_its_phone(tmp_path, per_g):
    folder = shutil.copytree(CASES / "logger_ios_rest", tmp_path / "phone")
    header, *rows = (CASES / "WristMotion.csv").read_text().splitlines()
    values = np.array([row.split(",") for row in rows], float)
    values[:, 5:11] *= -per_g
    save(folder, [header, *(",".join(f"{x:f}" for x in row) for row in values)], "WristMotion.csv")
    save(folder, (CASES / "android_iron" / "Magnetometer.csv").read_text(), "WatchMagnetometer.csv")
    batch = read(folder)
    assert batch.ids == ("WristMotion", "phone")
    watch = batch.take(batch.sensor == 0)
    expected = read(CASES / "WristMotion.csv").accel
    np.testing.assert_allclose(watch.accel[np.isfinite(watch.accel[:, 0])], expected, atol=1e-4)
    assert np.isfinite(watch.mag[:, 0]).sum() == 151


def test_a_field_that_is_packed_into_the_first_rows_is_left_out(caplog):
    entries = replayed("delsys_padded_field.csv")
    assert "is zero in all the later rows" in caplog.text
    assert entries[-1][1]["accuracy_deg"]["heading"] == 180
    assert tilt_error_deg(attitude(entries), UP) < 0.5
    assert np.degrees((attitude(entries) * attitude(entries, 4).inv()).magnitude()) == pytest.approx(
        90, abs=2
    )


@pytest.mark.parametrize(
    ("name", "gaps", "longest_s", "kinds"),
    [
        ("missed_gap", 1, 8.08, ("mag",)),
        ("false_gaps", 0, None, ()),
        ("two_rows_after_pause.csv", 1, 47, ("accel", "mag")),
    ],
)
def test_each_quantity_has_its_own_gaps(name, gaps, longest_s, kinds):
    (sensor,) = opened(name).describe().sensors.values()
    assert (sensor.gaps, sensor.longest_gap_s, sensor.gaps_in) == (gaps, pytest.approx(longest_s), kinds)


@pytest.mark.parametrize("options", [{}, {"accel_unit": "m/s2"}, {"accel_unit": "g"}])
def test_free_acceleration_is_refused_with_the_export_to_make(options):
    with pytest.raises(InputError, match=r"no gravity.*Rate quantities") as refusal:
        read(CASES / "dot_free_acc.csv", options)
    assert "--" not in str(refusal.value).partition("line 5")[2]


@pytest.mark.parametrize(
    "row",
    [
        "{t},{kind},{x},{y},{z}",
        "{kind};{t};{t}1;{x};{y};{z};3",
        "{t} {kind} {x} {y} {z}\n{t} WIFI home 00:11 -60\n{t} WAYPOINT 1.5 2.5",
    ],
)
def test_other_traces_with_a_kind_in_each_line(tmp_path, caplog, row):
    lines = [
        row.format(t=f"{T[k]:.2f}", kind=kind, **dict(zip("xyz", vectors[0, k], strict=True)))
        for k in range(len(T))
        for kind, vectors in (("ACCE", ACCEL), ("MAGN", MAG))
    ]
    assert_true_values(read(save(tmp_path, lines)), ["trial"])
    assert not caplog.messages


@pytest.mark.parametrize("header", [[], ["timestamp,0,1,2"]])
def test_other_files_that_are_named_for_their_quantity(tmp_path, header):
    for name, vectors in (("acc", ACCEL), ("mag", MAG)):
        save(tmp_path, header + list(map(cells, np.column_stack([T, vectors[0]]))), f"hip/{name}.csv")
    assert_true_values(read(tmp_path), ["hip"])


def test_a_real_px4_log(data, caplog):
    recording = open_recording(data / "logs" / "px4.ulg")
    sensor, batch = recording.describe().sensors["px4"], Batch.join(list(recording.batches()))
    assert (sensor.accel_hz, sensor.gyro_hz, sensor.mag_hz) == pytest.approx((205, 205, 50), rel=0.02)
    up = np.nanmean(batch.accel, axis=0)
    np.testing.assert_allclose(up / np.linalg.norm(up), [-0.002, -0.017, -1], atol=0.001)
    assert 20 < np.nanmedian(np.linalg.norm(batch.mag, axis=1)) < 70
    assert not caplog.messages


def test_a_real_bag(data, caplog):
    batch = read(data / "logs" / "razor.bag")
    assert batch.ids == ("imu",)
    assert [np.isfinite(each[:, 0]).sum() for each in (batch.accel, batch.mag, batch.gyro)] == [2144] * 3
    assert np.ptp(batch.t) == pytest.approx(31, abs=0.5)
    assert np.nanmedian(np.linalg.norm(batch.accel, axis=1)) == pytest.approx(G, rel=0.1)
    assert not caplog.messages
