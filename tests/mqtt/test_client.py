"""What the client does beneath aiomqtt."""

import asyncio
import tracemalloc

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.broker import embedded_broker
from starwatch.mqtt.client import Listener
from starwatch.mqtt.connection import Connection
from tests.support.programs import wait_for


async def connected(port, session, listener=None):
    listener = listener or Listener(print, 0)
    await Connection(MqttSettings(port=port, timeout_s=10), identifier="test", listener=listener).run(session)


async def test_one_write_carries_many_messages_of_every_length(broker):
    heard = broker.subscribe()
    sizes = [0, 1, *range(118, 126), *range(16374, 16382), 2_100_000]  # around each longer length field
    messages = [(f"é/{size % 10}", b"x" * size, False) for size in sizes] + [("kept", b"1", True)]

    async def session(client):
        await client.write(messages)
        await asyncio.to_thread(heard.wait, "kept")

    await connected(broker.port, session)
    assert [(item.topic, item.payload) for item in heard.received] == [message[:2] for message in messages]
    late = broker.subscribe()
    late.wait("kept")
    assert [(item.topic, item.retained) for item in late.received] == [("kept", True)]


async def test_a_huge_message_is_never_held_in_memory(broker):
    broker.subscribe("nothing").publish("huge", b"x" * 20_000_000, retain=True)
    sizes = []

    async def session(client):
        await client.listen("huge")
        await asyncio.to_thread(wait_for, lambda: sizes)

    tracemalloc.start()
    try:
        await connected(
            broker.port, session, Listener(lambda _t, payload, _r: sizes.append(len(payload)), 1000)
        )
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert sizes[0] > 1000
    assert peak < 4_000_000


async def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1():
    allowed = []

    async def session(client):
        allowed.append(await client.listen("topic"))

    async with embedded_broker(0) as port:
        await connected(port, session, Listener(print, 0, wants_mqtt5=True))
    assert allowed == [True]
