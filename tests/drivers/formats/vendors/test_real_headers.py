"""Headers as other versions and settings of each program write them. The values under them are made up."""

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from starwatch_drivers.samples import Batch
from tests.support.examples import gnsslogger_log, sentence, vectornav_log
from tests.support.tables import ACCEL, COUNT, MAG, G, T, assert_true_values, cells, one, read, save, xyz

UNIX_S = 1_700_000_000
RATE = np.array([0.2, -0.3, 0.25])  # as deg/s, it would pass for a resting gyroscope's bias
UP = np.array([3, -4, 8.4])
METADATA = (
    "version,device name,recording epoch time,recording time,recording timezone,platform,appVersion,"
    "device id,sensors,sampleRateMs,standardisation,platform version\n"
    "3,phone,1700000000000,2023-11-14_22-13-20,UTC,{},1.66.1,id,Accelerometer|Gravity,10|10,{},26.6.2"
)


def logger(metadata, **files):
    def table(vector):
        return one(
            "time,seconds_elapsed,z,y,x", lambda k, a, m: f"{k * 10**7},{cells([T[k], *vector(a, m)[::-1]])}"
        )

    files |= {"Magnetometer": lambda a, m: m, "Gyroscope": lambda a, m: RATE}
    files |= {"MagnetometerUncalibrated": lambda a, m: m + 90}
    return {f"{name}.csv": table(vector) for name, vector in files.items()} | metadata


def european(table):
    return table.replace(",", ";").replace(".", ",")


def phyphox(accel, gyro, mag, change=str):
    def table(names, vector):
        header = ",".join(f'"{name}"' for name in ["Time (s)", *xyz(names).split(",")])
        return change(one(header, lambda k, a, m: ",".join(f"{v:.9E}" for v in [T[k], *vector(a, m)])))

    return {
        "Accelerometer.csv": table(accel, lambda a, m: a),
        "Linear Acceleration.csv": table("Linear Acceleration @ (m/s^2)", lambda a, m: a - UP),
        "Gyroscope.csv": table(gyro, lambda a, m: RATE),
        "Magnetometer.csv": table(mag, lambda a, m: m),
    }


def gnss(header, row):
    def rows(k, a, m):
        return "\n".join(row(k, kind, v) for kind, v in [("Accel", a), ("Gyro", RATE), ("Mag", m)])

    return {"walk.txt": one(header, rows)}


def vectornav(row):
    return {"walk.txt": one("", lambda k, a, m: row(k, cells([*m / 100, *a, *RATE])))}


def px4(*names):
    return ",".join(",".join(f"{n[:-2]}[{at}]" for at in range(3)) if n.endswith("[]") else n for n in names)


FOLDERS = {
    "Sensor Logger 1.66 on iOS": logger(
        {"Metadata.csv": METADATA.format("ios", "false")},
        Accelerometer=lambda a, m: UP - a,
        Gravity=lambda a, m: -UP,
        WatchMagnetometer=lambda a, m: -m,
    ),
    "Sensor Logger on iOS, standardised": logger(
        {"Metadata.csv": METADATA.format("ios", "true")},
        Accelerometer=lambda a, m: a - UP,
        AccelerometerUncalibrated=lambda a, m: a,
    ),
    "Sensor Logger on iOS, with its metadata saved by a spreadsheet": logger(
        {"Metadata.csv": METADATA.format("ios", "TRUE").replace(",", ";").encode("utf-16")},
        AccelerometerUncalibrated=lambda a, m: a,
    ),
    "Sensor Logger on iOS, without its metadata": logger({}, AccelerometerUncalibrated=lambda a, m: -a / G),
    "Sensor Logger on Android": logger(
        {"Metadata.csv": METADATA.format("android", "false"), "Annotation.csv": ""},
        Accelerometer=lambda a, m: a - UP,
        Gravity=lambda a, m: UP,
        TotalAcceleration=lambda a, m: a,
    ),
    "SensorLog with no units, and the compass's field": {
        "walk.csv": one(
            f"loggingTime,loggingSample,{xyz('locationHeading§')},accelerometerTimestamp_sinceReboot,"
            f"{xyz('accelerometerAcceleration§', 'gyroRotation§', 'motionMagneticField§')}",
            lambda k, a, m: (
                f"1970-01-01 00:00:{T[k]:06.3f} +0000," + cells([k, *m, T[k], *-a / G, *RATE, 0, 0, 0])
            ),
        )
    },
    "SensorLog with semicolons, and motion alone": {
        "walk.csv": one(
            "motionTimestamp_sinceReboot(s),motionYaw(rad),motionRoll(rad),motionPitch(rad),"
            + xyz("motionRotationRate§(rad/s)", "motionUserAcceleration§(G)", "motionGravity§(G)")
            + f",{xyz('motionMagneticField§(µT)')},motionMagneticFieldCalibrationAccuracy(Z)",
            lambda k, a, m: cells([T[k], 0, 0, 0, *RATE, *(UP - a) / G, *-UP / G, *m, 2]),
        ).replace(",", ";")
    },
    "SensorLog saved again by R": {
        "walk.csv": one(
            "t," + xyz("accelerometerAcceleration§.G.", "gyroRotation§.rad.s.", "motionMagneticField§.µT."),
            lambda k, a, m: cells([T[k], *-a / G, *RATE, *m]),
        )
    },
    "phyphox on Android": phyphox("Acceleration @ (m/s^2)", "Gyroscope @ (rad/s)", "Magnetic field @ (µT)"),
    "phyphox with decimal commas": phyphox(
        "Acceleration @ (m/s^2)", "Gyroscope @ (rad/s)", "Magnetic Field @ (µT)", european
    ),
    "phyphox with tabs": phyphox("§ (m/s^2)", "§ (rad/s)", "§ (µT)", lambda table: table.replace(",", "\t")),
    "GnssLogger on a phone with calibrated sensors alone": gnss(
        "# \n# Accel,utcTimeMillis,elapsedRealtimeNanos,AccelXMps2,AccelYMps2,AccelZMps2\n# ",
        lambda k, kind, v: f"{kind},{k * 10},{k * 10**7},{cells(v)}\nStatus,{k * 10},18,0,1,1,,12.80,285.0",
    ),
    "GnssLogger saved by a spreadsheet": gnss(
        european("# UncalMag,utcTimeMillis,elapsedRealtimeNanos,UncalMagXMicroT,,,"),
        lambda k, kind, v: european(f"Uncal{kind},{k * 10},{k * 10**7},{cells(v + 2)},2,2,2,,,"),
    ),
    "VectorNav's quaternion sentence, with a count": vectornav(
        lambda k, vectors: f"[00:00:{T[k]:06.3f}] " + sentence(f"VNQMR,0,0,0,1,{vectors},T{k:010}")
    ),
    "VectorNav's IMU sentence": vectornav(
        lambda k, vectors: f"{T[k]:.2f} " + sentence(f"VNIMU,{vectors},+20.7,+084.322")
    ),
    "VectorNav's binary output as a table": {
        "walk.csv": one(
            f"GpsCycle,GpsWeek,GpsToW,TimeStartup,{xyz('UnCompMag§', 'UnCompAcc§', 'UnCompGyro§')}",
            lambda k, a, m: cells([0, 0, 0, k * 10**7, *m / 100, *a, *RATE]),
        )
    },
    "PX4 with the field in sensor_combined": {
        "walk_sensor_combined_0.csv": one(
            px4("timestamp", "gyro_rad[]", "gyro_integral_dt", "accelerometer_timestamp_relative")
            + ","
            + px4("accelerometer_m_s2[]", "magnetometer_timestamp_relative", "magnetometer_ga[]"),
            lambda k, a, m: cells([k * 10**4, *RATE, 0.004, 0, *a, -5189, *m / 100]),
        ),
        "walk_sensor_accel_0.csv": one(
            "timestamp,device_id,x,y,z", lambda k, a, m: cells([k * 10**4, 7, *-a])
        ),
    },
    "ArduPilot 4, with instances": {
        "IMU.csv": one(
            "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,EG,EA,T,GH,AH,GHz,AHz",
            lambda k, a, m: "\n".join(
                cells([k * 10**4, i, *RATE, *a + i, 0, 0, 28, 1, 1, 1e3, 1e3]) for i in (0, 1)
            ),
        ),
        "MAG.csv": one(
            "TimeUS,I,MagX,MagY,MagZ,OfsX,OfsY,OfsZ,MOX,MOY,MOZ,Health,S",
            lambda k, a, m: cells([k * 10**4, 0, *m * 10, 5, 6, 7, 0, 0, 0, 1, k * 10**4]),
        ),
        "XKF1.csv": one("TimeUS,C,Roll,Pitch,Yaw,GX,GY,GZ", lambda k, a, m: cells([k * 10**4, 0, *m, *a])),
    },
    "ArduPilot 3.2, with a message for each instrument": {
        **{
            f"log7_{name}.csv": one(
                "TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,ErrG,ErrA,Temp",
                lambda k, a, m, off=off: cells([k * 10, *RATE, *a + off, 0, 0, 40]),
            )
            for off, name in enumerate(["IMU", "IMU2"])
        },
        "log7_MAG.csv": one("TimeMS,MagX,MagY,MagZ", lambda k, a, m: cells([k * 10, *m * 10])),
    },
    "YEI with a date, a time and blanks": {
        "walk.txt": one(
            '# Data format: "%int(Month)/%int(Day)/%int(Year) %int(Hours):%int(Minutes):%float(Seconds) '
            + xyz("%float(CorrectedGyro§)", "%float(CorrectedAccel§)", "%float(CorrectedMag§)")
            + '"',
            lambda k, a, m: f"5/13/2024 0:0:{T[k]:.6f} {cells(RATE)} {cells(a / G)} {cells(m)}",
        )
    },
}


@pytest.mark.parametrize("name", FOLDERS)
def test_it_is_recognised_and_read_without_a_guess(tmp_path, caplog, name):
    for file, content in FOLDERS[name].items():
        save(tmp_path / "walk", content, file)
    recording = open_recording(tmp_path / "walk")
    batch = Batch.join(list(recording.batches()))
    assert_true_values(batch, recording.ids[:1])
    np.testing.assert_allclose(batch.gyro[~np.isnan(batch.gyro[:, 0])], np.tile(RATE, (COUNT, 1)))
    assert all(
        file.facts["format"].startswith(name[:3]) and file.sign != "either" for file in recording.files
    )
    assert not caplog.messages


def test_ardupilots_other_instances_are_read_as_describe_says(tmp_path):
    path = save(tmp_path, FOLDERS["ArduPilot 4, with instances"]["IMU.csv"], "IMU.csv")
    assert "--columns sensor=I" in str(open_recording(path).describe())
    assert read(path, {"columns": {"sensor": "I"}}).ids == ("0", "1")


def test_a_sentence_with_a_wrong_checksum_costs_only_itself(tmp_path, caplog):
    path = vectornav_log(tmp_path)
    path.write_text(path.read_text().replace("0.50,$VNYMR,1,2,3,0", "0.50,$VNYMR,1,2,3,7"))
    np.testing.assert_allclose(read(path).mag, np.delete(MAG[0], 50, axis=0))
    assert "skipped 1 row, the first at line 52" in caplog.text


def test_sentences_without_a_time_are_read_at_the_rate_that_is_asked_for(tmp_path):
    path = save(
        tmp_path, vectornav(lambda k, vectors: sentence(f"VNYMR,1,2,3,{vectors}"))["walk.txt"].lstrip()
    )
    with pytest.raises(InputError, match="--rate"):
        read(path)
    assert_true_values(read(path, {"rate_hz": 100}), ["trial"])


def test_a_logs_cut_last_line_is_not_used(tmp_path, caplog):
    path = gnsslogger_log(tmp_path)
    path.write_text(path.read_text()[:-2])
    batch = read(path)
    np.testing.assert_allclose(batch.mag[~np.isnan(batch.mag[:, 0])], MAG[0, :-1])
    np.testing.assert_allclose(batch.accel[~np.isnan(batch.accel[:, 0])], ACCEL[0])
    assert "the last line is cut short" in caplog.text


@pytest.mark.parametrize("comment", ["# converted from $VNYMR sentences", "# $VNYMR,yaw,pitch,roll at 40 Hz"])
def test_a_table_whose_comment_names_a_vectornav_sentence(tmp_path, comment):
    table = one("t,ax,ay,az,mx,my,mz", lambda k, a, m: cells([T[k], *a, *m]))
    assert_true_values(read(save(tmp_path, f"{comment}\n{table}", "walk.csv")), ["walk"])


def test_an_iphones_metadata_is_found_beside_a_namesake(tmp_path):
    metadata = {"Metadata.csv": METADATA.format("ios", "false"), "Metadata.json": "{}"}
    for name, content in logger(metadata, Accelerometer=lambda a, m: 0 * a, Gravity=lambda a, m: -UP).items():
        save(tmp_path, content, name)
    accel = read(tmp_path).accel
    np.testing.assert_allclose(accel[~np.isnan(accel[:, 0])], [UP] * COUNT)
