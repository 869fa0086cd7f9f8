"""Each refusal that names an option is followed, as it is worded, and must then give the right attitude."""

import json
import logging
import re
import shlex
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.cli.main import main
from starwatch_drivers.codecs.sw12 import encode
from starwatch_drivers.samples import Batch
from tests.support.daemon import rotation_of
from tests.support.tables import G, cells, save

POSE = Rotation.from_euler("ZYX", [30, -10, 20], degrees=True)
COUNT = 150
_noise = np.random.default_rng(0).normal(size=(2, COUNT, 3))
ACCEL = (POSE.inv().apply([0, 0, G]) + 0.01 * _noise[0]).round(4)
MAG = (POSE.inv().apply([0, 25, -43.3]) + 0.1 * _noise[1]).round(3)
VECTORS = "ax,ay,az,mx,my,mz"


def table(header, row=lambda k, a, m: [k / 50, *a, *m]):
    return [header, *(",".join(map(str, row(k, ACCEL[k], MAG[k]))) for k in range(COUNT))]


def two_sensors(k, a, m):
    return [k // 2 / 25, "PQ"[k % 2], *(a * (1, -1)[k % 2]), *(m * (1, -1)[k % 2])]


def json_line(k, a, m):
    return [json.dumps({"t": 1.7e9 + k / 50 + 0.001} | dict(zip(VECTORS.split(","), [*a, *m], strict=True)))]


def sensor_logger_line(k, a, m):
    entries = [
        {"name": name, "time": 17 * 10**17 + k * 2 * 10**7, "values": dict(zip("xyz", vector, strict=True))}
        for name, vector in (("totalacceleration", a), ("magnetometer", m))
    ]
    return [json.dumps({"messageId": k, "deviceId": "phone", "payload": entries})]


# Each case has its file, the pattern of the advice, and what a user fills in where the advice leaves a blank.
CASES = {
    "unsigned counts": (
        table(
            f"t,{VECTORS}", lambda k, a, m: [k / 50, *(2048 + a / G * 1024).round(), *(2048 + m * 20).round()]
        ),
        r"--zero \d+ --accel-unit \d+",
        None,
    ),
    "a field in unsigned counts": (
        table(f"t,{VECTORS}", lambda k, a, m: [k / 50, *a, *(2048 + m * 5).round()]),
        r"--mag-zero \d+",
        None,
    ),
    "an odd scale": (
        table(f"t,{VECTORS}", lambda k, a, m: [k / 50, *a * 3.4, *m]),
        r"--accel-unit [\d.]*\d",
        None,
    ),
    "signed counts that are never negative": (
        table(f"t,{VECTORS}", lambda k, a, m: [k / 50, *(a / G * 16384).round(), *m]),
        r"--zero \d+ --accel-unit \d+",
        None,
    ),
    "volts": (table(f"t,{VECTORS}", lambda k, a, m: [k / 50, *a / 30, *m]), r"--accel-unit [\d.]*\d", None),
    "unknown names": (
        table("t,p,q,r,mx,my,mz"),
        "--columns ax=NAME,ay=NAME,az=NAME",
        "--columns ax=p,ay=q,az=r",
    ),
    "no header": (table("")[1:], "by number", "--columns ax=2,ay=3,az=4,mx=5,my=6,mz=7"),
    "no time": (table(VECTORS, lambda k, a, m: [*a, *m]), "--rate", "--rate 50"),
    "a time of unknown name": (
        table(f"{VECTORS},wann", lambda k, a, m: [*a, *m, k / 50]),
        "t=NAME",
        "--columns t=wann",
    ),
    "a counter": (table(f"counter,{VECTORS}", lambda k, a, m: [k, *a, *m]), "--rate", "--rate 50"),
    "a stuck clock": (table(f"t,{VECTORS}", lambda k, a, m: [7, *a, *m]), "--rate", "--rate 50"),
    "a stuck clock beside a good one": (
        table(f"t,{VECTORS},wann", lambda k, a, m: [7, *a, *m, k / 50]),
        "t=NAME",
        "--columns t=wann",
    ),
    "odd ticks": (
        table(f"time,{VECTORS}", lambda k, a, m: [k * 655, *a, *m]),
        "--time-unit",
        "--time-unit 32768",
    ),
    "odd ticks, by the rate": (
        table(f"time,{VECTORS}", lambda k, a, m: [k * 655, *a, *m]),
        "--rate",
        "--rate 50",
    ),
    "mixed sensors": (table(f"t,who,{VECTORS}", two_sensors), r'--columns sensor="\w+"', None),
    "a cell with no name": (
        table(f"t,{VECTORS}", lambda k, a, m: [k / 50, 25.5, *a, *m]),
        r"--columns [\w=,]+",
        None,
    ),
    "a note in the sensor column": (
        table(f"t,sensor,who,{VECTORS}", lambda k, a, m: [k / 50, "n" * 300, "P", *a, *m]),
        "sensor=NAME",
        "--columns sensor=who",
    ),
    "lines of JSON": (table("", json_line)[1:], "--protocol json", None),
    "a phone's messages": (table("", sensor_logger_line)[1:], "--protocol sensor-logger", None),
    "a board's lines": (
        table("", lambda k, a, m: [f"Accel: {cells(a)} Mag: {cells(m)}"])[1:],
        "--rate",
        "--rate 50",
    ),
}


@pytest.fixture
def replay(monkeypatch, capsys):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)

    def run(path, options="", status=0):
        arguments = ["replay", str(path), "--format", "jsonl", *shlex.split(options)]
        monkeypatch.setattr(sys, "argv", ["starwatch", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status else json.loads(out.splitlines()[-1])

    return run


def assert_right(snapshot, within_deg=1):
    entry = next(iter(snapshot["sensors"].values()))
    assert np.degrees((rotation_of(entry) * POSE.inv()).magnitude()) < within_deg


@pytest.mark.parametrize("case", CASES)
def test_the_option_that_a_refusal_names(tmp_path, replay, case):
    content, pattern, filled_in = CASES[case]
    path = save(tmp_path, content)
    refusal = replay(path, status=2)
    advice = re.search(pattern, refusal)
    assert advice, refusal
    snapshot = replay(path, filled_in or advice[0])
    assert_right(snapshot)
    assert snapshot["t"] % 1e8 == pytest.approx(3, abs=0.25)


def test_a_capture_with_no_suffix(tmp_path, replay):
    frames = encode(Batch(("1",), np.zeros(COUNT, int), np.arange(COUNT) / 200, ACCEL, MAG))
    path = save(tmp_path, b"\x01\x02" + frames, "capture.dat")
    assert "--protocol" in replay(path, status=2)
    assert_right(replay(path, "--protocol sw12"))


def test_the_numbers_of_the_quantities(tmp_path, replay):
    rows = table("t,type,x,y,z", lambda k, a, m: [k / 50, 1 + k % 2, *(m if k % 2 else a)])
    legend = re.findall('"(# .*?)"', replay(save(tmp_path, rows), status=2))
    assert_right(replay(save(tmp_path, legend + rows)))


@pytest.mark.parametrize("in_one_file", [True, False])
def test_axes_of_unknown_names_where_no_option_fits_every_row(tmp_path, replay, in_one_file):
    def write(axes):
        if in_one_file:
            return save(
                tmp_path,
                table(
                    f"t,what,id,{axes}",
                    lambda k, a, m: [k / 50, *(["mag", 1, *m] if k % 2 else ["acc", 1, *a])],
                ),
            )
        save(tmp_path, table(f"t,{axes}", lambda k, a, m: [k / 50, *a]), "hip/Accelerometer.csv")
        return save(tmp_path, table(f"t,{axes}", lambda k, a, m: [k / 50, *m]), "hip/Magnetometer.csv").parent

    assert "the three axes x, y and z" in replay(write("v1,v2,v3"), status=2)
    assert_right(replay(write("x,y,z")))


def test_a_field_that_merely_stopped(tmp_path, replay, caplog):
    path = save(tmp_path, table(f"t,{VECTORS}", lambda k, a, m: [k / 50, *a, *m * (k < 100)]))
    replay(path)
    assert_right(replay(path, re.search(r"--columns [\w=,]+", caplog.text)[0]))


@pytest.mark.parametrize("header", [f"t,{VECTORS}", "t,linear_acc_x,linear_acc_y,linear_acc_z,mx,my,mz"])
@pytest.mark.parametrize("shaking", [0.01, 0.5, 2])
def test_where_no_option_would_work_none_is_named(tmp_path, replay, header, shaking):
    path = save(tmp_path, table(header, lambda k, a, m: [k / 50, *shaking * _noise[0, k] ** 3, *m]))
    refusal = replay(path, status=2).replace(str(path), "")
    assert "no gravity" in refusal
    assert "--" not in refusal
