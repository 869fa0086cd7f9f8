"""Who sends to a network source, and how much each may send."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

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
HANDOVER_S = 2.0
"""How long a sender must be quiet before another at its address gets its id, as when it has rebooted."""


@dataclass(slots=True, eq=False)
class Sender:
    decoder: Decoder
    messages: TokenBucket
    volume: TokenBucket
    wanted_id: str
    """For its frames that name no unit."""
    spare_id: str
    """The same, while another sender has that id."""
    heard_s: float
    count: int = 0
    id: str = ""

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
        self._holders: dict[str, Sender] = {}
        self._swept_s = -math.inf

    def hear(self, key: Hashable, wanted_id: str, spare_id: str) -> Sender | None:
        """The sender with this key, or None if there is no room for it."""
        now = self._clock()
        if key not in self.all:
            self.forget_the_quiet()
            if len(self.all) >= self._limit:
                return None
            messages = TokenBucket(per_s=self._per_s, burst=BURST_S * self._per_s, clock=self._clock)
            volume = TokenBucket(per_s=BYTES_PER_S, burst=BURST_S * BYTES_PER_S, clock=self._clock)
            self.all[key] = Sender(self._new_decoder(), messages, volume, wanted_id, spare_id, now)
        sender = self.all[key]
        sender.heard_s, sender.count = now, sender.count + 1
        return sender

    def id_of(self, sender: Sender) -> str:
        """Two senders never share an id, since their samples would be averaged together.

        A script may open a new socket for each datagram, so one that has sent only once does not keep it.
        """
        holder = self._holders.get(sender.wanted_id)
        if not sender.id:
            if holder is None or holder.count == 1 or self._clock() - holder.heard_s > HANDOVER_S:
                holder = self._holders[sender.wanted_id] = sender
            sender.id = sender.wanted_id
        if holder is not sender:
            sender.id = sender.spare_id
        return sender.id

    def forget_the_quiet(self) -> None:
        now = self._clock()
        if now - self._swept_s < CROWDED_FORGET_NEW_S / 4:
            return
        self._swept_s, is_crowded = now, len(self.all) >= self._limit
        for key, sender in list(self.all.items()):
            crowded_s = CROWDED_FORGET_NEW_S if sender.count == 1 else CROWDED_FORGET_S
            if (
                now - sender.heard_s > (crowded_s if is_crowded else FORGET_S)
                and not sender.decoder.waiting_bytes
            ):
                self.past_bad_frames += self.all.pop(key).decoder.codec.bad_frames
                if self._holders.get(sender.wanted_id) is sender:
                    del self._holders[sender.wanted_id]
