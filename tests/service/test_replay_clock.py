"""Replays at another speed than 1."""

import numpy as np
import pytest

from starwatch.config import Config
from starwatch.service.replay_clock import LONGEST_STEP_S, ReplayClock, speed_of
from starwatch_drivers.samples import Batch
from tests.support.daemon import error_deg, poses, resting


def at_times(*times):
    vectors = np.ones((len(times), 3))
    return lambda _now: Batch(("1",), np.zeros(len(times), np.intp), np.array(times), vectors, vectors)


def at_speed(speed):
    clock = ReplayClock()
    clock.set_speed(speed)
    return clock


def test_a_fast_replay_ends_on_the_recordings_last_window(broker, run_daemon, tmp_path):
    truth, heard = poses("12"), broker.subscribe()
    source = resting(tmp_path / "rig.csv", truth, duration_s=3, loop=False)
    assert run_daemon(source + "speed = 100\n").wait() == 0
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")
    snapshots = heard.messages("starwatch/attitudes") + heard.messages("starwatch/backlog")
    last = max(snapshots, key=lambda snapshot: snapshot["seq"])
    for name, entry in last["sensors"].items():
        assert (entry["state"], entry["window_s"]) == ("still", pytest.approx(3))
        assert error_deg(entry, truth[name]) < 0.001
    assert (
        heard.messages("starwatch/sensors/1")[-1].items() >= {"t": last["t"], **last["sensors"]["1"]}.items()
    )
    assert last["t"] == pytest.approx(heard.messages("starwatch/info")[0]["started"], abs=60)


def test_only_a_speed_that_all_sources_share_counts():
    fast, hub = {"driver": "replay", "path": "a", "speed": 5}, {"driver": "mqtt", "topic": "+/means"}
    others = [fast | {"path": "b"}, fast | {"path": "b", "speed": 2}, hub]
    assert [speed_of(Config(sources=[fast, other])) for other in others] == [5, 1, 1]


def test_a_tick_ends_with_its_samples_but_a_silence_passes():
    clock = at_speed(100)
    assert clock.samples(at_times(0.01, 0.0255), 0.1).t == pytest.approx([1, 2.55])
    assert clock.tick(0.1, is_last=False) == pytest.approx(2.6)
    clock.samples(at_times(), 0.2)
    assert clock.tick(0.2, is_last=False) == pytest.approx(20)


def test_a_speed_beyond_reach_is_held_back():
    clock, asked = at_speed(1e6), []
    for now in (0.1, 0.2):
        clock.samples(lambda until: asked.append(until) or Batch.empty(), now)
    assert np.array(asked) * 1e6 == pytest.approx([LONGEST_STEP_S, 2 * LONGEST_STEP_S])
    assert clock.tick(0.19, is_last=False) == pytest.approx(2 * LONGEST_STEP_S)


def test_the_clock_is_continuous_across_a_change_of_speed():
    clock = at_speed(10)
    clock.samples(at_times(0.99), 1.0)
    clock.set_speed(1)
    assert clock.samples(at_times(1.05), 1.1).t == pytest.approx([10.05])
    assert clock.tick(1.1, is_last=False) == pytest.approx(10.1)
