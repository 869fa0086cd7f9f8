"""Sending what an outbox holds, oldest first and a batch at a time."""

import asyncio
from collections import deque
from functools import partial
from typing import NoReturn

from starwatch.service.publish.live_messages import LiveMessages
from starwatch.service.publish.outbox import Outbox
from starwatch.service.publish.outbox_store import Row
from starwatch.service.publish.outgoing import Outcome, Outgoing
from starwatch.service.publish.sender import Sender

PAUSE_S = 0.05  # keeps it to 500 messages a second, which a plain subscriber can follow
IDLE_PAUSE_S = 0.2
REFUSED_PAUSE_S = 2.0


class Backlog:
    """Good for one connection. A message leaves the outbox only once the broker has accepted it."""

    def __init__(self, topic: str, outbox: Outbox, live: LiveMessages) -> None:
        self._topic = topic
        self._outbox = outbox
        self._live = live
        self._unsent: deque[Outgoing] = deque()
        self._outcomes: asyncio.Queue[Outcome] = asyncio.Queue()

    def take(self) -> Outgoing | None:
        return self._unsent.popleft() if self._unsent else None

    async def run(self, sender: Sender) -> NoReturn:
        is_refused = False
        while True:
            # A message that is still in flight may yet need its place in the order.
            rows = await self._outbox.oldest(self._live.oldest_number, sender.max_payload_bytes(self._topic))
            if rows:
                # One is enough to learn whether the broker has changed its mind.
                is_refused = not await self._send(rows[:1] if is_refused else rows, sender)
            await asyncio.sleep(REFUSED_PAUSE_S if is_refused else PAUSE_S if rows else IDLE_PAUSE_S)

    async def _send(self, rows: list[Row], sender: Sender) -> bool:
        """Returns whether none was refused."""
        self._unsent.extend(Outgoing(self._topic, row[1], done=partial(self._settle, row)) for row in rows)
        sender.wake()
        return Outcome.REFUSED not in [await self._outcomes.get() for _ in rows]

    def _settle(self, row: Row, outcome: Outcome) -> None:
        number, payload = row
        if outcome is Outcome.ACCEPTED:
            self._outbox.delivered(number)
        elif outcome is Outcome.TOO_LARGE:
            self._outbox.set_aside(number, len(payload))
        self._outcomes.put_nowait(outcome)
