"""Keeping a connection to the broker up, and saying in plain words why it is down."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable

import aiomqtt

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt import credentials
from starwatch.mqtt.client import Client, HungUpError, Listener
from starwatch_drivers.common.tasks import first_to_end, within
from starwatch_drivers.errors import InputError

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 2.0
REFUSED_RETRY_S = (
    30.0  # a password or a certificate does not mend itself, and brokers ban clients that insist
)
STEADY_S = 10.0
_NOT_AUTHORISED = (4, 5, 134, 135)  # in MQTT 3.1.1, and as paho translates them
_WRONG_VERSION = (1, 132)


class SilenceError(aiomqtt.MqttError):
    """The broker acknowledges nothing, though the connection seems open."""


class Connection:
    """Connects for ever, with a new client each time, and runs ``session`` while connected.

    With a ``leader``, it tries only while that connection is up.
    """

    def __init__(
        self,
        settings: MqttSettings,
        *,
        identifier: str,
        listener: Listener,
        leader: "Connection | None" = None,
        will: aiomqtt.Will | None = None,
        on_fault: Callable[[str], None] = lambda _fault: None,
    ) -> None:
        self.settings = settings
        self.identifier = identifier
        self.fault: str | None = None
        self._up = asyncio.Event()
        self._listener = listener
        self._mqtt5 = listener.wants_mqtt5
        self._leader = leader
        self._will = will
        self._on_fault = on_fault
        self._sessions = 0
        self._retry = asyncio.Event()

    @property
    def address(self) -> str:
        return f"{self.settings.host}:{self.settings.broker_port}"

    @property
    def connected(self) -> bool:
        return self._up.is_set()

    @property
    def reconnects(self) -> int:
        return max(0, self._sessions - 1)

    def use_port(self, port: int) -> None:
        self.settings = self.settings.model_copy(update={"port": port})

    def retry_now(self) -> None:
        self._retry.set()

    async def run(self, session: Callable[[Client], Awaitable[None]]) -> None:
        """Until cancelled, or until a session returns."""
        loop = asyncio.get_running_loop()
        delay_s = FIRST_RETRY_S
        while True:
            if self._leader:
                await self._leader._up.wait()
                self.settings = self._leader.settings
            started = loop.time()
            try:
                return await self._attempt(session)
            except (aiomqtt.MqttError, InputError) as error:
                fault, is_refusal = self._explain(error)
                if self._listener.wants_mqtt5 and _may_be_the_version(error):
                    self._mqtt5 = not self._mqtt5
            finally:
                self._up.clear()
            if is_refusal:
                fault += f". Trying again every {REFUSED_RETRY_S:.0f} s"
            # A broker that is going down or coming up can look like one that refuses, but only once.
            is_lasting = is_refusal and (fault == self.fault or not self._sessions)
            if fault != self.fault:
                self.fault = fault
                self._on_fault(fault)
            delay_s = FIRST_RETRY_S if loop.time() - started > STEADY_S else delay_s
            self._retry.clear()
            await within(REFUSED_RETRY_S if is_lasting else delay_s, self._retry.wait())
            delay_s = min(2 * delay_s, LONGEST_RETRY_S)

    async def _attempt(self, session: Callable[[Client], Awaitable[None]]) -> None:
        settings = self.settings
        password, context = await asyncio.to_thread(
            lambda: (credentials.password(settings), credentials.tls_context(settings))
        )
        client = Client(
            settings,
            identifier=self.identifier,
            password=password,
            tls_context=context,
            will=self._will,
            listener=self._listener,
            mqtt5=self._mqtt5,
        )
        try:
            await client.open()
            self._up.set()
            self.fault = None
            self._sessions += 1
            await first_to_end(session(client), client.until_lost())
        finally:
            client.abort()

    def _explain(self, error: Exception) -> tuple[str, bool]:
        """What went wrong and what to do, and whether it takes a person to mend it."""
        broker = f"the broker at {self.address}"
        if isinstance(error, InputError):
            return str(error), True
        if isinstance(error, SilenceError):
            return f"{broker} stopped answering. Check it and the network", False
        if self.connected:
            return f"lost the connection to {broker}. If this repeats, see the broker's log", False
        if isinstance(error, aiomqtt.MqttCodeError):
            if _code_of(error) in _NOT_AUTHORISED:
                return f"{broker} refused the login. Check mqtt.username and the password", True
            return f"{broker} refused the connection: {error.rc}. See the broker's log", False
        return _explain_transport(error, broker, self.settings.uses_tls)


def _may_be_the_version(error: Exception) -> bool:
    """Brokers that speak only MQTT 3.1.1 say so, or just hang up."""
    return isinstance(error, HungUpError) or _code_of(error) in _WRONG_VERSION


def _code_of(error: Exception) -> object:
    return getattr(error.rc, "value", error.rc) if isinstance(error, aiomqtt.MqttCodeError) else None


def _explain_transport(error: Exception, broker: str, uses_tls: bool) -> tuple[str, bool]:
    cause = error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        reason = cause.verify_message.rstrip(".")
        return f"cannot trust the certificate of {broker}: {reason}. Check mqtt.ca_file and mqtt.host", True
    is_alert = isinstance(cause, ssl.SSLError) and "ALERT" in str(cause.reason)
    if uses_tls and (is_alert or isinstance(error, HungUpError)):
        return f"{broker} refused this client's certificate, or wants one. Check mqtt.cert_file", True
    if uses_tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return f"TLS with {broker} failed. Check that mqtt.port is its port for TLS", False
    if isinstance(error, HungUpError):
        return f"{broker} closed the connection at once. If that port wants TLS, set mqtt.tls = true", False
    reason = (cause.strerror if isinstance(cause, OSError) else None) or "no answer"
    return f"cannot reach {broker}: {reason.lower()}. Start it, or check mqtt.host and mqtt.port", False
