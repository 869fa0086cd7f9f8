"""The connection, its dialects and its subscriptions, against Mosquitto and the embedded broker."""

import asyncio
import contextlib
import itertools
import random
import tracemalloc

import pytest
from paho.mqtt.client import topic_matches_sub

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.broker import embedded_broker
from starwatch.mqtt.client import HungUpError
from starwatch.mqtt.connection import Connection
from starwatch.mqtt.copies import overlap
from starwatch.mqtt.dialects import Dialect
from starwatch.mqtt.negotiation import Negotiation
from starwatch.mqtt.subscription import Listener, Subscription
from tests.support.mosquitto import Subscriber
from tests.support.programs import running, until


def connection_to(port, **options):
    return Connection(MqttSettings(port=port, timeout_s=30), identifier="test", **options)


@contextlib.asynccontextmanager
async def listening(connection, topic_filter, max_bytes=100):
    """The growing list of the topics and payloads that arrive."""
    heard = []
    subscription = Subscription(connection, topic_filter, Listener(lambda *m: heard.append(m[:2]), max_bytes))
    async with running(subscription.run()):
        await subscription.settled.wait()
        yield heard


async def test_a_huge_message_never_leaves_the_broker_and_a_large_one_is_cut(broker):
    sender, connection = broker.subscribe("nothing"), connection_to(broker.port)
    sender.publish("sizes/huge", b"x" * 20_000_000, retain=True)
    tracemalloc.start()
    try:
        async with running(connection.run()), listening(connection, "sizes/+") as heard:
            sender.publish("sizes/large", b"x" * 1000)
            await until(lambda: heard)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert heard == [("sizes/large", b"x" * 101)]
    assert peak < 4_000_000


async def test_listeners_share_a_connection_and_each_hears_a_message_once(broker):
    sender, connection = broker.subscribe("nothing"), connection_to(broker.port)
    async with running(connection.run()), listening(connection, "lab/#") as wide:
        async with listening(connection, "lab/+/imu") as narrow, listening(connection, "lab/#"):
            for topic in ("lab/a/imu", "lab/a/imu", "lab/other"):
                sender.publish(topic, b"1")
            await until(lambda: ("lab/other", b"1") in wide)
        sender.publish("lab/last", b"2")
        await until(lambda: ("lab/last", b"2") in wide)
    assert narrow == [("lab/a/imu", b"1")] * 2
    assert [topic for topic, _ in wide] == ["lab/a/imu", "lab/a/imu", "lab/other", "lab/last"]
    assert broker.log.read_text().count(" as test ") == 1


@pytest.fixture(params=["Mosquitto 5", "Mosquitto 3.1.1", "embedded 3.1.1"])
async def any_broker(request):
    """A port and a version. Of these, only Mosquitto under 3.1.1 sends no copy for each filter."""
    name, version = request.param.split()
    if name == "Mosquitto":
        yield request.getfixturevalue("broker").port, version
    else:
        async with embedded_broker(0) as port:
            yield port, version


async def test_identical_messages_all_arrive_once_however_the_filters_overlap(any_broker):
    port, version = any_broker
    connection = Connection(MqttSettings(port=port, timeout_s=30, version=version), identifier="test")
    filters = ("lab/+/imu", "lab/a/+", "lab/a/+", "#")
    topics = ["lab/a/imu"] * 12 + random.Random(0).choices(["lab/a/imu", "lab/b/imu", "lab/a/x", "x"], k=60)
    async with contextlib.AsyncExitStack() as stack:
        sender = stack.enter_context(contextlib.closing(await asyncio.to_thread(Subscriber, port, "nothing")))
        await stack.enter_async_context(running(connection.run()))
        heard = [await stack.enter_async_context(listening(connection, each)) for each in filters]
        for topic in topics:
            sender.publish(topic, b"same", qos=0)
        sender.publish("lab/a/imu", b"last", qos=0)
        await until(lambda: all(("lab/a/imu", b"last") in each for each in heard))
    for topic_filter, each in zip(filters, heard, strict=True):
        assert [topic for topic, _ in each[:-1]] == [t for t in topics if topic_matches_sub(topic_filter, t)]


def test_filters_overlap_just_if_some_topic_fits_both():
    def paths(levels):
        return ["/".join(path) for n in (1, 2, 3) for path in itertools.product(levels, repeat=n)]

    filters = [each for each in paths("ab+#") if "#" not in each[:-1]]
    fitting = {each: {topic for topic in paths("ab") if topic_matches_sub(each, topic)} for each in filters}
    for first, second in itertools.product(filters, repeat=2):
        assert overlap(first, second) == bool(fitting[first] & fitting[second]), (first, second)


async def test_a_shared_subscription_is_heard(broker):
    connection = connection_to(broker.port)
    async with running(connection.run()), listening(connection, "$share/hubs/lab/+/means") as heard:
        broker.subscribe("nothing").publish("lab/east/means", b"1")
        assert await until(lambda: heard) == [("lab/east/means", b"1")]


async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1():
    versions = []

    async def session(client):
        versions.append(client.dialect.version)

    async with embedded_broker(0) as port:
        await connection_to(port).run(session)
    assert versions == ["3.1.1"]


@pytest.mark.parametrize("hang_ups", [1, 2, 3, 4])
async def test_an_outage_that_ends_between_two_tries_does_not_pass_for_a_lesser_broker(hang_ups):
    tries = []

    class Attempt:
        def __init__(self, dialect):
            self.dialect = dialect

        async def open(self):
            tries.append(self.dialect)
            if len(tries) <= hang_ups:
                raise HungUpError("Unspecified error")

        async def leave(self):
            pass

        def abort(self):
            pass

    assert (await Negotiation().connect(Attempt, "auto", 0.0)).dialect == Dialect()
