"""Accelerometers whose offsets exceed the limit of gravity's test."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Pipeline, snapshots
from tests.estimation.links.board import Board, run_as_one_body
from tests.estimation.links.rig import Rig, through
from tests.estimation.links.test_rigid import error_deg, flagged, pipeline_for, run


def poor_rig(seed, **changes):
    motion = through(Rotation.random(7, seed), 2, 1.2)
    return Rig(motion, 21, seed=seed, rate_hz=50, offset_g=0.05, scale_error=0.012, **changes)


def ever_remounted(ticks):
    return {name for tick in ticks for name in flagged(tick, "rigid_remounted")}


def test_a_real_board_keeps_its_links(data):
    board = Board(data)
    ticks = run_as_one_body(board.with_short_rests(end_s=270))
    assert ever_remounted(ticks) == set()
    assert (np.diff([len(tick.links) for tick in ticks]) >= 0).all()
    assert len(ticks[-1].links) == 18
    assert board.worst_error_deg(ticks[-1].links) < 0.5


def test_a_chip_that_shifts_on_the_real_board_is_caught(data):
    batch = Board(data).with_short_rests(end_s=200)
    shift, after = Rotation.from_euler("z", 8, degrees=True), (batch.sensor == 3) & (batch.t > 22)
    batch.accel[after], batch.gyro[after] = shift.apply(batch.accel[after]), shift.apply(batch.gyro[after])
    ticks = run_as_one_body(batch.take(batch.t < 24))
    assert ever_remounted(ticks) == {"4"}
    assert 22 < next(tick.t for tick in ticks if flagged(tick, "rigid_remounted")) < 23.5


@pytest.mark.parametrize(("seed", "has_gyro"), [(0, True), (2, False)])
def test_offsets_of_50_mg_are_no_remount(seed, has_gyro):
    rig = poor_rig(seed, has_gyro=has_gyro)
    ticks = run(rig)
    assert ever_remounted(ticks) == set()
    assert error_deg(rig, ticks[-1]) < 0.3


def test_a_hub_learns_the_offsets_too():
    rig, gateway, hub, ticks = poor_rig(1), Pipeline(), pipeline_for(), []
    for tick in snapshots([rig.batch()], gateway):
        hub.feed_means(gateway.means(), tick.t)
        ticks.append(hub.tick(tick.t))
    assert ever_remounted(ticks) == set()
    assert error_deg(rig, ticks[-1]) < 0.3


def test_the_offsets_come_back_with_the_saved_links():
    rig, first, second = poor_rig(3), pipeline_for(), pipeline_for()
    run(rig, first)
    second.restore_state(first.export_state())
    batch = replace(rig, motion=through(Rotation.random(3, 99), 2, 1.2)).batch()
    ticks = run(rig, second, batch.take(batch.t < 8))
    assert ever_remounted(ticks) == set()
    assert {len(tick.links) for tick in ticks} == {3}
