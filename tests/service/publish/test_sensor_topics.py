from collections import Counter
from types import SimpleNamespace

import numpy as np
import orjson
import pytest
from scipy.spatial.transform import Rotation

from starwatch.mqtt.topics import Topics, decode_id, encode_id
from starwatch.service.publish.sensor_topics import SensorTopics, as_offline
from tests.support.rig import table


def due(topics, t, states):
    snapshot = SimpleNamespace(t=t, ids=tuple(states), state=np.array(list(states.values())))
    message = {"t": 1000 + t, "sensors": {name: {"state": state} for name, state in states.items()}}
    return dict(topics.due(snapshot, message))


def test_a_change_of_state_goes_out_at_once_and_a_sensor_that_is_gone_is_cleared():
    topics = SensorTopics(Topics("p"), 1.0)
    assert due(topics, 0.1, {"a": 0, "b": 0}).keys() == {"p/sensors/a", "p/sensors/b"}
    assert due(topics, 0.2, {"a": 0, "b": 0}) == {}
    (payload,) = due(topics, 0.3, {"a": 0, "b": 1}).values()
    assert orjson.loads(payload) == {"t": 1000.3, "state": 1, "euler_deg": None, "battery_percent": None}
    assert due(topics, 0.4, {"b": 1}) == {"p/sensors/a": b""}


def test_an_entry_gains_euler_angles_the_battery_and_the_source():
    topics, angles = SensorTopics(Topics("p"), 1.0), {"roll": 20, "pitch": -35, "yaw": 160}
    q = table(Rotation.from_euler("xyz", list(angles.values()), degrees=True))
    topics.note_health({"sources": {"port": {"sensors": {"a": {"battery_percent": 87}}}}})
    snapshot = SimpleNamespace(t=0, ids=("a",), state=np.zeros(1))
    ((_, payload),) = topics.due(snapshot, {"t": 0, "sensors": {"a": {"q": q}}})
    assert orjson.loads(payload) == {
        "t": 0,
        "q": q,
        "euler_deg": pytest.approx(angles),
        "battery_percent": 87,
        "source": "port",
    }


def test_a_large_network_is_spread_over_the_second():
    topics, states = SensorTopics(Topics(), 1.0), dict.fromkeys(map(str, range(1000)), 0)
    due(topics, 0.1, states)
    ticks = [due(topics, k / 10, states) for k in range(2, 32)]
    assert list(Counter(topic for tick in ticks for topic in tick).values()) == [3] * 1000
    assert max(map(len, ticks)) <= 128


def test_any_id_is_one_level_of_a_topic():
    name = "a/b+#%\n\x00\uffff é"
    assert encode_id(name) == "a%2Fb%2B%23%25%0A%00%EF%BF%BF é"
    assert decode_id(encode_id(name)) == name


def test_a_large_network_is_slowed_and_a_change_of_state_is_not():
    topics, states = SensorTopics(Topics("p"), 1.0, most_per_s=256), dict.fromkeys(map(str, range(1000)), 0)
    due(topics, 0.1, states)
    ticks = [due(topics, k / 10, states) for k in range(2, 82)]
    assert list(Counter(topic for tick in ticks for topic in tick).values()) == [2] * 1000
    assert "p/sensors/999" in due(topics, 8.2, states | {"999": 1})


def test_only_an_entry_of_ours_is_marked_offline_and_nothing_else_raises():
    entry = orjson.loads(as_offline(b'{"t":7,"state":"moving","q":null,"why":[{"rule":"turning"}]}'))
    assert entry["state"] == "offline"
    assert entry["why"] == [{"rule": "silent", "value": None, "limit": None, "since": 7}]
    nested = b'{"state":"still","q":' + b"[" * 300 + b"]" * 300 + b"}"
    for payload in (b"", b"\xff", b"[]", b'{"state":"offline","q":null}', nested):
        assert as_offline(payload) is None
