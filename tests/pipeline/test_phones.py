"""Phones that post once a second, from their messages to snapshots, on a clock of the test's own."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import EstimatorConfig, Pipeline
from starwatch.simulation import Move, Scenario, random_units
from starwatch.simulation.devices.wire import AndroidPhone, Iphone
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.live.intake import Intake
from starwatch_drivers.live.network.message_source import MessageSource
from starwatch_drivers.live.network.senders import Origin
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.transports.network_settings import PostSettings

LENGTH_S, MOVE_S = 16, (6, 10)
UNHURRIED = LiveLimits(decode_turn_s=60)


class Posts(MessageSource):
    now_s = 0.0

    def __init__(self):
        settings = PostSettings(port=0, protocol="sensor-logger")
        super().__init__(settings, UNHURRIED, place="phones", messages_per_s=100, clock=lambda: self.now_s)

    async def run(self):
        await asyncio.Event().wait()


def play(delays_s, first_tick=1):
    """Each snapshot's time and its entries, with their errors at the time of their newest sample."""
    units = random_units(2)
    turned = [
        Rotation.from_rotvec([0.6, -0.4, 1.2]) * Rotation.from_quat(u.q, scalar_first=True) for u in units
    ]
    moves = [Move(u.id, *MOVE_S, to.as_quat(scalar_first=True)) for u, to in zip(units, turned, strict=True)]
    scenario = Scenario(units, LENGTH_S, 100, events=moves, gyro=True)
    phones, posts = (AndroidPhone(100), Iphone(100)), []
    for second in range(LENGTH_S):
        batch = scenario.samples(second, second + 1)
        for index, phone in enumerate(phones):
            own = batch.take(batch.sensor == index)
            arrival_s = second + 1 + delays_s.get(second, 0.05 * (second % 3))
            posts.append((arrival_s, phone.message(replace(own, t=own.t + 1.766e9 + 7 * index))))
    source, intake, pipeline = Posts(), Intake(UNHURRIED), Pipeline(EstimatorConfig(), run="phones")
    intake.add(1, source)
    for tick in range(first_tick, 10 * LENGTH_S):
        now = source.now_s = tick / 10
        for message in [message for arrival_s, message in posts if now - 0.1 < arrival_s - 1e-6 <= now]:
            source.receive(
                Packet(message, Carrier.MESSAGE), Origin(source.sender_in(message), *["phones"] * 4)
            )
        intake.collect(now)
        pipeline.feed(intake.take())
        for name, entry in pipeline.tick(now).to_message()["sensors"].items():
            error_deg = np.nan
            if entry["q"]:
                truth = scenario.truth(now - entry["age_s"])[scenario.ids.index(name)]
                found = Rotation.from_quat([entry["q"][part] for part in "xyzw"])
                error_deg = np.degrees(
                    (found.inv() * Rotation.from_quat(truth, scalar_first=True)).magnitude()
                )
            yield now - (entry["age_s"] or 0), entry, error_deg


@pytest.mark.parametrize(
    ("delays_s", "first_tick"),
    [({1: 0.8, 7: 1.9, 12: 1.3}, 1), ({2: np.inf, 7: 0.9}, 10)],
    ids=["late and out of order", "one before the first tick, one lost and one late"],
)
def test_android_and_iphone_are_still_at_rest_tracked_in_motion_and_never_offline(delays_s, first_tick):
    entries = [
        (t, entry, error_deg)
        for t, entry, error_deg in play(delays_s, first_tick)
        if entry["age_s"] is not None
    ]
    assert {entry["state"] for _, entry, _ in entries} == {"still", "moving"}
    resting = [
        (entry["state"], error) for t, entry, error in entries if 4 < t < MOVE_S[0] or t > MOVE_S[1] + 2.5
    ]
    moving = [(entry["flags"], error) for t, entry, error in entries if MOVE_S[0] + 0.5 < t < MOVE_S[1] - 0.5]
    assert {state for state, _ in resting} == {"still"}
    assert max(error for _, error in resting) < 0.3
    assert all("tracked" in flags for flags, _ in moving)
    assert max(error for _, error in moving) < 2
