"""Sharing one connection among all who listen: it subscribes for them, and hands each its messages."""

import asyncio
import itertools
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from paho.mqtt.client import topic_matches_sub

from starwatch.mqtt.client import Client
from starwatch.mqtt.copies import Copies
from starwatch_drivers.common.tasks import within

log = logging.getLogger(__name__)

ASK_AGAIN_S = 30.0  # for a subscription that the broker refused
_SHARED = re.compile(r"^\$share/[^/]+/")


@dataclass(frozen=True, slots=True)
class Listener:
    """Where incoming messages go."""

    receive: Callable[[str, bytes, bool], None]
    """Takes the topic, the payload, and whether the broker had retained the message."""
    max_bytes: int
    """A longer payload is cut, and is still longer than this."""
    hears_own: bool = False
    """Whether it needs what was published under our own client id. MQTT 3.1.1 sends that in any case."""
    marks_retained: bool = False
    """Whether a message also counts as retained as it is being stored. MQTT 3.1.1 cannot say so."""


class Route:
    """A topic filter and its listener."""

    def __init__(self, topic_filter: str, listener: Listener) -> None:
        self.topic_filter = topic_filter
        self.listener = listener
        self.settled = asyncio.Event()
        """Set while the broker's answer to the subscription stands."""
        self.fault: str | None = None
        self._pattern = _SHARED.sub("", topic_filter)
        self._is_shared = self._pattern != topic_filter

    @property
    def gets_every_message(self) -> bool:
        return self.settled.is_set() and not self.fault and not self._is_shared

    def matches(self, topic: str) -> bool:
        return topic_matches_sub(self._pattern, topic)

    async def subscribe(self, client: Client, identifier: int) -> None:
        is_allowed = await client.listen(
            self.topic_filter,
            hears_own=self.listener.hears_own or self._is_shared,  # MQTT demands it of a shared one
            marks_retained=self.listener.marks_retained,
            identifier=identifier,
        )
        if is_allowed:
            self.fault = None
        elif self.fault is None:
            self.fault = f"the broker refuses a subscription to {self.topic_filter}. Check its access list"
            log.warning("%s", self.fault)
        self.settled.set()


class Router:
    """A message that fits several filters reaches each listener once, whether the broker sends it once or
    once for each filter. Under MQTT 5 it says which subscriptions it is for. Otherwise see ``Copies``.
    """

    def __init__(self, probe_topic: str) -> None:
        self._routes: list[Route] = []
        self._subscribed: dict[str, int] = {}
        """Each filter's subscription identifier."""
        self._identifiers = itertools.count(1)
        self._changed = asyncio.Event()
        self._probe_topic = probe_topic
        self._copies = Copies(probe_topic)

    def add(self, route: Route) -> None:
        self._routes.append(route)
        self._changed.set()

    def remove(self, route: Route) -> None:
        self._routes.remove(route)
        self._changed.set()

    def receive(self, topic: str, payload: bytes, is_retained: bool, identifiers: Sequence[int]) -> None:
        if self._copies.takes_as_probe(topic):
            return
        routes = [route for route in self._routes if route.matches(topic)]
        if identifiers:
            routes = [route for route in routes if self._subscribed.get(route.topic_filter) in identifiers]
        elif not is_retained:  # a retained message answers one subscription, so no copy follows it
            filters = {route.topic_filter for route in routes if route.gets_every_message}
            if self._copies.is_copy(topic, payload, len(filters)):
                return
        for route in routes:
            try:
                route.listener.receive(topic, payload[: route.listener.max_bytes + 1], is_retained)
            except Exception:  # one listener's fault must not cost the others their connection
                log.exception("could not handle a message on %s; please report it", route.topic_filter)

    async def subscribe(self, client: Client) -> None:
        """Bring the broker up to date with the routes."""
        self._changed.clear()
        routes = list(self._routes)
        wanted = {route.topic_filter for route in routes}
        for topic_filter in self._subscribed.keys() - wanted:
            client.stop_listening(topic_filter)
        self._subscribed = {each: self._subscribed.get(each) or next(self._identifiers) for each in wanted}
        if not client.identifies_subscriptions:
            await self._copies.probe_if_needed(client, wanted)
        for route in routes:
            if route.fault or not route.settled.is_set():
                await route.subscribe(client, self._subscribed[route.topic_filter])

    async def follow_changes(self, client: Client) -> NoReturn:
        while True:
            await within(ASK_AGAIN_S, self._changed.wait())
            await self.subscribe(client)

    def disconnected(self) -> None:
        self._subscribed = {}
        self._copies = Copies(self._probe_topic)
        for route in self._routes:
            route.settled.clear()
