"""Who sends to a network source, and how much each may send."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

from starwatch_drivers.common.token_bucket import TokenBucket
from starwatch_drivers.live.decoder import Decoder

MAX_MESSAGE_BYTES = 1 << 20
"""A phone's second of five sensors at 100 Hz is 70 kB."""
BYTES_PER_S = 2e6
BURST_S = 4.0
"""A sender may make up for this long at once, as after a hitch of its Wi-Fi."""
MAX_WAITING_BYTES = 1 << 20
"""A sender with more than this still to decode is refused."""
FORGET_S = 60.0
CROWDED_FORGET_S, CROWDED_FORGET_NEW_S = 10.0, 1.0
"""When there is no room, for a sender that has gone quiet, and for one that only ever sent once."""


class Origin(NamedTuple):
    """Where a message comes from."""

    key: Hashable
    """What tells its sender from all others."""
    address: str
    """The host or the topic, which stays when the sender opens a new socket."""
    place: str
    """The address, with the port if that is part of the key."""
    wanted_id: str
    """For its frames that name no unit."""
    spare_id: str
    """The same, while another sender has that id."""


@dataclass(slots=True, eq=False)
class Sender:
    decoder: Decoder
    messages: TokenBucket
    volume: TokenBucket
    origin: Origin
    heard_s: float
    count: int = 0
    was_turned_away: bool = False
    """Whether a unit of its latest message found no room."""

    def may_send(self, size: int) -> bool:
        return (
            self.decoder.waiting_bytes < MAX_WAITING_BYTES and self.messages.take() and self.volume.take(size)
        )


class Senders:
    def __init__(
        self,
        new_decoder: Callable[[], Decoder],
        *,
        limit: int,
        messages_per_s: float,
        clock: Callable[[], float],
    ) -> None:
        self.all: dict[Hashable, Sender] = {}
        self.past_bad_frames = 0
        """Of the senders that were forgotten."""
        self._new_decoder, self._limit, self._per_s, self._clock = new_decoder, limit, messages_per_s, clock
        self._swept_s = -math.inf

    def hear(self, origin: Origin) -> Sender | None:
        """The sender of a message, or None if there is no room for it."""
        now, key = self._clock(), origin.key
        if key not in self.all:
            if len(self.all) >= self._limit:
                self.forget_the_quiet()
            if len(self.all) >= self._limit:
                return None
            messages = TokenBucket(per_s=self._per_s, burst=BURST_S * self._per_s, clock=self._clock)
            volume = TokenBucket(per_s=BYTES_PER_S, burst=BURST_S * BYTES_PER_S, clock=self._clock)
            self.all[key] = Sender(self._new_decoder(), messages, volume, origin, now)
        sender = self.all[key]
        sender.heard_s, sender.count = now, sender.count + 1
        return sender

    def forget_the_quiet(self) -> None:
        now = self._clock()
        if now - self._swept_s < CROWDED_FORGET_NEW_S / 4:
            return
        is_crowded = len(self.all) >= self._limit
        for key, sender in list(self.all.items()):
            crowded_s = CROWDED_FORGET_NEW_S if sender.count == 1 else CROWDED_FORGET_S
            if (
                now - sender.heard_s > (crowded_s if is_crowded else FORGET_S)
                and not sender.decoder.waiting_bytes
            ):
                self.past_bad_frames += self.all.pop(key).decoder.codec.bad_frames
        if len(self.all) >= self._limit:
            self._swept_s = now  # in vain, so a flood of newcomers must not have it done for each
