"""Learning links, through the whole pipeline."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.links import LinkStage
from starwatch.estimation.states import FLAG, MOVING
from starwatch.pipeline import Pipeline
from starwatch.replay.offline import snapshots
from starwatch_drivers.samples import Batch
from tests.estimation.links.rig import POSES, Rig, by_hand, real_log, through
from tests.support.stored import STORED

REFERENCE = {"A": {"reference": {"w": 1, "x": 0, "y": 0, "z": 0}}}


def pipeline_for(body="ABC", **tables):
    return Pipeline(
        EstimatorConfig.model_validate({"rigid": [{"sensors": list(body)}], "sensors": REFERENCE} | tables)
    )


def run(rig, pipeline=None, batch=None):
    return list(snapshots([batch or rig.batch()], pipeline or pipeline_for(rig.ids)))


def at(ticks, t):
    return min(ticks, key=lambda tick: abs(tick.t - t))


def error_deg(rig, tick, names="BC"):
    """The worst error of an attitude relative to A's."""
    q = {name: Rotation.from_quat(tick.q[tick.ids.index(name)], scalar_first=True) for name in ["A", *names]}
    return max(
        np.degrees(
            (
                (q["A"].inv() * q[name]).inv() * rig.truth("A", tick.t).inv() * rig.truth(name, tick.t)
            ).magnitude()[0]
        )
        for name in names
    )


def flagged(tick, flag):
    return "".join(
        sorted(name for name, bits in zip(tick.ids, tick.sensor_flags, strict=True) if bits & FLAG[flag])
    )


@pytest.fixture(scope="module")
def learned():
    rig, pipeline = Rig(through(POSES), 14, field_difference=0.2, lever_m=0.1, rate_hz=100), pipeline_for()
    return rig, run(rig, pipeline), json.loads(json.dumps(pipeline.export_state()))


def test_three_poses_mend_a_field_that_differs_by_a_fifth(learned):
    rig, ticks, _ = learned
    before, after = at(ticks, 2.9), at(ticks, 11.9)
    assert error_deg(rig, before) > 5
    assert flagged(before, "rigid_needs_poses") == "ABC"
    assert error_deg(rig, after) < 0.2
    assert flagged(after, "rigid_needs_poses") == ""
    assert before.heading_deg[1:].min() > 5
    assert error_deg(rig, after) < after.heading_deg[1:].min() <= after.heading_deg.max() < 1


def test_learned_links_hold_in_motion(learned):
    rig, ticks, _ = learned
    moving = [tick for tick in ticks if tick.t > 12 and (tick.state == MOVING).any()]
    assert len(moving) > 10
    assert max(error_deg(rig, tick) for tick in moving) < 0.2


@pytest.mark.parametrize("seed", [0, 1, 2, 6])
def test_ten_seconds_by_hand_with_gyroscopes(seed):
    rig = real_log(seed)
    last = run(rig)[-1]
    assert [link["status"] for link in last.links] == ["used"] * 3
    assert max(map(rig.link_error_deg, last.links)) < 0.3
    assert error_deg(rig, last) < 0.3


def test_clocks_that_lag_and_samples_that_are_lost_or_clipped():
    rig = real_log(3, clock_offset_s=0.06, gyro_bias_rad_s=0.1)
    batch = rig.batch()
    batch.gyro[np.abs(batch.gyro).max(axis=1) > 2.6] = np.inf
    lost = (np.random.default_rng(0).random(len(batch)) < 0.1) | (
        (batch.sensor == 1) & (np.abs(batch.t - 4) < 0.3)
    )
    last = run(rig, batch=batch.take(~lost))[-1]
    assert len(last.links) == 3
    assert max(map(rig.link_error_deg, last.links)) < 1


@pytest.mark.parametrize("seed", range(3))
def test_ten_seconds_by_hand_without_gyroscopes(seed):
    rig = real_log(seed, has_gyro=False, offset_g=0.012, lever_m=0.03, clock_offset_s=0.005)
    links = run(rig)[-1].links
    assert len(links) >= 2
    assert all(rig.link_error_deg(link) < 1.5 * link["sigma_deg"] < 7 for link in links)


@pytest.mark.parametrize(
    "changes",
    [
        {"motion": through(POSES[:1])},
        {"motion": by_hand(0, axes=(0, 0, 1)), "has_gyro": False, "lever_m": 0.2},
        {"motion": by_hand(1, axes=(0, 0, 1))},
        {"motion": through(Rotation.from_euler("z", [[0], [90], [200]], degrees=True), 2), "has_gyro": False},
    ],
    ids=["one pose", "vertical", "vertical with gyroscopes", "level poses"],
)
def test_too_little_motion_gives_no_link_and_a_flag(changes):
    ticks = run(real_log(0, **changes))
    assert not any(tick.links for tick in ticks)
    assert flagged(ticks[-1], "rigid_needs_poses") == "ABC"


def test_gyroscopes_with_other_axes_do_not_spoil_three_poses():
    rig = Rig(through(POSES[:3], 2, 1), 8, rate_hz=50, has_gyro=True, field_difference=0.2)
    batch = rig.batch()
    ticks = run(rig, batch=replace(batch, gyro=batch.gyro[:, [1, 0, 2]] * [1, 1, -1]))
    assert not any(flagged(tick, "rigid_remounted") for tick in ticks)
    assert error_deg(rig, ticks[-1]) < 0.2


def test_units_that_are_not_on_one_body_get_no_link():
    parts = [real_log(seed).batch() for seed in range(3)]
    batch = Batch.join([part.take(part.sensor == row) for row, part in enumerate(parts)])
    assert not any(tick.links for tick in run(real_log(0), batch=batch))


def test_a_real_unit_against_one_made_from_its_optical_truth(data):
    imu, truth = (
        np.loadtxt(data / "broad" / f"magnet_attached{kind}.csv", delimiter=",", skiprows=1)
        for kind in ("", ".truth")
    )
    imu, truth = imu[imu[:, 0] < 60], truth[(truth[:, 0] < 60) & np.isfinite(truth[:, 1])]
    rig = real_log(0, ids=("A", "B"))
    optical = Rotation.from_quat(truth[:, 1:5], scalar_first=True) * rig.mounts[0].inv() * rig.mounts[1]
    rate = (optical[:-6].inv() * optical[6:]).as_rotvec() / (truth[6:, :1] - truth[:-6, :1])
    gravity = optical[3:-3].inv().apply([0, 0, 9.81])
    real = Batch(rig.ids, np.zeros(len(imu), int), imu[:, 0], imu[:, 1:4], imu[:, 7:], imu[:, 4:7])
    made = Batch(rig.ids, np.ones(len(rate), int), truth[3:-3, 0], gravity, gravity * np.nan, rate)
    (link,) = run(rig, batch=Batch.join([real, made]))[-1].links
    assert rig.link_error_deg(link) < link["sigma_deg"] < 1


def test_a_body_that_goes_offline_and_comes_back():
    rig = real_log(0)
    batch = rig.batch()
    ticks = run(rig, batch=Batch.join([batch, replace(batch, t=batch.t + 1e6).take(batch.t < 2)]))
    assert error_deg(rig, ticks[-1]) < 0.3


def test_no_magnetometer_is_needed():
    rig = real_log(0, has_field=False)
    last = run(rig)[-1]
    assert error_deg(rig, last) < 0.3
    assert last.heading_deg.max() < 1.5


def test_the_magnetometer_plays_no_part():
    plain, spoilt = (run(real_log(1, field_difference=share))[-1].links for share in (0, 0.6))
    for one, other in zip(plain, spoilt, strict=True):
        assert one["q"] == pytest.approx(other["q"], abs=1e-4)


def test_links_survive_a_restart(learned):
    rig, _, state = learned
    rig, pipeline = replace(rig, motion=through(POSES[3:]), duration_s=2), pipeline_for("CAB")
    pipeline.restore_state(state)
    assert max(error_deg(rig, tick) for tick in run(rig, pipeline)[6:]) < 0.2


@pytest.mark.parametrize("unit", "AC")
def test_a_remounted_unit_loses_its_links_and_learns_new_ones(learned, unit):
    rig, _, state = learned
    rig = replace(rig, remounts={unit: (1.0, Rotation.from_euler("x", 12, degrees=True))}, duration_s=12)
    pipeline = pipeline_for()
    pipeline.restore_state(state)
    ticks = run(rig, pipeline)
    dropped = at(ticks, 2.9)
    assert [link["a"] + link["b"] for link in dropped.links] == ["ABC".replace(unit, "")]
    assert flagged(dropped, "rigid_remounted") == flagged(dropped, "rigid_needs_poses") == unit
    assert error_deg(rig, ticks[-1]) < 0.2
    assert flagged(ticks[-1], "rigid_remounted") == ""


def test_poses_from_before_a_remount_are_not_used():
    rig = Rig(
        through(POSES), 16.5, rate_hz=50, remounts={"B": (3.5, Rotation.from_euler("x", 40, degrees=True))}
    )
    assert error_deg(rig, run(rig)[-1]) < 0.2


def test_the_body_holds_together_without_its_first_unit():
    rig = real_log(0, ids=tuple("ABCDE"))
    last = run(rig, pipeline_for("0ABCDE"))[-1]
    assert error_deg(rig, last, "BCDE") < 0.3
    assert flagged(last, "rigid_needs_poses") == ""


def test_a_hub_learns_from_rests_alone():
    rig = Rig(through(POSES[:3]), 12, field_difference=0.2)
    gateway, hub = Pipeline(), pipeline_for()
    for tick in snapshots([rig.batch()], gateway):
        hub.feed_means(gateway.means(), tick.t)
        last = hub.tick(tick.t)
    assert error_deg(rig, last) < 0.2


def test_a_moving_unit_reaches_nothing_outside_its_body(learned):
    rig, _, state = learned
    rig = replace(rig, motion=through(POSES[:1]), duration_s=3, ids=tuple("ABCD"))
    x, y, z, w = (rig.mounts[0].inv() * rig.mounts[3]).as_quat()
    batch, outside = rig.batch(), []
    for turn_deg in (20, 40):
        wobble = Rotation.from_euler(
            "x", turn_deg * np.sin(6 * batch.t * (batch.sensor == 1))[:, None], degrees=True
        )
        pipeline = pipeline_for(
            links=[{"a": "A", "b": "D", "q": {"w": w, "x": x, "y": y, "z": z}}], sensors={}
        )
        pipeline.restore_state(state)
        last = run(
            rig, pipeline, replace(batch, accel=wobble.apply(batch.accel), mag=wobble.apply(batch.mag))
        )[-1]
        assert last.state[last.ids.index("B")] == MOVING
        assert last.links[0]["status"] == "used"
        outside.append(last.q[last.ids.index("D")])
    assert outside[0] == pytest.approx(outside[1], abs=1e-5)


def test_relearning_forgets_only_the_chosen_units(learned):
    stage = LinkStage([], ["ABC"])
    stage.restore_state(learned[2]["links"])
    revision = stage.revision
    stage.relearn(["B", "elsewhere"])
    assert [pair["a"] + pair["b"] for pair in stage.export_state()["pairs"]] == ["AC"]
    assert stage.revision != revision
    stage.relearn()
    assert stage.export_state() == {"pairs": []}


def test_memory_and_saving_stop_growing():
    rig = Rig(through(POSES[:2]), 30, rate_hz=25, has_gyro=True)
    pipeline, sizes, revisions = pipeline_for(), [], []
    for tick in snapshots([rig.batch()], pipeline):
        if round(tick.t, 1) in (15, 29):
            sizes.append(len(pickle.dumps(pipeline._all.links._learner)))
            revisions.append(pipeline.state_revision)
    assert sizes[1] < 1.02 * sizes[0]
    assert revisions[0] == revisions[1]


def test_state_of_the_first_version_opens():
    state = json.loads((STORED / "links-1.json").read_text())
    stage = LinkStage([], ["AB"])
    stage.restore_state(state)
    (pair,) = stage.export_state()["pairs"]
    assert pair["q"] == pytest.approx([0.6, 0.0, 0.0, 0.8])
    assert pair["poses"] == state["pairs"][0]["poses"]


@pytest.mark.parametrize(
    "damage",
    [
        {"q": [0, 0, 0, 0]},
        {"q": "wxyz"},
        {"sigma_deg": -1},
        {"sigma_deg": None},
        {"poses": [[1, 2]]},
        {"poses": 3},
        {"a": []},
    ],
)
def test_damaged_state_is_refused_whole(learned, damage):
    first, second, third = learned[2]["links"]["pairs"]
    stage = LinkStage([], ["ABC"])
    with pytest.raises(ValueError, match="damaged"):
        stage.restore_state({"pairs": [first, second, third | damage]})
    assert stage.export_state() == {"pairs": []}
