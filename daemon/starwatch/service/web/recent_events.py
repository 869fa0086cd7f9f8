"""The events of this run. A browser sees only some snapshots, and a scrape hardly any."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

MOST_KEPT = 50


class RecentEvents:
    def __init__(self) -> None:
        self._newest_first: deque[dict[str, Any]] = deque(maxlen=MOST_KEPT)
        self.turns: Counter[str] = Counter()
        """How often each unit has turned."""

    def add(self, events: Iterable[dict[str, Any]]) -> None:
        for event in events:
            self._newest_first.appendleft(event)
            self.turns[event["sensor"]] += 1

    def to_message(self) -> dict[str, Any]:
        return {"total": self.turns.total(), "newest": list(self._newest_first)}
