"""Headers in the styles of many vendors and programs. All the values here are made up."""

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import ReadOptions, open_recording
from tests.support.tables import (
    ACCEL,
    COUNT,
    MAG,
    G,
    T,
    assert_true_values,
    cells,
    one,
    plain_lines,
    read,
    save,
    wide,
    xyz,
)

UNIX_S = 1_700_000_000
SHAKING = 8 * np.column_stack([np.cos(12.6 * T), np.sin(12.6 * T), 0 * T])  # nearly as long as gravity


@pytest.mark.parametrize(
    ("accel", "mag", "per_accel", "per_mag"),
    [
        ("Acc_§", "Mag_§", 1, 1),
        ("accel§", "magnet§", 1, 1),
        ("ACCEL§", "MAGNETICFIELD§", 1, 1),
        ("A§", "M§", 1, 1),
        ("a_@", "b_@", 1, 1),
        ("@acc", "@mag", 1, 1),
        ("§-Acceleration", "§-Magnetometer", 1, 1),
        ("acc.@", "mag.@", G, 1),
        ("acc[@]", "mag(@)", 1, 1),
        ("Accelerometer § (g)", "Magnetometer § (uT)", G, 1),
        ("Acceleration/§", "Magnetic Field/§", 1, 1),
        ("Acceleration @ (m/s²)", "Magnetic field @ (μT)", 1, 1),
        ("acc_@[mg]", "mag_@[mGauss]", G / 1000, 0.1),
        ("acc_@_g", "mag_@_nT", G, 0.001),
        ("accel_mg_@", "mag_gauss_@", G / 1000, 100),
        ("Accel § m/s^2", "Mag § [G]", 1, 100),
        ("acc @\uff08mg\uff09", "mag @\uff08nT\uff09", G / 1000, 0.001),
        ("Acc§(g)", "H§(uT)", G, 1),
        ("a_RS_S_@ [m s^-2]", "mag_@ [T]", 1, 1e6),
        ("CorrectedAccel§", "CorrectedCompass§", G, 1),
        ("Beschleunigung § (m/s²)", "Magnetfeld § (µT)", 1, 1),
        ("Accélération @", "Champ magnétique @", 1, 1),
        ("加速度§(g)", "磁场§(uT)", G, 1),
        ("LSM6DS3_acc_@", "LIS3MDL_mag_@", 1, 1),
        ("imu.a@", "imu.m@", 1, 1),
        ("raw_acc_@", "raw_mag_@", 1, 1),
        ("Accelerometer §-axis (g)", "Magnetometer §-axis (a.u.)", G, 1),
        ("sensor_acc_@", "sensor_mag_@", 1, 1),
    ],
)
def test_names_and_units(tmp_path, accel, mag, per_accel, per_mag):
    table = one(f"Time (s),{xyz(mag, accel)}", lambda k, a, m: cells([T[k], *m / per_mag, *a / per_accel]))
    assert_true_values(read(save(tmp_path, table)), ["trial"])


ONE_SENSOR = {
    "axes by number": (
        "timestamp,accelerometer_m_s2[0],accelerometer_m_s2[1],accelerometer_m_s2[2],"
        "magnetometer_ga[0],magnetometer_ga[1],magnetometer_ga[2]",
        lambda k, a, m: cells([k * 10_000, *a, *m / 100]),
    ),
    "axes out of order": (
        "mz,az,t,my,ay,mx,ax",
        lambda k, a, m: cells([m[2], a[2], T[k], m[1], a[1], m[0], a[0]]),
    ),
    "a units row": (
        f"time,{xyz('acc@', 'mag@')}\n[ms],[g],[g],[g],[nT],[nT],[nT]",
        lambda k, a, m: cells([k * 10, *a / G, *m * 1000]),
    ),
    "merged cells": (
        "Time,Accelerometer (g),,,Magnetometer (uT),,\n,X,Y,Z,X,Y,Z",
        lambda k, a, m: cells([T[k], *a / G, *m]),
    ),
    "a data frame's index": (f",time,{xyz('a@', 'm@')}", lambda k, a, m: cells([k, T[k], *a, *m])),
    "time as the index": (f",{xyz('a@', 'm@')}", lambda k, a, m: cells([T[k], *a, *m])),
    "a database's key": (f"id,time,{xyz('a@', 'm@')}", lambda k, a, m: cells([k + 7, T[k], *a, *m])),
    "R's row names": (
        f"t {xyz('a@', 'm@', separator=' ')}",
        lambda k, a, m: cells([k + 1, T[k], *a, *m], " "),
    ),
    "numpy.savetxt": (f"# t {xyz('a@', 'm@', separator=' ')}", lambda k, a, m: cells([T[k], *a, *m], " ")),
    "aligned columns": (
        f"  Time (s)   {xyz('Acc § (g)', 'Mag § (uT)', separator='   ')}",
        lambda k, a, m: "  " + cells([T[k], *a / G, *m], "    "),
    ),
    "free acceleration first": (
        f"t,{xyz('FreeAcc_§', 'lin_acc_@', 'Linear Acceleration @', 'userAcceleration§', 'Acc_§', 'Mag_§')}",
        lambda k, a, m: cells([T[k], *a[::-1], *a[::-1], *a[::-1], *a[::-1], *a, *m]),
    ),
    "unmarked linear acceleration": (
        f"time,{xyz('a@', 'gF@', 'B@')},TgF",
        lambda k, a, m: cells([T[k], 0.01, 0.02, -0.01, *a / G, *m, 1]),
    ),
    "statistics beside the reading": (
        f"t,{xyz('acc_@_std', 'acc_bias_@', 'acc_@', 'mag_@', 'mag_@_smooth', 'pos_@')}",
        lambda k, a, m: cells([T[k], *a[::-1], *a[::-1], *a, *m, *m[::-1], 1, 2, 3]),
    ),
    "raw beside calibrated": (
        f"Timestamp,{xyz('Accel_LN_§', 'Accel_LN_§', 'Mag_§')}\nCAL,{'RAW,' * 3}{'CAL,' * 5}CAL\n"
        f"mSecs,{'no units,' * 3}{'m/(sec^2),' * 3}local,local,local",
        lambda k, a, m: cells([k * 10, 2300, 1700, 2900, *a, *m]),
    ),
    "a ROS topic": (
        f"%time,field.header.seq,field.header.frame_id,{xyz('field.linear_acceleration.@')},"
        f"field.linear_acceleration_covariance0,field.linear_acceleration_covariance1,"
        f"field.linear_acceleration_covariance2,{xyz('field.magnetic_field.@')}",
        lambda k, a, m: f"{k * 10**7},{k},imu_link,{cells([*a, 1, 0, 0, *m])}",
    ),
    "a pose's label": (
        f"t,position,{xyz('a@', 'm@')}",
        lambda k, a, m: f"{T[k]},p{k // 99},{cells([*a, *m])}",
    ),
    "a preamble that lists the columns": (
        f"Columns: ax, ay, az, mx, my, mz\nOffsets,1,2,3\nGains,1,1,1\n\nt,{xyz('m@', 'a@')}",
        lambda k, a, m: cells([T[k], *m, *a]),
    ),
    "a temperature called T": (
        f"T,Time(s),{xyz('a@(g)', 'h@')}",
        lambda k, a, m: cells([25 + k % 3 / 10, T[k], *a / G, *m]),
    ),
}


@pytest.mark.parametrize("name", ONE_SENSOR)
def test_one_sensor(tmp_path, name):
    assert_true_values(read(save(tmp_path, one(*ONE_SENSOR[name]))), ["trial"])


@pytest.mark.parametrize(
    ("pattern", "ids"),
    [
        ("{id}_{kind}_@", ["wrist", "left_foot"]),
        ("{kind}_@_{id}", ["imu1", "imu2"]),
        ("{kind}{id}_@", ["1", "2"]),
        ("{letter}@{id}", ["1", "12"]),
        ("{letter}{id}@", ["1", "2"]),
        ("{id}.{letter}@", ["A", "B"]),
        ("{id}_{letter}@", ["M", "X"]),
        ("{id}/{kind}/§", ["Upper arm", "Mag2"]),
        ("{id} {kind} Sensor §", ["Pelvis", "Thigh LT"]),
        ("{kind} § ({id})", ["hip", "knee"]),
        ("{id}: {kind}.§", ["user1", "user2"]),
        ("{id}_{kind}_§_CAL", ["Shimmer_A1B2", "Shimmer_9FAC"]),
        ("{id}_{kind}_@", ["Füße", "手首"]),
        ("{id}_{kind}_@", ["low", "high"]),
        ("{id}_{kind}_@", ["S01", "00B421AF"]),
        ("{id}{kind}§", ["Left", "Right"]),
    ],
)
def test_wide(tmp_path, pattern, ids):
    kinds = [("Acc", "a"), ("Mag", "m")]
    header = xyz(
        *(pattern.format(id=name, kind=kind, letter=letter) for kind, letter in kinds for name in ids)
    )
    table = wide(f"t,{header}", lambda k, a, m: cells([T[k], *a.ravel(), *m.ravel()]))
    assert_true_values(read(save(tmp_path, table)), ids)


@pytest.mark.parametrize(
    ("above", "ids"),
    [(",hip,,,,,,knee,,,,,\n", ["hip", "knee"]), (",7" * 6 + ",9" * 6 + "\n", ["7", "9"]), ("", ["1", "2"])],
)
def test_wide_with_repeated_names(tmp_path, above, ids):
    header = f"{above}t,{xyz('a@', 'm@', 'a@', 'm@')}"
    table = wide(header, lambda k, a, m: cells([T[k], *a[0], *m[0], *a[1], *m[1]]))
    assert_true_values(read(save(tmp_path, table)), ids)


def test_wide_with_a_time_column_for_each_channel(tmp_path):
    channels = [
        f"Trigno sensor {n}: {kind}.{axis} {n}" for n in (1, 2) for kind in ("ACC", "MAG") for axis in "XYZ"
    ]
    header = "X[s],Trigno sensor 1: EMG 1," + ",".join(f"X[s],{channel}" for channel in channels)

    def row(k, a, m):
        values = [*a[0] / G, *m[0], *a[1] / G, *m[1]]
        return cells([k / 2000, 0.001, *(cell for value in values for cell in (T[k], value))])

    table = wide(header, row) + "".join(f"{k / 2000},0.001{',' * 24}\n" for k in range(COUNT, 2 * COUNT))
    assert_true_values(read(save(tmp_path, table)), ["Trigno sensor 1", "Trigno sensor 2"])


def test_wide_with_a_time_column_for_each_sensor(tmp_path):
    header = f"hip_time,{xyz('hip_a@', 'hip_m@')},knee_time,{xyz('knee_a@', 'knee_m@')}"
    table = wide(header, lambda k, a, m: cells([T[k], *a[0], *m[0], T[k] + 0.5, *a[1], *m[1]]))
    batch = read(save(tmp_path, table))
    assert [batch.t[batch.sensor == at][0] for at in (0, 1)] == [0, 0.5]


@pytest.mark.parametrize(
    "column", ["Sensor ID", "device", "Device name", "imu", "NODE_ID", "id", "name", "MAC"]
)
def test_long(tmp_path, column):
    def rows(k, a, m):
        return "\n".join(f"{name},{cells([T[k], *a[at], *m[at]])}" for at, name in enumerate(["07", "x y"]))

    assert_true_values(read(save(tmp_path, wide(f"{column},time,{xyz('a@', 'm@')}", rows))), ["07", "x y"])


@pytest.mark.parametrize("column", ["id", "device"])
@pytest.mark.parametrize("count", [400, 700])
def test_hundreds_of_numbered_sensors_are_not_taken_for_row_numbers(tmp_path, column, count):
    rows = (f"{t},{n},0,0,9.8,1,2,3" for t in T[:3] for n in range(count))
    assert len(read(save(tmp_path, [f"t,{column},{xyz('a@', 'm@')}", *rows])).ids) == count


def test_sensors_in_a_column_of_unknown_name_are_not_averaged_together(tmp_path):
    def rows(k, a, m):
        return "\n".join(f"{at},{cells([T[k], *a[at], *m[at]])}" for at in (0, 1))

    path = save(tmp_path, wide(f"Messstelle,t,{xyz('a@', 'm@')}", rows))
    with pytest.raises(InputError, match='--columns sensor="Messstelle"'):
        read(path)
    assert_true_values(read(path, {"columns": {"sensor": "messstelle"}}), ["0", "1"])


def test_sensors_that_take_turns_with_no_column_at_all_are_refused(tmp_path):
    lines = [",".join(np.delete(line.split(","), 1)) for line in plain_lines()]
    with pytest.raises(InputError, match="take turns among 2 sensors"):
        read(save(tmp_path, lines))


def test_rows_grouped_under_a_column_of_unknown_name(tmp_path):
    header, *rows = plain_lines()
    path = save(tmp_path, [header.replace("sensor", "limb"), *rows[::2], *rows[1::2]])
    assert_true_values(read(path), ["a", "b"])


def test_one_vector_a_row(tmp_path):
    def rows(k, a, m):
        kinds = [("TYPE_LINEAR_ACCELERATION", a / 9), ("TYPE_ACCELEROMETER", a), ("TYPE_MAGNETIC_FIELD", m)]
        return "\n".join(f"{k * 10},{kind},{cells(vector)}" for kind, vector in kinds)

    assert_true_values(read(save(tmp_path, one("time_ms,sensor,x,y,z", rows))), ["trial"])


def test_a_phone_logger_folder(tmp_path):
    def export(name, vector):
        def row(k, a, m):
            return f"{UNIX_S * 10**9 + k * 10**7},{T[k]},{cells(vector(a, m)[::-1])}"

        save(tmp_path / "walk", one("time,seconds_elapsed,z,y,x", row), name)

    export("Accelerometer.csv", lambda a, m: a - [3, -4, 8.4])
    export("Gravity.csv", lambda a, m: -a)
    export("TotalAcceleration.csv", lambda a, m: a)
    export("AccelerometerUncalibrated.csv", lambda a, m: a + 0.1)
    export("Magnetometer.csv", lambda a, m: m)
    export("MagnetometerUncalibrated.csv", lambda a, m: m + 90)
    save(tmp_path / "walk", "version,device name\n3,phone\n", "Metadata.csv")
    save(tmp_path / "walk", "", "Annotation.csv")
    assert_true_values(read(tmp_path / "walk"), ["walk"], UNIX_S)


def test_a_file_for_each_quantity_of_each_sensor(tmp_path):
    for at, name in enumerate(["Hip_C5A3", "Knee_D1F0"]):
        for quantity, unit, size in [
            ("Accelerometer_100.000Hz", "g", G),
            ("Magnetometer_25.000Hz", "T", 1e6),
        ]:

            def row(k, a, m, at=at, unit=unit, size=size):
                return f"{UNIX_S * 1000 + k * 10},{T[k]},{cells((a if unit == 'g' else m)[at] / size)}"

            header = f"epoc (ms),elapsed (s),{xyz(f'@-axis ({unit})')}"
            save(tmp_path, wide(header, row), f"{name}_{quantity}_1.4.5.csv")
    assert_true_values(read(tmp_path), ["Hip_C5A3", "Knee_D1F0"], UNIX_S)


def test_a_folder_for_each_sensor(tmp_path):
    for at, name in enumerate(["left", "right"]):
        table = wide(f"t,{xyz('a@', 'm@')}", lambda k, a, m, at=at: cells([T[k], *a[at], *m[at]]))
        save(tmp_path / name, table, "sensors.csv")
    assert_true_values(read(tmp_path), ["left", "right"])


@pytest.mark.parametrize(
    "name", ["Linear Acceleration §", "FreeAcc_§", "linacc@", "LIN_A@", "linear_acceleration.@"]
)
def test_acceleration_that_is_called_linear_is_refused_unless_it_holds_gravity(tmp_path, name):
    header = f"t,{xyz(name, 'mag_@')}"
    with pytest.raises(InputError, match=r"line 1.*linear or free acceleration, with no gravity"):
        read(save(tmp_path, one(header, lambda k, a, m: cells([T[k], *SHAKING[k], *m]))))
    assert_true_values(read(save(tmp_path, one(header, lambda k, a, m: cells([T[k], *a, *m])))), ["trial"])


@pytest.mark.parametrize("size", [0.02, 0.65])
def test_acceleration_without_gravity_is_refused_whatever_its_name(tmp_path, size):
    shaking = np.random.default_rng(1).normal(0, size, (COUNT, 3))
    table = one(f"t,{xyz('a@', 'm@')}", lambda k, a, m: cells([T[k], *shaking[k], *m]))
    with pytest.raises(InputError, match="no gravity"):
        read(save(tmp_path, table))


@pytest.mark.parametrize(
    ("header", "keys"), [("Z;P;Q;R;U;V;W", "zpqruvw"), ("Z;P;Q;R;U;V;W", "1234567"), ("", range(1, 8))]
)
def test_a_column_map(tmp_path, header, keys):
    path = save(tmp_path, one(header, lambda k, a, m: cells([T[k], *a, *m], ";")))
    with pytest.raises(InputError, match="--columns ax=NAME"):
        read(path)
    columns = dict(zip(["t", "ax", "ay", "az", "mx", "my", "mz"], keys, strict=True))
    assert_true_values(read(path, {"columns": columns}), ["trial"])


@pytest.mark.parametrize("header", ["", "x y z", "mx my mz"])
def test_one_kind_alone_passes_as_it_is(tmp_path, header):
    path = save(tmp_path, one(header, lambda k, a, m: cells((m * 20 + 2048).round(), " ")), "compass.txt")
    recording = open_recording(path, require=("mag",))
    (batch,) = recording.batches()
    assert (recording.ids, recording.timed, len(batch)) == (("compass",), False, COUNT)
    assert batch.mag.mean(axis=0) == pytest.approx([2268, 2488, 1228], abs=1)


def test_bare_rows_may_end_in_a_separator(tmp_path):
    path = save(tmp_path, one("", lambda k, a, m: cells(m) + ","))
    (batch,) = open_recording(path, require=("mag",)).batches()
    np.testing.assert_array_equal(batch.mag, MAG[0])


def test_file_units_undo_the_scaling(tmp_path):
    table = one(f"t,{xyz('a@', 'm@ (gauss)')}", lambda k, a, m: cells([T[k], *a / G * 512 + 900, *m / 100]))
    recording = open_recording(save(tmp_path, table), ReadOptions(zero=900, accel_unit=512))
    assert recording.file_units("trial", "accel") == (G / 512, 900)
    assert recording.file_units("trial", "mag") == (100, 0)


@pytest.mark.parametrize(
    "vectors",
    [
        ["accelerometer_lsm6ds3_c.{}", "als_B.{}", "magnetometer_ak09918.{}"],
        ["Accel{}", "UncompMag{}", "Mag{}"],
        ["scaledAccel{}", "rawMag{}", "scaledMag{}"],
    ],
)
def test_a_vector_that_only_looks_like_the_field_is_passed_over(tmp_path, vectors):
    header = "t," + ",".join(name.format(axis) for name in vectors for axis in "XYZ")
    table = one(header, lambda k, a, m: cells([T[k], *a, 7, 8, 9, *m]))
    assert_true_values(read(save(tmp_path, table)), ["trial"])


def test_rows_of_two_quantities_are_not_taken_for_two_sensors(tmp_path):
    table = one("type,t,ax,ay,az", lambda k, a, m: f"Accel,{T[k]},{cells(a)}\nMag,{T[k]},{cells(m)}")
    with pytest.raises(InputError, match=r"several quantities.*x, y and z"):
        read(save(tmp_path, table))
    assert_true_values(read(save(tmp_path, table.replace("ax,ay,az", "x,y,z"))), ["trial"])


@pytest.mark.parametrize(
    ("linear", "gravity", "per_linear", "per_gravity"),
    [
        ("Linear Acceleration @", "Gravity @", 1, 1),
        ("lin_acc_@", "grav_@", G, G),
        ("acc_@", "gravity_@", 1, 1),
        ("userAccel§ (g)", "gravity§ (m/s2)", G, 1),
    ],
)
def test_linear_acceleration_and_gravity_are_added(
    tmp_path, caplog, linear, gravity, per_linear, per_gravity
):
    def row(k, a, m):
        return cells([T[k], *SHAKING[k] / per_linear, *a / per_gravity, *m])

    batch = read(save(tmp_path, one(f"t,{xyz(linear, gravity, 'mag_@')}", row)))
    np.testing.assert_allclose(batch.accel, ACCEL[0] + SHAKING, atol=1e-9)
    assert not caplog.messages


@pytest.mark.parametrize("other", ["gravity_@", "a@"])
def test_the_acceleration_with_gravity_is_chosen_however_hard_the_shaking(tmp_path, other):
    def row(k, a, m):
        return cells([T[k], *(SHAKING[k] if other == "a@" else a), *(a + SHAKING[k]), *m])

    batch = read(save(tmp_path, one(f"t,{xyz(other, 'acc_@', 'mag_@')}", row)))
    np.testing.assert_allclose(batch.accel, ACCEL[0] + SHAKING, atol=1e-9)


def test_shaking_that_is_as_long_as_gravity_is_doubted(tmp_path, caplog):
    path = save(tmp_path, one(f"t,{xyz('a@', 'm@')}", lambda k, a, m: cells([T[k], *SHAKING[k], *m])))
    read(path, {"accel_unit": "m/s2"})
    assert not caplog.messages
    read(path)
    assert "may have no gravity in it" in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        ["MPU9250_acc_@", "MPU9250_gyr_@", "MPU9250_mag_@"],
        ["K6DS3TR_Accelerometer.@", "K6DS3TR_Gyroscope.@", "AK09918C_Magnetic_field.@"],
        ["lsm6dso_Accelerometer_Non-wakeup.@", "lsm6dso_Gyroscope.@", "ak0991x_Magnetometer_Non-wakeup.@"],
        ["bmi160 acc @", "bmi160 gyro @", "uncalibrated mag @"],
    ],
)
def test_a_chips_name_is_no_sensor(tmp_path, names):
    table = one(f"t,{xyz(*names)}", lambda k, a, m: cells([T[k], *a, 0, 0, 0.01, *m]))
    assert_true_values(read(save(tmp_path, table)), ["trial"])


def test_two_chips_of_one_quantity_are_two_sensors(tmp_path):
    header = f"t,{xyz('MPU9250_acc_@', 'MPU9250_mag_@', 'BNO055_acc_@', 'BNO055_mag_@')}"
    table = wide(header, lambda k, a, m: cells([T[k], *a[0], *m[0], *a[1], *m[1]]))
    assert_true_values(read(save(tmp_path, table)), ["MPU9250", "BNO055"])


def test_a_quantitys_or_a_chips_name_in_a_column_is_no_sensor(tmp_path):
    def rows(k, a, m):
        return f"{T[k]},accel,LSM6DS3,{cells(a)}\n{T[k]},mag,AK09918,{cells(m)}"

    assert_true_values(read(save(tmp_path, one("t,type,sensor,x,y,z", rows))), ["trial"])


def test_numbered_quantities_are_read_once_a_legend_names_them(tmp_path):
    table = one("t,type,x,y,z", lambda k, a, m: f"{T[k]},1,{cells(a)}\n{T[k]},2,{cells(m)}")
    with pytest.raises(InputError, match='"# accelerometer = 1", "# magnetometer = 2"'):
        read(save(tmp_path, table))
    legend = "# accelerometer = 1\n# magnetometer = 2\n"
    assert_true_values(read(save(tmp_path, legend + table)), ["trial"])


@pytest.mark.parametrize(("other", "is_said"), [("MAG_UNCALIBRATED", False), ("MAG_UN", True)])
def test_two_kinds_of_row_for_one_quantity_are_not_mixed(tmp_path, caplog, other, is_said):
    def rows(k, a, m):
        return f"{T[k]},{other},{cells(m + 50)}\n{T[k]},ACC,{cells(a)}\n{T[k]},MAG,{cells(m)}"

    assert_true_values(read(save(tmp_path, one("t,type,x,y,z", rows))), ["trial"])
    assert ("are not read" in caplog.text) == is_said


def test_a_raw_accelerometer_keeps_its_own_sensors_field(tmp_path):
    header = f"t,{xyz('hip_raw_acc_@', 'hip_mag_@', 'knee_acc_@')}"
    batch = read(save(tmp_path, wide(header, lambda k, a, m: cells([T[k], *a[0], *m[0], *a[1]]))))
    assert batch.ids == ("hip", "knee")
    assert np.isnan(batch.mag[batch.sensor == 1]).all()


def test_sensors_whose_kinds_of_row_are_called_after_their_chips(tmp_path, caplog):
    def rows(k, a, m):
        chips = [("a", "LSM6DS3", "AK09918"), ("b", "BMI160", "BMM150")]
        return "\n".join(
            f"{T[k]},{name},{one} accel,{cells(a[at])}\n{T[k]},{name},{other} mag,{cells(m[at])}"
            for at, (name, one, other) in enumerate(chips)
        )

    assert_true_values(read(save(tmp_path, wide("t,device,type,x,y,z", rows))), ["a", "b"])
    assert not caplog.messages
