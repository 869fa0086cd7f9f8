"""Finding the best dialect that a broker accepts."""

import math
from collections.abc import Callable

import aiomqtt

from starwatch.mqtt.client import Client, HungUpError, SilenceError
from starwatch.mqtt.dialects import Dialect, dialects

GUESS_INTERVAL_S = 10.0  # a proxy whose broker is down hangs up too, and must not be pestered

# What is still worth trying after each refusal, by paho's name for it.
_STILL_POSSIBLE: dict[str, Callable[[Dialect], bool]] = {
    "Unsupported protocol version": lambda dialect: not dialect.mqtt5,
    "Retain not supported": lambda dialect: not dialect.retain,
    "QoS not supported": lambda dialect: not dialect.qos,
}

MakeClient = Callable[[Dialect], Client]


class Negotiation:
    """Each connection starts from the best dialect, since the broker may have been changed."""

    def __init__(self) -> None:
        self._last_accepted: Dialect | None = None
        self._guessed_s = -math.inf

    async def connect(self, make_client: MakeClient, version: str, now: float) -> Client:
        """An open client. Raises ``MqttError``."""
        choices = dialects(version)
        if now - self._guessed_s >= GUESS_INTERVAL_S:
            self._guessed_s = now
        else:
            choices = [choice for choice in choices if not choice.is_guess or choice == self._last_accepted]
        client, is_in_doubt = await _first_accepted(make_client, choices)
        if is_in_doubt and client.dialect != self._last_accepted:
            # An outage that ended between two tries would pass for a broker that refuses the better one.
            try:
                await client.leave()
            finally:
                client.abort()
            client, _ = await _first_accepted(make_client, choices)
        self._last_accepted = client.dialect
        return client


async def _first_accepted(make_client: MakeClient, choices: list[Dialect]) -> tuple[Client, bool]:
    """An open client, and whether a better dialect was turned down without a reason."""
    is_in_doubt = False
    while True:
        client = make_client(choices[0])
        try:
            await client.open()
        except BaseException as error:
            client.abort()
            is_in_doubt |= isinstance(error, HungUpError | SilenceError)
            if not (choices := _left_after(error, choices[0], choices[1:])):
                raise
        else:
            return client, is_in_doubt


def _left_after(error: BaseException, tried: Dialect, others: list[Dialect]) -> list[Dialect]:
    if tried.mqtt5 and isinstance(error, HungUpError | SilenceError):
        # A broker that speaks MQTT 5 would have given a reason. Others hang up, or misread it and wait.
        return [other for other in others if not other.mqtt5]
    if isinstance(error, HungUpError):
        return others
    if isinstance(error, aiomqtt.MqttCodeError) and str(error.rc) in _STILL_POSSIBLE:
        return list(filter(_STILL_POSSIBLE[str(error.rc)], others))
    return []
