"""Still units, in the earth's frame and in that of references."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.support.rig import FIELD, ONE, POSE, Run, Unit, during, field, ramp, rotation, table, turn, wxyz

WORLD = Rotation.from_euler("xyz", [100, 20, -65], degrees=True)


def largest_error(snapshot, truth):
    rows = [snapshot.ids.index(str(number + 1)) for number in range(len(truth))]
    return np.degrees((rotation(snapshot.q[rows]) * truth.inv()).magnitude()).max()


def check_both_frames(truth, earth):
    units = [Unit(attitude, earth) for attitude in truth]
    last = Run(units, 0.6, noise=0, rate=20).snapshots[-1]
    assert last.frame == "enu"
    assert largest_error(last, truth) < 0.001
    stated = {str(row + 1): {"reference": table(WORLD * truth[row])} for row in {0, len(truth) // 2}}
    last = Run(units, 0.6, noise=0, rate=20, sensors=stated).snapshots[-1]
    assert (last.frame, last.flags) == ("reference", ())
    assert largest_error(last, WORLD * truth) < 0.001
    assert not last.state.any()


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.integers(1, 64), st.floats(-85, 85))
def test_random_noise_free_layouts(seed, count, dip):
    check_both_frames(Rotation.random(count, np.random.default_rng(seed)), field(dip))


def test_all_24_axis_aligned_poses_together_and_alone():
    poses = Rotation.create_group("O")
    check_both_frames(poses, FIELD)
    for row in range(24):
        check_both_frames(poses[row : row + 1], FIELD)


def test_the_papers_experiment():
    squares = []
    for seed in range(12):
        truth = Rotation.random(9, np.random.default_rng(seed))
        run = Run([Unit(attitude) for attitude in truth], 5, seed=seed, sensors={"1": {"reference": ONE}})
        assert set(run.at(5).window_s) == {5}
        squares += [run.error(5, name=name, world=truth[0].inv()) ** 2 for name in "23456789"]
    assert np.sqrt(np.mean(squares)) < 0.025


def test_a_magnetometers_scale_is_of_no_account():
    run = Run([Unit(mag_scale=scale) for scale in (1, 1, 1, 1, 1e-6, 1e3, 0.01, 1 / 48, 20)], 3)
    for name in "123456789":
        assert run.states(0.5, 3, name) == {"still"}
        assert run.error(3, name=name) < 0.05


def test_gravity_first_keeps_a_difference_in_dip_out_of_the_tilt():
    units = [Unit(field=field(60)), Unit(field=field(68))]
    first, equal = Run(units, 1, noise=0), Run(units, 1, noise=0, solver={"gravity_weight": 1})
    assert first.tilt_error(first.at(1)) == pytest.approx(4 / 101, abs=1e-3)
    assert equal.tilt_error(equal.at(1)) == pytest.approx(2, abs=1e-3)
    assert equal.entry(1)["accuracy_deg"]["tilt"] > 2


def test_declination_gives_true_north():
    run = Run([Unit(field=turn("z", -12).apply(FIELD))], 1, noise=0, field={"declination_deg": 12})
    assert run.error(1) < 1e-6


def test_axis_maps_mend_a_magnetometer_that_is_mounted_otherwise():
    def swap(batch):
        batch.mag[:] = batch.mag[:, [1, 0, 2]] * (1, 1, -1)
        batch.accel[:] *= (-1, -1, 1)

    run = Run([Unit()], 1, spoil=swap, sensors={"1": {"mag_axes": "y,x,-z", "accel_axes": "-x,-y,z"}})
    assert run.error(1) < 0.1


def test_units_join_leave_and_return():
    units = [
        Unit(),
        Unit(turn("x", 90), sends=lambda t: t > 2),
        Unit(turn("y", 180), sends=lambda t: (t < 1) | (t > 4)),
    ]
    run = Run(units, 6)
    assert run.at(2).ids == ("1", "3")
    assert run.states(2.1, 4, "3") == {"offline"}
    assert run.entry(4, "3")["q"] == run.entry(1.9, "3")["q"]
    assert run.entry(4, "3")["age_s"] == pytest.approx(3, abs=0.01)
    for name in "123":
        assert run.states(4.6, 6, name) == {"still"}
        assert run.error(4.6, 6, name) < 0.12
    assert all(snapshot.solver["warm"] and snapshot.solver["converged"] for snapshot in run.between(0.6, 6))


def test_the_alignment_is_held_while_the_reference_moves():
    units = [Unit(lambda t: turn("x", 80 * ramp(t, 2, 3)) * POSE), Unit(turn("y", 30))]
    run = Run(units, 3, sensors={"1": {"reference": ONE}})
    assert run.entry(0.3, "2")["q"] is None
    assert run.flags(0.3, "2") == {"no_reference"}
    assert {snapshot.flags for snapshot in run.between(2.1, 3)} == {("reference_held",)}
    assert run.error(1, 3, "2", POSE.inv()) < 0.1


def test_a_reference_that_never_sends_is_named():
    run = Run([Unit()], 1, sensors={"absent": {"reference": ONE}})
    assert run.entry(1, "absent") | {"state": "offline", "q": None, "age_s": None} == run.entry(1, "absent")
    assert "no_data" in run.flags(1, "absent")
    assert run.at(1).flags == ("no_reference",)


def test_a_disturbed_reference_serves_last_and_widens_every_bound():
    units = [Unit(field=during(3, 9, [15, 0, 10])), Unit(turn("y", 30)), Unit(turn("x", 70))]
    alone = Run(units, 5, sensors={"1": {"reference": ONE}})
    assert alone.at(5).flags == ("reference_disturbed",)
    assert alone.error(1, 5, "2", POSE.inv()) < 0.1
    assert (
        alone.entry(5, "2")["accuracy_deg"]["heading"]
        > alone.entry(2.9, "2")["accuracy_deg"]["heading"] + 0.1
    )
    beside = Run(
        units, 5, sensors={"1": {"reference": table(POSE)}, "3": {"reference": table(turn("x", 70))}}
    )
    assert beside.at(5).flags == ()


def test_references_that_contradict_each_other_are_flagged_and_widen_the_bounds():
    run = Run(
        [Unit(), Unit(), Unit()],
        1,
        sensors={"1": {"reference": ONE}, "2": {"reference": table(turn("x", 30))}},
    )
    assert run.at(1).flags == ("references_disagree",)
    assert np.hypot(*run.entry(1, "3")["accuracy_deg"].values()) > 15


def test_the_sign_is_continuous_through_full_turns():
    run = Run([Unit(lambda t: turn("x", 200 * t) * POSE)], 6)
    q = np.array([snapshot.q[0] for snapshot in run.snapshots])
    assert np.vecdot(q[1:], q[:-1]).min() > 0.9
    assert np.vecdot(q, wxyz(POSE)).min() < -0.9
