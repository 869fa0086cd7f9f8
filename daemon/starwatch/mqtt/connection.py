"""Keeping a daemon's one connection to the broker up."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import aiomqtt

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt import credentials, diagnosis
from starwatch.mqtt.client import Client, HungUpError
from starwatch.mqtt.negotiation import Negotiation
from starwatch.mqtt.router import Router
from starwatch.mqtt.topics import Topics
from starwatch_drivers.common.tasks import first_to_end, within
from starwatch_drivers.errors import InputError

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 2.0
REFUSED_RETRY_S = 30.0  # a password does not mend itself, and brokers ban clients that insist
EVICTED_RETRY_S = 4.0  # two daemons with one id then take turns that are long enough for their backlogs
STEADY_S = 10.0  # a connection that has lasted this long has no lasting fault
HANG_UPS_IN_A_ROW = 3  # fewer may be chance
MAX_INCOMING_BYTES = 4 << 20  # the means of the most sensors
_HEADER_BYTES = 1 << 17  # room for the longest topic, and for properties

Session = Callable[[Client], Awaitable[None]]


class Connection:
    """Connects for ever, with a new client each time. Subscriptions are renewed on each.

    ``explain`` is asked about each lost connection. It returns a fault if a message of ours caused it.
    """

    def __init__(
        self,
        settings: MqttSettings,
        *,
        identifier: str,
        will: tuple[str, bytes] | None = None,
        max_incoming_bytes: int = MAX_INCOMING_BYTES,
        on_fault: Callable[[str], None] = lambda _fault: None,
        explain: Callable[[Exception], str | None] = lambda _error: None,
    ) -> None:
        self.settings = settings
        self.router = Router(Topics(settings.prefix).probe)
        self.connected = False
        self.fault: str | None = None
        """Why the connection is down, or why it keeps going down."""
        self._client_options: dict[str, Any] = {
            "identifier": identifier,
            "will": will,
            "receive": self.router.receive,
            "max_incoming_bytes": max_incoming_bytes + _HEADER_BYTES,
        }
        self._on_fault = on_fault
        self._explain = explain
        self._negotiation = Negotiation()
        self._sessions = 0
        self._hang_ups: deque[HungUpError] = deque(maxlen=HANG_UPS_IN_A_ROW)
        """The last ones in a row."""
        self._delay_s = FIRST_RETRY_S
        self._retry = asyncio.Event()

    @property
    def address(self) -> str:
        return f"{self.settings.host}:{self.settings.broker_port}"

    @property
    def reconnects(self) -> int:
        return max(0, self._sessions - 1)

    @property
    def _keeps_hanging_up(self) -> bool:
        is_taken_over = any(error.reason == diagnosis.TAKEN_OVER for error in self._hang_ups)
        return is_taken_over or len(self._hang_ups) == HANG_UPS_IN_A_ROW

    def use_embedded_broker(self, port: int) -> None:
        self.settings = self.settings.model_copy(update={"port": port, "version": "3.1.1"})
        self.retry_now()

    def retry_now(self) -> None:
        self._retry.set()

    async def run(self, session: Session = Client.until_lost) -> None:
        """Run ``session`` on each connection, until cancelled or until it returns."""
        while True:
            self._retry.clear()
            try:
                client = await self._connect()
            except (aiomqtt.MqttError, InputError) as error:
                wait_s = self._after_failed_attempt(error)
            else:
                try:
                    return await self._serve(client, session)
                except aiomqtt.MqttError as error:
                    wait_s = self._after_loss(error)
            await within(wait_s, self._retry.wait())

    async def _connect(self) -> Client:
        settings = self.settings
        password, context = await asyncio.to_thread(
            lambda: (credentials.password(settings), credentials.tls_context(settings))
        )
        make_client = partial(
            Client, settings, password=password, tls_context=context, **self._client_options
        )
        return await self._negotiation.connect(
            make_client, str(settings.version), asyncio.get_running_loop().time()
        )

    async def _serve(self, client: Client, session: Session) -> None:
        async def subscribe_and_work() -> None:
            # In this order, whoever sees the session's first message may send a request at once.
            await self.router.subscribe(client)
            await first_to_end(session(client), self.router.follow_changes(client))

        self.connected = True
        self._sessions += 1
        if not self._keeps_hanging_up:
            self.fault = None
        steady = asyncio.get_running_loop().call_later(STEADY_S, self._become_steady)
        try:
            await first_to_end(subscribe_and_work(), client.until_lost())
        finally:
            steady.cancel()
            self.connected = False
            self.router.disconnected()
            client.abort()

    def _become_steady(self) -> None:
        self.fault, self._delay_s = None, FIRST_RETRY_S
        self._hang_ups.clear()

    def _after_failed_attempt(self, error: Exception) -> float:
        """Report it. Returns how long to wait."""
        self._hang_ups.clear()
        found = diagnosis.of_failed_attempt(error, self.settings)
        fault = found.fault + f". Trying again every {REFUSED_RETRY_S:.0f} s" * found.needs_a_person
        # A broker that is going down or coming up can look like one that refuses, but only once.
        is_lasting = found.needs_a_person and (fault == self.fault or not self._sessions)
        self._report(fault)
        return REFUSED_RETRY_S if is_lasting else self._back_off()

    def _after_loss(self, error: Exception) -> float:
        """Report it. Returns how long to wait."""
        if fault := self._explain(error):
            self._hang_ups.clear()
            self._delay_s = FIRST_RETRY_S
            self._report(fault)
            return FIRST_RETRY_S
        if isinstance(error, HungUpError) and not diagnosis.is_silence(error):
            self._hang_ups.append(error)
        else:
            self._hang_ups.clear()
        if self._keeps_hanging_up:
            self._report(diagnosis.of_hang_ups(self._hang_ups, self.settings))
            return EVICTED_RETRY_S
        self._report(diagnosis.of_lost_connection(error, self.settings))
        return self._back_off()

    def _back_off(self) -> float:
        wait_s, self._delay_s = self._delay_s, min(2 * self._delay_s, LONGEST_RETRY_S)
        return wait_s

    def _report(self, fault: str) -> None:
        if fault != self.fault:
            self.fault = fault
            self._on_fault(fault)
