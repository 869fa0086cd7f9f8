"""``replay --every-sample``, against the truth and against the snapshots."""

import csv
import io

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from starwatch import EstimatorConfig, InputError, Pipeline
from starwatch.cli.main import app
from starwatch.config.record import RecordSettings
from starwatch.estimation.tracking.tracker import DELAY_S
from starwatch.pipeline.snapshot import encode
from starwatch.service.recorder import Recorder
from tests.support.rig import POSE, Unit, ramp, record, rotation, turn


def swinging(t):
    swings = np.sin(2 * np.pi * np.multiply.outer(t, [1.3, 0.9, 2.1])) * [0.35, 0.45, 0.15]
    return Rotation.from_rotvec(swings * ramp(t, 2, 3)[..., None] ** 2) * POSE


def saved(batch, path):
    vectors = np.hstack([batch.accel, batch.mag, batch.gyro])
    rows = zip(batch.t, batch.sensor, vectors, strict=True)
    lines = [f"{t:.6f},{batch.ids[unit]}," + ",".join(f"{v:.6f}" for v in read) for t, unit, read in rows]
    path.write_text("\n".join(["t,sensor,ax,ay,az,mx,my,mz,gx,gy,gz", *lines]).replace("nan", ""))
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def rows_of(*arguments):
    return list(csv.DictReader(io.StringIO(run("replay", *arguments, "--format", "csv"))))


def series(rows, name):
    """A unit's attitudes, and their times."""
    values = np.array(
        [[r[k] for k in ("t", "qw", "qx", "qy", "qz")] for r in rows if r["sensor"] == name and r["qw"]],
        float,
    )
    return values[:, 0], values[:, 1:]


def error_deg(q, truth):
    return np.degrees((rotation(q) * truth.inv()).magnitude())


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """1 rests, 2 swings at 100 Hz, 3 does so with no gyroscope, and 4 swings at 200 Hz."""

    def every_other(t):
        return np.arange(len(t)) % 2 == 1

    units = [
        Unit(turn("y", 30), sends=every_other),
        Unit(swinging, gyro=True, sends=every_other),
        Unit(swinging, sends=every_other),
        Unit(lambda t: swinging(t * 0.9), gyro=True),
    ]
    return saved(record(units, 5), tmp_path_factory.mktemp("trial") / "trial.csv")


def test_each_sample_has_a_row_with_the_snapshots_columns_and_frame(trial):
    rows, ticks = rows_of(trial, "--every-sample", "--reference", 1), rows_of(trial, "--reference", 1)
    given = csv.DictReader(trial.read_text().splitlines())
    assert [(float(r["t"]), r["sensor"]) for r in rows] == [(float(r["t"]), r["sensor"]) for r in given]
    assert (rows[0]["qw"], "no_reference" in rows[0]["flags"].split()) == ("", True)
    t, q = series(rows, "4")
    assert error_deg(q, turn("y", -30) * swinging((t + DELAY_S) * 0.9))[t > 1].max() < 0.4
    assert (np.vecdot(q[1:], q[:-1]) > 0.99).all()
    sample, tick = (next(r for r in each[::-1] if r["sensor"] == "4") for each in (rows, ticks))
    assert list(sample) == list(tick)
    assert [sample[key] for key in ("state", "flags", "age_s")] == [tick["state"], tick["flags"], "0.000"]
    assert float(sample["accuracy_tilt_deg"]) == pytest.approx(float(tick["accuracy_tilt_deg"]), rel=0.2)


def test_an_sto_file_has_every_unit_on_the_fastest_ones_clock(trial):
    lines = run("replay", trial, "--every-sample", "--format", "sto", "--end", 4.5).splitlines()
    assert (lines[0], lines[5]) == ("DataRate=200.000000", "time\t1_imu\t2_imu\t3_imu\t4_imu")
    values = np.array([line.replace("\t", ",").split(",") for line in lines[6:]], float)
    t, q = values[:, 0], values[:, 1:].reshape(-1, 4, 4)
    assert t == pytest.approx(np.arange(901) / 200)
    assert error_deg(q[:, 1], swinging(t + DELAY_S))[t > 1].max() < 0.5
    assert error_deg(q[:, 3], swinging((t + DELAY_S) * 0.9))[t > 1].max() < 0.4


@pytest.mark.parametrize(("silent", "rows", "warns"), [(0, 100, True), (1, 400, False)])
def test_only_the_clocks_silence_ends_an_sto_file_and_that_is_said(tmp_path, caplog, silent, rows, warns):
    units = [Unit(gyro=True), Unit(sends=lambda t: np.arange(len(t)) % 2 == 0)]
    batch = record(units, 4, rate=100)
    path = saved(batch.take((batch.sensor != silent) | (batch.t < 1)), tmp_path / "trial.csv")
    assert len(run("replay", path, "--every-sample", "--format", "sto").splitlines()) == 6 + rows
    assert ("none while it is silent, for up to 3.0 s" in caplog.text) == warns


def test_a_zero_counts_from_when_the_daemon_was_given_it(tmp_path):
    def lifting(t):
        return POSE * turn("x", 40 * ramp(t, 2.5, 3.5) ** 2)

    samples, pipeline = record([Unit(lifting, gyro=True)], 3.5, rate=100), Pipeline()
    with Recorder(RecordSettings(dir=tmp_path), run="live", info={}) as writer:
        for tick in range(1, 36):
            if tick == 21:
                pipeline.zero()
            if tick in (1, 21):
                writer.add_setup(EstimatorConfig(), {}, pipeline.export_state())
            pipeline.feed(batch := samples.take(slice(10 * tick - 10, 10 * tick)))
            writer.add_samples(batch, 1.8e9)
            message = pipeline.tick(tick / 10).to_message(1.8e9 + tick / 10)
            writer.add_snapshot(encode(message), message, tick / 10)
    rows = rows_of(tmp_path, "--every-sample")
    t, q = series(rows, "1")
    assert ["zeroed" in row["flags"] for row in rows] == [False] * 200 + [True] * 150
    assert error_deg(q[100:200], POSE).max() < 0.3
    assert error_deg(q[200:], lifting(t[200:] - 1.8e9 + DELAY_S) * POSE.inv()).max() < 0.5
    assert not any("zeroed" in row["flags"] for row in rows_of(tmp_path, "--every-sample", "--smooth"))


def test_other_formats_are_refused(trial):
    with pytest.raises(InputError, match="for csv and sto"):
        run("replay", trial, "--every-sample", "--format", "jsonl")
