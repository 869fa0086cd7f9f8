"""Public recordings, against optical truth and against a vendor's own orientation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Batch, Pipeline, open_recording, snapshots
from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import DISTURBED, MOVING, STILL, flag_names
from tests.support.rig import turn, wxyz

both = pytest.mark.parametrize("gyro", [True, False])


def replaying(*paths, gyro):
    batches = open_recording(list(paths)).batches()
    kept = (Batch(b.ids, b.sensor, b.t, b.accel, b.mag, b.gyro if gyro else None) for b in batches)
    return snapshots(kept, Pipeline())


@cache
def replay(path, gyro):
    return list(replaying(path, gyro=gyro))


@cache
def broad(data, name, gyro):
    """Columns: time, state, error, tilt error, heading error, and the two bounds."""
    truth = np.genfromtxt(data / f"broad/{name}.truth.csv", delimiter=",", skip_header=1)
    truth = truth[np.isfinite(truth).all(axis=1)]
    run = replay(data / f"broad/{name}.csv", gyro=gyro)
    q = np.array([s.q[0] for s in run])
    true = quat.normalize(truth[[np.abs(truth[:, 0] - s.t).argmin() for s in run], 1:5])
    t, state, *bounds = np.array(
        [(round(s.t, 3), s.state[0], s.tilt_deg[0], s.heading_deg[0]) for s in run]
    ).T
    return t, state, quat.angle_deg(q, true), *quat.tilt_and_heading_error_deg(q, true), *bounds


@both
def test_a_magnet_is_brought_near(data, gyro):
    t, state, error, *_ = broad(data, "magnet_nearby", gyro)
    assert set(state[(t > 21) & (t <= 33)]) == {STILL}
    assert set(state[(t >= 35) & (t <= 37)]) == {DISTURBED}
    assert error[(t >= 30) & (t <= 37)].max() < 1


@both
def test_rests_raise_no_false_alarm_and_have_a_tight_bound(data, gyro):
    t, state, *_, heading_bound = broad(data, "rests", gyro)
    assert set(state[((t > 26) & (t < 35.2)) | ((t > 69) & (t < 75.8))]) == {STILL}
    assert set(state[(t > 36) & (t < 67)]) == {MOVING}
    assert np.median(heading_bound[state == STILL]) < 4


@both
@pytest.mark.parametrize("name", ["rests", "magnet_nearby", "magnet_attached"])
def test_the_truth_lies_within_the_bounds_in_every_state(data, name, gyro):
    _, state, _, tilt, heading, tilt_bound, heading_bound = broad(data, name, gyro)
    inside = (tilt <= tilt_bound) & (heading <= heading_bound)
    assert min(inside[state == each].mean() for each in set(state)) >= 0.9


@both
def test_five_worn_units_agree_with_their_vendor(data, gyro):
    paths = sorted((data / "xsens").glob("MT_*.txt"))
    snapshot = next(s for s in replaying(*paths, gyro=gyro) if s.t > 5.45)
    vendor = []
    for name in snapshot.ids:
        path = next(path for path in paths if name in path.name)
        matrices = np.genfromtxt(path, delimiter="\t", skip_header=6, max_rows=550)[50:, -9:]
        vendor.append(wxyz(turn("z", 90) * Rotation.from_matrix(matrices.reshape(-1, 3, 3).mT).mean()))
    first = snapshot.ids.index("00B421AF")
    ours = quat.multiply(quat.multiply(vendor[first], quat.conjugate(snapshot.q[first])), snapshot.q)
    assert set(snapshot.state) == {STILL}
    assert quat.angle_deg(ours, np.array(vendor)).max() < 2
    assert quat.tilt_and_heading_error_deg(ours, np.array(vendor))[0].max() < 0.8


def test_a_unit_in_motion_is_tracked(data):
    t, _, error, tilt, *_ = broad(data, "rests", gyro=True)
    moving = (t > 36) & (t < 67)
    assert np.sqrt(np.mean(error[moving] ** 2)) < 1.3  # VQF has 1.34°
    assert np.sqrt(np.mean(tilt[moving] ** 2)) < 0.6


def test_a_real_unit_with_scrambled_axes_and_hard_iron_corrects_itself(data):
    clean = Batch.join(list(open_recording([data / "broad/rests.csv"]).batches()))
    scrambled = replace(clean, mag=clean.mag[:, [2, 0, 1]] * [1, -1, 1] + [20, -10, 20])
    as_recorded = replay(data / "broad/rests.csv", gyro=True)
    corrected = list(snapshots([scrambled], Pipeline()))
    at_rest = next(number for number, snapshot in enumerate(corrected) if snapshot.t > 75)
    assert flag_names(int(as_recorded[at_rest].sensor_flags[0])) == ()
    assert flag_names(int(corrected[at_rest].sensor_flags[0])) == ("self_calibrated",)
    assert (
        quat.angle_deg(as_recorded[at_rest].q[0], corrected[at_rest].q[0])
        < corrected[at_rest].heading_deg[0]
        < 8
    )
