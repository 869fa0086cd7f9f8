"""Many numbered units from one sender fare just as they do when each message is judged."""

import numpy as np
import pytest

from starwatch import Batch
from starwatch_drivers.codecs import sw12
from starwatch_drivers.live.network import units
from starwatch_drivers.live.network.freshness import Freshness
from tests.support.senders import network

UNITS, FRAMES = 6, 5
"""The frames are of each unit in a datagram."""
EVENTS = ["lost", "twice", "swapped", "reboot", "gaps", "silent", "two poses", "relay", "moved", "forgotten"]


def datagram(counts, poses, kept):
    sensor = np.tile(np.arange(UNITS), FRAMES)
    t = (counts[sensor] + np.arange(FRAMES).repeat(UNITS)) / sw12.RATE_HZ
    vectors = np.eye(3)[poses[sensor]] * 9 + 0.1 * np.sin(t)[:, None]
    return sw12.encode(Batch(tuple(map(str, range(UNITS))), sensor, t, vectors, vectors).take(kept))


async def story(seed, events):
    """All that comes of eight seconds in which one of these happens now and then."""
    rng, seen = np.random.default_rng(seed), []
    counts, poses = rng.choice([0, 9000, 65_000], UNITS), np.zeros(UNITS, int)
    event, until, unit, port, held = None, 0, 0, 1, []
    async with network(protocol="sw12") as net:
        for turn in range(320):
            if turn >= until:
                event, unit = rng.choice(events) if turn % 45 == 44 else None, rng.integers(UNITS)
                until = turn + (
                    rng.choice([20, 100]) if event in ("silent", "two poses", "relay", "gaps") else 1
                )
            counts[unit] *= event != "reboot"
            poses[unit] ^= event == "two poses"
            port += event == "moved"
            kept = rng.random((FRAMES, UNITS)) > 0.1 * (event == "gaps")
            kept[:, unit] &= event != "silent"
            data = datagram(counts, poses, kept.ravel())
            counts += FRAMES
            due, held = ([], [data]) if event == "swapped" else ([data, *held], [])
            for each in due * {"lost": 0, "twice": 2}.get(event, 1):
                net.send(each, port=port)
            if event == "relay":
                net.send(data, host="b")
            if event == "forgotten":
                net.group.forget([str(unit)])
            seen.append(sorted(net.wait(FRAMES / sw12.RATE_HZ), key=lambda sample: sample.id))
            if turn % 10 == 0:
                seen.append(net.health)
    return seen


@pytest.mark.parametrize(("seed", "events"), list(enumerate([["two poses"], EVENTS[:5], EVENTS[5:]])))
async def test_a_convoy_changes_no_sample_and_no_figure(monkeypatch, seed, events):
    together = await story(seed, events)
    monkeypatch.setattr(units, "FEWEST_MEMBERS", UNITS + 1)
    assert together == await story(seed, events)


async def test_units_to_which_nothing_happens_are_judged_once_a_second(monkeypatch):
    judged, add = [], Freshness.add
    monkeypatch.setattr(Freshness, "add", lambda *args: judged.append(args) or add(*args))
    await story(0, [None])
    assert len(judged) < 320 * UNITS / 10
