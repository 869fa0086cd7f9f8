"""The source ``driver = "http"``: POSTs to /<token>. No request is ever logged, since it holds the token."""

import asyncio
import hmac
import logging
import socket
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.live.network.connections import Connections
from starwatch_drivers.live.network.listener import Listener
from starwatch_drivers.live.network.message_source import Refusal
from starwatch_drivers.live.network.senders import MAX_MESSAGE_BYTES
from starwatch_drivers.live.shared import Shared
from starwatch_drivers.transports.network_settings import PostSettings

if TYPE_CHECKING:
    from aiohttp import web

POSTS_PER_S = 100
"""From one sender. Faster units send batches."""
SHOWN_TO_THE_USER = 499
"""Sensor Logger shows the text of a reply with this status, once for each recording."""
STATUS = {
    Refusal.TOKEN: 403,
    Refusal.MALFORMED: 400,
    Refusal.OVERSIZED: 413,
    Refusal.FLOOD: 429,
    Refusal.SLOW: 408,
    Refusal.SENDERS: 429,
}


async def http_source(settings: PostSettings, shared: Shared) -> "HttpSource":
    await asyncio.to_thread(__import__, "aiohttp.web")  # it takes long enough to miss ticks
    return HttpSource(settings, shared)


class _CountingLog(logging.Logger):
    """aiohttp would quote a malformed request in its log."""

    def __init__(self, count: Callable[[], object]) -> None:
        super().__init__(__name__)
        self._count = count

    def handle(self, record: logging.LogRecord) -> None:
        if record.exc_info:
            self._count()


class HttpSource(Listener):
    kind = socket.SOCK_STREAM

    def __init__(self, settings: PostSettings, shared: Shared) -> None:
        super().__init__(settings, shared, messages_per_s=POSTS_PER_S)
        self._token = settings.token.get_secret_value().encode() if settings.token else None
        self._connections = Connections(shared.limits, on_slow=lambda: self.refuse(Refusal.SLOW))

    async def serve(self, bound: socket.socket) -> NoReturn:
        from aiohttp import web

        application = web.Application(client_max_size=MAX_MESSAGE_BYTES)
        application.router.add_route("*", "/{path:(?s:.*)}", self._answer)
        quiet_log = _CountingLog(lambda: self.refuse(Refusal.MALFORMED, "it is not plain HTTP"))
        runner = web.AppRunner(application, access_log=None, logger=quiet_log, auto_decompress=False)
        await runner.setup()
        try:
            make_handler: Any = runner.server
            server = await asyncio.get_running_loop().create_server(
                lambda: self._connections.guard(make_handler()), sock=bound
            )
            try:
                await self._connections.keep_watch()
            finally:
                server.close()
                self._connections.close_all()
        finally:
            await runner.cleanup()

    async def _answer(self, request: "web.Request") -> "web.Response":
        from aiohttp import web

        status, text = await self._outcome(request)
        self._connections.answered(request.transport)
        response = web.Response(status=status, text=f"{text}\n")
        if status != 200:
            response.force_close()
        return response

    async def _outcome(self, request: "web.Request") -> tuple[int, str]:
        if not self._is_admitted(request):
            return self._refusal(Refusal.TOKEN)
        if request.method != "POST":
            return 405, "This is starwatch. POST samples to this address."
        if (request.content_length or 0) > MAX_MESSAGE_BYTES:
            return self._refusal(Refusal.OVERSIZED)
        body = bytearray()
        try:
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    return self._refusal(Refusal.OVERSIZED)
        except ConnectionError:
            return 408, "The connection was closed."
        return await self._deliver(bytes(body), request.remote or "")

    def _is_admitted(self, request: "web.Request") -> bool:
        if self._token is None:
            return "Origin" not in request.headers  # any web page could post to loopback otherwise
        return hmac.compare_digest(request.path.strip("/").encode(errors="replace"), self._token)

    async def _deliver(self, body: bytes, host: str) -> tuple[int, str]:
        if not body:
            return self._refusal(Refusal.MALFORMED)
        outcome = self.receive(
            Packet(body, Carrier.MESSAGE), origin := self.origin_of((host, self.sender_in(body)), host)
        )
        if isinstance(outcome, Refusal):
            return STATUS[outcome], f"Refused, since {outcome.value}."
        if not await self.finds_room(outcome, origin):
            return STATUS[Refusal.SENDERS], f"Refused, since {Refusal.SENDERS.value}."
        if outcome.is_refused:
            return 400, f"Refused, since {outcome.reason or Refusal.MALFORMED.value}."
        return (SHOWN_TO_THE_USER, outcome.unmet_need) if outcome.unmet_need else (200, "ok")

    def _refusal(self, refusal: Refusal) -> tuple[int, str]:
        return STATUS[self.refuse(refusal)], f"Refused, since {refusal.value}."
