import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch_drivers.errors import InputError
from tests.support.graphs import measure, some_pairs
from tests.support.programs import starwatch


def solve(*arguments):
    return CliRunner().invoke(app, ["solve", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture
def survey(tmp_path):
    graph = measure(some_pairs(8, 1), 0.2, wrong_share=0.04)
    rows = [
        f"u{a},u{b},{w},{x},{y},{z},0.2" for a, b, (w, x, y, z) in zip(graph.a, graph.b, graph.q, strict=True)
    ]
    path = tmp_path / "survey.csv"
    path.write_text("\n".join(["a,b,w,x,y,z,sigma_deg", *rows, "=1+1,\x1b[2J,1,0,0,0,1"]))
    return graph, path


def test_json_of_a_public_graph(data):
    done = starwatch("solve", data / "graphs" / "smallGrid3D.g2o", "--unweighted", "--format", "json")
    result = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert result["cost"] == pytest.approx(38.79809, rel=1e-6)
    assert (result["certified"], result["outliers"], len(result["attitudes"])) == (True, [], 125)
    assert result["seconds"] > 0


def test_robust_with_a_reference(survey):
    graph, path = survey
    truth = graph.truth.as_quat(scalar_first=True)
    result = json.loads(
        solve(path, "--robust", "--format=json", f"--reference=u3={','.join(map(str, truth[3]))}")
    )
    (wrong,) = np.flatnonzero(graph.wrong)
    assert result["outliers"] == [[f"u{graph.a[wrong]}", f"u{graph.b[wrong]}"]]
    assert result["outlier_lines"] == [wrong + 2]
    assert np.argmax(result["residuals_deg"]) == wrong
    solved = np.array([[result["attitudes"][f"u{unit}"][part] for part in "wxyz"] for unit in range(8)])
    assert np.degrees(2 * np.arccos(np.minimum(np.abs(np.vecdot(solved, truth)), 1))).max() < 0.3
    assert [part["anchored"] for part in result["components"]] == [True, False]


def test_text_names_wrong_links_and_loose_components(survey):
    text = solve(survey[1], "--robust", "--reference", "u0")
    for words in ("10 nodes and 29 links", "Set aside 1 wrong link", "Unanchored: 1 of 2", "\\x1b[2J"):
        assert words in text
    assert "\x1b" not in text


def test_csv_holds_no_formula(survey):
    rows = list(csv.reader(solve(survey[1], "--format", "csv", "--reference", "=1+1").splitlines()))
    assert rows[-2] == ["'=1+1", "1.0", "0.0", "0.0", "0.0", "2", "true"]


@pytest.mark.parametrize(
    ("references", "words"),
    [
        (["u9"], "no link names"),
        (["u1=1,0"], "four numbers"),
        (["u1=2,0,0,0"], "length 2"),
        (["u1", "u1=0,1,0,0"], "two attitudes"),
    ],
)
def test_bad_references(survey, references, words):
    with pytest.raises(InputError, match=words):
        solve(survey[1], *(f"--reference={reference}" for reference in references))


def test_bad_input_exits_2_naming_the_line(tmp_path):
    path = tmp_path / "flat.g2o"
    path.write_text("# flat\nVERTEX_SE2 0 0 0 0\n")
    done = starwatch("solve", path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"starwatch: {path}: line 2:")
    assert done.stderr.count("\n") == 1
