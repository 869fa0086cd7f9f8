"""The events of this run. A browser sees only some snapshots, and a scrape hardly any."""

from collections import Counter, deque
from collections.abc import Collection, Iterable
from typing import Any

MOST_KEPT = 50


class RecentEvents:
    def __init__(self) -> None:
        self._newest_first: deque[dict[str, Any]] = deque(maxlen=MOST_KEPT)
        self._total = 0
        self.turns: Counter[str] = Counter()
        """How often each unit has turned."""

    def add(self, events: Iterable[dict[str, Any]]) -> None:
        for event in events:
            self._newest_first.appendleft(event)
            self.turns[event["sensor"]] += 1
            self._total += 1

    def forget(self, ids: Collection[str]) -> None:
        gone = set(ids)
        kept = (event for event in self._newest_first if event["sensor"] not in gone)
        self._newest_first = deque(kept, maxlen=MOST_KEPT)
        for name in gone:
            del self.turns[name]

    def to_message(self) -> dict[str, Any]:
        return {"total": self._total, "newest": list(self._newest_first)}
