"""The HTTP server and its routes."""

import asyncio
import contextlib
import errno
import logging
import os
import time
from collections.abc import Collection
from dataclasses import dataclass
from importlib.resources import files
from pathlib import PurePath
from typing import Any, Self

import orjson
from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from starwatch.config.http import HttpSettings
from starwatch.estimation.states import ADVICE, ANGLE_ADVICE, HARMLESS, RULES
from starwatch.pipeline.snapshot import encode
from starwatch.service.web import metrics
from starwatch.service.web.access import Access, is_loopback
from starwatch.service.web.feed import Feed, Reader
from starwatch.service.web.verdict import verdict
from starwatch_drivers.errors import InputError

MAX_REQUEST_BYTES = 4096  # holds two of the longest ids, however they are escaped
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)
# aiohttp logs a traceback for each malformed request, such as https:// typed for http://.
log.addFilter(lambda record: not (record.exc_info and hasattr(record.exc_info[1], "code")))


@dataclass(frozen=True, slots=True)
class BrowserLimits:
    most: int = 64
    """Open pages. Each may cost 400 kB a second."""
    timeout_s: float = 30.0
    """A page that asks for no frame for this long has stalled, and is let go."""


DEFAULT_LIMITS = BrowserLimits()


def _registry_module() -> bytes:
    """The flags and rules as JavaScript, so that the page keeps no list of its own."""
    return b"".join(
        [
            b"export const ADVICE = %b;\n" % encode(ADVICE | ANGLE_ADVICE),
            b"export const HARMLESS = new Set(%b);\n" % encode(sorted(HARMLESS)),
            b"export const RULES = new Map(%b);\n" % encode(list(RULES.items())),
        ]
    )


class WebServer:
    """Serves what it is shown, for as long as it is entered. Messages must not be changed once shown."""

    def __init__(self, settings: HttpSettings, limits: BrowserLimits = DEFAULT_LIMITS) -> None:
        self._settings = settings
        self._limits = limits
        self._feed = Feed()
        self._browsers: set[asyncio.Transport] = set()
        self._scraping = asyncio.Lock()
        self._access = Access(settings.allowed_hosts, loopback_only=True)
        self._page = {file.name: file.read_bytes() for file in (files(__package__) / "page").iterdir()}
        self._page["advice.js"] = _registry_module()
        self._runner = web.AppRunner(self._application(), access_log=None, logger=log, shutdown_timeout=0.5)
        self.url = ""
        """The page's address, once entered."""

    def show_snapshot(self, payload: bytes, message: dict[str, Any]) -> None:
        self._feed.show(self._feed.snapshot, message, payload)
        self._feed.past.add(self._feed.snapshot.received_s, message["sensors"])
        if "events" in message:
            self._feed.recent_events.add(message["events"])
            self._feed.show(self._feed.events, self._feed.recent_events.to_message())

    def forget(self, ids: Collection[str]) -> None:
        """Drop these units' charts and events, so that a new unit with one of the ids inherits nothing."""
        self._feed.past.forget(ids)
        self._feed.recent_events.forget(ids)
        if self._feed.events.message:
            self._feed.show(self._feed.events, self._feed.recent_events.to_message())

    def show_health(self, message: dict[str, Any]) -> None:
        self._feed.show(self._feed.health, message)

    def show_info(self, message: dict[str, Any]) -> None:
        self._feed.show(self._feed.info, message)

    async def __aenter__(self) -> Self:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self._settings.host, self._settings.port).start()
        except (OSError, UnicodeError) as error:
            await self._runner.cleanup()
            raise _cannot_listen(self._settings, error) from error
        addresses = sorted(self._runner.addresses, key=len)  # IPv4 first
        loopback_only = all(is_loopback(address[0]) for address in addresses)
        self._access = Access(self._settings.allowed_hosts, loopback_only=loopback_only)
        host, port = addresses[0][:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        return self

    async def __aexit__(self, *exception: object) -> None:
        for transport in self._browsers:
            transport.abort()
        await self._runner.cleanup()

    def _application(self) -> web.Application:
        @web.middleware
        async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
            if not self._access.admits_host(request.headers.get("Host", "localhost")):
                raise web.HTTPForbidden(
                    text="This server answers to localhost only. Add other names to http.allowed_hosts.\n"
                )
            return await handler(request)

        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(HEADERS)

        application = web.Application(middlewares=[check_host])
        application.on_response_prepare.append(add_headers)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/page/{name}", self._file),
                web.get("/live", self._live),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._healthz),
                web.get("/snapshot", self._snapshot),
            ]
        )
        return application

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        content_type = CONTENT_TYPES.get(PurePath(name).suffix)
        if name not in self._page or content_type is None:
            raise web.HTTPNotFound
        return web.Response(body=self._page[name], content_type=content_type, charset="utf-8")

    async def _snapshot(self, _: web.Request) -> web.Response:
        if self._feed.snapshot.message is None:
            return _json(encode({"error": "no snapshot has been solved yet"}), status=503)
        return _json(self._feed.snapshot.payload)

    async def _healthz(self, _: web.Request) -> web.Response:
        snapshot = self._feed.snapshot
        age_s = None if snapshot.message is None else time.monotonic() - snapshot.received_s
        answer = verdict(age_s, self._feed.health.message)
        return _json(encode(answer), status=200 if answer["status"] in ("ok", "degraded") else 503)

    async def _metrics(self, _: web.Request) -> web.Response:
        # Thousands of sensors take longer than a tick, so scrapes are rendered off the loop, one at a time.
        async with self._scraping:
            messages = self._feed.snapshot.message, self._feed.health.message
            watching = (self._feed.info.message or {}).get("turn_deg")
            turns = dict(self._feed.recent_events.turns) if watching else None
            body = await asyncio.to_thread(metrics.render, *messages, turns)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _live(self, request: web.Request) -> web.StreamResponse:
        if not self._access.admits_origin(request.headers.get("Origin"), request.host):
            raise web.HTTPForbidden(text="Other sites may not read this feed. See http.allowed_hosts.\n")
        transport = request.transport
        if transport is None or len(self._browsers) >= self._limits.most:
            raise web.HTTPServiceUnavailable(text=f"{self._limits.most} pages are open already. Close one.\n")
        socket = web.WebSocketResponse(compress=False, max_msg_size=MAX_REQUEST_BYTES)
        self._browsers.add(transport)
        try:
            await socket.prepare(request)
            with contextlib.suppress(TimeoutError, ConnectionError):
                await _answer_requests(socket, Reader(self._feed), self._limits.timeout_s)
            transport.abort()  # a polite close would wait for a stalled browser to read
        finally:
            self._browsers.discard(transport)
        return socket


async def _answer_requests(socket: web.WebSocketResponse, reader: Reader, timeout_s: float) -> None:
    """Send a frame for each message from the browser, until it leaves or stalls."""
    while True:
        async with asyncio.timeout(timeout_s):
            request = await socket.receive()
            if request.type is not WSMsgType.TEXT:
                return
            await socket.send_bytes(await reader.next_frame(_wanted_units(request.data)))


def _wanted_units(request: str) -> list[str]:
    """A request lists the one or two units whose past the page lacks. Anything else asks for none."""
    with contextlib.suppress(orjson.JSONDecodeError):
        match orjson.loads(request):
            case [str()] | [str(), str()] as ids:
                return list(ids)
    return []


def _json(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def _cannot_listen(settings: HttpSettings, error: OSError | UnicodeError) -> InputError:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        reason = "the port is already in use. Stop the program that holds it, or choose another http.port"
    elif number == errno.EACCES:
        reason = "permission denied. Choose an http.port above 1023"
    else:
        cause = os.strerror(number).lower() if number > 0 else "no such address"
        reason = f'{cause}. Set http.host to an address of this machine, such as "127.0.0.1"'
    return InputError(f"cannot serve HTTP on {settings.host}:{settings.port}: {reason}")
