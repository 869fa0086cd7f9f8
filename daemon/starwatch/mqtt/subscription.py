"""Listening on a topic over a connection of its own, so that a flood there cannot delay the attitudes."""

import asyncio
import logging
from typing import NoReturn

from starwatch.mqtt.client import Client, Listener
from starwatch.mqtt.connection import REFUSED_RETRY_S, Connection

log = logging.getLogger(__name__)


class Subscription:
    """It connects only while ``leader`` is connected, so that a fault of the broker is met and told once."""

    def __init__(self, leader: Connection, topic: str, listener: Listener, *, role: str) -> None:
        self._topic = topic
        self._refusal: str | None = None
        self.settled = asyncio.Event()
        """Set while the broker's answer to the subscription stands."""
        self.connection = Connection(
            leader.settings,
            identifier=f"{leader.identifier}-{role}",
            listener=listener,
            leader=leader,
        )

    @property
    def fault(self) -> str | None:
        return self.connection.fault or self._refusal

    async def run(self) -> None:
        await self.connection.run(self._session)

    async def _session(self, client: Client) -> NoReturn:
        try:
            while not await client.listen(self._topic):
                if self._refusal is None:
                    self._refusal = (
                        f"the broker refuses a subscription to {self._topic}. Check its access list"
                    )
                    log.warning("%s", self._refusal)
                self.settled.set()
                await asyncio.sleep(REFUSED_RETRY_S)
            self._refusal = None
            self.settled.set()
            await client.until_lost()
        finally:
            self.settled.clear()
