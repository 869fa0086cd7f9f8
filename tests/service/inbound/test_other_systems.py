"""The manual's sources for what other systems publish, on a real broker, from message to attitude."""

import itertools
import re
import time
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from starwatch.config.mqtt import HubSettings
from tests.support.live_cases import TILTED, chirpstack, messages_of
from tests.support.mosquitto import broker  # noqa: F401
from tests.support.programs import wait_for
from tests.support.threaded_daemon import start_daemon  # noqa: F401

MANUAL = (Path(__file__).parents[3] / "docs/network.md").read_text()
SOURCES = re.search(r"## What other systems publish.*?```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
LAMP = {"state": "ON", "brightness": 254, "color": {"x": 0.46, "y": 0.41}}


def ros_messages():
    for one in itertools.cycle(messages_of("two_topics")):
        sec, nanosec = divmod(time.time_ns(), 10**9)
        yield one["topic"], one["message"] | {"header": {"stamp": {"sec": sec, "nanosec": nanosec}}}


def error_deg(entry, *, of_tilt):
    miss = Rotation.from_quat([entry["q"][part] for part in "xyzw"]) * TILTED.inv()
    return np.degrees(np.arccos(min(miss.apply([0, 0, 1])[2], 1)) if of_tilt else miss.magnitude())


def test_the_manuals_examples_give_the_pose(broker, start_daemon):  # noqa: F811
    heard, ros, counts = broker.subscribe("starwatch/#"), ros_messages(), itertools.count()
    zigbee, esphome = (itertools.cycle(messages_of(name)) for name in ("axis_keys", "topic_per_axis"))
    daemon = start_daemon(SOURCES, port=broker.port)

    def resting():
        heard.publish("zigbee2mqtt/lamp", LAMP)
        heard.publish("zigbee2mqtt/door", next(zigbee))
        heard.publish("van/sensor/temperature/state", 21.5)
        for one in itertools.islice(esphome, 3):
            heard.publish(one["topic"], one["message"])
        heard.publish("application/1/device/0102030405060708/event/up", chirpstack(next(counts)))
        for topic, message in itertools.islice(ros, 4):
            heard.publish(topic, message)
        sensors = heard.wait_next("starwatch/attitudes")["sensors"]
        return len(sensors) >= 4 and all(entry["q"] for entry in sensors.values()) and sensors

    sensors = wait_for(resting, 60)
    assert sorted(sensors) == ["door", "post", "robot", "van"]
    for name, entry in sensors.items():
        assert error_deg(entry, of_tilt=name != "robot") < 1, name
    assert sensors["robot"]["field"]["strength"] == pytest.approx(48, abs=1)
    assert daemon.healthz()["faults"] == []


def test_without_keys_health_shows_the_manuals_line(broker, start_daemon):  # noqa: F811
    *source, line = SOURCES.split("\n\n")[0].splitlines()
    heard, daemon = broker.subscribe("starwatch/#"), start_daemon("\n".join(source), port=broker.port)

    def faults():
        heard.publish("zigbee2mqtt/lamp", LAMP)
        heard.publish("zigbee2mqtt/door", messages_of("axis_keys")[0])
        return [fault for fault in daemon.healthz()["faults"] if fault.endswith(line)]

    assert '"linkquality"' in wait_for(faults, 60)[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"protocol": "json"}, "needs a name"), ({"protocol": "text", "sensor": "a"}, "only for protocol")],
)
def test_one_unit_needs_json_and_a_name(keys, words):
    with pytest.raises(ValidationError, match=words):
        HubSettings(driver="mqtt", topic="a/+", one_unit=True, **keys)
