"""Keeping slow or idle clients from using up an HTTP listener, which aiohttp leaves to a proxy."""

import asyncio
import time
from collections.abc import Callable
from typing import NoReturn, cast

from starwatch_drivers.live.shared import LiveLimits

IDLE_S = 75.0
"""How long a connection is kept between requests. It is nginx's figure, which clients expect."""


class _Guard(asyncio.Protocol):
    """Stands before aiohttp's protocol, and notes when each request began."""

    def __init__(self, inner: asyncio.Protocol, connections: "Connections") -> None:
        self._inner, self._connections = inner, connections
        self.since_s = time.monotonic()
        self.is_in_request = True
        self.was_answered = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._inner.connection_made(transport)
        self._connections.admit(self._transport, self)

    def data_received(self, data: bytes) -> None:
        if not self.is_in_request:
            self.since_s, self.is_in_request = time.monotonic(), True
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.open.pop(self._transport, None)
        self._inner.connection_lost(error)

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


class Connections:
    def __init__(self, limits: LiveLimits, on_slow: Callable[[], object]) -> None:
        self.open: dict[asyncio.Transport, _Guard] = {}
        self._limits, self._on_slow = limits, on_slow

    def guard(self, inner: asyncio.Protocol) -> asyncio.Protocol:
        return _Guard(inner, self)

    def admit(self, transport: asyncio.Transport, guard: _Guard) -> None:
        """At the limit, the oldest that was never answered goes, so that none can lock a phone out."""
        if len(self.open) >= self._limits.max_connections:
            self._drop(min(self.open, key=lambda one: (self.open[one].was_answered, self.open[one].since_s)))
        self.open[transport] = guard

    def answered(self, transport: asyncio.Transport | None) -> None:
        if transport and (guard := self.open.get(transport)):
            guard.since_s, guard.is_in_request, guard.was_answered = time.monotonic(), False, True

    async def keep_watch(self) -> NoReturn:
        request_s = self._limits.request_s
        while True:
            await asyncio.sleep(request_s / 10)
            now = time.monotonic()
            for transport, guard in list(self.open.items()):
                if now - guard.since_s > (request_s if guard.is_in_request else IDLE_S):
                    self._drop(transport)

    def close_all(self) -> None:
        for transport in list(self.open):
            transport.abort()

    def _drop(self, transport: asyncio.Transport) -> None:
        if self.open.pop(transport).is_in_request:
            self._on_slow()
        transport.abort()
