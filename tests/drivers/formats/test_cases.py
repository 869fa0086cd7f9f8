"""Small files with the layouts of real ones, and made-up values. Each is one unit, at rest unless it says."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.config.estimator import EstimatorConfig
from starwatch.replay.playback import Choices, Playback
from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import ReadOptions, open_recording
from starwatch_drivers.samples import Batch
from tests.support.tables import G, read, save

CASES = Path(__file__).parent / "cases"
POSE = Rotation.from_quat([0.91672, 0.19191, -0.02149, 0.34976], scalar_first=True)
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


@pytest.mark.parametrize(
    ("name", "sensor", "warning", "when_negated"),
    [
        ("lpms_sign.txt", "lpms_sign", "its own roll and pitch", False),
        ("logger_gravity", "logger_gravity", "no Metadata.csv", False),
        ("logger_ios_rest", "logger_ios_rest", "already negated", True),
    ],
)
def test_a_doubt_of_the_sign_depends_on_the_configs_axes(caplog, name, sensor, warning, when_negated):
    for is_negated in (False, True):
        caplog.clear()
        config = EstimatorConfig.model_validate({"sensors": {sensor: NEGATED} if is_negated else {}})
        Playback(opened(name), Choices(config))
        assert (warning in caplog.text and "accel_axes" in caplog.text) == (is_negated == when_negated)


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
