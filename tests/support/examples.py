"""A small file of each format, and how to tell that it was read rightly."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from starwatch_drivers.codecs import sw12
from starwatch_drivers.samples import Batch
from tests.support.bags import START_S, Messages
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
    save,
    xyz,
)
from tests.support.ulogs import stamps, ulog
from tests.support.workbooks import archive, as_cells, workbook


@dataclass(frozen=True)
class Example:
    format: str
    """Its class in the registry."""
    write: Callable
    """Given a folder, it returns the file."""
    described: str
    check: Callable


def plain_table(folder):
    return save(folder, plain_lines())


def xsens_export(folder):
    header = "// Update Rate: 100.0Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z\tMag_X\tMag_Y\tMag_Z"
    table = one(header, lambda k, a, m: cells([(65500 + k) % 65536, *a, *m], "\t"))
    return save(folder, table, "MT_012005D6_000_00B421AF.txt")


def apdm_export(folder):
    header = "Format=7,5718,,,Lumbar,,\nTime,Accelerometer,,,Magnetometer,,\n,X,Y,Z,X,Y,Z"
    return save(folder, one(header, lambda k, a, m: cells([T[k], *a, *m])))


def sw12_capture(folder):
    return save(folder, sw12.encode(Batch(("1",), np.zeros(COUNT, int), T, ACCEL[0], MAG[0])), "rig.sw12")


def check_sw12(batch):
    np.testing.assert_allclose(batch.t, T)
    np.testing.assert_allclose(batch.accel, ACCEL[0], atol=0.01)
    np.testing.assert_allclose(batch.mag, MAG[0], atol=0.05)


def own_recording(folder):
    return Path(shutil.copy(Path(__file__).parent.parent / "stored" / "recording-1.mcap", folder))


def check_own_recording(batch):
    np.testing.assert_allclose(np.nanmedian(np.linalg.norm(batch.accel, axis=1)), G, rtol=0.01)


def holding(*ids, **limits):
    return lambda batch: assert_true_values(batch, ids, **limits)


def sensor_logger_export(folder):
    header = "time,seconds_elapsed," + ",".join(
        f"{n}_{a}" for n in ("totalAcceleration", "magnetometer") for a in "zyx"
    )
    save(folder, "version,platform\n3,android\n", "Metadata.csv")
    return save(folder, one(header, lambda k, a, m: f"{k * 10**7},{cells([T[k], *a[::-1], *m[::-1]])}"))


def sensorlog_export(folder):
    header = f"loggingTime(txt),{xyz('accelerometerAcceleration§(G)', 'motionMagneticField§(µT)')}"
    return save(folder, one(header, lambda k, a, m: f"00:00:{T[k]:06.3f},{cells([*-a / G, *m])}"))


def phyphox_export(folder):
    table = one(f'"Time (s)",{xyz("Acceleration @ (m/s^2)")}', lambda k, a, m: cells([T[k], *a]))
    return save(folder, table)


def gnsslogger_log(folder):
    def rows(k, a, m):
        time = f"{k * 10},{10**12 + k * 10**7}"
        field = f"UncalMag,{time},{cells(m + 64)},64,64,64"
        return f"UncalAccel,{time},{cells(a)},0.0,0.0,0.0\nFix,GPS,1,2,3\n{field}"

    header = "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2"
    return save(folder, one(header, rows), "trial.txt")


def typed_rows(folder):
    rows = (
        f"{T[k]:.2f},{kind},{cells(vectors[0, k])}"
        for k in range(len(T))
        for kind, vectors in (("ACC", ACCEL), ("MAG", MAG))
    )
    return save(folder, list(rows), "trace.txt")


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def vectornav_log(folder):
    table = one("", lambda k, a, m: f"{T[k]:.2f}," + sentence(f"VNYMR,1,2,3,{cells([*m / 100, *a])},0,0,0"))
    return save(folder, table, "trial.txt")


def yei_log(folder):
    header = (
        f'# Data format: "%int(ChipTimeUS),{xyz("%float(CorrectedAccel§)", "%float(CorrectedCompass§)")}"'
    )
    return save(folder, one(header, lambda k, a, m: cells([k * 10**4, *a / G, *m])), "trial.txt")


def px4_export(folder):
    names = ",".join(
        f"{name}[{axis}]" for name in ("accelerometer_m_s2", "magnetometer_ga") for axis in range(3)
    )
    return save(folder, one(f"timestamp,{names}", lambda k, a, m: cells([k * 10**4, *a, *m / 100])))


def ardupilot_log(folder):
    def rows(k, a, m):
        t_us = k * 10**4
        field = f"MAG, {t_us}, 0, {cells(m * 10, ', ')}"
        return f"IMU, {t_us}, 0, {cells(a, ', ')}\nIMU, {t_us}, 1, 0, 0, 9\n{field}"

    header = (
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 129, 45, IMU, QBfff, TimeUS,I,AccX,AccY,AccZ\nFMT, 130, 45, MAG, QBfff, TimeUS,I,MagX,MagY,MagZ"
    )
    return save(folder, one(header, rows), "trial.log")


def ros_export(folder):
    header = f"Time,{xyz('angular_velocity.@', 'linear_acceleration.@', 'magnetic_field.@')}"
    return save(folder, one(header, lambda k, a, m: cells([T[k], 0, 0, 0.2, *a, *m])))


def ximu3_export(folder):
    header = f"Timestamp (us),{xyz('Gyroscope § (deg/s)', 'Accelerometer § (g)', 'Magnetometer § (a.u.)')}"
    return save(folder, one(header, lambda k, a, m: cells([k * 10**4, 0, 0, 0.2, *a / G, *m])))


def zip_archive(folder):
    return archive(folder / "trial.zip", {"day/trial.csv": "\n".join(plain_lines())})


def excel_workbook(folder):
    return workbook(folder / "trial.xlsx", {"Sheet1": as_cells("\n".join(plain_lines()))})


def ros_bag(kind, folder):
    ros = Messages(kind)
    messages = (
        (topic, START_S + T[k] + 0.003, message)
        for k in range(COUNT)
        for topic, message in [
            ("/imu/data_raw", ros.imu(START_S + T[k], ACCEL[0, k])),
            ("/imu/mag", ros.field(START_S + T[k], MAG[0, k] / 1e6)),
        ]
    )
    return ros.write(folder, messages)


def ros1_bag(folder):
    return ros_bag("bag", folder)


def ros2_sqlite_bag(folder):
    return ros_bag("db3", folder)


def ros2_mcap_bag(folder):
    return ros_bag("mcap", folder)


def px4_log(folder):
    topics = {
        "sensor_combined": {"timestamp": stamps(T), "accelerometer_m_s2": ACCEL[0].astype("f4")},
        "vehicle_magnetometer": {"timestamp": stamps(T), "magnetometer_ga": (MAG[0] / 100).astype("f4")},
    }
    return save(folder, ulog(topics), "trial.ulg")


def general_table(folder):
    return save(folder, one(f"time_s,{xyz('acc_@', 'mag_@')}", lambda k, a, m: cells([T[k], *a, *m])))


EXAMPLES = [
    Example("TypedRows", typed_rows, "a kind in each line", holding("trace")),
    Example("TextTable", general_table, "table separated by commas", holding("trial")),
    Example("PlainForm", plain_table, "table separated by commas", holding("a", "b")),
    Example("XsensExport", xsens_export, "Xsens MT Manager", holding("00B421AF")),
    Example("Apdm", apdm_export, "APDM", holding("trial")),
    Example("XIo", ximu3_export, "x-IMU3", holding("trial")),
    Example("SensorLogger", sensor_logger_export, "Sensor Logger, Android", holding("trial")),
    Example("SensorLog", sensorlog_export, "SensorLog", holding("trial")),
    Example(
        "Phyphox", phyphox_export, "phyphox", lambda batch: np.testing.assert_equal(batch.accel, ACCEL[0])
    ),
    Example("GnssLogger", gnsslogger_log, "GnssLogger", holding("trial")),
    Example("VectorNav", vectornav_log, "VectorNav VNYMR", holding("trial")),
    Example("Yei", yei_log, "YEI 3-Space", holding("trial")),
    Example("Px4Csv", px4_export, "PX4", holding("trial")),
    Example("ArduPilot", ardupilot_log, "ArduPilot", holding("trial")),
    Example("RosCsv", ros_export, "ROS topic", holding("trial")),
    Example("RawCapture", sw12_capture, "raw sw12 frames", check_sw12),
    Example("StarwatchMcap", own_recording, "starwatch MCAP", check_own_recording),
    Example("RosBag", ros1_bag, "ROS 1 bag", holding("imu", start_s=START_S)),
    Example("RosBag", ros2_sqlite_bag, "ROS 2 bag in SQLite", holding("imu", start_s=START_S)),
    Example("RosBag", ros2_mcap_bag, "ROS bag in MCAP", holding("imu", start_s=START_S)),
    Example("Px4Ulog", px4_log, "PX4 ULog", holding("trial", rtol=1e-6)),
    Example("ZipArchive", zip_archive, "trial.zip/day/trial.csv", holding("a", "b")),
    Example("Workbook", excel_workbook, "trial.xlsx", holding("a", "b")),
]
