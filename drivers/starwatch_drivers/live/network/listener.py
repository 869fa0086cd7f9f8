"""A network source with a socket of its own, which keeps trying while its port or address cannot be had."""

import asyncio
import logging
import socket
from abc import abstractmethod
from collections.abc import Hashable
from typing import NoReturn

from starwatch_drivers.common.tasks import first_to_end
from starwatch_drivers.live.network.message_source import MessageSource
from starwatch_drivers.live.network.senders import Origin
from starwatch_drivers.live.shared import Shared
from starwatch_drivers.samples import SourceHealth
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.network_settings import ListenerSettings
from starwatch_drivers.transports.sockets import bound_socket

log = logging.getLogger(__name__)


class Listener(MessageSource):
    kind: socket.SocketKind

    def __init__(self, settings: ListenerSettings, shared: Shared, *, messages_per_s: float) -> None:
        limits = shared.limits
        super().__init__(
            settings, limits, place=settings.place, messages_per_s=messages_per_s, clock=shared.clock
        )
        self._host, self._port, self._retry_s = settings.host, settings.port, limits.listen_retry_s
        self._tried = asyncio.Event()

    @abstractmethod
    async def serve(self, bound: socket.socket) -> NoReturn: ...

    async def run(self) -> None:
        with await self._bind() as bound:
            self._port = bound.getsockname()[1]
            log.info("source %s: listening on port %d", self.name, self._port)
            await first_to_end(self.serve(bound), self.keep_decoding())

    async def settle(self) -> None:
        await self._tried.wait()

    def health(self) -> SourceHealth:
        report = super().health()
        report.details["port"] = self._port
        return report

    def origin_of(self, key: Hashable, host: str, port: int | None = None) -> Origin:
        place = host if port is None else f"{host}:{port}"
        return Origin(
            key, host, place, self.sensor or host, f"{self.sensor}@{place}" if self.sensor else place
        )

    async def _bind(self) -> socket.socket:
        while True:
            try:
                bound = await bound_socket(self._host, self._port, self.kind)
            except LinkError as error:
                self.listening_fault = str(error)
                self.faults.report(self.listening_fault)
            else:
                self.listening_fault = None
                return bound
            finally:
                self._tried.set()
            await asyncio.sleep(self._retry_s)
