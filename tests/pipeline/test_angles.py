import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from starwatch import EstimatorConfig
from tests.support.rig import FIELD, GRAVITY, ONE, POSE, Run, Unit, table, turn

HINGE = {"name": "hinge", "a": "1", "b": "2"}


def test_a_hinge_is_the_same_in_any_frame():
    units = [Unit(), Unit(POSE * turn("x", 25)), Unit(turn("y", 70))]
    plain, framed = (
        Run(units, 2, angles=[HINGE], sensors=sensors).snapshots[-1].to_message()["angles"]["hinge"]
        for sensors in ({}, {"3": {"reference": ONE}})
    )
    assert plain["q"] == pytest.approx(table(turn("x", 25)), abs=1e-3)
    assert plain["angle_deg"] == pytest.approx(25, abs=0.05)
    assert (plain["a"], plain["b"], plain["flags"]) == ("1", "2", [])
    assert framed["q"] == pytest.approx(plain["q"], abs=1e-8)
    assert framed["accuracy_deg"] == plain["accuracy_deg"]


def test_the_bound_holds_for_units_with_ordinary_errors():
    rng, poses = np.random.default_rng(0), Rotation.random(200, 1)
    units = [Unit(pose, FIELD + rng.normal(0, 0.38, 3), GRAVITY + rng.normal(0, 0.085, 3)) for pose in poses]
    angles = [{"name": str(k), "a": str(k + 1), "b": str(k + 2)} for k in range(0, 200, 2)]
    measured = Run(units, 1.5, rate=50, angles=angles).snapshots[-1].angles
    shares = [
        np.degrees(
            (
                Rotation.from_quat(angle.q, scalar_first=True).inv() * poses[int(k)].inv() * poses[int(k) + 1]
            ).magnitude()
        )
        / angle.accuracy_deg
        for k, angle in measured.items()
    ]
    assert np.mean(np.less(shares, 1)) >= 0.95
    assert np.median(shares) > 0.25


def test_zeroing_both_units_zeroes_the_angle():
    run = Run([Unit(), Unit(POSE * turn("x", 25))], 2, angles=[HINGE])
    run.pipeline.zero()
    assert run.pipeline.tick(2.1).angles["hinge"].angle_deg < 0.01


def test_an_unknown_or_offline_unit_gives_null_and_a_flag():
    angles = [HINGE, {"name": "typo", "a": "1", "b": "nobody"}]
    run = Run([Unit(), Unit(sends=lambda t: t < 1)], 3, angles=angles)
    assert run.at(1).angles["hinge"].angle_deg < 0.1
    last = run.snapshots[-1].to_message()
    nothing = {"a": "1", "q": None, "angle_deg": None, "accuracy_deg": None}
    assert last["angles"] == {
        "hinge": nothing | {"b": "2", "flags": ["unit_offline"]},
        "typo": nothing | {"b": "nobody", "flags": ["unit_unknown"]},
    }
    assert last["sensors"]["1"]["state"] == "still"


def test_with_no_frame_there_is_no_angle():
    run = Run([Unit(), Unit()], 1, angles=[HINGE], sensors={"absent": {"reference": ONE}})
    assert run.snapshots[-1].angles["hinge"].flags == ("unit_has_no_attitude",)


def test_a_snapshot_has_no_key_for_what_is_not_configured():
    assert {"angles", "events"}.isdisjoint(Run([Unit()], 1).snapshots[-1].to_message())


@pytest.mark.parametrize(
    ("angles", "problem"), [([HINGE, HINGE], "its own name"), ([HINGE | {"b": 1}], "two different sensors")]
)
def test_mistakes_in_the_config_are_named(angles, problem):
    with pytest.raises(ValidationError, match=problem):
        EstimatorConfig.model_validate({"angles": angles})
