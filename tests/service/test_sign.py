"""Units that may be shown upside down."""

import json
import re
import tomllib
import urllib.request
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starwatch import EstimatorConfig, Pipeline, snapshots
from starwatch.estimation.means import Means
from starwatch.replay.playback import Choices, Playback
from starwatch_drivers.recordings import open_recording
from starwatch_drivers.samples import Batch
from tests.support.daemon import rotation_of
from tests.support.live_cases import messages_of
from tests.support.programs import free_port
from tests.support.rig import Run, Unit, during, field, record

CASES = Path(__file__).parents[1] / "drivers" / "formats" / "cases"
UP_AT_8_S = [0.488, 0.496, 0.718]
FLAG = "sign_unverified"


def replayed(path, **config):
    choices = Choices(EstimatorConfig.model_validate(config) if config else None)
    playback = Playback(open_recording(path), choices)
    return [entry for snapshot in playback for entry in snapshot.to_message()["sensors"].values()]


def is_upright(entry):
    return rotation_of(entry).apply(UP_AT_8_S)[2] > np.cos(np.radians(4))


def test_a_reversed_unit_that_never_rests_is_flagged_and_its_one_cure_works(caplog):
    entries = replayed(CASES / "ios_never_still.csv")
    assert all(FLAG in entry["flags"] and FLAG in str(entry["why"]) for entry in entries)
    (line,) = caplog.messages
    table, settings = re.search(r"\[sensors.*?\]", line)[0], re.findall(r'\w+_axes = ".*?"', line)
    caplog.clear()
    cured = replayed(CASES / "ios_never_still.csv", **tomllib.loads("\n".join([table, *settings])))
    assert is_upright(cured[-2])
    assert not caplog.messages
    assert not any(FLAG in entry["flags"] for entry in cured)


@pytest.mark.parametrize(
    ("config", "is_flagged"),
    [
        ({}, True),
        ({"sensors": {"sensor_logger_ios": {"mag_axes": "x,y,z"}}}, True),
        ({"field": {"dip_deg": 60}}, False),
        ({"sensors": {"sensor_logger_ios": {"accel_axes": "-x,-y,-z", "gyro_axes": "x,y,z"}}}, False),
    ],
)
def test_a_sign_that_the_dip_chose_is_flagged_until_the_config_settles_it(caplog, config, is_flagged):
    entries = replayed(CASES / "sensor_logger_ios", **config)
    assert is_upright(entries[-2])
    assert {FLAG in entry["flags"] for entry in entries} == {is_flagged}
    assert ["field.dip_deg" in line and "axes" not in line for line in caplog.messages] == [True] * is_flagged


def test_where_the_format_fixes_the_sign_the_field_is_blamed(caplog):
    assert not any(FLAG in entry["flags"] for entry in replayed(CASES / "android_iron"))
    (line,) = caplog.messages
    assert "the field is at fault" in line
    assert "axes" not in line


@pytest.mark.parametrize(
    ("dip_deg", "config", "is_flagged"),
    [
        (-50, {}, True),
        (50, {}, False),
        (-3, {}, False),
        (-50, {"field": {"dip_deg": -50}}, False),
        (-50, {"sensors": {"1": {"accel_axes": "x,y,z"}}}, False),
    ],
)
def test_at_rest(dip_deg, config, is_flagged):
    run = Run([Unit(field=field(dip_deg))], 1, rate=50, **config)
    assert (FLAG in run.flags(1)) == is_flagged


@pytest.mark.parametrize("dip_deg", [50, -50])
def test_a_magnet_that_turns_the_field_over_changes_nothing(dip_deg):
    magnet = during(2, 30, -2 * field(dip_deg) * [0, 0, 1], base=field(dip_deg))
    run = Run([Unit(field=magnet)], 12, rate=20)
    assert {FLAG in run.flags(t) for t in range(1, 13)} == {dip_deg < 0}


def test_a_field_that_is_too_strong_for_the_earths_says_nothing_of_the_sign(caplog):
    assert FLAG not in Run([Unit(field=field(-50, 150))], 1, rate=50).flags(1)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("dip_deg", "stated", "gateway_dip_deg", "hub_dip_deg", "is_flagged"),
    [
        (-50, None, None, None, True),
        (-50, None, -50, None, False),
        (-50, None, None, -50, False),
        (-50, "fixed", None, None, False),
        (50, "either", None, None, True),
        (50, "either", None, 50, False),
        (50, "either", None, -50, True),
    ],
)
def test_on_a_hub(dip_deg, stated, gateway_dip_deg, hub_dip_deg, is_flagged):
    gateway, hub = (
        Pipeline(EstimatorConfig.model_validate({"field": {"dip_deg": each}}))
        for each in (gateway_dip_deg, hub_dip_deg)
    )
    gateway.stated_signs = {"1": stated} if stated else {}
    gateway.feed(record([Unit(field=field(dip_deg))], 1, 2, 0, 50))
    gateway.tick(1)
    hub.feed_means(Means.from_message(json.loads(json.dumps(gateway.means().to_message()))), 1)
    assert (FLAG in hub.tick(1).to_message()["sensors"]["1"]["flags"]) == is_flagged


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("has_gyro", [True, False])
def test_a_runners_phone(data, sign, has_gyro):
    trial = {
        name: rows[:1000] for name, rows in np.load(data / "motion/phones/g_nexus5_runninghand.npz").items()
    }
    batch = Batch(("1",), np.zeros(1000, int), trial["t"], sign * trial["accel"], trial["mag"], trial["gyro"])
    messages = [
        each.to_message()
        for each in snapshots([batch if has_gyro else replace(batch, gyro=None)], Pipeline())
    ]
    assert {FLAG in each["sensors"]["1"]["flags"] for each in messages} == {sign < 0}


def test_live_and_from_its_recording(tmp_path, broker, run_in_thread):
    port, subscriber = free_port(), broker.subscribe("starwatch/attitudes")
    files = {"chosen": CASES / "sensor_logger_ios", "android": CASES / "android_iron"}
    config = f"[record]\n[[sources]]\ndriver = 'http'\nport = {port}\nprotocol = 'sensor-logger'\n" + "".join(
        f"[[sources]]\ndriver = 'replay'\npath = '{path}'\nsensor = '{name}'\nloop = true\n"
        for name, path in files.items()
    )
    daemon = run_in_thread(config)
    subscriber.wait_next("starwatch/attitudes", lambda message: len(message["sensors"]) == 2)
    for message in messages_of("iphone_default"):
        urllib.request.urlopen(f"http://127.0.0.1:{port}/", json.dumps(message).encode(), 30).close()

    def flagged(message):
        return {name for name, entry in message["sensors"].items() if FLAG in entry["flags"]}

    subscriber.wait("starwatch/attitudes", lambda message: flagged(message) == {"chosen", "phone"})
    daemon.stop()
    for rate_hz in (None, 20):
        playback = Playback(open_recording(tmp_path / "recordings"), Choices(rate_hz=rate_hz))
        assert set().union(*(flagged(snapshot.to_message()) for snapshot in playback)) == {"chosen", "phone"}
