"""Which rules held during a recording: for which units, how often, and with what largest value."""

from dataclasses import dataclass

from starwatch.estimation.reasons import RULE_NAMES, sentence
from starwatch.estimation.states import RULES
from starwatch.pipeline.snapshot import Snapshot

# Every rest begins too short, and a rule that restates its flag is told with that flag.
_IS_COUNTED = [name != "rest_too_short" and not rule.restates_flag for name, rule in RULES.items()]


@dataclass(slots=True)
class Held:
    """One rule of one unit. ``t``, ``value`` and ``limit`` are those of its largest value."""

    unit: str
    rule: str
    t: float
    value: float
    limit: float
    snapshots: int = 0

    @property
    def words(self) -> str:
        value, limit = (number if number == number else None for number in (self.value, self.limit))
        return sentence({"rule": self.rule, "value": value, "limit": limit})


class ReasonTally:
    def __init__(self) -> None:
        self._held: dict[tuple[int, str], Held] = {}

    def add(self, snapshot: Snapshot) -> None:
        reasons = snapshot.reasons
        columns = (each.tolist() for each in (reasons.unit, reasons.rule, reasons.value, reasons.limit))
        for row, rule, value, limit in zip(*columns, strict=True):
            if not _IS_COUNTED[rule]:
                continue
            unit = snapshot.ids[row]
            if (held := self._held.get((rule, unit))) is None:
                held = self._held[rule, unit] = Held(unit, RULE_NAMES[rule], snapshot.t, value, limit)
            elif abs(value) > abs(held.value):
                held.t, held.value, held.limit = snapshot.t, value, limit
            held.snapshots += 1

    def in_order(self) -> list[Held]:
        """In the order of the rules."""
        return [self._held[key] for key in sorted(self._held)]
