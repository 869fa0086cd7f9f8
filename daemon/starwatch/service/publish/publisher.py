"""Everything that goes to the broker. No call here waits for it, and every queue is bounded."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.client import Client
from starwatch.mqtt.connection import Connection
from starwatch.mqtt.subscription import Listener, Subscription
from starwatch.mqtt.topics import Topics
from starwatch.service.publish.backlog import Backlog
from starwatch.service.publish.ceilings import Ceilings
from starwatch.service.publish.link_watch import LinkWatch
from starwatch.service.publish.live_messages import AGE_STEP_S, LiveMessages
from starwatch.service.publish.outbox import Outbox
from starwatch.service.publish.outgoing import InOrder, NewestValues, Outcome, Outgoing
from starwatch.service.publish.prefix_clash import PrefixClash
from starwatch.service.publish.refusals import Refusals
from starwatch.service.publish.sender import Sender
from starwatch_drivers.common.tasks import first_to_end, within
from starwatch_drivers.limits import MAX_SENSORS

log = logging.getLogger(__name__)

ONLINE = b'{"state":"online"}'
OFFLINE = b'{"state":"offline"}'

BACKLOG_DELAY_S = 2.0  # subscribers of a restarted broker must be back before the backlog passes
REPEAT_S = 5.0  # for a retained value that the broker refused, or cannot retain
REPEATS_BETWEEN_ALL = 12  # the other topics may be thousands, so once a minute must do
FLUSH_S = 2.0
MOST_RETAINED = 16 * MAX_SENSORS  # twice what they need; the rest are clearings that wait for the broker


class Publisher:
    def __init__(self, settings: MqttSettings, outbox: Outbox, event_outbox: Outbox, *, run: str) -> None:
        self.topics = Topics(settings.prefix)
        self.connection = Connection(
            settings,
            identifier=settings.client_id or f"starwatch-{run}",
            will=(self.topics.status, OFFLINE),
            on_fault=self._report,
            explain=self._explain,
        )
        self.settled = asyncio.Event()
        """Set once the first attempt to connect has succeeded or failed."""
        self._outbox, self._event_outbox = outbox, event_outbox
        self._retained: dict[str, bytes] = {}
        # Each has its own queue, so that thousands of sensors' topics cannot keep health waiting.
        self._live = LiveMessages(self.topics.attitudes, outbox)
        self._live_events = LiveMessages(self.topics.events, event_outbox)
        self._main_values, self._other_values, self._one_offs = NewestValues(), NewestValues(), InOrder()
        self._main_topics = {self.topics.status, self.topics.info, self.topics.health, self.topics.means}
        self._ceilings = Ceilings(self.topics.kind_of)
        self._refusals = Refusals(self.topics.kind_of)
        self._clash = PrefixClash(self.topics, run, settings.health_interval_s)
        self._sender: Sender | None = None
        self._ended_sender: Sender | None = None
        self._link = LinkWatch(settings.timeout_s)
        self._weaknesses: list[str] = []
        self._finishing = asyncio.Event()
        self._is_leaving = self._caused_last_loss = False
        self._last_fault = ""
        self.retain(self.topics.status, ONLINE)

    def snapshot(self, payload: bytes) -> None:
        """Send it live if possible. It ends in the outbox unless the broker accepts it."""
        if self._sender:
            self._live.put(payload)
            self._sender.send_now()
        else:
            self._outbox.keep(self._outbox.take_number(), payload)

    def event(self, payload: bytes) -> None:
        """Like a snapshot. But late ones come on the same topic, so it lets those go first."""
        if self._sender and not self._event_outbox.waiting:
            self._live_events.put(payload)
            self._sender.wake()
        else:
            self._event_outbox.keep(self._event_outbox.take_number(), payload)

    def retain(self, topic: str, payload: bytes) -> None:
        """Publish a topic's present value, now and on each connect. An empty one clears the topic."""
        if not payload and len(self._retained) > MOST_RETAINED:
            self._retained.pop(topic, None)
            self._other_values.dropped += 1
            return
        self._retained[topic] = payload
        self._queue_value(
            Outgoing(topic, payload, retain=True, done=partial(self._forget_if_cleared, topic, payload))
        )

    def retains(self, topic: str) -> bool:
        return topic in self._retained

    def means(self, payload: bytes) -> None:
        self._queue_value(Outgoing(self.topics.means, payload))

    def send(self, topic: str, payload: bytes) -> None:
        """Publish once, in order. Without a connection it is dropped and counted."""
        if self._sender:
            self._one_offs.put(Outgoing(topic, payload))
            self._sender.wake()
        else:
            self._one_offs.dropped += 1

    def fits(self, topic: str, payload: bytes) -> bool:
        """False if the broker is known not to take so much."""
        return self._sender is None or len(payload) <= self._sender.max_payload_bytes(topic)

    def try_again(self) -> None:
        """Someone may have mended what the broker refused."""
        self._ceilings.retest_all()
        self.connection.retry_now()

    def health(self) -> dict[str, Any]:
        now = time.monotonic()
        self._refusals.forget_old(now)
        faults = [
            self.connection.fault,
            *self._refusals.faults(),
            self._clash.fault(now),
            self._link.fault(now),
        ]
        queues = (self._main_values, self._other_values, self._one_offs)
        return {
            "connected": self.connection.connected,
            "fault": "; ".join(filter(None, faults)) or None,
            "version": self._sender.client.dialect.version if self._sender else None,
            "weaker": self._weaknesses,
            "reconnects": self.connection.reconnects,
            "queued": len(self._live) + self._events_waiting + sum(len(queue) for queue in queues),
            "dropped": sum(queue.dropped for queue in queues) + self._event_outbox.health()["dropped"],
        }

    def outbox_health(self) -> dict[str, Any]:
        """The snapshots' figures. The events' are among those of ``health``."""
        health = self._outbox.health()
        return health | {"fault": health["fault"] or self._event_outbox.health()["fault"]}

    @property
    def _events_waiting(self) -> int:
        return len(self._live_events) + self._event_outbox.waiting

    async def run(self) -> None:
        """Until cancelled. What is then unacknowledged is in the outbox."""
        status = Listener(self._defend_status, len(OFFLINE), hears_own=True)
        await first_to_end(
            Subscription(self.connection, self.topics.status, status).run(),
            Subscription(self.connection, self.topics.health, self._clash.listener).run(),
            self.connection.run(self._session),
        )

    async def flush(self) -> None:
        """Wait briefly until every snapshot and event, the backlog too, is acknowledged."""
        self._finishing.set()
        await within(FLUSH_S, self.settled.wait())
        await self._briefly_while(lambda: bool(self._live or self._outbox.waiting or self._events_waiting))

    async def sign_off(self) -> None:
        """Send what is queued, then ``offline``, and disconnect. If that fails, the will says the same."""
        await self._briefly_while(lambda: bool(self._main_values or self._other_values or self._one_offs))
        self._is_leaving = True
        outcomes: list[Outcome] = []
        self._retained[self.topics.status] = OFFLINE
        self._queue_value(Outgoing(self.topics.status, OFFLINE, retain=True, done=outcomes.append))
        await self._briefly_while(lambda: not outcomes)
        if self._sender and outcomes:
            await self._sender.client.leave()

    async def _briefly_while(self, is_busy: Callable[[], bool]) -> None:
        deadline = time.monotonic() + FLUSH_S
        while self._sender and is_busy() and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    def _queue_value(self, message: Outgoing) -> None:
        if self._sender:
            (self._main_values if message.topic in self._main_topics else self._other_values).put(message)
            self._sender.wake()

    def _forget_if_cleared(self, topic: str, payload: bytes, outcome: Outcome) -> None:
        if not payload and outcome is Outcome.ACCEPTED and self._retained.get(topic) == b"":
            del self._retained[topic]

    async def _session(self, client: Client) -> None:
        self._announce(client)
        backlog = Backlog(self.topics.backlog, self._outbox, self._live)
        late_events = Backlog(self.topics.events, self._event_outbox, self._live_events)
        queues = (self._main_values, self._live, self._live_events, self._one_offs, self._other_values)
        takes = [*(queue.take for queue in queues), late_events.take]
        sender = Sender(client, takes, backlog.take, self._ceilings, self._refusals)
        self._sender = sender
        self._repeat(list(self._retained))
        self.settled.set()
        try:
            await first_to_end(
                self._watch(sender),
                self._keep_repeating(client),
                self._catch_up(backlog, sender),
                self._catch_up(late_events, sender),
            )
        finally:
            sender.close()
            self._sender, self._ended_sender = None, sender
            self._link = LinkWatch(self.connection.settings.timeout_s)
            for queue in queues:
                queue.clear()

    def _announce(self, client: Client) -> None:
        settings, dialect = self.connection.settings, client.dialect
        where = f"{self.connection.address} with MQTT {dialect.version}; publishing on {self.topics.prefix}/#"
        log.info("connected to the broker at %s", where, extra={"ends": self._last_fault})
        # The embedded broker discards nothing.
        weaknesses = [] if settings.embedded else dialect.weaknesses()
        for weakness in weaknesses:
            if weakness not in self._weaknesses:
                log.warning("%s", weakness)
        self._weaknesses = weaknesses

    async def _watch(self, sender: Sender) -> NoReturn:
        while True:
            await asyncio.sleep(AGE_STEP_S)
            now = time.monotonic()
            was_slow = self._link.fault(now)
            self._live_events.grow_older()
            if self._live.grow_older():
                self._link.found_no_room(sender.answers, now)
            if not was_slow and (slow := self._link.fault(now)):
                log.warning("%s", slow)
            self._link.check_progress(sender.window.oldest)

    async def _keep_repeating(self, client: Client) -> None:
        for count in itertools.count(1):
            await asyncio.sleep(REPEAT_S)
            self._repeat(self._refusals.topics)
            if not client.dialect.retain:  # so a new subscriber learns only from repeats
                is_turn_of_all = count % REPEATS_BETWEEN_ALL == 0
                self._repeat(
                    list(self._retained) if is_turn_of_all else [self.topics.status, self.topics.info]
                )

    def _repeat(self, topics: list[str]) -> None:
        for topic in topics:
            if topic in self._retained:
                self.retain(topic, self._retained[topic])

    async def _catch_up(self, backlog: Backlog, sender: Sender) -> NoReturn:
        if not self._caused_last_loss:
            await within(BACKLOG_DELAY_S, self._finishing.wait())
        await backlog.run(sender)

    def _defend_status(self, topic: str, payload: bytes, is_retained: bool) -> None:
        """The will of an earlier connection can fire after this one has said online."""
        if payload == OFFLINE and not is_retained and not self._is_leaving:
            self.retain(topic, ONLINE)

    def _explain(self, error: Exception) -> str | None:
        sender, self._ended_sender = self._ended_sender, None
        fault = sender.blame(error) if sender and not self._is_leaving else None
        self._caused_last_loss = fault is not None
        return fault

    def _report(self, fault: str) -> None:
        self.settled.set()
        self._last_fault = fault
        if not self._finishing.is_set():
            log.warning("%s", fault)
