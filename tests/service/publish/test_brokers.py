"""Brokers that refuse, limit or evict: each snapshot arrives or is counted, and health says why."""

import contextlib
import json

import pytest

from starwatch.messages import Sensor
from tests.support.daemon import FAST, Relay, all_still, delivered, poses, resting
from tests.support.mosquitto import Mosquitto
from tests.support.programs import fetch, free_port, wait_for

HEALTH = "starwatch/health"


@pytest.fixture
def mosquitto(tmp_path):
    """Starts brokers with more config."""
    with contextlib.ExitStack() as stack:
        yield lambda extra: stack.enter_context(Mosquitto(tmp_path, extra))


@pytest.fixture
def units(tmp_path):
    return lambda ids: FAST + resting(tmp_path / f"{ids}.csv", poses(ids))


def wait_for_every_seq(heard):
    newest = heard.wait_next("starwatch/attitudes")["seq"]
    wait_for(lambda: delivered(heard).keys() >= set(range(newest)), 60, "every seq")


def restricted(mosquitto, rules, extra=""):
    """A broker with a second port, on which the access list applies."""
    port = free_port()
    return mosquitto(f"listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {rules}\n{extra}"), port


def test_what_the_access_list_denies_is_kept_until_it_is_mended(mosquitto, start_daemon, units, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic deny starwatch/attitudes\ntopic deny starwatch/backlog\ntopic readwrite #\n")
    broker, port = restricted(mosquitto, rules)
    heard = broker.subscribe()
    daemon = start_daemon(units("12"), port=port)
    daemon.wait_for_fault("starwatch/attitudes", "starwatch/backlog", "not authorized", "access list")
    assert daemon.healthz()["status"] == "degraded"
    health = heard.wait_next(HEALTH, lambda health: health["outbox"]["waiting"] > 20)
    assert (health["outbox"]["dropped"], health["mqtt"]["version"], delivered(heard)) == (0, "5", {})

    rules.write_text("topic readwrite #\n")
    broker.reload()
    wait_for_every_seq(heard)
    health = heard.wait_next(HEALTH, lambda health: not health["mqtt"]["fault"])
    assert health["mqtt"]["reconnects"] == 0


def test_a_broker_that_hangs_up_on_a_denied_topic_still_gets_the_rest(
    mosquitto, start_daemon, units, tmp_path
):
    rules = tmp_path / "acl"
    rules.write_text("topic deny starwatch/attitudes\ntopic readwrite #\n")
    # With no limit on its queues, Debian's Mosquitto 2.0.11 follows each refusal with a hang-up.
    broker, port = restricted(mosquitto, rules, "max_queued_messages 0")
    heard = broker.subscribe()
    daemon = start_daemon(units("12"), port=port)
    wait_for(lambda: delivered(heard).keys() >= set(range(20)), 60, "every seq")
    daemon.wait_for_fault("starwatch/attitudes", "access list")


@pytest.mark.parametrize(
    ("limit", "version"),
    [("message_size_limit", "5"), ("max_packet_size", "5"), ("max_packet_size", "3.1.1")],
)
def test_snapshots_that_are_too_large_are_set_aside_until_the_limit_is_raised(
    mosquitto, start_daemon, units, limit, version
):
    broker = mosquitto(f"{limit} 2000")
    heard = broker.subscribe()
    daemon = start_daemon(units("123456789"), port=broker.port, version=version)
    health = heard.wait(HEALTH, lambda health: health["outbox"]["set_aside"] > 20)
    assert "too large" in health["mqtt"]["fault"]
    assert limit in health["mqtt"]["fault"]
    assert daemon.healthz()["status"] == "degraded"
    heard.wait("starwatch/sensors/9", lambda entry: entry["state"] == "still")

    broker.stop()
    broker.configure("")
    broker.start()
    wait_for_every_seq(heard)
    health = heard.wait_next(HEALTH, lambda health: not health["outbox"]["set_aside"])
    assert health["outbox"]["dropped"] == 0


def test_a_stored_snapshot_that_is_too_large_holds_up_no_other(mosquitto, start_daemon, units):
    for ids in ("123456789", "1"):
        offline = start_daemon(units(ids), name="gateway", port=free_port())
        wait_for(lambda offline=offline: fetch(f"{offline.daemon.url}snapshot").get("sensors"))
        offline.stop()
    broker = mosquitto("max_packet_size 2000")
    heard = broker.subscribe()
    start_daemon(units("2"), name="gateway", port=broker.port)
    heard.wait("starwatch/backlog", lambda snapshot: snapshot["sensors"].keys() == {"1"})
    health = heard.wait_next(HEALTH, lambda health: not health["outbox"]["waiting"])
    assert health["outbox"]["set_aside"] > 0
    assert health["mqtt"]["reconnects"] == 0


@pytest.mark.parametrize("version", ["5", "3.1.1"])
@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("retain_available false", ["retain"]),
        ("max_qos 0", ["QoS 0"]),
        ("retain_available false\nmax_qos 0", ["retain", "QoS 0"]),
    ],
)
def test_a_lesser_broker_is_served_and_what_is_weaker_is_said(
    mosquitto, start_daemon, units, caplog, extra, words, version
):
    broker = mosquitto(extra)
    heard = broker.subscribe()
    daemon = start_daemon(units("1"), port=broker.port, version=version)
    heard.wait("starwatch/attitudes", all_still("1"))
    mqtt = heard.wait_next(HEALTH, lambda health: health["mqtt"]["connected"])["mqtt"]
    assert len(mqtt["weaker"]) == len(words) + (version == "3.1.1")
    assert all(word in " ".join(mqtt["weaker"]) and word in caplog.text for word in words)
    assert (mqtt["version"], mqtt["reconnects"]) == (version, 0)
    daemon.stop()
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")
    assert delivered(heard).keys() == set(range(len(delivered(heard))))


def test_at_qos_0_a_snapshot_that_the_network_swallows_is_still_kept(
    mosquitto, start_daemon, units, tmp_path
):
    broker = mosquitto("max_qos 0")
    heard = broker.subscribe()
    with Relay(broker.port) as relay:
        daemon = start_daemon(units("1"), port=relay.port, timeout_s=0.8)
        heard.wait("starwatch/attitudes")
        relay.mode = "black hole"
        daemon.wait_for_fault("answer")
        relay.mode = "open"
        wait_for_every_seq(heard)
        daemon.stop()


def test_a_websocket_listener_is_named_and_can_be_used(mosquitto, start_daemon, units):
    port = free_port()
    broker = mosquitto(
        f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\nallow_anonymous true"
    )
    heard = broker.subscribe()
    plain = start_daemon(units("1"), port=port, timeout_s=0.5)
    mistaken = start_daemon(units("2"), port=broker.port, websocket=True)
    start_daemon(units("3"), port=port, websocket=True, commands=True)
    heard.wait("starwatch/attitudes", all_still("3"))
    heard.publish("starwatch/request/zero", {"id": 1})
    assert heard.wait("starwatch/response/zero")["ok"]
    plain.wait_for_fault("set mqtt.websocket = true")
    mistaken.wait_for_fault("refused a WebSocket")


def test_on_a_slow_uplink_live_data_stays_fresh_and_the_rest_follows(broker, start_daemon, units):
    heard = broker.subscribe()
    with Relay(broker.port) as relay:
        text = units("123456789").replace("rate_hz = 20", "rate_hz = 10")
        relay.uplink_bytes_per_s = 15_000
        daemon = start_daemon(text, port=relay.port, health_interval_s=1)
        health = heard.wait(HEALTH, lambda health: health["outbox"]["waiting"] > 25)
        assert "too slow" in health["mqtt"]["fault"]
        assert health["mqtt"]["reconnects"] == 0
        # The median, since a machine that stalls delays a snapshot or two whatever the daemon does.
        live = [item for item in heard.received if item.topic == "starwatch/attitudes"]
        ages_s = sorted(item.arrived_t - item.message["t"] for item in live[-9:])
        assert ages_s[4] < 2
        relay.uplink_bytes_per_s = None
        wait_for_every_seq(heard)
        daemon.stop()


def test_units_that_a_restart_lacks_are_marked_offline(broker, start_daemon, units):
    heard = broker.subscribe()
    heard.publish("starwatch/sensors/notes", "somebody else's", retain=True)
    first = start_daemon(units("12"), port=broker.port)
    heard.wait("starwatch/attitudes", all_still("1", "2"))
    first.stop()
    start_daemon(units("1"), port=broker.port)
    heard.wait("starwatch/sensors/2", lambda entry: entry["state"] == "offline")
    late = broker.subscribe()
    assert Sensor.model_validate_json(json.dumps(late.wait("starwatch/sensors/2"))).state == "offline"
    late.wait("starwatch/sensors/1", lambda entry: entry["state"] == "still")
    assert [item.payload for item in heard.received if item.topic.endswith("notes")] == [b"somebody else's"]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_two_daemons_under_one_prefix_both_say_so(broker, start_daemon, units, version):
    for daemon in [start_daemon(units(ids), port=broker.port, version=version) for ids in "12"]:
        daemon.wait_for_fault("another daemon", "mqtt.prefix")


def test_two_daemons_with_one_client_id_both_say_so(broker, start_daemon, units):
    heard = broker.subscribe()
    for daemon in [start_daemon(units(ids), port=broker.port, prefix=ids, client_id="gate") for ids in "12"]:
        daemon.wait_for_fault("another client shares the client_id gate")
    heard.wait("1/health", lambda health: "client_id" in (health["mqtt"]["fault"] or ""))


@pytest.mark.parametrize(
    ("disconnect", "reason"),
    [
        (b"\xe0\x01\x97", "(quota exceeded)"),
        (bytes.fromhex("e0 02 97 00"), "(quota exceeded)"),
        (b"\xe0\x09\x98\x07\x1f\x00\x04over", "(administrative action: over)"),
    ],
)
def test_a_broker_that_says_why_it_hangs_up_is_believed(
    broker, start_daemon, units, caplog, disconnect, reason
):
    with Relay(broker.port) as relay:  # Mosquitto has no quota, so the relay speaks for it
        relay.farewell = b"starwatch/attitudes", disconnect
        daemon = start_daemon(units("1"), port=relay.port, client_id="gate")
        daemon.wait_for_fault("keeps accepting the connection and then closing it", reason)
    assert "client_id" not in caplog.text
    assert "too large" not in caplog.text


def test_the_log_warns_that_home_assistant_may_not_speak_to_the_embedded_broker(start_daemon, units, caplog):
    start_daemon(units("1"), port=0, embedded=True, home_assistant=True)
    assert "speaks only MQTT 3.1.1" in caplog.text


def test_one_login_is_enough_for_commands_and_a_hub(mosquitto, start_daemon, units):
    port = free_port()
    broker = mosquitto(f"listener {port} 127.0.0.1\nallow_anonymous true\nuse_username_as_clientid true")
    heard = broker.subscribe()
    start_daemon(units("1"), port=broker.port, prefix="east", means=True)
    hub = "[[sources]]\ndriver = 'mqtt'\ntopic = '#'\n"
    start_daemon(units("2") + hub, port=port, username="gate", commands=True)
    heard.wait("starwatch/attitudes", all_still("1", "2"))
    heard.publish("starwatch/request/zero", {"id": 1})
    health = heard.wait(HEALTH, lambda health: health["commands"]["obeyed"])
    assert (health["commands"]["obeyed"], health["mqtt"]["reconnects"], health["mqtt"]["fault"]) == (
        1,
        0,
        None,
    )
    assert broker.log.read_text().count(" as gate ") == 1
