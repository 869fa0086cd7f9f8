"""What the outlets keep of a unit, and that all of it goes when the unit is removed."""

import asyncio
import contextlib

import pytest

from starwatch.config.root import Config
from starwatch.pipeline.snapshot import encode
from starwatch.service.host.state_folder import StateFolder
from starwatch.service.outlets.outlet import Solved
from starwatch.service.outlets.registry import outlets_of
from starwatch.service.publish.outbox import Outbox
from starwatch.service.publish.outbox_store import EVENTS, SNAPSHOTS
from starwatch.service.publish.publisher import Publisher
from tests.service.web import made_up
from tests.support.daemon import Relay
from tests.support.programs import running, until


class Outlets:
    """A daemon's outlets and its publisher, told of made-up units."""

    def __init__(self, port, folder):
        config = Config.model_validate({"mqtt": {"port": port, "home_assistant": True}})
        self.folder = StateFolder(folder)
        outboxes = (Outbox(config.outbox, self.folder, contents) for contents in (SNAPSHOTS, EVENTS))
        self.publisher = Publisher(config.mqtt, *outboxes, run=made_up.RUN)
        self._outlets = outlets_of(config, self.publisher, hub=None)

    async def run(self):
        await asyncio.gather(*(outlet.run() for outlet in self._outlets))

    def tell(self, method, *arguments):
        for outlet in self._outlets:
            getattr(outlet, method)(*arguments)

    def show(self, *ids):
        snapshot = made_up.solved(dict.fromkeys(ids, made_up.LEVEL))
        message = snapshot.to_message()
        self.tell("snapshot", Solved(snapshot, message, encode(message), snapshot.t, means=None))


@contextlib.asynccontextmanager
async def publishing(port, folder):
    outlets = Outlets(port, folder)
    async with running(outlets.publisher.run()):
        yield outlets
    outlets.folder.release()


def topics_of(heard, name):
    """Those of a unit whose newest message is not empty."""
    newest = {item.topic: item.payload for item in list(heard.received)}
    ours = (topic for topic in newest if topic == f"starwatch/sensors/{name}" or f"/unit_{name}_" in topic)
    return {topic for topic in ours if newest[topic]}


@pytest.mark.parametrize("link", ["open", "cut"])
async def test_a_forgotten_unit_leaves_nothing_retained_and_may_come_again(broker, tmp_path, link):
    heard = broker.subscribe()
    with Relay(broker.port) as relay:
        async with publishing(relay.port, tmp_path) as outlets:
            outlets.show("a", "b")
            await until(lambda: len(topics_of(heard, "a")) == len(topics_of(heard, "b")) == 8)
            relay.mode = link
            await until(lambda: outlets.publisher.connection.connected == (link == "open"))
            outlets.tell("forget", ["a"])
            outlets.tell("finish")
            relay.mode = "open"
            await until(lambda: not topics_of(heard, "a"))
            later = broker.subscribe()
            await until(lambda: len(topics_of(later, "b")) == 8)
            assert not topics_of(later, "a")
            outlets.show("b", "a")
            await until(lambda: len(topics_of(later, "a")) == 8)


async def test_a_unit_that_is_forgotten_as_the_daemon_starts_is_not_brought_back_as_offline(broker, tmp_path):
    heard = broker.subscribe()
    for name in "ab":
        heard.publish(f"starwatch/sensors/{name}", {"state": "still", "q": None}, retain=True)
    async with publishing(broker.port, tmp_path) as outlets, running(outlets.run()):
        outlets.tell("forget", ["a"])
        await until(lambda: heard.messages("starwatch/sensors/b")[-1]["state"] == "offline")
    assert not topics_of(heard, "a")
