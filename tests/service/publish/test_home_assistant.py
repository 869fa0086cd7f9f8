"""Discovery on real Mosquitto. ``bench.home_assistant`` tries it with Home Assistant's own code."""

import re

from starwatch.mqtt.topics import Topics
from starwatch.service.outlets.to_home_assistant import ROLL_CALL_S
from starwatch.service.publish.home_assistant import Entities
from tests.support.daemon import FAST, poses, resting
from tests.support.programs import wait_for

ALLOWED = re.compile(r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")
ON = "[mqtt]\nhome_assistant = true\nhealth_interval_s = 0.2\n" + FAST
HINGE = "[[angles]]\nname = 'hinge/{{ 1 }}'\na = 'a'\nb = 'arm/left #1'\n"


def announced(heard):
    """The present discovery messages, by topic."""
    newest = {item.topic: item for item in list(heard.received) if item.topic.endswith("/config")}
    return {topic: item.message for topic, item in newest.items() if item.payload}


def watched_by(config):
    """The topics that must all say online for an entity to be available."""
    if "availability" not in config:
        return [config["availability_topic"]]
    assert config["availability_mode"] == "all"
    return [each["topic"] for each in config["availability"]]


def devices(heard):
    return {config["device"]["name"] for config in announced(heard).values()}


def test_no_two_ids_or_prefixes_share_a_topic_and_none_reaches_a_template():
    ids = [
        "a",
        "A",
        "a_b",
        "a-b",
        "a b",
        "a-20b",
        "a/b",
        "+",
        "#",
        "é",
        "\0",
        "{{ 1/0 }}",
        "a_tilt",
        "x" * 200,
    ]
    every = [Entities(Topics(prefix)) for prefix in ("lab/a", "lab_a", "lab")]
    messages = [
        each
        for entities in every
        for name in ids
        for each in (entities.of_unit(name), entities.of_angle(name))
    ]
    topics = [topic for each in messages for topic in each]
    assert len(set(topics)) == len(topics)
    assert all(ALLOWED.fullmatch(topic) for topic in topics)
    assert (
        len({re.search(b'"value_template":"[^"]*"', p)[0] for each in messages for p in each.values()}) == 9
    )


def test_entities_are_announced_again_and_removed_with_their_units(broker, run_in_thread, tmp_path):
    sources = {
        name: resting(tmp_path / f"{k}.csv", poses([name], k))
        for k, name in enumerate(["a", "arm/left #1", "c"])
    }
    heard = broker.subscribe()
    daemon = run_in_thread("".join(sources.values()) + ON + HINGE)
    wait_for(lambda: len(announced(heard)) == 3 * 7 + 2)
    assert devices(heard) == {"starwatch", "starwatch a", "starwatch arm/left #1", "starwatch c"}
    for config in announced(heard).values():
        assert "starwatch/status" in watched_by(config)
        assert heard.wait(config["state_topic"], lambda entry: entry["q"])

    topic = next(iter(announced(heard)))
    heard.publish("homeassistant/status", "online")
    wait_for(lambda: len(heard.messages(topic)) == 2)

    daemon.config.write_text(sources["a"] + sources["arm/left #1"] + ON + HINGE)
    daemon.reload()
    wait_for(lambda: "starwatch c" not in devices(heard))
    daemon.stop()
    assert len(announced(heard)) == 2 * 7 + 2

    heard.publish("homeassistant/sensor/another/thing/config", {"device": {"name": "not ours"}}, retain=True)
    run_in_thread(sources["a"] + ON)
    wait_for(lambda: devices(heard) == {"starwatch a", "not ours"})
    wait_for(
        lambda: any(
            item.topic.startswith("starwatch/angles/") and not item.payload for item in heard.received
        )
    )
    assert not any(not item.payload for item in heard.received if "/unit_a_" in item.topic)


def test_a_gateway_that_is_late_after_its_hub_restarts_keeps_its_entities(broker, start_daemon, tmp_path):
    def gateway(name):
        text = resting(tmp_path / f"{name}.csv", poses([name])) + FAST
        return start_daemon(text, name=name, port=broker.port, prefix=f"lab/{name}", means=True)

    def hub():
        text = "[[sources]]\ndriver = 'mqtt'\ntopic = 'lab/+/means'\n" + FAST
        return start_daemon(text, name="hub", port=broker.port, home_assistant=True)

    heard = broker.subscribe("homeassistant/#", "starwatch/#")
    _, late, first = gateway("prompt"), gateway("late"), hub()
    wait_for(lambda: len(announced(heard)) == 2 * 7)
    first.stop()
    late.stop()
    second = hub()
    heard.wait_next("starwatch/sensors/late", lambda entry: entry["state"] == "offline")
    heard.wait_next("starwatch/health", lambda health: health["uptime_s"] > ROLL_CALL_S + 1)
    second.stop()
    assert all(item.payload for item in heard.received)
    figures = [
        each for topic, each in announced(heard).items() if "_late_" in topic and "_state" not in topic
    ]
    assert [watched_by(each) for each in figures] == [["starwatch/status", "starwatch/sensors/late"]] * 6


def test_a_unit_that_is_silent_after_a_restart_keeps_its_entities_while_its_source_stays(
    broker, start_daemon, tmp_path
):
    def daemon(ids):
        text = resting(tmp_path / "rig.csv", poses(ids)) + FAST
        return start_daemon(text, name="same", port=broker.port, home_assistant=True)

    heard, first = broker.subscribe(), daemon("ab")
    heard.wait("starwatch/sensors/b", lambda entry: "source" in entry)
    first.stop()
    daemon("a")
    heard.wait_next("starwatch/sensors/b", lambda entry: entry["state"] == "offline")
    heard.wait_next("starwatch/health", lambda health: health["uptime_s"] > ROLL_CALL_S + 1)
    assert devices(heard) == {"starwatch a", "starwatch b"}
