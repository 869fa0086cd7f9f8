import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.tables import G, cells, read, save

T = np.arange(400) / 100
DEGREES = 180 / np.pi
NOISE = np.random.default_rng(0).normal(size=(len(T), 3))


def swing(t, axis=(0.8, -0.6, 0), rad=0.5):
    """Acceleration, field and rate of a unit that swings about one axis."""
    pose = Rotation.from_rotvec(np.outer(rad * np.sin(3 * t), axis)).inv()
    return pose.apply([0, 0, G]), pose.apply([0, 20, -40]), np.outer(3 * rad * np.cos(3 * t), axis)


def table(folder, header, *columns, name="trial.csv"):
    return save(folder, [header, *map(cells, np.column_stack(columns))], name)


def whole(folder, accel, mag, gyro, unit=""):
    return table(folder, f"t,ax,ay,az,mx,my,mz,gx{unit},gy{unit},gz{unit}", T, accel, mag, gyro)


def rates(batch):
    return batch.gyro[~np.isnan(batch.gyro[:, 0])]


@pytest.mark.parametrize("per_rad_s", [1, DEGREES])
@pytest.mark.parametrize("per_accel", [1, G])
@pytest.mark.parametrize("axis", [(0.8, -0.6, 0), (0, 0, 1)])
def test_the_unit_shows_in_how_the_vectors_turn(tmp_path, caplog, per_rad_s, per_accel, axis):
    accel, mag, gyro = swing(T, axis)
    np.testing.assert_allclose(read(whole(tmp_path, accel / per_accel, mag, gyro * per_rad_s)).gyro, gyro)
    assert not caplog.messages


@pytest.mark.parametrize("per_rad_s", [1, DEGREES])
def test_it_shows_across_files_of_other_rates(tmp_path, caplog, per_rad_s):
    for name, t, at in [
        ("Accelerometer", T[::2] + 0.003, 0),
        ("Magnetometer", T[::5], 1),
        ("Gyroscope", T, 2),
    ]:
        table(tmp_path, "t,x,y,z", t, swing(t)[at] * (per_rad_s if at == 2 else 1), name=f"{name}.csv")
    np.testing.assert_allclose(rates(read(tmp_path)), swing(T)[2])
    assert not caplog.messages


def test_it_shows_in_a_turn_long_after_the_first_rows(tmp_path, caplog):
    t = np.arange(30_000) / 100
    accel, mag, gyro = swing(t.clip(250, 254))
    gyro[(t < 250) | (t > 254)] = 0.001
    path = table(tmp_path, "t,ax,ay,az,mx,my,mz,gx,gy,gz", t, accel.round(3), mag.round(2), gyro.round(3))
    np.testing.assert_array_equal(read(path).gyro, gyro.round(3))
    assert not caplog.messages


@pytest.mark.parametrize(("unit", "per_rad_s"), [(" (rad/s)", DEGREES), (" (deg/s)", 1)])
def test_a_stated_unit_that_the_turning_contradicts(tmp_path, caplog, unit, per_rad_s):
    accel, mag, gyro = swing(T)
    np.testing.assert_allclose(read(whole(tmp_path, accel, mag, gyro * per_rad_s, unit)).gyro, gyro)
    assert "the other vectors turn as for" in caplog.text


def test_a_pendulums_accelerometer_overrules_nothing(tmp_path):
    accel, gyro = swing(T, rad=0.5 / DEGREES)[0], swing(T)[2]
    path = table(tmp_path, "t,ax,ay,az,gx (rad/s),gy (rad/s),gz (rad/s)", T, accel, gyro)
    np.testing.assert_allclose(read(path).gyro, gyro)


def test_counts_are_not_used_until_their_size_is_given(tmp_path, caplog):
    accel, mag, gyro = swing(T)
    path = whole(tmp_path, accel, mag, (gyro * DEGREES * 131).round())
    assert read(path).gyro is None
    assert "about 131 counts per deg/s" in caplog.text
    np.testing.assert_allclose(read(path, {"gyro_unit": 131}).gyro, gyro, atol=1e-4)


@pytest.mark.parametrize("per_accel", [1, G])
@pytest.mark.parametrize(
    ("gyro", "unit"),
    [
        (0.01 + 0.002 * NOISE, "rad/s"),
        (1.2 + 0.002 * NOISE, "deg/s"),
        (0.05 * NOISE, "deg/s"),
        (0.002 * NOISE + 290 * (T == 3)[:, None], "deg/s"),
    ],
    ids=["quiet", "biased", "noisy", "knocked"],
)
def test_at_rest_it_is_a_guess_that_is_said_and_can_be_settled(tmp_path, caplog, gyro, unit, per_accel):
    accel, mag, _ = swing(0 * T)
    path = whole(tmp_path, accel / per_accel, mag, gyro)
    expected = gyro / (DEGREES if unit == "deg/s" else 1)
    np.testing.assert_allclose(read(path, {"gyro_unit": unit}).gyro, expected)
    assert not caplog.messages
    np.testing.assert_allclose(read(path).gyro, expected)
    assert f"taken for {unit}. If that is wrong, give --gyro-unit" in caplog.text
