"""What a time column counts in."""

from dataclasses import dataclass

import numpy as np

from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.refusals import UntoldError
from starwatch_drivers.formats.table.cells import dates
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.time import preamble
from starwatch_drivers.quantities import column_names, unit_names
from starwatch_drivers.quantities.plausible import ABSURD
from starwatch_drivers.samples import Floats, Indices

DATE_AND_TIME, TIME_OF_DAY = "date and time", "time of day"
_PER_SECOND = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}
_UNIX_S = (9.4e8, 4.2e9)  # the years 2000 to 2100
_DAY_NUMBERS = ((36526, 73051, 25569), (730486, 767011, 719529))  # of spreadsheets and MATLAB, with 1970's
_USUAL_HZ = (4, 800)  # narrower than the factor between two units, so that at most one fits
IN_ORDER_SHARE = 0.8  # of the steps that go forward, in rows that are sorted by time
_EVEN_SHARE = 0.5  # of sorted stamps' steps that are near the typical one; of random values, under 0.4
_COARSE_S = 0.09  # stamps this far apart cannot place a sample in its hop
_NEAR_STEP = 0.5  # as a share of the typical step; further off, a step is nearer to none or to two
_SHARED_STAMP_ROWS = 1.5  # between one row to a stamp and two
_DATED_S = _UNIX_S[0] / 10  # three years: a time of day or a duration is less, and a date more
_LONGEST_UNIX_STEP_S = 2  # with longer steps, a number in Unix time's range is an uptime in finer ticks
_LONGEST_STEP_DAYS = 2e-5  # 1.7 s; with longer steps, a number in the range of days is in seconds
_FITS_RATE = (0.7, 1.4)  # the rate that a unit gives over the stated one, with room for jitter and loss
_SHORTEST_STEP_S = 5e-5  # 20 kHz; fractions that step by less are not seconds


@dataclass(frozen=True, slots=True)
class Steps:
    """How a time column advances for one sensor in the first rows, in the column's own unit."""

    first: float
    size: float
    """The typical step between two different values, or NaN."""
    whole: bool
    rows_per_value: float
    forward: float
    """The share of the steps that go forward."""
    span: float
    """From the lowest value to the highest."""
    ones: float = 0.0
    """The share of the steps that are 1."""
    wanders: bool = False
    """Whether the values go up and down, and are too alike or too uneven to be shuffled stamps."""

    @staticmethod
    def of(stream: Indices, values: Floats) -> "Steps":
        finite = np.isfinite(values)
        order = np.argsort(stream[finite], kind="stable")
        stream, values = stream[finite][order], values[finite][order].clip(-ABSURD, ABSURD)
        same = stream[1:] == stream[:-1]
        steps = np.diff(values)[same]
        moves = steps[steps != 0]
        first = float(np.median(values)) if len(values) else np.nan
        whole = bool((values == values.round()).all())
        if not len(moves):
            return Steps(first, np.nan, whole, max(len(steps), 1), 1.0, np.inf)
        forward = float((moves > 0).mean())
        if forward < IN_ORDER_SHARE:
            steps = np.diff(values[np.lexsort((values, stream))])[same]
            moves = steps[steps != 0]
        size = float(np.quantile(np.abs(moves), 0.5, method="lower"))
        repeats = np.diff(np.flatnonzero(steps))
        rows_per_value = float(np.median(repeats)) if len(repeats) else 1.0
        is_even = rows_per_value == 1 and (np.abs(np.abs(moves) / size - 1) < _NEAR_STEP).mean() > _EVEN_SHARE
        wanders = 1 - IN_ORDER_SHARE < forward < IN_ORDER_SHARE and not is_even
        return Steps(
            first,
            size,
            whole,
            rows_per_value,
            forward,
            float(np.ptp(values)),
            float((moves == 1).mean()),
            wanders,
        )


@dataclass(frozen=True, slots=True)
class Clock:
    """``seconds = (value − epoch) / per_second``"""

    per_second: float
    unit: str
    steps: Steps
    from_zero: bool = False
    """Whether time starts at the lowest value among the files, as it does for a counter."""
    guessed: bool = False
    epoch: float = 0.0
    is_counter: bool = False

    @property
    def rate_hz(self) -> float:
        return self.per_second * self.steps.rows_per_value / self.steps.size

    @property
    def coarse(self) -> bool:
        """Whether many rows share each stamp, so that they have to be spread out."""
        return (
            self.steps.rows_per_value > _SHARED_STAMP_ROWS and self.steps.size / self.per_second > _COARSE_S
        )


def find_clock(header: Header, time: TimeColumn, steps: Steps, options: ReadOptions) -> Clock:
    """The column's unit, from the options, the format, its name, the rate or its values, in that order."""
    name = header.names[time.column]
    rate_hz = options.rate_hz or preamble.rate_hz(header.preamble)
    if any(map(dates.is_duration, header.cells(time.column)[:5])):
        return Clock(1.0, "s", steps)
    if header.holds_stamps(time.column):
        return Clock(1.0, DATE_AND_TIME if steps.first > _DATED_S else TIME_OF_DAY, steps)
    if time.nanoseconds is not None:
        return Clock(1.0, "s and ns", steps)
    if options.time_unit is not None and not (time.is_counter and options.rate_hz):
        unit, size_s = unit_names.stated("time", options.time_unit)
        return Clock(_reciprocal(size_s), unit, steps, time.is_counter)
    if time.stated:
        return Clock(time.stated[1], time.stated[0], steps, time.from_zero)
    for spelling in (column_names.time_unit(name), *header.notes(time.column)):
        if found := unit_names.lookup("time", spelling):
            return Clock(_reciprocal(found[1]), found[0], steps)
    if time.is_counter:
        if rate_hz is None:
            raise UntoldError(
                "is a counter, and nothing states its rate. Give the samples a second with --rate."
            )
        return _counter(steps, rate_hz)
    return _from_values(name, steps, rate_hz)


def _reciprocal(size_s: float) -> float:
    # Dividing by exactly 1000 gives the very number that the time would be if written in seconds.
    return float(f"{1 / size_s:.14g}")


def _counter(steps: Steps, rate_hz: float) -> Clock:
    step = steps.size if steps.size > 0 else 1.0
    return Clock(rate_hz * step, f"counter at {rate_hz:g} Hz", steps, from_zero=True, is_counter=True)


def _from_values(name: str, steps: Steps, rate_hz: float | None) -> Clock:
    step = steps.size / steps.rows_per_value
    for unit, per_second in _PER_SECOND.items():
        if (
            _UNIX_S[0] < steps.first / per_second < _UNIX_S[1]
            and not step / per_second > _LONGEST_UNIX_STEP_S
        ):
            return Clock(per_second, f"Unix time in {unit}", steps)
    for low, high, epoch in _DAY_NUMBERS:
        if low < steps.first < high and step < _LONGEST_STEP_DAYS:
            return Clock(1 / dates.DAY_S, "days", steps, epoch=epoch)
    if rate_hz:
        for unit, per_second in _PER_SECOND.items():
            if _FITS_RATE[0] < per_second / step / rate_hz < _FITS_RATE[1]:
                return Clock(per_second, unit, steps)
        if steps.whole and steps.rows_per_value == 1:
            return _counter(steps, rate_hz)
    plain = name.lower() == "t"
    if (plain and not step > 1) or (not steps.whole and not step >= 1 and not step < _SHORTEST_STEP_S):
        return Clock(1.0, "s", steps)
    for unit, per_second in _PER_SECOND.items():
        if _USUAL_HZ[0] <= per_second / step <= _USUAL_HZ[1] and steps.size != 1:
            return Clock(per_second, unit, steps, guessed=True)
    found = f"advances by {steps.size:g}" if steps.size > 0 else "does not advance"
    raise UntoldError(
        f"{found}, so its unit cannot be told. Give it with --time-unit ({unit_names.CHOICES['time']}), "
        "or the samples a second with --rate."
    )
