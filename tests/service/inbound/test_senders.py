"""Who is this, and is it new? Real sockets send to a real daemon, which publishes on a real Mosquitto.

A rule that waits for seconds or a minute is shortened here. tests/drivers/live/network has the full times.
"""

import contextlib
import http.client
import itertools
import json
import socket
import time

import numpy as np
import pytest

from starwatch.replay.playback import Playback
from starwatch.simulation import Scenario, Unit
from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.live.network import freshness, units
from starwatch_drivers.recordings import open_recording
from tests.drivers.live.network.test_units import frame
from tests.service.inbound.test_commands import ask
from tests.service.inbound.test_peers import HEAR_ALL
from tests.service.publish.test_forgetting import topics_of
from tests.support.daemon import FAST, rotation_of
from tests.support.programs import fetch, wait_for
from tests.support.senders import message, reading

EVENTS = FAST + "[events]\n"


def source(driver, name, **keys):
    keys = {"driver": driver, "name": name, "port": 0, "protocol": "json"} | keys
    return "[[sources]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def tilt_deg(entry):
    return round(np.degrees(np.arccos(min(rotation_of(entry).as_matrix()[2, 2], 1))))


class Scene:
    """A daemon, what it publishes, and ways to send to it."""

    def __init__(self, daemon, heard, stack, prefix):
        self.daemon, self.heard, self._stack, self._prefix = daemon, heard, stack, prefix
        self._sources = heard.wait(f"{prefix}/health")["sources"]

    def socket(self, host="127.0.0.1"):
        made = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        made.bind((host, 0))
        return made

    def address(self, name):
        return "127.0.0.1", self._sources[name]["details"]["port"]

    def send_once(self, name, data, host):
        with self.socket(host) as sender:
            sender.sendto(data, self.address(name))

    def post(self, name, body):
        with contextlib.closing(http.client.HTTPConnection(*self.address(name), timeout=30)) as connection:
            connection.request("POST", "/", body)
            return connection.getresponse().status

    def newest(self, topic):
        return self.heard.wait_next(f"{self._prefix}/{topic}")

    def until(self, condition, meanwhile=lambda: None):
        """``meanwhile`` is called once for each snapshot, until its sensors meet the condition."""
        wait_for(lambda: (meanwhile(), condition(self.newest("attitudes")["sensors"]))[1], 60)

    def until_still(self, tilts_deg, meanwhile=lambda: None):
        """Until these have rested for a whole window, after which any event has been published."""

        def are_still(sensors):
            entries = {name: sensors.get(name, {}) for name in tilts_deg}
            return all(
                entry.get("state") == "still"
                and entry["window_s"] >= 0.9
                and tilt_deg(entry) == tilts_deg[name]
                for name, entry in entries.items()
            )

        self.until(are_still, meanwhile)

    def events(self):
        return self.heard.messages(f"{self._prefix}/events")


@pytest.fixture
def scene(broker, start_daemon):
    with contextlib.ExitStack() as stack:

        def start(text, prefix="starwatch", **mqtt):
            heard = broker.subscribe()
            daemon = start_daemon(text, name=prefix.split("/")[-1], port=broker.port, prefix=prefix, **mqtt)
            return Scene(daemon, heard, stack, prefix)

        yield start


def test_dead_ids_give_way_to_a_real_unit_unless_they_are_kept(scene, monkeypatch, tmp_path):
    text = EVENTS + "[sensors.0]\n[[angles]]\nname = 'a'\na = '0'\nb = '2'\n" + source("http", "in")
    here = scene(text, commands=True)
    assert [here.post("in", message(name=str(number))) for number in (0, 2)] == [200, 200]
    here.until_still({"1": 0}, lambda: here.post("in", message(name="1")))
    assert ask(here.heard, "zero", {"id": 1, "sensors": ["1"]})["ok"]
    assert {here.post("in", message(name=str(number))) for number in range(3, 256)} == {200}
    assert here.post("in", message(40, name="real")) == 429
    here.daemon.wait_for_fault("a new unit is refused")
    here.until(lambda sensors: sensors["3"]["state"] == sensors["1"]["state"] == "offline")

    monkeypatch.setattr(units, "GIVE_WAY_S", 0.5)
    here.until_still({"real": 40}, lambda: here.post("in", message(40, name="real")))
    expected = {"real", *map(str, range(256))} - {"3"}
    assert here.newest("attitudes")["sensors"].keys() == expected
    assert here.newest("health")["sources"]["in"]["sensors"].keys() == expected
    assert here.daemon.healthz()["faults"] == []
    assert not topics_of(here.heard, "3")


def test_forget_removes_what_only_an_earlier_run_published(scene, broker):
    def start():
        return scene(FAST + source("http", "in"), commands=True, home_assistant=True)

    def is_retained(topic):
        return bool({item.topic: item.payload for item in list(earlier.heard.received)}[topic])

    earlier = start()
    earlier.until(
        lambda _: all(len(topics_of(earlier.heard, name)) == 8 for name in "abc"),
        lambda: [earlier.post("in", message(0, name=name)) for name in "abc"],
    )
    earlier.daemon.stop()
    earlier.heard.publish("starwatch/sensors/b", b"", retain=True)  # only its entities are left
    earlier.heard.publish("starwatch/health", b"", retain=True)  # or it would tell the next scene an old port
    wait_for(lambda: len(topics_of(earlier.heard, "b")) == 7 and not is_retained("starwatch/health"))
    here, numbers = start(), itertools.count()

    def forget(*sensors):
        here.post("in", message(0, name="c"))
        return ask(here.heard, "forget", {"id": next(numbers), "sensors": sensors})

    here.until(lambda sensors: "c" in sensors, lambda: here.post("in", message(0, name="c")))
    wait_for(lambda: forget("b")["ok"])  # once the broker has told what it retains
    assert "online" in forget("a", "c")["error"]
    assert "no sensor 'd'" in forget("a", "d")["error"]
    assert len(topics_of(here.heard, "a")) == 8
    assert forget("a")["sensors"] == ["a"]
    wait_for(lambda: not topics_of(here.heard, "a") and not topics_of(here.heard, "b"))
    later = broker.subscribe()
    wait_for(lambda: len(topics_of(later, "c")) == 8)
    assert topics_of(later, "a") == topics_of(later, "b") == set()
    assert "no sensor" in forget("a")["error"]


def test_forget_removes_all_of_an_offline_unit_and_its_recording_replays_alike(scene, tmp_path):
    text = EVENTS + "[record]\ndir = 'recordings'\n" + source("http", "in")
    here = scene(text, commands=True, home_assistant=True)

    def send(**tilts_deg):
        return lambda: [here.post("in", message(tilt, name=name)) for name, tilt in tilts_deg.items()]

    here.until_still({"a": 10, "b": 20}, send(a=10, b=20))
    assert ask(here.heard, "zero", {"id": 0, "sensors": ["a"]})["ok"]
    here.until(lambda sensors: sensors["a"]["state"] == "offline", send(b=20))
    for number, (sensors, words) in enumerate(
        [(None, "needs the ids"), (["a", "b"], "online"), (["c"], "no sensor")]
    ):
        send(b=20)()
        assert words in ask(here.heard, "forget", {"id": number, "sensors": sensors})["error"]
    assert topics_of(here.heard, "a")

    response = ask(here.heard, "forget", {"id": "x", "sensors": ["a"]})
    assert response == {"id": "x", "ok": True, "sensors": ["a"], "saved": True}
    assert '"a"' not in (tmp_path / "starwatch/state.json").read_text()
    here.until(lambda sensors: list(sensors) == ["b"] and not topics_of(here.heard, "a"), send(b=20))
    here.heard.wait_next("starwatch/health", lambda health: list(health["sources"]["in"]["sensors"]) == ["b"])
    assert list(fetch(f"{here.daemon.daemon.url}snapshot")["sensors"]) == ["b"]
    here.until_still({"a": 50, "b": 20}, send(a=50, b=20))
    assert here.events() == []

    here.daemon.stop()
    live = {snapshot["seq"]: snapshot["sensors"] for snapshot in here.heard.messages("starwatch/attitudes")}
    replayed = [one.to_message()["sensors"] for one in Playback(open_recording([tmp_path / "recordings"]))]
    for seq, sensors in live.items():
        assert {name: (entry["state"], entry["q"]) for name, entry in replayed[seq].items()} == {
            name: (entry["state"], entry["q"]) for name, entry in sensors.items()
        }


def test_two_senders_under_one_id_are_two_units_or_a_fault(scene):
    here = scene(FAST + source("udp", "sw", protocol="sw12") + source("udp", "hop") + source("http", "nat"))
    twins, began_s, sent = {0: here.socket(), 40: here.socket()}, time.monotonic(), [0]

    def send():
        counters, sent[0] = range(sent[0], end := int(200 * (time.monotonic() - began_s)) + 1), end
        for (tilt, twin), host in zip(twins.items(), ("127.0.0.1", "127.0.0.2"), strict=True):
            twin.sendto(b"".join(frame(tilt, counter) for counter in counters), here.address("sw"))
            here.send_once("hop", message(tilt), host)
            here.post("nat", message(tilt))

    def are_parted(sensors):
        tilts = {
            name.split(":")[0]: tilt_deg(one) for name, one in sensors.items() if one["state"] == "still"
        }
        return tilts.items() >= {"1": 0, "1@127.0.0.1": 40, "hop": 0, "hop@127.0.0.2": 40}.items()

    here.until(are_parted, send)
    here.until(lambda _: len(here.daemon.healthz()["faults"]) == 2, send)
    here.daemon.wait_for_fault("source sw: two senders use the id", "1@127.0.0.1")
    here.daemon.wait_for_fault("source nat: two senders use the id")


def test_an_id_does_not_pass_to_another_address(scene, monkeypatch):
    monkeypatch.setattr(units, "HANDOVER_S", 0.5)
    here = scene(EVENTS + source("udp", "door"))
    first, second = here.socket(), here.socket("127.0.0.2")
    here.until_still({"door": 0}, lambda: first.sendto(message(0), here.address("door")))
    here.until(lambda sensors: sensors["door"]["state"] == "offline")
    other = f"door@127.0.0.2:{second.getsockname()[1]}"
    here.until_still({other: 40}, lambda: second.sendto(message(40), here.address("door")))
    here.until_still({"door": 0}, lambda: first.sendto(message(0), here.address("door")))
    assert here.events() == []


def test_a_peers_own_unit_takes_its_id_afresh_and_forgetting_reaches_across(scene):
    east, west = (
        scene(EVENTS + source("http", "in") + HEAR_ALL, f"lab/{name}", means=True, commands=True)
        for name in ("east", "west")
    )

    def remote():
        return [west.post("in", message(0, name=name)) for name in "12"]

    def both():
        return remote(), east.post("in", message(40, name="1"))

    def forget(peer, sensor):
        east.heard.publish(f"lab/{peer}/request/forget", {"id": sensor, "sensors": [sensor]})
        assert east.heard.wait(f"lab/{peer}/response/forget", lambda one: one["id"] == sensor)["ok"]

    east.until_still({"1": 0, "2": 0}, remote)
    east.until_still({"1": 40, "lab/west/1": 0}, both)
    east.daemon.wait_for_fault("clashes")
    assert east.events() == west.events() == []

    for peer in (east, west):
        peer.until(lambda sensors: {entry["state"] for entry in sensors.values()} == {"offline"})
    forget("east", "2")
    forget("west", "1")
    east.until(lambda sensors: list(sensors) == ["1"])
    assert "2" in west.newest("attitudes")["sensors"]
    east.until_still({"2": 0}, lambda: west.post("in", message(0, name="2")))
    assert east.daemon.healthz()["faults"] == []


def test_a_hub_names_the_gateway_that_can_relearn_a_tracked_unit(scene):
    hub = scene(FAST + HEAR_ALL, commands=True)
    gateway = scene(FAST + source("http", "in", gyro_unit="rad/s"), "lab/east", means=True, commands=True)
    began_s, sent = time.time(), [0]

    def rock():
        numbers, sent[0] = range(sent[0], end := int(100 * (time.time() - began_s)) + 1), end
        samples = [
            reading(20 * np.sin(n / 50))
            | {"gyro": [np.radians(40) * np.cos(n / 50), 0, 0], "id": "arm", "t": began_s + n / 100}
            for n in numbers
        ]
        gateway.post("in", json.dumps(samples))

    hub.until(lambda sensors: "tracked" in sensors.get("arm", {}).get("flags", ()), rock)
    rock()
    assert "lab/east/request/relearn" in ask(hub.heard, "relearn", {"id": 1, "sensors": ["arm"]})["error"]
    hub.heard.publish("lab/east/request/relearn", {"id": 2, "sensors": ["arm"]})
    assert hub.heard.wait("lab/east/response/relearn")["ok"]


def test_a_phones_old_and_stray_batches_are_dropped_and_its_changed_clock_is_followed(scene, monkeypatch):
    here = scene(EVENTS + source("http", "in", protocol="sensor-logger"))
    phone, sent_s = SPEAKERS["sensor-logger"](100), [time.time()]
    half = np.radians(20)
    rests = {0: [1, 0, 0, 0], 40: [np.cos(half), np.sin(half), 0, 0]}

    def post(tilt, start_s, length_s):
        batch = Scenario([Unit("1", rests[tilt])], length_s, 100, noise_counts=0).samples(0, length_s)
        assert here.post("in", phone.message(batch.on_clock(1, start_s))) == 200

    def live(tilt=0, error_s=0):
        if (length_s := int(100 * (time.time() - sent_s[0])) / 100) > 0.1:
            post(tilt, sent_s[0] + error_s, length_s - 0.005)
            sent_s[0] += length_s

    def late_samples():
        return here.newest("health")["sources"]["in"]["details"]["late_samples"]

    here.until_still({"1": 0}, live)
    post(40, time.time() + 40, 1)
    for second in range(12):
        post(40, sent_s[0] - 300 + second, 1)
        if second >= 6:
            here.newest("attitudes")
            live()
    here.until(lambda _: late_samples() == 1300, live)
    here.until_still({"1": 0}, live)
    entries = [snapshot["sensors"].get("1", {}) for snapshot in here.heard.messages("starwatch/attitudes")]
    assert {tilt_deg(entry) for entry in entries if entry.get("q")} == {0}
    assert here.events() == []

    monkeypatch.setattr(freshness, "CHANGE_S", 0.5)
    here.until_still({"1": 40}, lambda: live(40, error_s=-45))
    assert 1340 < late_samples() < 1700


def test_whole_second_stamps_lose_nothing(scene):
    here = scene("[[sources]]\ndriver = 'mqtt'\nname = 'in'\ntopic = 'ruuvi/+'\nprotocol = 'json'\n")

    def counts():
        return here.newest("health")["sources"]["in"]["sensors"]

    wait_for(lambda: here.heard.publish("ruuvi/probe", message()) or counts())
    for number in range(47):
        here.heard.publish("ruuvi/tag", reading(0) | {"timestamp": 1_800_000_000 + int(1.285 * number)})
    assert wait_for(lambda: (tag := counts().get("tag")) and tag["samples"] == 47 and tag)["lost"] == 0
