import csv
import io

import numpy as np
import pytest
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch.simulation import Scenario, Unit, write_recording
from starwatch_drivers.errors import InputError

IDS = ["=1+1", 'banana, "nan"']


def align(*arguments):
    return CliRunner().invoke(app, ["align", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("align") / "rig.csv"
    write_recording(
        Scenario([Unit(IDS[0], [1, 0, 0, 0]), Unit(IDS[1], [0.6, 0, 0.8, 0])], 3, rate_hz=50), path
    )
    return path


def test_each_sample_has_a_row_and_ids_stay_text(recording):
    text = align(recording)
    rows = list(csv.DictReader(io.StringIO(text)))
    assert text.startswith("t,sensor,ax,ay,az,")
    assert len(rows) == 300
    assert {row["sensor"] for row in rows} == {"'=1+1", IDS[1]}
    assert {(row["state"], row["gx"]) for row in rows} == {("still", "")}
    means = [np.mean([float(row[key]) for row in rows]) for key in ("ax", "ay", "az", "mx", "my", "mz")]
    assert means == pytest.approx([0, 0, 0, 0, 22.8, -41.1], abs=0.02)
    assert all(0 < float(row["accuracy_tilt_deg"]) < float(row["accuracy_heading_deg"]) < 5 for row in rows)


def test_the_options_of_replay_apply(recording, tmp_path):
    assert align(recording, "--reference", IDS[1], "--start", 1, "--end", 2, "-o", tmp_path / "out.csv") == ""
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (rows[0]["t"], rows[-1]["t"], len(rows)) == ("1.0", "2.0", 102)
    assert np.mean([float(row["mx"]) for row in rows]) == pytest.approx(0.96 * 41.1, abs=0.05)


@pytest.mark.parametrize(
    ("options", "problem"), [(["--start", 9], "leave nothing"), (["--reference", "x"], "no sensor")]
)
def test_a_mistake_is_named(recording, options, problem):
    with pytest.raises(InputError, match=problem):
        align(recording, *options)


def test_the_input_is_never_overwritten(recording):
    with pytest.raises(InputError, match="one of the input files"):
        align(recording, "--output", recording)


@pytest.mark.parametrize(("unit", "is_wide"), [("_uT", True), ("", False)])
def test_the_fields_stated_unit_counts_as_in_replay(tmp_path, unit, is_wide):
    samples = "".join(f"{k / 50},0,0,9.81,0,50,-100\n" for k in range(100))
    (tmp_path / "strong.csv").write_text(f"t,ax,ay,az,mx{unit},my{unit},mz{unit}\n{samples}")
    *_, last = csv.DictReader(io.StringIO(align(tmp_path / "strong.csv")))
    assert (float(last["accuracy_heading_deg"]) == 180) == is_wide
