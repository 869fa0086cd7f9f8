"""The outlet that feeds the live page and the HTTP routes."""

import logging
from collections.abc import Collection, Mapping
from contextlib import AsyncExitStack

from starwatch.config.http import HttpSettings
from starwatch.service.host.listening import KeptOpen
from starwatch.service.outlets.outlet import Message, Outlet, Solved

log = logging.getLogger(__name__)


class ToPage(Outlet):
    def __init__(self, settings: HttpSettings) -> None:
        from starwatch.service.web import WebServer

        self._server = WebServer(settings)
        self._listening = KeptOpen(
            lambda: self._server, lambda _: log.info("the live page is at %s", self.url)
        )

    @property
    def url(self) -> str | None:
        return self._server.url or None

    async def open(self, stack: AsyncExitStack, info: Message) -> None:
        await stack.enter_async_context(self._listening)

    def info(self, message: Message) -> None:
        self._server.show_info(message)

    def snapshot(self, solved: Solved) -> None:
        self._server.show_snapshot(solved.payload, solved.message)

    def forget(self, ids: Collection[str]) -> None:
        self._server.forget(ids)

    def health(self, message: Message, payload: bytes) -> None:
        self._server.show_health(message)

    def report(self) -> Mapping[str, Message]:
        return {"http": self._listening.health()}
