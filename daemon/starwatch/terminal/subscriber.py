"""An MQTT client that keeps a board up to date."""

import secrets

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.connection import Connection
from starwatch.mqtt.subscription import Listener, Subscription
from starwatch.terminal.board import Board
from starwatch_drivers.common.tasks import first_to_end

MAX_MESSAGE_BYTES = 16 << 20  # twice a snapshot of 4,096 units with the longest ids


class Subscriber:
    """It only listens, and reconnects for as long as it runs."""

    def __init__(self, settings: MqttSettings) -> None:
        self.board = Board(settings.prefix)
        # Never the config's client_id: the broker would disconnect the daemon in our favour.
        self._connection = Connection(
            settings,
            identifier=f"starwatch-watch-{secrets.token_hex(3)}",
            max_incoming_bytes=MAX_MESSAGE_BYTES,
        )
        listener = Listener(self.board.receive, MAX_MESSAGE_BYTES)
        self._subscriptions = [
            Subscription(self._connection, topic, listener) for topic in self.board.filters
        ]
        self.name = f"{settings.prefix} at {self._connection.address}"

    def silence(self) -> str | None:
        """Why no snapshots arrive and what to do about it, or None while they do."""
        if not self._connection.connected:
            return self._connection.fault or f"the broker at {self._connection.address} has not answered"
        refusal = next((each.fault for each in self._subscriptions if each.fault), None)
        return refusal or self.board.silence()

    async def run(self) -> None:
        await first_to_end(*(each.run() for each in self._subscriptions), self._connection.run())
