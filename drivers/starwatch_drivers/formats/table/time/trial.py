"""Trying each candidate for time on the first rows. Time is the column that behaves as time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.refusals import UntoldError
from starwatch_drivers.formats.table.columns.roles import Layout
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.time import preamble
from starwatch_drivers.formats.table.time.clock import IN_ORDER_SHARE, Clock, Steps, find_clock
from starwatch_drivers.quantities import vocabulary

NOMINAL_RATE_HZ = 100.0
_TIME_WORDS = vocabulary.TIME | vocabulary.COUNTER
_MOST_CANDIDATES = 8
_FROZEN_ROWS = 20  # more rows than this under one stamp, and no other stamp, is no clock
_SAME_RATE = 2.0  # two true clocks agree within this factor, however they jitter
_SHARED_ONES = 0.1  # lost samples leave 1 the usual step; a counter that has some but mostly more is shared


@dataclass(frozen=True, slots=True)
class Timing:
    column: TimeColumn | None
    clock: Clock
    is_real: bool = True
    """False if the times are made up, from the order of the rows."""
    doubt: str | None = None

    @property
    def is_in_order(self) -> bool:
        return self.clock.steps.forward > IN_ORDER_SHARE


def find_timing(
    layout: Layout, steps_of: Callable[[TimeColumn | None], Steps], options: ReadOptions, *, is_needed: bool
) -> Timing:
    """Raises UntoldError if time ``is_needed`` and nothing tells it."""
    header = layout.header
    rate_hz = options.rate_hz or preamble.rate_hz(header.preamble)
    usable: list[Timing] = []
    failures, doubt = [], None
    for column in _one_of_each_name(layout)[:_MOST_CANDIDATES]:
        title = header.title(column.column)
        try:
            timing = Timing(column, _checked(find_clock(header, column, steps_of(column), options)))
        except UntoldError as error:
            failures.append(f": {title} {error}")
            continue
        if timing.clock.is_counter and timing.clock.steps.size > 1 and timing.clock.steps.ones > _SHARED_ONES:
            doubt = f"{title} seems to count other packets too, so the rows are taken to be evenly spaced"
            continue
        usable.append(timing)
        if _is_good(timing) and not column.may_be_temperature:
            break
    # A serial monitor's stamps have no name, and tell only when a row arrived.
    named = [each for each in usable if each.column and header.words(each.column.column) & _TIME_WORDS]
    if usable := [each for each in usable if not _is_temperature(each, named, rate_hz)]:
        return min(usable, key=_merit)
    if rate_hz is None and is_needed:
        raise UntoldError(
            failures[0]
            if failures
            else f" has no usable time column; found {header.listing()}. Name it with --columns t=NAME, or "
            "give the samples a second with --rate."
        )
    per_second = rate_hz or NOMINAL_RATE_HZ
    unit = f"none; the rows are {'taken to be ' * (rate_hz is None)}at {per_second:g} Hz"
    return Timing(None, Clock(per_second, unit, steps_of(None), from_zero=True), bool(rate_hz), doubt)


def _one_of_each_name(layout: Layout) -> list[TimeColumn]:
    titles = layout.header.names
    times = {titles[time.column]: time for time in reversed(layout.times)}.values()
    return sorted(times, key=layout.times.index)


def _checked(clock: Clock) -> Clock:
    if not clock.steps.size > 0 and clock.steps.rows_per_value > _FROZEN_ROWS:
        raise UntoldError(
            "does not advance. Give another column with --columns t=NAME, or the samples a second with "
            "--rate."
        )
    return clock


def _has_rows(timing: Timing) -> bool:
    return not math.isnan(timing.clock.steps.first)


def _is_good(timing: Timing) -> bool:
    return _has_rows(timing) and timing.is_in_order and not timing.clock.coarse


def _merit(timing: Timing) -> tuple[bool, bool, bool]:
    return not _is_good(timing), not _has_rows(timing), not timing.is_in_order


def _is_temperature(timing: Timing, candidates: Sequence[Timing], rate_hz: float | None) -> bool:
    """A lone T that wanders, or that gives another rate than a better witness does."""
    if timing.column is None or not timing.column.may_be_temperature:
        return False
    if not timing.is_in_order and timing.clock.steps.wanders:
        return True
    others = (each.clock.rate_hz for each in candidates if each is not timing and each.is_in_order)
    witness_hz = next(others, rate_hz)
    if witness_hz is None:
        return False
    return max(witness_hz, timing.clock.rate_hz) > _SAME_RATE * min(witness_hz, timing.clock.rate_hz)
