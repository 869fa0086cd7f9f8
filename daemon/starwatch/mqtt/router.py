"""Sharing one connection among all who listen: it subscribes for them, and hands each its messages."""

import asyncio
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from paho.mqtt.client import topic_matches_sub

from starwatch.mqtt.client import Client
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

    def matches(self, topic: str) -> bool:
        return topic_matches_sub(self._pattern, topic)

    async def subscribe(self, client: Client) -> None:
        is_shared = self._pattern != self.topic_filter  # and so may not leave out our own messages
        is_allowed = await client.listen(
            self.topic_filter,
            hears_own=self.listener.hears_own or is_shared,
            marks_retained=self.listener.marks_retained,
        )
        if is_allowed:
            self.fault = None
        elif self.fault is None:
            self.fault = f"the broker refuses a subscription to {self.topic_filter}. Check its access list"
            log.warning("%s", self.fault)
        self.settled.set()


class Router:
    def __init__(self) -> None:
        self._routes: list[Route] = []
        self._subscribed: set[str] = set()
        self._changed = asyncio.Event()
        self._last: tuple[str, bytes] | None = None
        self._copies_due = 0

    def add(self, route: Route) -> None:
        self._routes.append(route)
        self._changed.set()

    def remove(self, route: Route) -> None:
        self._routes.remove(route)
        self._changed.set()

    def receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        routes = [route for route in self._routes if route.matches(topic)]
        if self._is_copy(topic, payload, len({route.topic_filter for route in routes})):
            return
        for route in routes:
            try:
                route.listener.receive(topic, payload[: route.listener.max_bytes + 1], is_retained)
            except Exception:  # one listener's fault must not cost the others their connection
                log.exception("could not handle a message on %s; please report it", route.topic_filter)

    def _is_copy(self, topic: str, payload: bytes, filters: int) -> bool:
        """Some brokers send a message once for each of our filters that it fits, one after the other."""
        if self._copies_due > 0 and self._last == (topic, payload):
            self._copies_due -= 1
            return True
        self._last, self._copies_due = (topic, payload), filters - 1
        return False

    async def subscribe(self, client: Client) -> None:
        """Bring the broker up to date with the routes."""
        self._changed.clear()
        wanted = {route.topic_filter for route in self._routes}
        for topic_filter in self._subscribed - wanted:
            client.stop_listening(topic_filter)
        self._subscribed = wanted
        for route in [route for route in self._routes if route.fault or not route.settled.is_set()]:
            await route.subscribe(client)

    async def follow_changes(self, client: Client) -> NoReturn:
        while True:
            await within(ASK_AGAIN_S, self._changed.wait())
            await self.subscribe(client)

    def disconnected(self) -> None:
        self._subscribed = set()
        for route in self._routes:
            route.settled.clear()
