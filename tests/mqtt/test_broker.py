"""The embedded broker."""

import asyncio
import contextlib

import paho.mqtt.client as paho

from starwatch.mqtt.broker import embedded_broker
from tests.support.mosquitto import Subscriber
from tests.support.programs import until


def stalled_subscriber(port):
    """It subscribes, and then reads nothing more."""
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_subscribe = lambda *_: answers.append(True)
    client.connect("127.0.0.1", port)
    client.subscribe("#")
    while not answers:
        client.loop()
    return client


async def test_a_subscriber_that_stalls_is_dropped_and_the_others_miss_nothing(caplog):
    async with embedded_broker(0, stalled_s=1) as port:
        stalled = await asyncio.to_thread(stalled_subscriber, port)
        with contextlib.closing(await asyncio.to_thread(Subscriber, port)) as heard:
            sent = 0
            while "dropped a subscriber" not in caplog.text:
                heard.publish("data", b"x" * 20_000, qos=0)
                sent += 1
                await until(lambda sent=sent: len(heard.received) == sent)
        assert sent * 20_000 < 16_000_000, "for its stall, and before it had cost much memory"
        while await asyncio.to_thread(stalled.loop) == paho.MQTT_ERR_SUCCESS:
            pass
        assert stalled.socket() is None
