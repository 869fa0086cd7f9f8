"""A server whose port may be busy, or whose address may come late at boot. Neither stops the daemon."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Any, Generic, Self, TypeVar

from starwatch_drivers.errors import InputError

log = logging.getLogger(__name__)
Server = TypeVar("Server")

RETRY_S = 2.0


class KeptOpen(Generic[Server]):
    """Enters ``server()``, and while that raises ``InputError`` reports it and tries again."""

    def __init__(
        self, server: Callable[[], AbstractAsyncContextManager[Server]], on_open: Callable[[Server], None]
    ) -> None:
        self._server = server
        self._on_open = on_open
        self._stack = AsyncExitStack()
        self._retrying: asyncio.Task[None] | None = None
        self._fault: str | None = None

    def health(self) -> dict[str, Any]:
        return {"fault": self._fault}

    async def __aenter__(self) -> Self:
        if not await self._try():
            self._retrying = asyncio.create_task(self._keep_trying())
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._retrying:
            self._retrying.cancel()
            await asyncio.wait([self._retrying])
        await self._stack.aclose()

    async def _keep_trying(self) -> None:
        while True:
            await asyncio.sleep(RETRY_S)
            if await self._try():
                return

    async def _try(self) -> bool:
        try:
            server = await self._stack.enter_async_context(self._server())
        except InputError as error:
            fault = f"{error}. Trying again every {RETRY_S:g} s"
            if fault != self._fault:
                self._fault = fault
                log.error("%s", fault)
            return False
        self._fault = None
        self._on_open(server)
        return True
