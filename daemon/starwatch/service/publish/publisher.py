"""Everything that goes to the broker. No call here waits for it, and every queue is bounded."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NoReturn

import aiomqtt

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.client import Client, Listener
from starwatch.mqtt.connection import Connection, SilenceError
from starwatch.mqtt.topics import Topics
from starwatch.service.publish.outbox import Outbox
from starwatch_drivers.common.tasks import first_to_end, within

log = logging.getLogger(__name__)

ONLINE = b'{"state":"online"}'
OFFLINE = b'{"state":"offline"}'

WATCH_INTERVAL_S = 0.2
WATCHES_BEFORE_KEEPING = 3  # a snapshot that is unacknowledged for 0.4 to 0.6 s goes to the outbox too
MAX_LIVE_BYTES = 8_000_000
MAX_LIVE_MESSAGES = 1000
MAX_RESPONSES = 100
SLICE_MESSAGES = 256  # the longest run of other messages that a snapshot can find in its way
BACKLOG_DELAY_S = 2.0  # subscribers of a restarted broker must be back before the backlog passes
BACKLOG_PAUSE_S = 0.05  # keeps it to 500 messages a second, which a plain subscriber can follow
FLUSH_S = 2.0


@dataclass(slots=True)
class _Live:
    payload: bytes
    watches: int = 0

    @property
    def is_kept(self) -> bool:
        return self.watches >= WATCHES_BEFORE_KEEPING


class Publisher:
    """``ready`` is awaited on each connect, before ``status`` says online."""

    def __init__(
        self, settings: MqttSettings, outbox: Outbox, *, identifier: str, ready: Callable[[], Awaitable[None]]
    ) -> None:
        self.topics = Topics(settings.prefix)
        self.connection = Connection(
            settings,
            identifier=identifier,
            listener=Listener(self._defend_status, len(OFFLINE)),
            will=aiomqtt.Will(self.topics.status, OFFLINE, qos=1, retain=True),
            on_fault=self._report,
        )
        self.settled = asyncio.Event()
        """Set once the first attempt to connect has succeeded or failed."""
        self._outbox = outbox
        self._ready = ready
        self._client: Client | None = None
        self._is_online = False
        self._live: dict[int, _Live] = {}
        self._live_bytes = 0
        self._retained: dict[str, bytes] = {}
        self._pending: dict[str, bytes] = {}
        self._has_pending = asyncio.Event()
        self._finishing = asyncio.Event()
        self._responses = 0
        self._unacknowledged = 0
        self._silent_watches = 0
        self._dropped = 0
        self._last_fault = ""

    def snapshot(self, payload: bytes) -> None:
        """Send it live if possible. It ends in the outbox unless the broker acknowledges it."""
        number = self._outbox.take_number()
        if self._client and self._live_bytes < MAX_LIVE_BYTES and len(self._live) < MAX_LIVE_MESSAGES:
            self._live[number] = _Live(payload)
            self._live_bytes += len(payload)
            self._send(self.topics.attitudes, payload, partial(self._acknowledged_live, number))
            self._client.flush()
        else:
            self._outbox.keep(number, payload)

    def retain(self, topic: str, payload: bytes) -> None:
        """Publish a topic's present value, now and on each connect. An empty one clears the topic."""
        self._retained[topic] = payload
        self._queue(topic, payload)

    def means(self, payload: bytes) -> None:
        self._queue(self.topics.means, payload)

    def respond(self, topic: str, payload: bytes) -> None:
        if self._client and self._responses < MAX_RESPONSES:
            self._responses += 1
            self._send(topic, payload, self._acknowledged_response)
        else:
            self._dropped += 1

    def health(self) -> dict[str, Any]:
        return {
            "connected": self.connection.connected,
            "fault": self.connection.fault,
            "reconnects": self.connection.reconnects,
            "queued": len(self._live) + len(self._pending) + self._responses,
            "dropped": self._dropped,
        }

    async def run(self) -> None:
        """Until cancelled. What is then unacknowledged is in the outbox."""
        await self.connection.run(self._session)

    async def flush(self) -> None:
        """Wait briefly until every snapshot, the backlog too, is acknowledged."""

        async def flushed() -> None:
            while self._client and (self._live or self._outbox.waiting):
                await asyncio.sleep(0.01)

        self._finishing.set()
        await within(FLUSH_S, flushed())

    async def sign_off(self) -> None:
        """Send what is pending, then ``offline``, and disconnect. If that fails, the will says the same."""

        async def leave(client: Client) -> None:
            while self._pending:
                await asyncio.sleep(0.01)
            self._is_online = False
            acknowledged = asyncio.Event()
            self._send(self.topics.status, OFFLINE, acknowledged.set, retain=True)
            await acknowledged.wait()
            await client.leave()

        if self._client:
            try:
                await within(FLUSH_S, leave(self._client))
            except aiomqtt.MqttError as error:
                log.warning("could not sign off from the broker: %s", error)

    def _queue(self, topic: str, payload: bytes) -> None:
        """Only a topic's newest value waits to be sent."""
        if self._client:
            self._dropped += topic in self._pending
            self._pending[topic] = payload
            self._has_pending.set()

    async def _session(self, client: Client) -> None:
        where = f"the broker at {self.connection.address}; publishing on {self.topics.prefix}/#"
        log.info("connected to %s", where, extra={"ends": self._last_fault})
        self._client = client
        self._unacknowledged = self._silent_watches = self._responses = 0
        self._pending = dict(self._retained)
        self._has_pending.set()
        try:
            await first_to_end(self._pump(client), self._watch(), self._announce_and_catch_up(client))
        finally:
            self._client, self._is_online = None, False
            for number, live in self._live.items():
                if not live.is_kept:
                    self._outbox.keep(number, live.payload)
            self._live, self._live_bytes, self._pending, self._responses = {}, 0, {}, 0

    async def _pump(self, client: Client) -> NoReturn:
        """Send the pending values a slice at a time, each once the last has left, so that none pile up."""
        means = self.topics.means
        while True:
            await self._has_pending.wait()
            topics = list(islice(self._pending, SLICE_MESSAGES))
            if topics:
                await client.write((topic, self._pending.pop(topic), topic != means) for topic in topics)
            else:
                self._has_pending.clear()

    async def _watch(self) -> NoReturn:
        """Notice a broker that is silent. Watches are counted, not timed, in case the stall is ours."""
        while True:
            await asyncio.sleep(WATCH_INTERVAL_S)
            for number, live in self._live.items():
                live.watches += 1
                if live.watches == WATCHES_BEFORE_KEEPING:
                    self._outbox.keep(number, live.payload)
            self._silent_watches = self._silent_watches + 1 if self._unacknowledged else 0
            if self._silent_watches * WATCH_INTERVAL_S > self.connection.settings.timeout_s:
                raise SilenceError

    async def _announce_and_catch_up(self, client: Client) -> NoReturn:
        await self._ready()
        self._is_online = True
        self._send(self.topics.status, ONLINE, self.settled.set, retain=True)
        await client.listen(self.topics.status)
        await within(BACKLOG_DELAY_S, self._finishing.wait())
        while True:
            if self._outbox.waiting:
                await self._send_backlog()
            await asyncio.sleep(BACKLOG_PAUSE_S if self._outbox.waiting else WATCH_INTERVAL_S)

    async def _send_backlog(self) -> None:
        # A snapshot that is still in flight may yet need its place in the order.
        rows = await self._outbox.oldest(before=next(iter(self._live), self._outbox.next_number))
        if not rows:
            return
        acknowledged = asyncio.Event()

        def delivered(number: int) -> None:
            self._outbox.delivered(number)
            if number == rows[-1][0]:
                acknowledged.set()

        for number, payload in rows:
            self._send(self.topics.backlog, payload, partial(delivered, number))
        await acknowledged.wait()

    def _send(self, topic: str, payload: bytes, then: Callable[[], None], *, retain: bool = False) -> None:
        """Send at QoS 1, and call ``then`` on the acknowledgement."""

        def acknowledged() -> None:
            self._unacknowledged -= 1
            self._silent_watches = 0
            then()

        if self._client:
            self._unacknowledged += 1
            self._client.send(topic, payload, acknowledged, retain=retain)

    def _acknowledged_live(self, number: int) -> None:
        if live := self._live.pop(number, None):
            self._live_bytes -= len(live.payload)
            if live.is_kept:
                self._outbox.withdraw(number)

    def _acknowledged_response(self) -> None:
        self._responses -= 1

    def _defend_status(self, topic: str, payload: bytes, _is_retained: bool) -> None:
        """The will of an earlier connection can fire after this one has said online."""
        if self._is_online and topic == self.topics.status and payload == OFFLINE:
            self._queue(topic, ONLINE)

    def _report(self, fault: str) -> None:
        self.settled.set()
        self._last_fault = fault
        if not self._finishing.is_set():
            log.warning("%s", fault)
