"""A broker inside the process, on loopback, for a first try and for small setups."""

import asyncio
import contextlib
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable

from starwatch_drivers.errors import InputError

__all__ = ["LOOPBACK", "embedded_broker"]

LOOPBACK = "127.0.0.1"
LINGER_S = 0.1
SHUTDOWN_S = 2.0
STALLED_S = 5.0  # a client that takes nothing for this long, while messages wait for it, is dropped
MAX_WAITING_BYTES = 16_000_000  # so is one that falls this far behind: a second of the most sensors
SOCKET_BUFFER_BYTES = 1 << 17  # left alone, the kernel would hide a stall behind several megabytes
_HEAD_BYTES = 12  # a request to connect is longer, and names its version within these
_MQTT_5 = b"\x00\x04MQTT\x05"
_WRONG_VERSION = b"\x20\x02\x00\x01"

log = logging.getLogger(__name__)


class _ClientReader:
    """What amqtt reads from, after we have had a look at the first bytes."""

    def __init__(self, reader: asyncio.StreamReader, head: bytes) -> None:
        self._reader = reader
        self._head = head

    async def read(self, n: int) -> bytes:
        taken, self._head = self._head[:n], self._head[n:]
        return taken + await self._reader.readexactly(n - len(taken))

    def feed_eof(self) -> None:
        self._reader.feed_eof()


class _ClientWriter:
    """What amqtt writes to. It never makes amqtt wait, since amqtt queues without limit while it does."""

    def __init__(self, writer: asyncio.StreamWriter, stalled_s: float) -> None:
        self._writer = writer
        self._stalled_s = stalled_s
        self._left_bytes = 0
        self._moved_s = time.monotonic()
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BUFFER_BYTES)

    def write(self, data: bytes) -> None:
        transport, now = self._writer.transport, time.monotonic()
        if transport.is_closing():
            return
        waiting_bytes = transport.get_write_buffer_size()
        if not waiting_bytes or waiting_bytes < self._left_bytes:
            self._moved_s = now
        if waiting_bytes > MAX_WAITING_BYTES or now - self._moved_s > self._stalled_s:
            log.warning("the embedded broker dropped a subscriber that had stalled or could not keep up")
            transport.abort()
        else:
            transport.write(data)
            self._left_bytes = transport.get_write_buffer_size()

    async def drain(self) -> None:
        pass

    def get_peer_info(self) -> tuple[str, int] | None:
        address: tuple[str, int] | None = self._writer.get_extra_info("peername")
        return address

    def get_ssl_info(self) -> None:
        return None

    async def close(self) -> None:
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()
        self._writer.close()


@contextlib.asynccontextmanager
async def embedded_broker(port: int, *, stalled_s: float = STALLED_S) -> AsyncIterator[int]:
    """Serve MQTT 3.1.1 on ``port`` (0: any free one), and yield the real port."""
    from amqtt.broker import Broker
    from amqtt.session import Session

    class MendedBroker(Broker):  # type: ignore[misc]
        """amqtt would send a new client the retained messages that match other clients' filters."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Session
        ) -> None:
            if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    # It logs every client that leaves without a goodbye as an error.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_news)
    broker = MendedBroker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            # Python 3.11 prints a traceback for a stream handler that ends cancelled.
            with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
                head = await reader.readexactly(_HEAD_BYTES)
                if _MQTT_5 in head:  # amqtt would misread it, and wait for bytes that never come
                    writer.write(_WRONG_VERSION)
                    await reader.read(SOCKET_BUFFER_BYTES)
                else:
                    ends = _ClientReader(reader, head), _ClientWriter(writer, stalled_s)
                    await broker.external_connected(*ends, "default")
        finally:
            clients.discard(writer)
            writer.close()

    await broker.start()
    try:
        server = await _listen(serve, port)
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            # The broker acknowledges a message before it has passed it on.
            await asyncio.sleep(LINGER_S)
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), SHUTDOWN_S)
        for writer in clients:
            writer.transport.abort()


def _is_news(record: logging.LogRecord) -> bool:
    """amqtt leaves a failed task behind for each retained message that a client does not acknowledge."""
    return "ProtocolHandler.mqtt_publish()" not in record.getMessage()


async def _listen(
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]], port: int
) -> asyncio.Server:
    try:
        return await asyncio.start_server(serve, LOOPBACK, port)
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else error
        raise InputError(
            f"the embedded broker cannot listen on port {port}: {cause}. Choose another port, or set "
            "embedded = false under [mqtt] to use a broker that already runs there"
        ) from None
