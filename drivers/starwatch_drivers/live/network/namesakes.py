"""Noticing two senders that give their units the same id, whose samples would be averaged together."""

import math

from starwatch_drivers.common.wording import quoted
from starwatch_drivers.live.network.senders import Sender

CLASH_S = 10.0
"""Senders that take turns less often than this may be one unit that moves between two networks."""


class Namesakes:
    """A unit that reconnects becomes a new sender, and never its last one again. Two units take turns."""

    def __init__(self) -> None:
        self._senders: dict[str, tuple[Sender | None, Sender, float]] = {}
        """By id: the sender before the present one, the present one, and when that took over."""
        self._clash, self._clash_s = "", -math.inf

    def hear(self, name: str, sender: Sender, now: float) -> None:
        """The sender has sent an acceleration under this id."""
        earlier, present, since_s = self._senders.setdefault(name, (None, sender, now))
        if sender is not present:
            if sender is earlier and now - since_s < CLASH_S:
                self._clash, self._clash_s = name, now
            self._senders[name] = present, sender, now

    def fault(self, now: float) -> str | None:
        if now - self._clash_s > CLASH_S:
            return None
        return f"two senders use the id {quoted(self._clash)}, so its attitude is wrong. Give each its own"
