"""Files that are not read: each refusal's Python is run as it is worded, and must give the right tilt."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import starwatch
from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording

CASES = Path(__file__).parents[1] / "drivers" / "formats" / "cases"
ROWS = np.load(CASES / "array.npy")
UP = np.array([0.174, 0.337, 0.925])


def refusal_of(path):
    with pytest.raises(InputError) as refusal:
        open_recording(path)
    return str(refusal.value)


def follow(path, name, accel_in, **modules):
    """The user's part is to pick the acceleration out of what was loaded, and to know the rate."""
    refusal = refusal_of(path)
    assert f"this is {name}" in refusal
    load, call = re.findall("`(.*?)`", refusal)
    names = {"numpy": np, "scipy": scipy, "json": json, "gzip": gzip, "starwatch": starwatch} | modules
    exec(load, names)
    names |= {"accel": accel_in(names["data"]), "gyro": None, "mag": None}
    w, x, y, z = eval(call.replace("...", "25"), names).q[-1]
    np.testing.assert_allclose(
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)], UP, atol=0.01
    )


pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def test_numpy(tmp_path):
    follow(CASES / "array.npy", "a NumPy file", lambda data: data[:, 1:])
    np.savez(tmp_path / "it's.npz", accel=ROWS[:, 1:])
    follow(tmp_path / "it's.npz", "a NumPy file", lambda data: data["accel"])


def test_matlab(tmp_path):
    scipy.io.savemat(tmp_path / "trial.mat", {"accel": ROWS[:, 1:]})
    follow(tmp_path / "trial.mat", "a MATLAB file", lambda data: data["accel"])


def test_json():
    def accel_in(data):
        return [list(each.values()) for packet in data["Meas"]["IMU9"][:20] for each in packet["ArrayAcc"]]

    follow(CASES / "one_line.json.gz", "JSON", accel_in)


def test_matlab_7_3_is_hdf5_which_scipy_cannot_load():
    assert re.search(
        r"MATLAB 7\.3.*h5py\.File.*transposed.*starwatch\.estimate", refusal_of(CASES / "v73.mat")
    )


def test_axivity(tmp_path):
    (tmp_path / "wrist.dat").write_bytes(b"MD\xfc\x03" + bytes(1020))
    assert re.search(r"Axivity \.cwa.*CSV", refusal_of(tmp_path / "wrist.dat"))
