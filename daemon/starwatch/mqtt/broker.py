"""A broker inside the process, on loopback, for a first try and for small setups."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable

from starwatch_drivers.errors import InputError

__all__ = ["LOOPBACK", "embedded_broker"]

LOOPBACK = "127.0.0.1"
LINGER_S = 0.1
SHUTDOWN_S = 2.0


@contextlib.asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[int]:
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
            with contextlib.suppress(OSError, asyncio.CancelledError):
                await broker.stream_connected(reader, writer, "default")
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
