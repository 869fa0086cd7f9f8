"""One connection to the broker: aiomqtt's client, with callbacks that keep the reason codes of MQTT 5.

aiomqtt receives those codes and drops them. This is the only module that overrides its callbacks, or calls
the paho client inside it. All of MQTT itself is left to paho.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.dialects import Dialect
from starwatch_drivers.common.wording import printable

MOST_UNANSWERED = 100  # messages, unless the broker allows fewer
NO_REASON = ("Unspecified error", "Success", "Normal disconnection")
MAX_REMARK_LENGTH = 200
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)

Answered = Callable[[str | None], None]
"""Is told why the broker refused a message, or None if it took it."""


class HungUpError(aiomqtt.MqttError):
    """The broker, or the network, ended the connection."""

    def __init__(self, reason: str, remark: str = "") -> None:
        super().__init__(reason)
        self.reason = reason
        """As MQTT 5 words it. Mostly there is none, which reads "Unspecified error"."""
        self.remark = remark
        """Free text that the broker may add."""

    @property
    def stated(self) -> str:
        """The reason and the remark, fit for a fault. It is empty if the broker gave neither."""
        reason = "" if self.reason in NO_REASON else self.reason.lower()
        return ": ".join(filter(None, (reason, printable(self.remark[:MAX_REMARK_LENGTH]))))


class SilenceError(aiomqtt.MqttError):
    """The broker does not answer, though the connection seems open."""


class Client(aiomqtt.Client):
    """Good for one attempt: ``open`` it, and ``abort`` it in the end whatever happened."""

    def __init__(
        self,
        settings: MqttSettings,
        dialect: Dialect,
        *,
        identifier: str,
        password: str | None,
        tls_context: ssl.SSLContext | None,
        will: tuple[str, bytes] | None,
        receive: Callable[[str, bytes, bool, Sequence[int]], None],
        max_incoming_bytes: int,
    ) -> None:
        wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.MaximumPacketSize = max_incoming_bytes
        super().__init__(
            settings.host,
            settings.broker_port,
            identifier=identifier,
            username=settings.username,
            password=password,
            tls_context=tls_context,
            transport="websockets" if settings.websocket else "tcp",
            websocket_path=settings.websocket_path,
            will=aiomqtt.Will(*will, qos=dialect.qos, retain=dialect.retain) if will else None,
            protocol=aiomqtt.ProtocolVersion.V5 if dialect.mqtt5 else aiomqtt.ProtocolVersion.V311,
            properties=wishes if dialect.mqtt5 else None,
            timeout=math.inf,  # its own rests on wait_for, which in Python 3.11 can swallow a cancellation
            keepalive=max(2, math.ceil(settings.timeout_s)),
            max_inflight_messages=0,  # callers keep to ``most_unanswered``
        )
        self.dialect = dialect
        """Narrowed, once open, to what the broker says it allows."""
        self.max_packet_bytes = math.inf
        self.most_unanswered = MOST_UNANSWERED
        self.identifies_subscriptions = False
        """Whether the broker says which subscriptions each message is for."""
        self._timeout_s = settings.timeout_s
        self._receive = receive
        self._unanswered: dict[int, Answered] = {}
        self._ended: asyncio.Future[HungUpError] = self._loop.create_future()
        self._is_open = self._is_aborted = False
        self._client.disable_logger()
        self._client.connect_timeout = settings.timeout_s

    async def open(self) -> None:
        try:
            async with asyncio.timeout(2 * self._timeout_s):  # one for the socket, and one for MQTT
                await self.__aenter__()
        except TimeoutError:
            raise SilenceError if self._client.socket() else aiomqtt.MqttError() from None
        self._is_open = True

    async def listen(
        self, topic_filter: str, *, hears_own: bool, marks_retained: bool, identifier: int | None = None
    ) -> bool:
        """Subscribe. Returns whether the broker allows it. Only MQTT 5 heeds the options.

        It asks for QoS 0, since QoS 1 adds nothing to a session that ends with its connection.
        """
        options = SubscribeOptions(noLocal=not hears_own, retainAsPublished=marks_retained)
        properties = None
        if identifier and self.identifies_subscriptions:
            properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
            properties.SubscriptionIdentifier = identifier
        try:
            async with asyncio.timeout(self._timeout_s):
                codes = await self.subscribe(
                    topic_filter, options=options if self.dialect.mqtt5 else None, properties=properties
                )
        except TimeoutError:
            raise SilenceError from None
        except aiomqtt.MqttCodeError:  # the socket has just closed
            await self.until_lost()
        return not any(isinstance(code, ReasonCode) and code.is_failure for code in codes)

    def stop_listening(self, topic_filter: str) -> None:
        self._client.unsubscribe(topic_filter)

    def send(self, topic: str, payload: bytes, answered: Answered, *, retain: bool = False) -> None:
        """Queue a message, without waiting. If the connection ends first, ``answered`` is never called."""
        number: int | None
        number = self._client.publish(topic, payload, self.dialect.qos, retain and self.dialect.retain).mid
        if not self.dialect.qos:
            # Nothing acknowledges QoS 0. But a broker reads in order, so its answer to a harmless request
            # shows that the message before it has arrived.
            _, number = self._client.unsubscribe(f"{topic}/receipt")
        if number is not None:
            self._unanswered[number] = answered

    def flush(self) -> None:
        """Write what is queued now, instead of on the event loop's next turn."""
        self._client.loop_write()

    async def until_lost(self) -> NoReturn:
        ends: list[asyncio.Future[Any]] = [self._ended, self._disconnected]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        # aiomqtt sets the second when paho cannot read a packet.
        raise self._ended.result() if self._ended.done() else HungUpError("Malformed packet")

    async def leave(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        self._client.disconnect()
        await asyncio.wait([self._ended], timeout=self._timeout_s)

    def abort(self) -> None:
        """Close the socket and discard what is unsent, lest it arrive later and pass for live."""
        self._is_aborted = True
        self._unanswered.clear()
        if connection := self._client.socket():
            with contextlib.suppress(OSError), _tcp_socket(connection) as tcp:
                tcp.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
                tcp.shutdown(socket.SHUT_RDWR)
            self._client.disconnect()
            self._client.loop_write()  # which fails, and so makes paho close its socket
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio logs that nobody looked at it

    # paho's callbacks

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self.most_unanswered = min(getattr(properties, "ReceiveMaximum", MOST_UNANSWERED), MOST_UNANSWERED)
        self.identifies_subscriptions = self.dialect.mqtt5 and bool(
            getattr(properties, "SubscriptionIdentifierAvailable", True)
        )
        self.dialect = replace(
            self.dialect,
            retain=self.dialect.retain and bool(getattr(properties, "RetainAvailable", True)),
            qos=min(self.dialect.qos, getattr(properties, "MaximumQoS", 1)),
        )
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        error = HungUpError(str(reason_code), getattr(properties, "ReasonString", ""))
        if not self._ended.done():
            self._ended.set_result(error)
        if not self._connected.done():  # or aiomqtt would go on waiting
            is_silent = reason_code == "Keep alive timeout"
            self._connected.set_exception(SilenceError() if is_silent else error)

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any
    ) -> None:
        if answered := self._unanswered.pop(mid, None):
            answered(str(reason_code) if reason_code.is_failure else None)

    def _on_unsubscribe(
        self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None
    ) -> None:
        if answered := self._unanswered.pop(mid, None):
            answered(None)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        """Handing it on at once leaves a flood waiting at the broker, and not in a queue of ours."""
        identifiers = getattr(message.properties, "SubscriptionIdentifier", ())
        self._receive(message.topic, bytes(message.payload), bool(message.retain), identifiers)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._is_aborted:  # while the connecting thread, which cannot be cancelled, was still at work
            sock.close()
            raise ConnectionAbortedError
        with _tcp_socket(sock) as tcp:  # aiomqtt's socket_options do not reach beneath a WebSocket
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt defers this for the sake of its connecting thread, and may then meet a closed socket."""
        if self._is_open or self._is_aborted:
            self._loop.add_writer(sock.fileno(), client.loop_write)
        else:
            super()._on_socket_register_write(client, userdata, sock)


def _tcp_socket(connection: Any) -> socket.socket:
    """A second handle on the socket beneath TLS or a WebSocket."""
    return socket.socket(fileno=socket.dup(connection.fileno()))
