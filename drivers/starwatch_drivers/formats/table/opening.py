"""What is decided from a table's first rows: its layout and its clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.table.columns.header_search import find_header
from starwatch_drivers.formats.table.columns.mixing import refuse_mixed_sensors
from starwatch_drivers.formats.table.columns.roles import Layout, TimeColumn, find_layout
from starwatch_drivers.formats.table.sample_reader import SampleReader, Samples
from starwatch_drivers.formats.table.time.clock import Clock, Steps, UntoldError, find_clock
from starwatch_drivers.quantities.unit_names import Vector

HEAD_LINES = 13_000  # three rounds of the most sensors there can be
HEAD_CHARACTERS = 4 << 20
NOMINAL_RATE_HZ = 100.0
_MAX_TIME_COLUMNS = 8


@dataclass(frozen=True, slots=True)
class Opening:
    layout: Layout
    time: TimeColumn | None
    clock: Clock
    timed: bool
    """False if the times are made up, from the order of the rows."""
    text: str
    """The first rows, which were taken from the blocks."""
    samples: Samples


def open_table(
    path: Path, stem: str, blocks: Iterator[tuple[int, str]], options: ReadOptions, only: Vector | None
) -> Opening:
    """With ``only``, the caller needs that quantity alone, and can do without time."""
    head = ""
    for _, block in blocks:
        head += block
        if len(head) > HEAD_CHARACTERS or head.count("\n") > HEAD_LINES:
            break
    lines = head.split("\n")
    named = (key for key in options.columns.values() if isinstance(key, str) and not key.isdecimal())
    header = find_header(path, lines, {name.strip().casefold() for name in named})
    layout = find_layout(path, stem, header, options, only)
    text = "\n".join(lines[header.first_row_line - 1 :])

    def attempt(time: TimeColumn | None) -> tuple[Samples, Steps]:
        samples = SampleReader(path, layout, time).read(header.first_row_line, text)
        return samples, Steps.of(samples.stream, samples.stamps)

    refuse_mixed_sensors(path, layout)
    rate_hz = options.rate_hz or header.rate_hz()
    fallbacks, failure = [], None
    for time in _by_promise(layout, rate_hz):
        samples, steps = attempt(time)
        try:
            clock = find_clock(header, time, steps, options)
        except UntoldError as error:
            failure = failure or f"{path}: line {header.line}: {header.title(time.column)} {error}"
            continue
        opening = Opening(layout, time, clock, True, text, samples)
        frozen = not steps.size > 0 and steps.rows_per_value > 20
        if frozen:
            failure = failure or (
                f"{path}: line {header.line}: {header.title(time.column)} does not advance. Give another "
                "column with --columns t=NAME, or the samples a second with --rate."
            )
        elif steps.forward > 0.8 and not clock.coarse and len(samples.stream):
            return opening
        else:
            fallbacks.append((not len(samples.stream), steps.forward <= 0.8, opening))
    if fallbacks:
        return min(fallbacks, key=lambda option: option[:2])[2]
    if rate_hz is None and only is None:
        raise InputError(
            failure
            or f"{path}: line {header.line} has no usable time column; found {header.listing()}. Name it "
            "with --columns t=NAME, or give the samples a second with --rate."
        )
    samples, steps = attempt(None)
    per_second = rate_hz or NOMINAL_RATE_HZ
    unit = f"none; the rows are {'taken to be ' * (rate_hz is None)}at {per_second:g} Hz"
    return Opening(layout, None, Clock(per_second, unit, steps, from_zero=True), bool(rate_hz), text, samples)


def _by_promise(layout: Layout, rate_hz: float | None) -> list[TimeColumn]:
    titles = layout.header.names
    times = list({titles[time.column]: time for time in reversed(layout.times)}.values())
    times.sort(key=layout.times.index)
    # Xsens units on one station share its packet counter, but not their clocks.
    if rate_hz and layout.header.preamble.lstrip('"').startswith("//"):
        times.sort(key=lambda time: titles[time.column].lower() not in ("packetcounter", "counter"))
    return times[:_MAX_TIME_COLUMNS]
