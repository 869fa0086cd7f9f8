import asyncio
import contextlib

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReplaySettings
from starwatch_drivers.live.replay_source import MAX_QUEUED_ROWS, ReplaySource
from starwatch_drivers.samples import Batch
from tests.support.tables import ACCEL, COUNT, T, assert_true_values, cells, one, plain_lines, save


@contextlib.asynccontextmanager
async def playing(settings, begin=0.0):
    source = ReplaySource(ReplaySettings(**settings))
    await source.open()
    source.begin(begin)
    task = asyncio.create_task(source.run())
    yield source, task
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)


async def play(source, start_s, end_s, step_s=0.1):
    """Drain on a clock that waits for the reading thread, so that a busy machine changes nothing."""
    batches = []
    for now in np.arange(start_s, end_s, step_s):
        while not source._ended and source._read_s < now - start_s:
            await asyncio.sleep(0.001)
        batches.append(source.drain(now))
        assert ((now - step_s - 1e-9 < batches[-1].t) & (batches[-1].t <= now)).all()
        await asyncio.sleep(0)
    return Batch.join(batches)


async def test_the_first_sample_lands_where_the_source_began(tmp_path):
    table = one("t,ax,ay,az,mx,my,mz", lambda k, a, m: cells([500 + T[k], *a, *m]))
    async with playing({"path": save(tmp_path, table)}, 7.0) as (source, task):
        assert_true_values(await play(source, 7.0, 10.2), ["trial"], 7.0)
        await task
    health = source.health()
    assert (health.state, health.sensors["trial"].samples) == ("finished", COUNT)
    assert health.sensors["trial"].rate_hz == pytest.approx(100, abs=12)


@pytest.mark.parametrize("speed", [0.5, 1, 10])
async def test_a_loop_has_no_seam_at_any_speed(tmp_path, speed):
    async with playing({"path": save(tmp_path, plain_lines()), "loop": True, "speed": speed}) as (
        source,
        task,
    ):
        batch = await play(source, 0, 10 / speed, 0.1 / speed)
        assert not task.done()
    own = batch.take(batch.sensor == 0)
    np.testing.assert_allclose(own.t, np.arange(len(own)) / 100 / speed, atol=1e-9)
    np.testing.assert_array_equal(own.accel[: 3 * COUNT], np.tile(ACCEL[0], (3, 1)))


async def test_a_gap_of_a_year_is_cut_short(tmp_path):
    table = one("t,ax,ay,az,mx,my,mz", lambda k, a, m: cells([T[k] + 3.2e7 * (k >= 100), *a, *m]))
    async with playing({"path": save(tmp_path, table)}) as (source, _):
        batch = await play(source, 0, 9)
    assert len(batch) == COUNT
    assert np.diff(batch.t).max() == pytest.approx(5)


async def test_at_a_speed_beyond_reach_memory_is_bounded_and_samples_stay_fresh(tmp_path):
    async with playing({"path": save(tmp_path, plain_lines()), "loop": True, "speed": 1e6}) as (source, _):
        while sum(map(len, source._queue)) <= MAX_QUEUED_ROWS:
            await asyncio.sleep(0.001)
        batch = source.drain(100.0)
    assert len(batch) < 1.2 * MAX_QUEUED_ROWS
    assert batch.t[-1] == pytest.approx(100)


async def test_bad_files_are_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        ReplaySource(ReplaySettings(path=tmp_path / "absent.csv"))
    with pytest.raises(InputError, match="is empty"):
        await ReplaySource(ReplaySettings(path=save(tmp_path, ""))).run()
