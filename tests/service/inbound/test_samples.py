import json

import pytest
from pydantic import ValidationError

from starwatch.config.mqtt import HubSettings
from starwatch.service.inbound.samples import wildcard_match
from starwatch.simulation import Scenario, random_units
from starwatch.simulation.devices import SPEAKERS
from tests.support.programs import wait_for

SOURCES = """
[[sources]]
driver = "mqtt"
topic = "lab/+/imu"
protocol = "json"
[[sources]]
driver = "mqtt"
topic = "sensor-logger"
protocol = "sensor-logger"
[mqtt]
health_interval_s = 0.1
"""


def test_units_that_publish_on_the_broker_are_named_by_their_id_or_their_topic(broker, run_in_thread):
    heard, level = broker.subscribe("starwatch/#"), {"acc": [0, 0, 9.8], "mag": [0, 20, -40]}
    phone = iter(SPEAKERS["sensor-logger"](10).datagrams(Scenario(random_units(1), 60, 10).samples(0, 60)))
    heard.publish("lab/old/imu", json.dumps(level), retain=True)
    run_in_thread(SOURCES)
    heard.wait(
        "starwatch/health", lambda h: h["sources"]["lab/+/imu"]["details"]["refused"] == {"retained": 1}
    )

    def attitudes():
        heard.publish("lab/door/imu", json.dumps(level))
        heard.publish("lab/x/imu", json.dumps(level | {"id": "<b>a/+#"}))
        heard.publish("lab/junk/imu", b"\xff")
        heard.publish("sensor-logger", next(phone, b""))
        sensors = heard.wait_next("starwatch/attitudes")["sensors"]
        return len(sensors) >= 3 and all(entry["q"] for entry in sensors.values()) and sensors

    sensors = wait_for(attitudes, 60)
    assert sorted(sensors) == ["1", "<b>a/+#", "door"]
    assert sensors["door"]["q"]["w"] == pytest.approx(1, abs=1e-4)
    heard.wait("starwatch/health", lambda h: h["sources"]["lab/+/imu"]["details"]["refused"].get("malformed"))


@pytest.mark.parametrize(
    ("topic_filter", "matched"),
    [("a/+/c/+", "b/d"), ("a/#", "b/c/d"), ("+/b/c/d/#", "a"), ("$share/g/a/+/#", "b/c/d"), ("a/b/c/d", "")],
)
def test_what_the_wildcards_matched(topic_filter, matched):
    assert wildcard_match(topic_filter, "a/b/c/d") == matched


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"topic": "lab/imu"}, "give the protocol"),
        ({"topic": "#", "sensor": "a"}, "add protocol"),
        ({"topic": "#", "protocol": "json", "prefix": "a"}, "only for gateways"),
        ({"topic": "#", "protocol": "jsn"}, "should be one of"),
    ],
)
def test_the_keys_of_gateways_and_of_units_are_not_mixed_up(keys, words):
    with pytest.raises(ValidationError, match=words):
        HubSettings(driver="mqtt", **keys)
