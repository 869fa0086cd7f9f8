"""Gateways that all hear each other, with no hub."""

import itertools
import time

import pytest

from tests.support.daemon import FAST, REFERENCE, all_still, error_deg, poses, resting, rotation_of

HEAR_ALL = "[[sources]]\ndriver = 'mqtt'\ntopic = 'lab/+/means'\n"
SHARES = {"east": "12", "west": "34", "north": "56"}


def disagreement_deg(networks, ids):
    return max(
        error_deg(one[name], rotation_of(other[name]))
        for one, other in itertools.combinations(networks, 2)
        for name in ids
    )


def test_three_peers_agree_and_go_on_when_any_one_is_killed(broker, run_daemon, tmp_path):
    truth = poses("123456")
    heard = broker.subscribe("lab/+/attitudes", "lab/+/means", "lab/+/health")

    def start(name):
        # Each room has a field of its own, so the result depends on solving all units together.
        room = list(SHARES).index(name)
        own = {unit: truth[unit] for unit in SHARES[name]}
        source = resting(tmp_path / f"{name}.csv", own, field_ut=[room / 5, 20, room - 42])
        mqtt = f"[mqtt]\nprefix = 'lab/{name}'\nmeans = true\n"
        return run_daemon(f"{FAST}[sensors.3]\n{REFERENCE}{mqtt}{source}{HEAR_ALL}", name=name)

    def networks(names, condition):
        return [heard.wait_next(f"lab/{name}/attitudes", condition)["sensors"] for name in names]

    peers = {name: start(name) for name in SHARES}
    for victim, lost in SHARES.items():
        whole = networks(SHARES, all_still(*truth))
        assert all(network.keys() == truth.keys() for network in whole)
        assert disagreement_deg(whole, truth) < 0.01

        peers[victim].kill()
        left = truth.keys() - set(lost)
        survivors = networks(
            SHARES.keys() - {victim},
            lambda snapshot, left=left, lost=lost: (
                all_still(*left)(snapshot)
                and all(snapshot["sensors"][unit]["state"] == "offline" for unit in lost)
            ),
        )
        assert disagreement_deg(survivors, left) < 0.01
        assert disagreement_deg([survivors[0], whole[0]], left) < 0.5, (
            "the frame stays, also without its reference"
        )
        if victim != "north":
            peers[victim] = start(victim)
    for name, own in SHARES.items():
        assert {unit for means in heard.messages(f"lab/{name}/means") for unit in means["ids"]} == set(own)
        faults = [
            source["fault"] or ""
            for health in heard.messages(f"lab/{name}/health")
            for source in health["sources"].values()
        ]
        assert not any("frame" in fault for fault in faults)


def test_peers_with_different_references_say_so(broker, start_daemon, tmp_path):
    peers = [
        start_daemon(
            f"{FAST}[sensors.{unit}]\n{REFERENCE}{resting(tmp_path / f'{unit}.csv', poses(unit))}{HEAR_ALL}",
            port=broker.port,
            prefix=f"lab/{unit}",
            means=True,
        )
        for unit in "12"
    ]
    peers[0].wait_for_fault("lab/2 publishes the network in another frame")
    peers[1].wait_for_fault("lab/1 publishes the network in another frame")


@pytest.mark.parametrize("topic", ["starwatch/request/zero", "lab/east/means"])
def test_a_flood_stops_no_attitudes(broker, start_daemon, tmp_path, topic):
    heard = broker.subscribe("starwatch/attitudes", "starwatch/health")
    start_daemon(FAST + resting(tmp_path / "rig.csv", poses("1")) + HEAR_ALL, port=broker.port, commands=True)
    first = heard.wait("starwatch/attitudes", all_still("1"))["seq"]
    for _ in range(20):
        for _ in range(100):
            heard.publish(topic, b"{nonsense", qos=0)
        time.sleep(0.05)  # the flood's rate, not a wait
    health = heard.wait("starwatch/health", lambda health: health["mqtt"]["refused"] == 2000)
    last = heard.wait_next("starwatch/attitudes")["seq"]
    assert {snapshot["seq"] for snapshot in heard.messages("starwatch/attitudes")} >= set(range(first, last))
    assert health["mqtt"]["reconnects"] == 0
