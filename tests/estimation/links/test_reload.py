"""A reload keeps what the links have learned, as far as it still holds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.config.estimator import EstimatorConfig
from starwatch.pipeline import Pipeline
from starwatch.replay.offline import snapshots
from tests.estimation.links.rig import POSES, Rig, real_log, through
from tests.estimation.links.test_rigid import error_deg, flagged

ELSEWHERE = [{"a": "X", "b": "Y", "q": {"w": 1, "x": 0, "y": 0, "z": 0}}]


def config(body, **tables):
    return EstimatorConfig.model_validate({"rigid": [{"sensors": list(body)}]} | tables)


def last_tick(rig, reload_s=np.inf, reloaded=None):
    pipeline = Pipeline(config(rig.ids))
    for tick in snapshots([rig.batch()], pipeline):
        if abs(tick.t - reload_s) < 0.01:
            pipeline.reconfigure(reloaded)
    return tick


def test_evidence_of_motion_survives():
    rig = real_log(0)
    plain, reloaded = last_tick(rig), last_tick(rig, 7.0, config("ABC", links=ELSEWHERE))
    for one, other in zip(plain.links, reloaded.links[1:], strict=True):
        assert other["q"] == pytest.approx(one["q"], abs=1e-4)
        assert other["sigma_deg"] == pytest.approx(one["sigma_deg"], rel=0.01)


def test_a_body_with_no_compass_keeps_its_heading():
    rig = replace(real_log(0, has_field=False), duration_s=11)
    plain, reloaded = last_tick(rig), last_tick(rig, 10.5, config("ABC", links=ELSEWHERE))
    assert reloaded.q == pytest.approx(plain.q, abs=1e-4)


def test_units_stay_linked_when_those_between_them_leave_the_body():
    rig = replace(real_log(0, ids=tuple("ABCDE")), duration_s=11)
    (link,) = last_tick(rig, 10.5, config("CE")).links
    assert rig.link_error_deg(link) < 0.3 < link["sigma_deg"]


def test_a_remounted_unit_stays_flagged():
    shift = {"C": (12.5, Rotation.from_euler("y", 15, degrees=True))}
    rig = Rig(through(POSES[:3]), 15.5, rate_hz=50, remounts=shift)
    last = last_tick(rig, 15.0, config("ABC", links=ELSEWHERE))
    assert flagged(last, "rigid_remounted") == "C"
    assert error_deg(rig, last, "B") < 0.2


def test_other_axes_drop_the_links_of_that_unit_alone():
    rig = replace(real_log(0), duration_s=10.7)
    last = last_tick(rig, 10.5, config("ABC", sensors={"B": {"accel_axes": "y,-x,z"}}))
    assert [link["a"] + link["b"] for link in last.links] == ["AC"]
