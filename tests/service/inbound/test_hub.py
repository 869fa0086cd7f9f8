"""Several gateways and a hub."""

import numpy as np
import orjson
import pytest

from starwatch.config import Config
from starwatch.config.estimator import EstimatorConfig
from starwatch.config.mqtt import HubSettings, MqttSettings
from starwatch.estimation.means import Means
from starwatch.mqtt.connection import Connection
from starwatch.pipeline import Pipeline
from starwatch.service.inbound.hub import Hub
from starwatch_drivers.samples import Batch
from tests.support.clock import Clock
from tests.support.daemon import (
    FAST,
    FIELD_UT,
    GRAVITY,
    REFERENCE,
    all_still,
    error_deg,
    poses,
    resting,
    rotation_of,
)


def test_three_gateways_and_a_hub_agree_with_one_daemon(broker, run_daemon, run_in_thread, tmp_path):
    truth = poses("123456")
    shares = {"east": "12", "west": "34", "north": "56"}
    # Each room has a field of its own, so the result depends on solving all units together.
    sources = {
        name: resting(
            tmp_path / f"{name}.csv", {i: truth[i] for i in ids}, field_ut=[room / 5, 20, room - 42]
        )
        for room, (name, ids) in enumerate(shares.items())
    }
    heard = broker.subscribe("lab/+/attitudes", "lab/hub/health")

    def start(name, text, run=run_in_thread):
        mqtt = f'[mqtt]\nprefix = "lab/{name}"\nmeans = {str(name != "one").lower()}\n'
        return run(f"{FAST}[sensors.3]\n{REFERENCE}{mqtt}{text}", name=name)

    start("one", "".join(sources.values()))
    start("hub", '[[sources]]\ndriver = "mqtt"\ntopic = "lab/+/means"\n')
    east = start("east", sources["east"], run_daemon)
    start("west", sources["west"])
    heard.wait("lab/hub/attitudes", all_still(*"1234"))

    east.kill()
    start("north", sources["north"])
    heard.wait_next("lab/hub/attitudes", lambda snapshot: snapshot["sensors"]["1"]["state"] == "offline")
    start("east", sources["east"])
    for payload in [b"", b"{}", b"\xff", b"x" * 5_000_000, *[b"[1]"] * 500]:
        heard.publish("lab/west/means", payload, qos=0)
    heard.wait("lab/hub/health", lambda health: health["mqtt"]["refused"] >= 503)

    hub, one = (
        heard.wait_next(f"lab/{name}/attitudes", all_still(*truth))["sensors"] for name in ("hub", "one")
    )
    assert hub.keys() == truth.keys()
    assert max(error_deg(hub[name], rotation_of(one[name])) for name in truth) < 0.01
    assert 0.1 < max(error_deg(hub[name], truth["3"].inv() * truth[name]) for name in truth) < 1


def means_of(attitudes, *, run="r1", t=0.0, **keys):
    """What a gateway with these units at rest publishes."""
    pipeline = Pipeline(EstimatorConfig(), run=run)
    readings = np.tile([r.inv().apply([GRAVITY, FIELD_UT]) for r in attitudes.values()], (100, 1, 1))
    rows = np.arange(len(readings))
    count = len(attitudes)
    pipeline.feed(Batch(tuple(attitudes), rows % count, rows // count / 100, readings[:, 0], readings[:, 1]))
    pipeline.tick(1.0)
    return orjson.dumps(
        {"schema": 1, "run": run, "seq": 0, "t": t, "own": True} | pipeline.means().to_message() | keys
    )


@pytest.fixture
def hub():
    connection = Connection(MqttSettings(), identifier="never connected")
    return Hub(connection, run="own", config=Config(), clock=Clock())


def listening(hub, **settings):
    hub.sources.append(hub.source(HubSettings(driver="mqtt", topic="#", **settings)))
    return hub.sources[-1]


def solved(hub):
    pipeline = Pipeline(EstimatorConfig(), run="own")
    for means, *_ in hub.take():
        pipeline.feed_means(means, 1.0)
    return pipeline.tick(1.0).to_message()["sensors"]


def test_equal_ids_stay_apart_whatever_the_clocks_say(hub):
    source, east, west = listening(hub), poses("1"), poses("12", seed=1)
    source.receive("east/means", means_of(east, t=-1e9), False)
    source.receive("west/means", means_of(west, run="r2", t=4e9), False)
    sensors = solved(hub)
    expected = {"1": east["1"], "west/1": west["1"], "2": west["2"]}
    assert sensors.keys() == expected.keys()
    assert all(error_deg(sensors[name], expected[name]) < 0.001 for name in expected)
    assert 'prefix = "{gateway}/"' in source.health().fault


def test_a_prefix_names_each_sensor_after_its_gateway(hub):
    source = listening(hub, prefix="{gateway}/")
    for gateway in ("east", "west"):
        source.receive(f"{gateway}/means", means_of(poses("1")), False)
    assert solved(hub).keys() == {"east/1", "west/1"}
    assert source.health().fault is None


def test_the_hubs_own_units_keep_their_ids(hub):
    source = listening(hub)
    hub.reserve(("1",))
    source.receive("east/means", means_of(poses("1")), False)
    assert solved(hub).keys() == {"east/1"}


def test_gateways_that_share_a_prefix_are_reported_and_never_mixed(hub):
    source, first, second = listening(hub), poses("1"), poses("12", seed=1)
    for _ in range(2):
        hub.clock.now += 0.05
        source.receive("lab/means", means_of(first), False)
        hub.clock.now += 0.05
        source.receive("lab/means", means_of(second, run="r2"), False)
    sensors = solved(hub)
    assert error_deg(sensors["1"], first["1"]) < 0.001
    assert error_deg(sensors["2"], second["2"]) < 0.001
    assert "its own mqtt.prefix" in source.health().fault


def test_bad_retained_and_flooding_means_are_counted(hub):
    source, good = listening(hub), means_of(poses("1"))
    changes = [{"schema": 2}, {"run": None}, {"ids": [1]}, {"accel": [[1, 2]]}, {"rest_s": [-1]}]
    for change in changes:
        source.receive("east/means", orjson.dumps(orjson.loads(good) | change), False)
    source.receive("east/means", good, True)
    source.receive("east/attitudes", b"not for a hub", False)
    assert (list(hub.take()), source.health().bad_frames) == ([], len(changes) + 1)
    for _ in range(2000):
        source.receive("east/means", good, False)
    assert hub.refused > 1000
    assert len(list(hub.take())) == 1
    for number in range(2000):
        source.receive("east/means", good.replace(b'"r1"', b'"%d"' % number), False)
    assert len(list(hub.take())) < 16


def test_no_gateway_and_a_slow_one_are_reported_once(hub, caplog):
    means = means_of(poses("1"))
    source = listening(hub)
    source._subscription.settled.set()
    assert source.health().fault is None
    hub.clock.now = 6.0
    assert "means = true" in source.health().fault
    for _ in range(5):
        hub.clock.now += 2
        source.receive("east/means", means, False)
        fault = source.health().fault
    assert "window.timeout_s" in fault
    assert [record.levelname for record in caplog.records].count("WARNING") == 2
    hub.clock.now += 0.1
    source.receive("east/means", means, False)
    assert source.health().fault is None


def echo_of(payload, *, run, prefix, older_s):
    """What a gateway that repeats all it hears makes of a message."""
    message = orjson.loads(payload)
    del message["own"]
    ages_s = [age_s + older_s for age_s in message["age_s"]]
    return message | {"run": run, "ids": [prefix + name for name in message["ids"]], "age_s": ages_s}


def joined(*messages):
    """One message with the units of all."""
    lists = [key for key, value in messages[0].items() if isinstance(value, list)]
    return orjson.dumps(messages[0] | {key: [row for each in messages for row in each[key]] for key in lists})


@pytest.mark.parametrize("prefix", ["", "east/", "anything-"])
def test_an_older_gateway_counts_only_for_its_own_units(hub, prefix):
    source, heard = listening(hub), set()
    ended = means_of(poses("9", seed=9))
    for tick in range(15):
        hub.clock.now += 0.1
        east = means_of(poses("1"), rest_s=[tick])
        ours = hub.own_means(
            Means.from_message(orjson.loads(means_of(poses("3", seed=3), rest_s=[tick]))), {"run": "own"}
        )
        hub.reserve(("3",))
        old = [
            echo_of(means_of(poses("2", seed=2), rest_s=[tick]), run="old", prefix="", older_s=0),
            echo_of(east, run="old", prefix=prefix, older_s=0.04),
            echo_of(east, run="old", prefix=f"other/{prefix}", older_s=0.14),
            echo_of(orjson.dumps(ours), run="old", prefix=prefix, older_s=0.07),
            echo_of(ended, run="old", prefix=prefix, older_s=0.1 * tick),
        ]
        if tick:  # the first echo comes before any original
            source.receive("east/means", east, False)
        source.receive("old/means", joined(*old), False)
        heard.update(name for means, *_ in hub.take() for name in means.ids)
    assert heard == {"1", "2"}
    assert source.health().fault is None


def test_older_gateways_with_equal_readings_are_not_taken_for_echoes(hub):
    source = listening(hub, prefix="{gateway}/")
    for _ in range(8):
        hub.clock.now += 0.1
        for gateway in ("east", "west"):
            source.receive(f"{gateway}/means", means_of(poses("1"), run=gateway, own=False), False)
    assert solved(hub).keys() == {"east/1", "west/1"}
