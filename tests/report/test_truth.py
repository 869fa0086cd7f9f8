from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from starwatch.report.truth import frame_of, read_truth
from starwatch_drivers.errors import InputError


@pytest.fixture
def truth(tmp_path):
    def read(text, name="truth.csv"):
        (tmp_path / name).write_text(text)
        return read_truth(Path(tmp_path / name))

    return read


def test_rows_are_interpolated_as_scipy_does_whatever_their_order_and_sign(truth):
    turns = Rotation.from_rotvec([[0, 0, 0], [0.5, 0.2, 0], [1, 0, 2]])
    q = turns.as_quat()[:, [3, 0, 1, 2]] * [[1], [-1], [1]]
    rows = [f"{at},a,{','.join(map(str, q[at]))}\n" for at in (2, 0, 1)]
    t = np.array([0, 0.3, 1.5, 2])
    found = truth("t,sensor,qw,qx,qy,qz\n" + "".join(rows)).at(["b", "a"], t)
    assert np.isnan(found[:, 0]).all()
    miss = Rotation.from_quat(found[:, 1, [1, 2, 3, 0]]) * Slerp([0, 1, 2], turns)(t).inv()
    assert miss.magnitude().max() < 1e-12


def test_nothing_is_made_up_in_gaps_or_outside(truth):
    table = "t,qw,qx,qy,qz\n0,1,0,0,0\n5,1,0,0,0\n10,1,0,0,0\n20,0,1,0,0\n"
    table += "20.1,nan,nan,nan,nan\n20.2,0,0,0,0\n21,0,1,0,0\n"
    found = truth(table).at(["a"], np.array([-1, 7, 15, 20, 20.15, 20.5, 21.05, 22]))
    assert np.isfinite(found[:, 0, 0]).tolist() == [False, True, False, True, False, False, True, False]


@pytest.mark.parametrize(
    "table",
    [
        "sensor,qw,qx,qy,qz\na,0.6,0,0.8,0\n",
        "t,ax,ay,az,mx,my,mz,qw,qx,qy,qz,movement\n0,0,0,9.8,1,2,3,0.6,0,0.8,0,0\n9,0,0,9.8,1,2,3,0.6,0,0.8,0,0\n",
        "Survey\n\nTime (s);Sensor;x;y;z;Q_x;Q_y;Q_z;Q_w\n0,5;a;7;8;9;0;0,8;0;0,6\n",
        "t,sensor,qw,qx,qy,qz\ns,-,-,-,-,-\n0,a,0.6,0,0.8,0\n",
    ],
    ids=["fixed attitudes", "a recording", "a spreadsheet", "a row of units"],
)
def test_columns_are_found_by_name(truth, table):
    assert truth(table).at(["a"], np.array([3.0]))[0, 0] == pytest.approx([0.6, 0, 0.8, 0])


def test_a_table_with_no_sensor_goes_by_its_name(truth):
    table, t = "t,qw,qx,qy,qz\n0,1,0,0,0\n", np.zeros(1)
    assert np.isfinite(truth(table, "b.truth.csv").at(["a", "b"], t)[0, :, 0]).tolist() == [False, True]
    with pytest.raises(InputError, match="no sensor column"):
        truth(table).at(["a", "b"], t)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "no table of attitudes"),
        ("t,ax,ay,az\n0,1,2,3\n", "no quaternion"),
        ("t,qw,qx,qy,qz\n0,1,0,0,0\n1,30,0,0,0\n", "line 3: a rotation has length 1"),
        ("frame,qw,qx,qy,qz\n0,1,0,0,0\n1,0,1,0,0\n", "no column t"),
        ("t,qw,qx,qy,qz,qx\n0,1,0,0,0,0\n", "twice"),
    ],
)
def test_a_bad_table_is_refused(truth, table, message):
    with pytest.raises(InputError, match=message):
        truth(table)


def test_the_frame_holds_while_the_reference_moves():
    true = np.array([[[1.0, 0, 0, 0]], [[0.6, 0.8, 0, 0]], [[0, 1, 0, 0]], [[0, 0, 1, 0]]])
    serving = np.array([[False], [True], [False], [True]])
    rotations = frame_of(np.array([[1.0, 0, 0, 0]]), true, serving, np.full(4, np.nan))
    assert np.isnan(rotations[0]).all()
    assert abs(
        np.vecdot(rotations[1:], [[0.6, -0.8, 0, 0], [0.6, -0.8, 0, 0], [0, 0, 1, 0]])
    ) == pytest.approx(1)
