"""Why a unit has its state and its flags: the record that a rule leaves, and that record as a sentence."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isfinite
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from starwatch.estimation.arrays import Flags, some
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import FLAG, RULES, flag_names
from starwatch_drivers.common.wording import printable
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.samples import Floats, Indices, Mask

DECIMALS = 4
RULE_NAMES = tuple(RULES)
RULE_NUMBER = {name: number for number, name in enumerate(RULES)}
_FLAG_OF_RULE = np.array([FLAG[rule.flag] if rule.flag else 0 for rule in RULES.values()])
_FLAGS_WITH_RULES = sum(bit for name, bit in FLAG.items() if name in RULES)
_VALUE = re.compile(r"\{value(?::(\w+)/(\w+))?\}")
_LONG_TIMES = ((86_400, "days"), (3600, "h"), (60, "min"))
_LONGEST_NAME = 60


@read_only
class Reasons(Rows):
    """A row for each rule that holds for a unit. Value and limit are in the rule's unit, or NaN."""

    unit: Indices = column(0)
    rule: Indices = column(0)
    """Index into ``RULE_NAMES``."""
    value: Floats = column(np.nan)
    limit: Floats = column(np.nan)

    def flags(self, units: int) -> Flags:
        """(units,) the flags that these rules raise."""
        flags = np.zeros(units, np.int64)
        if len(self.unit) and np.count_nonzero(raised := _FLAG_OF_RULE[self.rule]):
            np.bitwise_or.at(flags, self.unit, raised)
        return flags

    def in_order(self) -> "Reasons":
        """The decisive rules first, and each only once for a unit."""
        if len(self.unit) < 2:
            return self
        keys = self.rule * MAX_SENSORS + self.unit
        order = keys.argsort(kind="stable")
        keys = keys[order]
        repeats = keys[1:] == keys[:-1]
        return self[np.delete(order, repeats.nonzero()[0] + 1) if some(repeats) else order]

    def moved_to(self, rows: Indices) -> "Reasons":
        """For units that now have these rows. Those with a negative one are left out."""
        moved = Reasons(rows[self.unit], self.rule, self.value, self.limit)
        return moved[moved.unit >= 0]

    def to_lists(self, units: int, since: Floats | None = None) -> list[list[dict[str, Any]]]:
        """Each unit's reasons as they are published."""
        lists: list[list[dict[str, Any]]] = [[] for _ in range(units)]
        values, limits = (np.array([self.value, self.limit]).round(DECIMALS) + 0.0).tolist()
        times = [None] * len(values) if since is None else since.tolist()
        for unit, rule, value, limit, t in zip(
            self.unit.tolist(), self.rule.tolist(), values, limits, times, strict=True
        ):
            entry = {
                "rule": RULE_NAMES[rule],
                "value": value if isfinite(value) else None,
                "limit": limit if isfinite(limit) else None,
            }
            if t is not None:
                entry["since"] = t
            lists[unit].append(entry)
        return lists


NO_REASONS = Reasons.blank(0)


def holds(rule: str, rows: Mask, value: Floats | float = np.nan, limit: Floats | float = np.nan) -> Reasons:
    """The record of a rule that holds for the chosen rows. Arrays have an entry for every row."""
    if not some(rows):
        return NO_REASONS
    unit = rows.nonzero()[0]
    return Reasons(unit, _at(unit, RULE_NUMBER[rule]), _at(unit, value), _at(unit, limit))


def _at(unit: Indices, figure: Floats | float) -> NDArray[Any]:
    return figure[unit] if isinstance(figure, np.ndarray) else np.array(figure).repeat(len(unit))


def together(*parts: Reasons) -> Reasons:
    found = [part for part in parts if len(part.unit)]
    return Reasons.joined(found) if len(found) > 1 else found[0] if found else NO_REASONS


def for_unexplained(flags: Flags) -> Reasons:
    """A reason with no figures for each of these (N,) flags, which no measured rule has raised."""
    if not (raised := flag_names(reduce(or_, flags.tolist(), 0) & _FLAGS_WITH_RULES)):
        return NO_REASONS
    return together(*[holds(name, flags & FLAG[name] > 0) for name in raised])


@dataclass(slots=True)
class Cause(Rows):
    """One reason for each unit, which stands until it is replaced."""

    rule: Indices = column(-1)
    value: Floats = column(np.nan)
    limit: Floats = column(np.nan)

    def set(self, rule: str, rows: Mask, value: Floats, limit: Floats | float) -> None:
        if some(rows):
            self.rule[rows] = RULE_NUMBER[rule]
            np.copyto(self.value, value, where=rows)
            np.copyto(self.limit, limit, where=rows)

    def of(self, rows: Mask) -> Reasons:
        """Those of the chosen units, if they have one."""
        if not some(rows):
            return NO_REASONS
        unit = (rows & (self.rule >= 0)).nonzero()[0]
        return Reasons(unit, self.rule[unit], self.value[unit], self.limit[unit])


def sentence(reason: Mapping[str, Any]) -> str:
    """An entry of ``why`` in words. A later release's rule is given by its name.

    The live page does the same in ``words.js``, and a test holds the two together.
    """
    rule, value, limit = RULES.get(reason["rule"]), reason.get("value"), reason.get("limit")
    if rule is not None and not rule.unit:
        return rule.words
    if rule is None or value is None or (limit is None and "{limit}" in rule.words):
        return printable(reason["rule"][:_LONGEST_NAME]).replace("_", " ")
    for digits in (2, 3, 4):  # as few as tell the value from its limit
        size, bound = (_with_unit(abs(number or 0), rule.unit, digits) for number in (value, limit))
        if size != bound:
            break
    words = _VALUE.sub(
        lambda match: f"{size} {match[1 if value > 0 else 2]}" if match[1] else size, rule.words
    )
    if limit is None or "{limit}" in words:
        return words.replace("{limit}", bound)
    return f"{words}; the limit is {bound}"


def main_reasons(state: str, why: Sequence[Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    """For where room is short: the decisive reason by its state, and each other flag's first measured one."""
    chosen = {state: why[0]} if why and state != "still" else {}
    for reason in why[len(chosen) :]:
        if (rule := RULES.get(reason["rule"])) and rule.flag and not rule.restates_flag:
            chosen.setdefault(rule.flag, reason)
    return chosen


def _with_unit(size: float, unit: str, digits: int) -> str:
    if unit == "share":
        size, unit = 100 * size, "%"
    elif unit == "s":
        size, unit = next(
            ((size / span, name) for span, name in _LONG_TIMES if size >= 2 * span), (size, unit)
        )
    rounded = round(size) if 10**digits <= size < 1e6 else float(f"{size:.{digits}g}")
    return f"{rounded:g}{'' if unit[0] in '%°' else ' '}{unit}"
