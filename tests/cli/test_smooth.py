"""``--smooth`` on each command, and the manual's page that uses it."""

import contextlib
import csv
import io
import json
import os
import pty
import runpy
import subprocess
import sys

import numpy as np
import pytest
from mcap.reader import make_reader

from starwatch import Batch, estimate, open_recording
from tests.cli.test_every_sample import error_deg, rows_of, run, saved, series, swinging
from tests.conftest import ROOT
from tests.support.rig import FIELD, GRAVITY, POSE, Unit, record, rotation, turn


def late_field(t):
    return np.where((t < 2)[:, None], np.nan, FIELD)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Unit 1 swings from 2 s on, and only then reads a field. Unit 2 rests, and has no gyroscope."""
    batch = record([Unit(swinging, late_field, gyro=True), Unit(turn("y", 30))], 5, rate=100)
    return saved(batch, tmp_path_factory.mktemp("smooth") / "trial.csv")


def first_in_jsonl(*arguments):
    return list(
        json.loads(run("replay", *arguments, "--format", "jsonl").splitlines()[0])["sensors"]["1"][
            "q"
        ].values()
    )


def first_in_csv(*arguments):
    return series(rows_of(*arguments), "1")[1][0]


def first_in_sto(*arguments):
    row = run("replay", *arguments, "--format", "sto").splitlines()[6]
    return np.array(row.split("\t")[1].split(","), float)


def test_live_the_first_heading_is_unknown(trial):
    assert error_deg(first_in_jsonl(trial), POSE) > 30


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (first_in_jsonl, []),
        (first_in_csv, ["--solver-rate", 3]),
        (first_in_sto, []),
        (first_in_csv, ["--every-sample", "--solver-rate", 3]),
        (first_in_sto, ["--every-sample", "--solver-rate", 25, "--start", 0.2]),
    ],
)
def test_a_heading_that_is_learned_late_holds_from_the_first_row(trial, first, options):
    assert error_deg(first(trial, "--smooth", *options), POSE) < 1


def test_the_table_and_mcap_are_smoothed_too(trial, tmp_path):
    assert " 130." in run("replay", trial, "--smooth", "--end", 1).replace("129.", "130.")
    run("replay", trial, "--smooth", "--output", tmp_path / "out.mcap")
    with (tmp_path / "out.mcap").open("rb") as file:
        _, _, message = next(make_reader(file).iter_messages(["/starwatch/attitudes"]))
    assert error_deg(list(json.loads(message.data)["sensors"]["1"]["q"].values()), POSE) < 1


def test_references_and_angles_are_those_of_the_smoothed_attitudes(trial, tmp_path):
    (tmp_path / "hinge.toml").write_text('angles = [{name = "hinge", a = "2", b = "1"}]')
    options = (
        "--smooth",
        "--reference",
        2,
        "--config",
        tmp_path / "hinge.toml",
        "--start",
        1,
        "--format",
        "jsonl",
    )
    first = json.loads(run("replay", trial, *options).splitlines()[0])
    for entry in (first["sensors"]["1"], first["angles"]["hinge"]):
        assert error_deg(list(entry["q"].values()), turn("y", -30) * POSE) < 1


def test_align_turns_the_first_samples_by_the_later_heading(tmp_path):
    def pushed(t):
        return GRAVITY + np.outer(np.sin(2 * np.pi * 4 * t) * (t < 1.5), [0.5, 0, 0])

    path = saved(record([Unit(swinging, late_field, pushed, gyro=True)], 5, rate=100), tmp_path / "push.csv")
    rows = csv.DictReader(io.StringIO(run("align", path, "--smooth", "--end", 1.5)))
    east, north = np.array([(row["ax"], row["ay"]) for row in rows], float).std(axis=0)
    assert north < 0.1 * east


def test_a_report_charts_the_smoothed_attitudes(trial, tmp_path):
    live, smooth = (run("report", trial, "--output", "-", *more) for more in ([], ["--smooth"]))
    assert ("trial.csv, smoothed" in live, "trial.csv, smoothed" in smooth) == (False, True)
    assert live != smooth.replace("trial.csv, smoothed", "trial.csv")


def test_estimate_gives_what_the_command_does_and_that_is_the_same_each_time(trial):
    rows = rows_of(trial, "--smooth", "--every-sample")
    assert rows == rows_of(trial, "--smooth", "--every-sample")
    batch = Batch.join(list(open_recording(trial).batches()))
    arrays = (each.reshape(-1, 2, 3) for each in (batch.accel, batch.gyro, batch.mag))
    result = estimate(*arrays, rate_hz=100, smooth=True)
    for column, name in enumerate("12"):
        assert error_deg(result.q[:, column], rotation(series(rows, name)[1])).max() < 1e-3


def test_progress_shows_on_a_terminal_and_is_cleared(trial):
    always = "from starwatch.cli import main, options; options.reading.Status.due = True; main.main()"
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", always, "replay", trial, "--smooth"]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal),
        os.fdopen(screen, "rb", 0) as file,
    ):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # which is how a terminal ends
            while read := file.read(4096):
                shown += read
    assert shown.index(b"pass 1 of 2 [") < shown.index(b"pass 2 of 2 [#####") < shown.index(b"Replaying [")
    assert shown.endswith(b"\x1b[K")


def test_the_manuals_knee_bends_as_it_was_simulated(tmp_path, monkeypatch):
    manual = (ROOT / "docs/joint-angles.md").read_text()
    commands, example = (manual.split(f"```{kind}\n")[1].split("```")[0] for kind in ("sh", "python"))
    assert len((commands + example).splitlines()) < 20
    monkeypatch.chdir(tmp_path)
    for line in commands.splitlines():
        run(*line.split("#")[0].split()[1:])
    (tmp_path / "knee.py").write_text(example)
    names = runpy.run_path("knee.py")
    squat = 1 - np.abs((names["thigh"]["t"] + 2.5) % 5 - 2.5) / 1.5
    squat = squat.clip(0) * (abs(names["thigh"]["t"] - 10) < 7)
    error_deg = np.abs(names["angle"] - 90 * squat**2 * (3 - 2 * squat))
    assert error_deg.max() < 1
    assert (error_deg < names["bound"]).all()
    assert (tmp_path / "knee.png").read_bytes().startswith(b"\x89PNG")
