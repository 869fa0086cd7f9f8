import csv

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.simulation import Scenario, paper_rig
from starwatch.simulation.gyroscopes import GRADES
from tests.support.programs import output_of, replayed, starwatch
from tests.support.rig import rotation


@pytest.mark.parametrize("suffix", ["sw12", "csv"])
def test_a_replay_of_the_recording_matches_its_truth(tmp_path, suffix):
    path = tmp_path / f"rig.{suffix}"
    output_of("simulate", path, "--scenario", "all", "--duration", 12)
    with (tmp_path / "rig.truth.csv").open() as file:
        truth = {(float(t), name): [*map(float, q)] for t, name, *q in list(csv.reader(file))[1:]}
    states = set()
    for snapshot in replayed(path):
        for name, entry in snapshot["sensors"].items():
            states.add((name, entry["state"]))
            error = rotation(list(entry["q"].values())) * rotation(truth[snapshot["t"], name]).inv()
            assert entry["state"] == "moving" or np.degrees(error.magnitude()) < 0.2
    assert {pair for pair in states if pair[1] not in ("still", "moving")} == {
        ("3", "disturbed"),
        ("4", "offline"),
    }


def test_the_seed_decides_the_bytes(tmp_path):
    files = [tmp_path / f"{name}.sw12" for name in "abc"]
    for path, seed in zip(files, (1, 1, 2), strict=True):
        starwatch("simulate", path, "--seed", seed, "--units", 3, "--duration", 1)
    a, b, c = (path.read_bytes() for path in files)
    assert len(a) == 3 * 200 * 18
    assert a == b != c


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ([], "--serial"),
        (["rig.xls"], ".csv"),
        (["no/rig.csv"], "another place"),
        (["r.sw12", "--rate", 50], "200 Hz"),
        (["r.sw12", "--loss", 0.1], "--serial"),
    ],
)
def test_bad_usage_names_the_cure(tmp_path, arguments, cure):
    result = starwatch("simulate", *arguments, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cure in result.stderr


def test_the_rig_lies_on_the_faces_of_a_rhombicuboctahedron():
    normals = np.array([rotation(unit.q).apply([0, 0, 1]) for unit in paper_rig()])
    faces = np.concatenate(
        [Rotation.create_group("O").apply(face) for face in ([0, 0, 1], [0, 1, 1], [1, 1, 1])]
    )
    cosines = normals @ (faces / np.linalg.norm(faces, axis=1)[:, None]).T
    assert np.allclose(cosines.max(axis=1), 1)
    assert np.linalg.matrix_rank(np.exp(normals @ normals.T)) == 9  # no two on one face


def test_the_samples_do_not_depend_on_how_they_are_asked_for():
    scenario = Scenario(paper_rig(), 3)
    pieces = [scenario.samples(start, end).mag for start, end in [(1.234, 3), (0, 1.234)]]
    assert np.array_equal(np.concatenate(pieces[::-1]), scenario.samples(0, 3).mag)


def test_a_cheap_gyroscope_has_a_bias_a_wrong_gain_and_a_range(tmp_path):
    rates = {}
    for grade in ("ideal", "cheap"):
        path = tmp_path / f"{grade}.csv"
        output_of("simulate", path, "--scenario", "tumble", "--units", 1, "--gyro-grade", grade)
        rates[grade] = np.degrees(np.loadtxt(path, delimiter=",", skiprows=1)[:, -3:])
    ones = np.ones((len(rates["ideal"]), 1))
    fit = np.linalg.lstsq(np.hstack([rates["ideal"], ones]), rates["cheap"] - rates["ideal"])[0]
    assert np.allclose(np.abs(fit[3]), 1, atol=0.01)
    assert np.allclose(np.abs(fit[:3]), np.where(np.eye(3), 0.02, np.radians(1)), atol=1e-3)
    assert np.degrees(GRADES["cheap"].read(np.full((1, 1, 3), 9.0), 0, seed=0)).max() == pytest.approx(250)
