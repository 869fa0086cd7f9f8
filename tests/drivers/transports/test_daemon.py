"""From a unit's bytes to an MQTT subscriber, through the real daemon."""

import time

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch.simulation import Scenario, paper_rig
from starwatch_drivers.codecs import sw12
from tests.support.mosquitto import broker, run_daemon  # noqa: F401
from tests.support.programs import wait_for
from tests.support.units import toml
from tests.support.wire import HWT905_CYCLE

FAST_HEALTH = "[mqtt]\nhealth_interval_s = 0.2\n"


def error_deg(entry, truth):
    found = Rotation.from_quat([entry["q"][part] for part in "wxyz"], scalar_first=True)
    return np.degrees((found.inv() * truth).magnitude())


def test_the_hwt905_cycle_gives_the_devices_own_attitude(new_port, broker, run_daemon):  # noqa: F811
    heard, unit = broker.subscribe("starwatch/attitudes"), new_port()
    run_daemon(toml(unit, protocol="witmotion", sensor="hwt"))

    def still_entries():
        unit.send(HWT905_CYCLE)
        entries = [snapshot["sensors"].get("hwt") for snapshot in heard.messages("starwatch/attitudes")]
        return [entry for entry in entries if entry and entry["state"] == "still"]

    own = Rotation.from_euler("xyz", [16.897, -0.170, -19.078], degrees=True)
    assert error_deg(wait_for(still_entries, 60)[0], own) < 1


def test_nine_units_at_200_hz_lose_no_sample(new_unit, broker, run_daemon):  # noqa: F811
    scenario, units = Scenario(paper_rig(), 2), [new_unit() for _ in range(9)]
    heard = broker.subscribe("starwatch/attitudes", "starwatch/health")
    daemon = run_daemon(FAST_HEALTH + "".join(toml(unit, grace_s=600, watchdog_s=600) for unit in units))
    wait_for(lambda: all(unit.is_heard for unit in units), 60)
    # A port's input is emptied as it is opened, so wait until that is surely over.
    for _ in range(2):
        heard.wait_next("starwatch/health")
    began = time.monotonic()
    for step in range(100):
        batch = scenario.samples(step / 50, (step + 1) / 50)
        time.sleep(max(began + (step + 1) / 50 - time.monotonic(), 0))
        for index, unit in enumerate(units):
            unit.send(sw12.encode(batch.take(batch.sensor == index), battery_percent=70))

    def sensors(health):
        return [sensor for source in health["sources"].values() for sensor in source["sensors"].values()]

    health = heard.wait("starwatch/health", lambda health: sum(s["samples"] for s in sensors(health)) == 3600)
    assert {(s["samples"], s["lost"], s["bad_samples"], s["battery_percent"]) for s in sensors(health)} == {
        (400, 0, 0, 70)
    }
    assert all(s["rate_hz"] > 0 for s in sensors(health))
    assert {(s["bad_frames"], s["dropped"], s["reconnects"]) for s in health["sources"].values()} == {
        (0, 0, 0)
    }
    snapshot = heard.wait(
        "starwatch/attitudes", lambda s: [e["state"] for e in s["sensors"].values()] == ["still"] * 9
    )
    truth = Rotation.from_quat(scenario.truth(1), scalar_first=True)
    assert (
        max(error_deg(snapshot["sensors"][name], truth[row]) for row, name in enumerate(scenario.ids)) < 0.3
    )
    assert daemon.stop() == 0
    assert not any(unit.is_connected for unit in units)
