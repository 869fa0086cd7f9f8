"""The newest messages, and the browsers' turns at them.

Nothing is queued. A browser asks for a frame once it has dealt with the one before, and gets whatever is
newest then, so one that stalls is simply sent nothing more.
"""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Any

from starwatch.pipeline.snapshot import encode
from starwatch.service.web.last_minute import LastMinute
from starwatch.service.web.recent_events import RecentEvents

MAX_FRAMES_PER_S = 15
MAX_BYTES_PER_S = 400_000  # for each browser: about 5 frames a second of 256 units
KEEPALIVE_S = 1.0  # an empty frame tells the page that a slow daemon is still there


class Newest:
    """The last message of one kind. It is encoded at most once, and only if someone asks."""

    __slots__ = ("_payload", "message", "received_s", "revision")

    def __init__(self) -> None:
        self.message: dict[str, Any] | None = None
        self.revision = 0
        self.received_s = 0.0
        self._payload: bytes | None = None

    def replace(self, message: dict[str, Any], payload: bytes | None) -> None:
        self.message, self._payload = message, payload
        self.revision += 1
        self.received_s = time.monotonic()

    @property
    def payload(self) -> bytes:
        if self._payload is None:
            self._payload = encode(self.message)
        return self._payload


class Feed:
    """What the daemon last said."""

    def __init__(self) -> None:
        self.info, self.health, self.snapshot = Newest(), Newest(), Newest()
        self.past = LastMinute()
        self.recent_events, self.events = RecentEvents(), Newest()
        self.changed = asyncio.Event()

    def show(self, kind: Newest, message: dict[str, Any], payload: bytes | None = None) -> None:
        kind.replace(message, payload)
        # This wakes those who wait now, and nobody who comes later.
        self.changed.set()
        self.changed.clear()


class Reader:
    """One browser's place in the feed."""

    def __init__(self, feed: Feed) -> None:
        self._changed, self._past = feed.changed, feed.past
        self._kinds = {
            b"info": feed.info,
            b"health": feed.health,
            b"snapshot": feed.snapshot,
            b"events": feed.events,
        }
        self._seen = dict.fromkeys(self._kinds, 0)
        self._next_turn_s = 0.0

    async def next_frame(self, past_of: Sequence[str]) -> bytes:
        """A JSON object of the messages that changed since the last frame, at a pace that suits its size.

        The last minute of the units ``past_of`` comes with it.
        """
        await asyncio.sleep(self._next_turn_s - time.monotonic())
        if not (past_of or self._unseen()):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(KEEPALIVE_S):
                    await self._changed.wait()
        unseen = self._unseen()
        self._seen.update((name, kind.revision) for name, kind in unseen.items())
        parts = {name: kind.payload for name, kind in unseen.items()}
        if past_of:
            parts[b"past"] = encode({"ids": past_of, "moments": self._past.of(past_of, time.monotonic())})
        frame = b"{%b}" % b",".join(b'"%b":%b' % part for part in parts.items())
        pause_s = min(max(1 / MAX_FRAMES_PER_S, len(frame) / MAX_BYTES_PER_S), 2 * KEEPALIVE_S)
        self._next_turn_s = time.monotonic() + pause_s
        return frame

    def _unseen(self) -> dict[bytes, Newest]:
        return {name: kind for name, kind in self._kinds.items() if kind.revision != self._seen[name]}
