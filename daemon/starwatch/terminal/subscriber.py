"""An MQTT client that keeps a board up to date."""

import secrets
from typing import NoReturn

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.client import Client, Listener
from starwatch.mqtt.connection import Connection
from starwatch.terminal.board import Board

MAX_MESSAGE_BYTES = 16 << 20  # twice a snapshot of 4,096 units with the longest ids


class Subscriber:
    """It only listens, and reconnects for as long as it runs."""

    def __init__(self, settings: MqttSettings) -> None:
        self.board = Board(settings.prefix)
        self._refusal: str | None = None
        # Never the config's client_id: the broker would disconnect the daemon in our favour.
        self._connection = Connection(
            settings,
            identifier=f"starwatch-watch-{secrets.token_hex(3)}",
            listener=Listener(self.board.receive, MAX_MESSAGE_BYTES),
        )
        self.name = f"{settings.prefix} at {self._connection.address}"

    def silence(self) -> str | None:
        """Why no snapshots arrive and what to do about it, or None while they do."""
        if not self._connection.connected:
            return self._connection.fault or f"the broker at {self._connection.address} has not answered"
        return self._refusal or self.board.silence()

    async def run(self) -> None:
        await self._connection.run(self._session)

    async def _session(self, client: Client) -> NoReturn:
        self._refusal = None
        for topic in self.board.filters:
            if not await client.listen(topic):
                self._refusal = f"the broker refuses a subscription to {topic}. Check its access list"
        await client.until_lost()
