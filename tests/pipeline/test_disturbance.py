"""Magnets, iron and ruined fields."""

import numpy as np
import pytest

from tests.support.rig import FIELD, ONE, POSE, Run, Unit, bump, during, field, ramp, turn

MAGNET = [14, -6, 9]
both = pytest.mark.parametrize("gyro", [False, True])


def covered(run, t, name="1"):
    return abs(run.miss(run.at(t), name)[2]) <= run.entry(t, name)["accuracy_deg"]["heading"]


@both
@pytest.mark.parametrize("rise", [0.01, 0.4, 2])
@pytest.mark.parametrize("magnet", [MAGNET, [0, 0, 2], [12, 0, 0], [1, 2, 0], [-40, 20, 30], [22, -8, 10]])
def test_a_magnet_is_seen_and_the_heading_held_until_it_leaves(magnet, rise, gyro):
    run = Run([Unit(field=during(4, 9, magnet, rise=rise), gyro=gyro)], 14, alike_until=4)
    assert run.states(4.1 + rise, 9) == {"disturbed"}
    assert run.flags(8) == {"field_changed", "heading_held"}
    assert run.error(4.1 + rise, 9) < 0.2
    assert run.states(9.8 + rise, 14) == {"still"}
    assert run.error(10 + rise, 14) < 0.2


def test_only_a_gyroscope_tells_a_turn_from_a_field_that_swings_round():
    def swinging(t):
        return turn("z", 40 * ramp(t, 3, 4) - 40 * ramp(t, 7, 8)).apply(FIELD)

    run = Run([Unit(field=swinging, gyro=True), Unit(field=swinging)], 10)
    assert run.states(3.1, 8) == {"disturbed"}
    assert run.error(1, 10) < 0.3
    assert run.states(9, 10) == run.states(5, 7, "2") == {"still"}


@both
@pytest.mark.parametrize("iron", [(0, 0, 0), (1.5, -1, 1)])
@pytest.mark.parametrize("degrees", [10, 90, 180])
def test_a_real_turn_is_no_disturbance(degrees, iron, gyro):
    unit = Unit(lambda t: turn("z", degrees * ramp(t, 3, 4.5)) * POSE, hard_iron=iron, gyro=gyro)
    run = Run([unit], 8, alike_until=3)
    assert run.states(0, 8) == {"moving", "still"}
    assert covered(run, 8) or any(iron)


@both
def test_a_bump_keeps_the_heading(gyro):
    run = Run(
        [
            Unit(
                field=during(3.1, 99, MAGNET),
                force=lambda t: bump(3)(t) + bump(6, 1)(t) - bump(99)(t),
                gyro=gyro,
            )
        ],
        10,
    )
    assert run.states(3.9, 6) == run.states(7.7, 10) == {"disturbed"}
    assert run.error(3.9, 6) < 0.2
    assert run.error(7.7, 10) < 0.2


@pytest.mark.parametrize("rate_hz", [10, 0.25])
@pytest.mark.parametrize("shaken", [False, True])
@pytest.mark.parametrize(
    ("degrees", "magnet_at"), [(90, 5.05), (90, 5.5), (90, 6.2), (-60, 6.8), (12, 6.1), (3, 6.8)]
)
def test_a_heading_from_before_a_turn_is_never_passed_off_as_good(degrees, magnet_at, shaken, rate_hz):
    unit = Unit(lambda t: turn("z", degrees * ramp(t, 5, 6)) * POSE, during(magnet_at, 99, MAGNET))
    unit.force = bump(5, 1) if shaken else None
    run = Run([unit], 12, alike_until=4, solver={"rate_hz": rate_hz})
    assert run.states(8, 12) == {"disturbed"}
    assert covered(run, 12)


@pytest.mark.parametrize("when", [3.02, 3.05])
@pytest.mark.parametrize("degrees", [40, 90, 170])
def test_a_turn_within_one_hop_is_no_disturbance(degrees, when):
    assert "disturbed" not in Run([Unit(lambda t: turn("z", degrees * (t > when)) * POSE)], 5).states(0, 5)


def test_a_magnet_that_is_waved_about_leaves_the_heading_held():
    def waved(t):
        return FIELD + (t > 3)[:, None] * (
            np.outer(1.2 + np.sin(3 * t), MAGNET) + np.outer(np.cos(5 * t), [0, 8, 0])
        )

    run = Run([Unit(field=waved)], 20)
    assert run.error(1, 20) < 0.2


def test_tilt_stays_live_while_the_heading_is_held():
    run = Run([Unit(lambda t: turn("x", 1.5 * (t > 5)) * POSE, during(3, 99, MAGNET))], 7)
    assert "heading_held" in run.flags(7)
    assert run.error(6, 7) < 0.1


@both
@pytest.mark.parametrize(("axis", "when"), [("x", 3), ("x", 5), ("z", 5)])
def test_a_new_pose_keeps_the_baseline_and_loses_the_heading(axis, when, gyro):
    unit = Unit(lambda t: turn(axis, 60 * ramp(t, when, when + 1)) * POSE, during(3.2, 10, MAGNET), gyro=gyro)
    run = Run([unit], 12, alike_until=3)
    assert run.states(when + 0.3, when + 1) == {"moving"}
    assert run.states(7, 10) == {"disturbed"}
    assert run.flags(9) == ({"field_changed", "tracked"} if gyro else {"field_changed"})
    assert run.tilt_error(run.at(9)) < 0.05
    assert covered(run, 9)
    assert run.states(10.8, 12) == {"still"}
    assert run.error(10.8, 12) < 0.15


@pytest.mark.parametrize(
    ("after", "state"),
    [
        (field(64.5, 50.4), "still"),
        (field(70, 44), "still"),
        (field(62, 53.5), "disturbed"),
        (field(51), "disturbed"),
    ],
)
def test_across_poses_the_limits_are_10_percent_and_10_degrees(after, state):
    unit = Unit(lambda t: turn("y", 70 * ramp(t, 2, 3)) * POSE, during(2.5, 99, after - FIELD))
    assert Run([unit], 6).states(3.8, 6) == {state}


def test_a_change_that_all_share_is_accepted_after_a_minute():
    run = Run([Unit(turn("x", 40 * n), during(3, 999, MAGNET)) for n in range(3)], 66, rate=20)
    for name in "123":
        assert run.states(3.2, 62.9, name) == {"disturbed"}
        assert run.states(63.1, 66, name) == {"still"}


def test_a_change_that_one_unit_sees_is_not_accepted_beside_clean_ones():
    run = Run([Unit(field=during(3, 999, MAGNET)), Unit()], 320, rate=10, solver={"rate_hz": 1})
    assert run.states(4, 320) == {"disturbed"}
    assert run.error(4, 320) < 0.5


def test_a_lone_unit_accepts_a_change_late_and_says_how_unsure_it_is():
    run = Run([Unit(field=during(3, 999, MAGNET))], 320, rate=10, solver={"rate_hz": 1})
    assert run.states(4, 300) == {"disturbed"}
    assert run.states(310, 320) == {"still"}
    assert covered(run, 320)


def test_a_field_that_drifts_with_heat_is_followed():
    run = Run(
        [Unit(field=lambda t: np.outer(1 + 0.03 * t / 600, FIELD))], 600, rate=10, solver={"rate_hz": 1}
    )
    assert run.states(3, 600) == {"still"}


@pytest.mark.parametrize("odd", [field(48), field(62, 65), field(62, 33)])
def test_a_unit_that_differs_from_the_others_from_the_start(odd):
    run = Run([Unit(field=during(0, 4, odd - FIELD)), Unit(), Unit(), Unit()], 6)
    assert run.states(0.7, 4) == {"disturbed"}
    assert run.flags(3) == {"field_differs"}
    assert run.states(0.5, 6, "2") == run.states(4.8, 6) == {"still"}


def test_units_in_one_room_may_disagree_by_13_degrees():
    run = Run(
        [Unit(field=field(dip, strength)) for dip, strength in [(60, 45), (64, 48), (66, 50), (73, 47)]], 3
    )
    assert not run.at(3).state.any()


@pytest.mark.parametrize("late", [0, 0.04, 0.7])
def test_a_ruined_field(late):
    dips = [-70, -35, 0, 35, 70]
    units = [
        Unit(turn("x", dip), field(dip), sends=lambda t, n=n: t >= late * n) for n, dip in enumerate(dips)
    ]
    run = Run(units, 70, rate=50)
    for name in "12345":
        assert run.states(0.6 + 4 * late, 70, name) == {"disturbed"}
        assert run.entry(70, name)["accuracy_deg"]["heading"] == 180
        assert run.tilt_error(run.at(70), name) < 0.05
    assert late > 0.1 or "still" not in run.states(0, 70)


def test_a_majority_proves_nothing_but_a_clean_past_or_the_site_does():
    units = [Unit(), Unit(), Unit(), Unit(field=field(10))]
    assert set(Run(units, 2).at(2).heading_deg) == {180}
    assert Run(units, 2, field={"dip_deg": 62}).at(2).state.tolist() == [0, 0, 0, 2]
    units[3].sends = lambda t: t > 4
    assert Run(units, 6).at(6).state.tolist() == [0, 0, 0, 2]


def test_a_field_that_changes_with_each_pose_asks_for_calibration():
    def tumbling(t):
        return turn("x", 90 * ramp(t, 2, 3) + 90 * ramp(t, 8, 9)) * turn("y", 120 * ramp(t, 5, 6)) * POSE

    run = Run([Unit(tumbling, hard_iron=(9, -7, 12)), Unit(tumbling)], 11)
    assert "needs_calibration" not in run.flags(4.9)
    assert "needs_calibration" in run.flags(11)
    assert run.flags(11, "2") == set()


def test_a_step_in_the_field_is_not_taken_for_noise():
    run = Run([Unit(field=during(2.999, 9, [9, 0, 0], rise=1e-4))], 4, noise=0)
    assert run.states(3.1, 4) == {"disturbed"}
    assert run.error(3.1, 4) < 0.001


@pytest.mark.parametrize(("degrees", "seconds"), [(25, 0.6), (-70, 1), (120, 1)])
def test_a_unit_that_is_turned_by_hand_into_a_magnets_reach(degrees, seconds):
    turned = lambda t: turn("z", degrees * ramp(t, 2, 2 + seconds)) * POSE  # noqa: E731
    run = Run([Unit(turned, during(2, 9, MAGNET, rise=seconds), bump(2, seconds))], 4, rate=50)
    assert run.states(3.7, 4) == {"disturbed"}
    assert covered(run, 4)


def test_turns_with_hard_iron_hold_no_heading_and_ask_for_calibration():
    def turned(t):
        return turn("z", 90 * sum(ramp(t, start, start + 1) for start in (1, 3, 5, 7)))

    run = Run([Unit(turned, hard_iron=(6, -5, 6))], 9, rate=50)
    assert all("heading_held" not in run.flags(t) for t in (2.9, 4.9, 6.9, 8.9))
    assert run.flags(9) == {"needs_calibration"}
    assert covered(run, 9)


def test_a_step_that_is_as_likely_a_turn_as_a_magnet_has_a_bound_for_both():
    turned = Unit(lambda t: turn("z", 90 * (t > 2)), during(2, 9, 0.15 * FIELD))
    magnet = Unit(field=during(2, 9, turn("z", -90).apply(1.15 * FIELD) - FIELD))
    run = Run([turned, magnet], 3, rate=50)
    assert covered(run, 3)
    assert run.error(3, name="2") < 0.3


def test_a_smooth_turn_into_a_stronger_field_holds_no_heading():
    run = Run([Unit(lambda t: turn("z", 70 * ramp(t, 2, 3)), during(2, 9, 0.3 * FIELD, rise=1))], 4, rate=50)
    assert run.flags(4) == {"field_changed"}
    assert run.error(4) < 0.3


def test_a_turn_by_hand_is_a_new_pose_with_its_wider_limits():
    turned = lambda t: turn("z", 40 * ramp(t, 2, 3)) * POSE  # noqa: E731
    run = Run([Unit(turned, during(2.5, 9, 0.05 * FIELD), bump(2, 1))], 4, rate=50)
    assert run.states(3.7, 4) == {"still"}


@pytest.mark.parametrize("degrees", [0, 15])
@pytest.mark.parametrize("absence", [{"force": bump(3, 2.5)}, {"sends": lambda t: (t < 3) | (t > 5.5)}])
def test_the_heading_outlasts_any_absence_after_which_the_unit_reads_the_same(absence, degrees):
    unit = Unit(lambda t: turn("z", degrees * (t > 4)) * POSE, during(1, 9, MAGNET), **absence)
    run = Run([unit], 6.5, rate=50)
    assert ("heading_held" in run.flags(6.5)) == (degrees == 0)
    assert covered(run, 6.5)


def test_a_gyroscope_cannot_deny_a_turn_in_samples_that_were_lost():
    unit = Unit(lambda t: turn("z", 40 * (t > 2.3)) * POSE, sends=lambda t: (t < 2) | (t > 2.6), gyro=True)
    run = Run([unit], 3.5, rate=50)
    assert run.states(3.3, 3.5) == {"still"}


def test_a_stated_strength_is_not_taken_for_another_scale():
    assert Run([Unit(field=2 * FIELD)], 1, field={"strength": 48}).flags(1) == {"field_differs"}


def test_a_disturbed_reference_has_a_heading_bound_too():
    run = Run([Unit(), Unit(field=field(10))], 1, sensors={"1": {"reference": ONE}})
    assert set(run.at(1).heading_deg) == {180}
