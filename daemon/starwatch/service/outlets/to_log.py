"""The outlet that says in the log why units are not still, or have warnings."""

import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from starwatch.estimation.reasons import main_reasons, sentence
from starwatch.estimation.states import RULES, STATE_NAMES
from starwatch.service.outlets.outlet import Outlet, Solved
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.token_bucket import TokenBucket
from starwatch_drivers.common.wording import listed

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.5
SETTLING_S = 2.0
"""A rule with no figures must hold this long, since a unit's first samples may lack a sensor."""
OVER_AFTER_S = 10.0
"""What comes back sooner never ended, so a unit that flickers has one line."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 60.0, 86_400.0
"""Before the same is said of a unit again. The pause doubles each time, until a quiet day resets it."""
LINES_AT_ONCE, LINES_PER_S = 60, 1 / 900
"""For all units together: about a hundred a day, which leaves the log's own limit to the daemon's faults."""


@dataclass(slots=True)
class _Story:
    """Of one state or flag of one unit."""

    seen_s: float
    is_told: bool = False
    """Whether the log has its start, and not yet its end."""
    quiet_until_s: float = -math.inf
    pause_s: float = FIRST_PAUSE_S


class ToLog(Outlet):
    """Units with the same news share a line. What finds no room is said later, if it still holds."""

    def __init__(self) -> None:
        self._stories: dict[tuple[str, str], _Story] = {}
        self._now = -math.inf
        self._room: TokenBucket | None = None

    def snapshot(self, solved: Solved) -> None:
        self.look(solved.snapshot.t, solved.message)

    def forget(self, ids: Collection[str]) -> None:
        gone = set(ids)
        self._stories = {key: story for key, story in self._stories.items() if key[0] not in gone}

    def look(self, now: float, message: Mapping[str, Any]) -> None:
        """``now`` is on a steady clock, which the message's is not."""
        if now < self._now + LOOK_EVERY_S:
            return
        self._now = now
        self._room = self._room or TokenBucket(
            per_s=LINES_PER_S, burst=LINES_AT_ONCE, clock=lambda: self._now
        )
        starts = self._starts(message)
        for outcome, names in self._ends().items():
            if self._room.take():
                ended = "no longer" if outcome in STATE_NAMES else "no longer flagged"
                log.info("%s %s %s", _subject(sorted(names, key=natural_order)), ended, outcome)
                for name in names:
                    self._stories[name, outcome].is_told = False
        for (outcome, _), reasons in starts.items():
            if self._room.take():
                self._tell(outcome, reasons)

    def _starts(self, message: Mapping[str, Any]) -> dict[tuple[str, str], dict[str, Mapping[str, Any]]]:
        """Note what holds now. Returns the units' reasons that are due, by their outcome and rule."""
        due: dict[tuple[str, str], dict[str, Mapping[str, Any]]] = {}
        for name, entry in message["sensors"].items():
            for outcome, reason in main_reasons(entry["state"], entry.get("why", ())).items():
                story = self._stories.setdefault((name, outcome), _Story(self._now))
                story.seen_s = self._now
                is_passing = reason["rule"] == "rest_too_short" or (
                    reason["value"] is None and message["t"] - reason["since"] < SETTLING_S
                )
                if not (is_passing or story.is_told or self._now < story.quiet_until_s):
                    due.setdefault((outcome, reason["rule"]), {})[name] = reason
        return due

    def _ends(self) -> dict[str, list[str]]:
        """Drop what is long over. Returns the units whose end is due, by outcome."""
        due: dict[str, list[str]] = {}
        for (name, outcome), story in list(self._stories.items()):
            absent_s = self._now - story.seen_s
            if story.is_told and absent_s >= OVER_AFTER_S:
                due.setdefault(outcome, []).append(name)
            elif absent_s > LONGEST_PAUSE_S:
                del self._stories[name, outcome]
        return due

    def _tell(self, outcome: str, reasons: Mapping[str, Mapping[str, Any]]) -> None:
        names = sorted(reasons, key=natural_order)
        reason = reasons[names[0]]
        log.info(
            "%s %s (%s): %s%s.%s",
            _subject(names),
            outcome if outcome in STATE_NAMES else f"flagged {outcome}",
            reason["rule"],
            f"for {listed(names[:1])}, " * (len(names) > 1),
            sentence(reason),
            "" if outcome == "moving" else f" {RULES[reason['rule']].cure}",
        )
        for name in names:
            story = self._stories[name, outcome]
            story.is_told, story.quiet_until_s = True, self._now + story.pause_s
            story.pause_s = min(2 * story.pause_s, LONGEST_PAUSE_S)


def _subject(names: list[str]) -> str:
    return f"sensors {listed(names, 6)} are" if len(names) > 1 else f"sensor {listed(names)} is"
