"""Folders: what is passed over, and which file is blamed."""

import numpy as np
import pytest
import scipy.io

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from tests.support.examples import px4_log
from tests.support.tables import ACCEL, MAG, G, T, assert_true_values, cells, one, plain_lines, read, save
from tests.support.workbooks import archive, as_cells, workbook

ACCELEROMETER = one("t,x,y,z", lambda k, a, m: cells([T[k], *a]))
MAGNETOMETER = one("t,x,y,z", lambda k, a, m: cells([T[k], *m]))
GYROSCOPE = one("t,x (rad/s),y (rad/s),z (rad/s)", lambda k, a, m: cells([T[k], 0, 0, 0.001]))
WHOLE = one("t,ax,ay,az,mx,my,mz", lambda k, a, m: cells([T[k], *a, *m]))


def folder_of(tmp_path, **files):
    for name, content in files.items():
        save(tmp_path / "walk", content, f"{name}.csv")
    return tmp_path / "walk"


def test_unrelated_files_are_passed_over_in_silence(tmp_path, caplog):
    folder = folder_of(tmp_path, trial=WHOLE, Annotation="", gps=one("t,lat,lon", lambda k, a, m: "1,2,3"))
    save(folder, "Walked by the window.\n", "notes.txt")
    save(folder, bytes(range(256)), "video.dat")
    scipy.io.savemat(folder / "results.mat", {"a": [1]})
    archive(folder / "photos.zip", {"1.jpg": "..."})
    assert_true_values(read(folder), ["trial"])
    assert not caplog.messages


def test_what_lies_unpacked_or_converted_beside_itself_is_read_once(tmp_path, caplog):
    folder = folder_of(tmp_path, trial=WHOLE)
    archive(folder / "sent.zip", {"trial.csv": WHOLE})
    workbook(folder / "trial.xls", {"data": as_cells(WHOLE)})
    px4_log(folder)
    assert_true_values(read(folder), ["trial"])
    assert not caplog.messages


def test_other_containers_join_the_recording_and_a_damaged_one_is_announced(tmp_path, caplog):
    folder = folder_of(tmp_path, hip=WHOLE)
    archive(folder / "sent.zip", {"knee.csv": WHOLE})
    save(folder, b"PK\x03\x04", "cut.zip")
    assert read(folder).ids == ("hip", "knee")
    assert "cut.zip: the archive is damaged" in caplog.text


@pytest.mark.parametrize(
    ("accelerometer", "blame"),
    [
        ({}, r'no acceleration in "Gyroscope.csv", "Magnetometer.csv".*put its file beside them'),
        ({"Accelerometer": "t,x,y,z\n"}, r"Accelerometer\.csv: line 1 is a header, but no rows"),
        (
            {"Accelerometer": one("t,x,y,z", lambda k, a, m: f"{T[k]},0,0.01,0")},
            r"Accelerometer\.csv: .*no gravity",
        ),
    ],
)
def test_the_file_at_fault_is_blamed_and_mending_it_is_enough(tmp_path, accelerometer, blame):
    with pytest.raises(InputError, match=blame):
        read(folder_of(tmp_path, Gyroscope=GYROSCOPE, Magnetometer=MAGNETOMETER, **accelerometer))
    assert_true_values(read(folder_of(tmp_path, Accelerometer=ACCELEROMETER)), ["walk"])


def test_a_faulty_file_ends_the_run_only_if_it_is_needed(tmp_path, caplog):
    frozen = one("t,x,y,z", lambda k, a, m: cells([0, *m]))
    with pytest.raises(InputError, match=r"Magnetometer2\.csv.*does not advance"):
        read(folder_of(tmp_path, Accelerometer=ACCELEROMETER, Magnetometer2=frozen))
    assert_true_values(read(folder_of(tmp_path, Magnetometer=MAGNETOMETER)), ["walk"])
    assert "Magnetometer2.csv" in caplog.text


def test_a_sensor_without_acceleration_costs_only_itself(tmp_path, caplog):
    assert read(folder_of(tmp_path, trial=plain_lines(), compass=MAGNETOMETER)).ids == ("a", "b")
    assert 'The sensor "compass" is left out' in caplog.text


@pytest.mark.parametrize("linear", ["hip_linear_acceleration", "hip_accelerometer"])
@pytest.mark.parametrize("per_unit", [1, G])
def test_linear_acceleration_and_gravity_in_files_of_their_own(tmp_path, caplog, linear, per_unit):
    shaking = 8 * np.column_stack([np.cos(12.6 * T), np.sin(12.6 * T), 0 * T]) * (0.5 if per_unit == G else 1)
    gravity = ACCEL[0, 0] + np.outer(T, [0.1, 0, 0])
    rows = ["t,x,y,z", *(cells([T[k], *gravity[k] / per_unit]) for k in [*range(0, len(T), 4), -1])]
    files = {
        linear: one("t,x,y,z", lambda k, a, m: cells([T[k], *shaking[k] / per_unit])),
        "hip_gravity": rows,
    }
    batch = read(folder_of(tmp_path, hip_mag=MAGNETOMETER, **files))
    assert batch.ids == ("hip",)
    np.testing.assert_allclose(batch.accel[~np.isnan(batch.accel[:, 0])], gravity + shaking, atol=1e-9)
    assert not caplog.messages


def test_gravity_alone_serves_with_a_warning(tmp_path, caplog):
    assert_true_values(read(folder_of(tmp_path, Gravity=ACCELEROMETER, Magnetometer=MAGNETOMETER)), ["walk"])
    assert "only the device's own estimate of gravity" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("00000012.BIN", b"\xa3\x95\x80\x80YFMT\0", "an ArduPilot log.*Mission Planner"),
        ("trial.h5", b"\x89HDF\r\n\x1a\n", "an HDF5 file.*as CSV"),
        ("trial.parquet", b"PAR1\x15\x04", "a Parquet file.*read_parquet"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, said):
    path = save(tmp_path, content, name)
    for named in (path, tmp_path):
        with pytest.raises(InputError, match=f"{name}: this is {said}"):
            read(named)


def test_a_matlab_file_is_read_once_it_is_saved_as_advised(tmp_path):
    scipy.io.savemat(tmp_path / "trial.mat", {"readings": np.column_stack([T, ACCEL[0], MAG[0]])})
    with pytest.raises(InputError, match=r"MATLAB file.*loadmat.*such as t,ax,ay,az,mx,my,mz"):
        read(tmp_path)
    readings = scipy.io.loadmat(tmp_path / "trial.mat")["readings"]
    np.savetxt(tmp_path / "trial.csv", readings, delimiter=",", header="t,ax,ay,az,mx,my,mz")
    assert_true_values(read(tmp_path), ["trial"])


@pytest.mark.parametrize(
    "names",
    [
        ("Beschleunigungssensor", "Lineare Beschleunigung", "Gyroskop", "Magnetometer"),
        ("Accelerometer", "Linear Accelerometer", "Gyroscope", "Magnetic field sensor"),
    ],
)
def test_a_folders_only_accelerometer_takes_the_other_quantities(tmp_path, caplog, names):
    linear = one("t,x,y,z", lambda k, a, m: f"{T[k]},0,0.01,0")
    whole = ACCELEROMETER.replace("x,y,z", "x (m/s2),y (m/s2),z (m/s2)")
    files = dict(zip(names, [whole, linear, GYROSCOPE, MAGNETOMETER], strict=True))
    assert_true_values(read(folder_of(tmp_path, **files)), ["walk"])
    assert not caplog.messages


def test_a_formats_other_files_are_read_when_only_they_are_named(tmp_path):
    files = {"log_sensor_accel_0": ACCELEROMETER, "log_sensor_mag_0": MAGNETOMETER}
    folder = folder_of(tmp_path, log_sensor_combined_0=WHOLE, **files)
    recording = open_recording([folder / f"{name}.csv" for name in files])
    assert [file.path.stem for file in recording.files] == list(files)
    assert len(recording.ids) == 1
    assert not recording.unused
