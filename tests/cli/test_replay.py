import csv
import io
import json
import logging
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader
from scipy.spatial.transform import Rotation

from starwatch.cli.main import main
from starwatch.simulation import Dropout, Scenario, paper_rig, write_recording
from starwatch_drivers.codecs.sw12 import encode
from tests.support.daemon import error_deg, rotation_of
from tests.support.programs import STARWATCH, starwatch
from tests.support.tables import plain_lines, save

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "docs" / "samples"
THIGH, SHANK = Rotation.from_euler("ZYX", [[30, 0, 0], [-45, 20, 10]], degrees=True)
RIG = Scenario(paper_rig(), 2, events=[Dropout("9", 0, 0.35)])
TRUTH = Rotation.from_quat(RIG.truth(1), scalar_first=True)


@pytest.fixture
def replay(monkeypatch, capsysbinary):
    """The command, in this process. It gives standard output or, with ``fails``, standard error."""
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)

    def run(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["starwatch", "replay", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsysbinary.readouterr()
        assert stop.value.code == (2 if fails else 0), err
        assert not (fails and out)
        return (err if fails else out).decode()

    return run


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    path = tmp_path_factory.mktemp("rig") / "rig.sw12"
    write_recording(RIG, path)
    return path


def last(jsonl):
    return json.loads(jsonl.splitlines()[-1])


@pytest.mark.parametrize(
    "arguments",
    [
        "plain.csv",
        "wide.csv",
        "dates.csv",
        "thigh",
        "counter.txt --sensor thigh",
        "counts.csv --sensor thigh --zero 2048",
    ],
)
def test_the_manuals_samples(replay, arguments):
    name, *options = arguments.split()
    sensors = last(replay(SAMPLES / name, *options, "--format", "jsonl"))["sensors"]
    assert sensors["thigh"]["state"] == "still"
    assert error_deg(sensors["thigh"], THIGH) < 0.2
    assert "shank" not in sensors or error_deg(sensors["shank"], SHANK) < 0.2


def test_the_table(replay):
    rows = {line.split()[0]: line.split() for line in replay(SAMPLES / "plain.csv").splitlines() if line}
    assert rows["shank"][1] == "still"
    assert [float(cell.rstrip("°")) for cell in rows["shank"][2:5]] == pytest.approx([10, 20, -45], abs=0.15)


def test_describe(replay):
    text = replay("--describe", SAMPLES / "wide.csv")
    for fact in (
        '"Time": ms',
        '"thigh/Acceleration/X"',
        ": g",
        ": µT",
        "2 sensors, duration 0.980 s",
        "50 Hz",
    ):
        assert fact in text
    described = json.loads(replay("--describe", SAMPLES / "thigh", "--format", "jsonl"))
    assert described["sensors"]["thigh"]["mag_hz"] == pytest.approx(20)


def test_a_reference_and_a_span(replay, rig):
    lines = replay(rig, "--reference", "2", "--start", 1, "--end", 1.5, "--format", "jsonl").splitlines()
    assert [json.loads(line)["t"] for line in lines] == [1, 1.1, 1.2, 1.3, 1.4, 1.5]
    assert error_deg(json.loads(lines[-1])["sensors"]["5"], TRUTH[1].inv() * TRUTH[4]) < 0.2


def test_a_config_saved_on_windows_and_a_calibration(replay, tmp_path):
    config = "[solver]\r\nrate_hz = 5\r\n[sensors.thigh]\r\nreference = { w = 1, x = 0, y = 0, z = 0 }\r\n"
    path = save(tmp_path, config.encode("utf-16"), "config.toml")
    snapshot = last(replay(SAMPLES / "plain.csv", "--config", path, "--format", "jsonl"))
    assert snapshot["seq"] == 4
    assert error_deg(snapshot["sensors"]["shank"], THIGH.inv() * SHANK) < 0.2

    turn = Rotation.from_euler("z", 25, degrees=True)
    unit = {"mag": {"offset": [0, 0, 0], "matrix": turn.as_matrix().tolist()}}
    path = save(tmp_path, json.dumps({"version": 1, "sensors": {"thigh": unit}}), "calibration.json")
    snapshot = last(replay(SAMPLES / "plain.csv", "--calibration", path, "--format", "jsonl"))
    assert error_deg(snapshot["sensors"]["thigh"], THIGH * turn.inv()) < 0.2


@pytest.mark.parametrize(
    "options", [[], ["--protocol", "custom", "--config", ROOT / "config" / "custom.toml"]]
)
def test_a_capture_with_a_bad_frame_and_a_cut_end(replay, tmp_path, caplog, options):
    frames = bytearray(encode(RIG.samples(0, 2)))
    frames[1000] ^= 0x10
    snapshot = last(replay(save(tmp_path, bytes(frames[:-5]), "capture.bin"), *options, "--format", "jsonl"))
    assert max(error_deg(snapshot["sensors"][name], TRUTH[row]) for row, name in enumerate(RIG.ids)) < 0.2
    assert "bad frame" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--reference hip", '--reference: there is no sensor "hip". The recording has "shank", "thigh"'),
        ("--rigid thigh,foot", '--rigid: there is no sensor "foot"'),
        ("--rigid thigh", "two units or more"),
        ("--rigid thigh,shank --rigid shank,thigh", "--rigid: sensor 'shank' is in two"),
        ("--reference thigh=1,1,0,0", "--reference: a rotation has length 1"),
        ("--solver-rate 0", "--solver-rate:"),
        ("--rate nan", "--rate:"),
        ("--accel-unit furlongs", "--accel-unit: 'furlongs' is not a known unit"),
        ("--columns ax=1", "lacks ay and az"),
        ("--columns q=1", "--columns: 'q' should be"),
        ("--columns t=clock", 'has no column "clock"'),
        ("--protocol morse", "--protocol:"),
        ("--protocol sw12", "no valid sw12 frame"),
        ("--encoding rot13", "--encoding:"),
        ("--start 5", "runs from 0.000 s to 0.980 s"),
        ("--output out.xlsx", "no format ends in .xlsx"),
        ("--output absent/out.csv", "cannot be written"),
        ("--format sto --body hip=pelvis", '--body: there is no sensor "hip"'),
        ("--format sto --body thigh=leg,shank=leg", "would share the column leg_imu"),
    ],
)
def test_refusals(replay, monkeypatch, tmp_path, options, message):
    monkeypatch.chdir(tmp_path)
    assert message in replay(SAMPLES / "plain.csv", *options.split(), fails=True)
    assert not list(tmp_path.iterdir())


def test_the_options_of_a_source_that_replays_the_same_file_apply(replay, tmp_path):
    source = f"[[sources]]\ndriver = 'replay'\npath = '{SAMPLES / 'counts.csv'}'\nzero = 2048\n"
    output = replay(SAMPLES / "counts.csv", "-c", save(tmp_path, source, "config.toml"), "--format", "jsonl")
    assert error_deg(last(output)["sensors"]["counts"], THIGH) < 0.2


def test_an_input_is_never_overwritten(replay, tmp_path):
    path = save(tmp_path, plain_lines())
    assert "one of the input files" in replay(tmp_path, "--output", path, fails=True)
    assert path.read_text().splitlines() == plain_lines()


def test_csv_agrees_with_jsonl_and_names_stay_text(replay, tmp_path):
    path = save(tmp_path, plain_lines(["=1+1", '"a,""b"""']))
    rows = {row["sensor"]: row for row in csv.DictReader(io.StringIO(replay(path, "--format", "csv")))}
    assert set(rows) == {"'=1+1", 'a,"b"'}
    formula = rows["'=1+1"]
    entry = last(replay(path, "--format", "jsonl"))["sensors"]["=1+1"]
    assert {key: float(formula[f"q{key}"]) for key in "wxyz"} == entry["q"]
    angles = [float(formula[f"{name}_deg"]) for name in ("yaw", "pitch", "roll")]
    assert angles == pytest.approx(rotation_of(entry).as_euler("ZYX", degrees=True), abs=1e-4)


def test_opensense(replay, rig, tmp_path):
    replay(rig, "--output", tmp_path / "out.sto", "--body", "1=pelvis,2=femur_r_imu", "--solver-rate", 20)
    lines = (tmp_path / "out.sto").read_text().splitlines()
    assert lines[:5] == [
        "DataRate=20.000000",
        "DataType=Quaternion",
        "version=3",
        "OpenSimVersion=4.1",
        "endheader",
    ]
    assert lines[5].split("\t")[:4] == ["time", "pelvis_imu", "femur_r_imu", "3_imu"]
    rows = np.array([line.replace(",", "\t").split("\t") for line in lines[6:]], float)
    np.testing.assert_allclose(rows[:, 0], np.arange(8, 41) / 20)  # from when the last unit arrives
    errors = Rotation.from_quat(rows[-1, 1:].reshape(9, 4), scalar_first=True).inv() * TRUTH
    assert np.degrees(errors.magnitude()).max() < 0.2


def test_opensense_leaves_out_a_unit_that_never_has_an_attitude(replay, tmp_path, caplog):
    path = save(tmp_path, [*plain_lines(), *(f"{k / 100},dead,0,0,0,0,0,0" for k in range(99))])
    assert replay(path, "--format", "sto").splitlines()[5] == "time\ta_imu\tb_imu"
    assert 'left out "dead"' in caplog.text


def test_mcap_for_foxglove(replay, rig, tmp_path):
    replay(rig, "--output", tmp_path / "out.mcap")
    with (tmp_path / "out.mcap").open("rb") as file:
        *_, (schema, channel, message) = make_reader(file, validate_crcs=True).iter_messages(["/tf"])
    assert (schema.name, schema.encoding, channel.message_encoding) == (
        "foxglove.FrameTransforms",
        "jsonschema",
        "json",
    )
    jsonschema.validate(json.loads(message.data), json.loads(schema.data))
    transform = json.loads(message.data)["transforms"][4]
    assert error_deg({"q": transform.pop("rotation")}, TRUTH[4]) < 0.2
    assert transform == {
        "timestamp": {"sec": 2, "nsec": 0},
        "parent_frame_id": "world",
        "child_frame_id": "5",
        "translation": {"x": 0, "y": 0, "z": 0},
    }
    assert "holds no samples" in replay(tmp_path / "out.mcap", fails=True)


def test_a_gap_of_a_year_costs_a_few_snapshots(replay, tmp_path):
    header, *rows = plain_lines()
    path = save(tmp_path, [header, *rows, *(f"3153600{row}" for row in rows)])
    lines = replay(path, "--format", "jsonl").splitlines()
    assert len(lines) < 80
    assert json.loads(lines[-1])["t"] == 31536003


def test_a_real_process_gives_the_same_bytes_and_leaves_the_state_alone(replay, rig, tmp_path):
    config = save(tmp_path, 'state_dir = "state"', "config.toml")
    arguments = [rig, "--config", config, "--rigid", "1,2,3", "--format", "jsonl"]
    done = starwatch("replay", *arguments)
    assert (done.stdout, done.stderr) == (replay(*arguments), "")
    assert list(tmp_path.iterdir()) == [config]


def test_explain_ends_quietly_when_its_reader_has_left(rig):
    command = [*STARWATCH, "replay", rig, "--explain"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_closed_pipe_ends_it_quietly(rig):
    command = [*STARWATCH, "replay", rig, "--format", "jsonl", "--solver-rate", "200"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("options", [[], ["--rigid", "a,b"]])
def test_a_file_needs_no_magnetometer(replay, tmp_path, caplog, options):
    path = save(tmp_path, [line.rsplit(",", 3)[0] for line in plain_lines()])
    last = replay(path, *options, "--format", "jsonl").splitlines()[-1]
    assert list(json.loads(last)["sensors"]) == ["a", "b"]
    assert "no magnetometer columns" in caplog.text


def test_frames_whose_counter_stands_still_are_announced(replay, tmp_path, caplog):
    replay(save(tmp_path, b"\x1f\x8b" + encode(RIG.samples(0, 0.005)) * 50, "stuck.sw12"))
    assert "skipped 392 frames with a repeated counter" in caplog.text


def resting(folder, field, unit="", period_s=0.01):
    header = "time_s,ax,ay,az," + ",".join(f"m{axis}{unit}" for axis in "xyz")
    noise = np.random.default_rng(0).normal(0, 0.001, (100, 6))
    rows = np.column_stack([np.arange(100) * period_s, noise + np.array([0, 0, 9.81, *field])])
    return save(folder, [header, *(",".join(f"{value:.4f}" for value in row) for row in rows)])


def test_a_slow_unit_gets_a_snapshot_for_each_row_unless_a_rate_is_given(replay, tmp_path):
    path = resting(tmp_path, (0, 20, -44), period_s=10)
    assert len(replay(path, "--format", "jsonl").splitlines()) == 100
    assert len(replay(path, "--format", "jsonl", "--solver-rate", 0.2).splitlines()) == 199


@pytest.mark.parametrize(("unit", "is_wide"), [("_uT", True), ("", False)])
def test_only_a_field_that_is_stated_in_microtesla_can_be_unlike_the_earths(replay, tmp_path, unit, is_wide):
    last = replay(resting(tmp_path, (0, 60, -130), unit), "--format", "jsonl").splitlines()[-1]
    (entry,) = json.loads(last)["sensors"].values()
    assert (entry["accuracy_deg"]["heading"] == 180) == is_wide


def test_a_field_that_points_upwards_gets_one_line(tmp_path):
    (line,) = starwatch("replay", resting(tmp_path, (0, 20, 44))).stderr.splitlines()
    assert "southern hemisphere" in line
    assert 'accel_axes = "-x,-y,-z"' in line
