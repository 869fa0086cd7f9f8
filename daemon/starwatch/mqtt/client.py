"""One connection to the broker: an aiomqtt client that sends without waiting and can be dropped at once.

aiomqtt wants a task for each message in flight, keeps its socket after a failed attempt, and blocks on
leaving a frozen broker. This is the only module that reaches through it to paho.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import aiomqtt
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.packets import PUBLISH, RETAIN, Splitter, packet, publish_packet, topic_and_payload

READ_BYTES = 1 << 14  # at a time, so that a flood of tiny messages delays a tick by milliseconds at most
_REFUSED = 0x80  # and above, in the answer to a subscription
_BATCH = 0  # an id that paho gives to no message


@dataclass(frozen=True, slots=True)
class Listener:
    """Where incoming messages go."""

    receive: Callable[[str, bytes, bool], None]
    """Takes the topic, the payload, and whether the message is a retained one."""
    max_bytes: int
    """A longer payload is cut while it is read, and is still longer than this."""
    wants_mqtt5: bool = False
    """Only MQTT 5 marks a retained message that is published after the subscription."""


class HungUpError(aiomqtt.MqttError):
    """The other side closed the connection without answering the request to connect."""


class Client(aiomqtt.Client):
    """Good for one attempt: ``open`` it, and ``abort`` it in the end whatever happened."""

    def __init__(
        self,
        settings: MqttSettings,
        *,
        identifier: str,
        password: str | None,
        tls_context: ssl.SSLContext | None,
        will: aiomqtt.Will | None,
        listener: Listener,
        mqtt5: bool,
    ) -> None:
        super().__init__(
            settings.host,
            settings.broker_port,
            identifier=identifier,
            username=settings.username,
            password=password,
            tls_context=tls_context,
            will=will,
            protocol=aiomqtt.ProtocolVersion.V5 if mqtt5 else aiomqtt.ProtocolVersion.V311,
            timeout=settings.timeout_s,
            keepalive=max(2, math.ceil(settings.timeout_s)),
            max_inflight_messages=0,  # callers bound what they send, in bytes
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._listener = listener
        self._mqtt5 = mqtt5
        self._is_aborted = False
        self._when_done: dict[int, Callable[[], None]] = {}
        self._client.disable_logger()
        self._client.connect_timeout = settings.timeout_s
        self._client.on_publish = self._done
        self._client.on_message = self._received
        self._splitter = Splitter(listener.max_bytes)
        self._for_paho = bytearray()
        self._read_socket, self._read_packet = self._client._sock_recv, self._client.loop_read
        self._client._sock_recv = self._read_for_paho  # type: ignore[method-assign]
        self._client.loop_read = self._read_packets  # type: ignore[method-assign]

    async def open(self) -> None:
        await self.__aenter__()
        # aiomqtt defers this for the sake of its connecting thread, and may then meet a closed socket.
        self._client.on_socket_register_write = self._write_soon

    async def listen(self, topic: str) -> bool:
        """Subscribe. Returns whether the broker allows it.

        QoS 1 would add nothing to a session that ends with its connection, and in a flood the broker would
        drop whatever waits behind the acknowledgements.
        """
        if self._mqtt5:
            codes = await self.subscribe(topic, options=SubscribeOptions(retainAsPublished=True))
        else:
            codes = await self.subscribe(topic)
        return all(getattr(code, "value", code) < _REFUSED for code in codes)

    def send(self, topic: str, payload: bytes, done: Callable[[], None], *, retain: bool = False) -> None:
        """Queue a message at QoS 1. ``done`` is called once it is acknowledged."""
        self._when_done[self._client.publish(topic, payload, 1, retain).mid] = done

    async def write(self, messages: Iterable[tuple[str, bytes, bool]]) -> None:
        """Send each topic, payload and retain flag at QoS 0 in one write, and wait until it has left."""
        written = asyncio.Event()
        self._when_done[_BATCH] = written.set
        packets = b"".join(publish_packet(*message) for message in messages)
        if self._client.socket():
            self._client._packet_queue(PUBLISH, packets, _BATCH, 0, MQTTMessageInfo(_BATCH))
        await written.wait()

    def flush(self) -> None:
        """Write what is queued now, instead of on the event loop's next turn."""
        self._client.loop_write()

    async def until_lost(self) -> NoReturn:
        """Raise ``MqttError`` when the connection ends."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError("the connection ended")

    async def leave(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        await self.__aexit__(None, None, None)

    def abort(self) -> None:
        """Close the socket and discard what is unsent, lest it arrive later and pass for live."""
        self._is_aborted = True
        if isinstance(connection := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._client._sock_close()
        self._when_done.clear()
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio logs that nobody looked at it

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._is_aborted:  # while the connecting thread, which cannot be cancelled, was still at work
            sock.close()
            raise ConnectionAbortedError
        super()._on_socket_open(client, userdata, sock)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        if not self._connected.done() and reason_code != "Keep alive timeout":
            self._connected.set_exception(HungUpError())  # or aiomqtt would sit out its timeout
        elif not self._connected.cancelled():
            super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _write_soon(self, _client: object, _userdata: object, connection: Any) -> None:
        self._loop.add_writer(connection.fileno(), self._client.loop_write)

    def _read_packets(self, max_packets: int = 1) -> MQTTErrorCode:
        """What has left the socket will not wake the event loop again, so paho must take it all now."""
        outcome = self._read_packet(max_packets)
        while self._for_paho and outcome == MQTTErrorCode.MQTT_ERR_SUCCESS:
            outcome = self._read_packet(max_packets)
        return outcome

    def _read_for_paho(self, bufsize: int) -> bytes:
        """Messages bypass paho, which would fall behind a flood, and gather up to 256 MB in memory."""
        if not self._for_paho:
            if not (chunk := self._read_socket(READ_BYTES)):
                return b""
            for kind, body in self._splitter.feed(chunk):
                if kind & ~RETAIN == PUBLISH:
                    self._listener.receive(*topic_and_payload(body, mqtt5=self._mqtt5), bool(kind & RETAIN))
                else:
                    self._for_paho += packet(kind, body)
            if not self._for_paho:
                raise BlockingIOError
        taken = bytes(self._for_paho[:bufsize])
        del self._for_paho[:bufsize]
        return taken

    def _done(self, _client: object, _userdata: object, mid: int, *_: object) -> None:
        if done := self._when_done.pop(mid, None):
            done()

    def _received(self, _client: object, _userdata: object, message: MQTTMessage) -> None:
        """For a broker that sends at a higher QoS than was asked for."""
        self._listener.receive(message.topic, bytes(message.payload), bool(message.retain))
