"""What is decided from a table's first rows: its layout and its clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.refusals import UntoldError
from starwatch_drivers.formats.table.columns.header_search import find_header
from starwatch_drivers.formats.table.columns.mixing import refuse_mixed_sensors
from starwatch_drivers.formats.table.columns.roles import Layout, TimeColumn, find_layout
from starwatch_drivers.formats.table.sample_reader import SampleReader, Samples
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.time import preamble
from starwatch_drivers.formats.table.time.clock import IN_ORDER_SHARE, Clock, Steps, find_clock

HEAD_LINES = 13_000  # three rounds of the most sensors there can be
HEAD_CHARACTERS = 4 << 20
NOMINAL_RATE_HZ = 100.0
_MAX_TIME_COLUMNS = 8


@dataclass(frozen=True, slots=True)
class Opening:
    table_format: TableFormat
    layout: Layout
    time: TimeColumn | None
    clock: Clock
    timed: bool
    """False if the times are made up, from the order of the rows."""
    text: str
    """The first rows, which were taken from the blocks."""
    samples: Samples


def open_table(
    file: InputFile, blocks: Iterator[tuple[int, str]], job: ReadJob, known: Sequence[TableFormat]
) -> Opening:
    path, options, only = file.path, job.options, job.only
    lines = _first_lines(blocks)
    named = (key for key in options.columns.values() if isinstance(key, str) and not key.isdecimal())
    header = find_header(path, lines, {name.strip().casefold() for name in named})
    table_format = next((each for each in known if each.recognises(file, header)), TableFormat())
    layout = find_layout(path, file.stem, header, options, only)
    if table_format.gyro_unit:
        triples = [
            replace(t, unit=t.unit or table_format.gyro_unit) if t.kind == "gyro" else t
            for t in layout.triples
        ]
        layout = replace(layout, triples=triples)
    text = "\n".join(lines[header.first_row_line - 1 :])

    def attempt(time: TimeColumn | None) -> tuple[Samples, Steps]:
        samples = SampleReader(path, layout, time).read(header.first_row_line, text)
        return samples, Steps.of(samples.stream, samples.stamps)

    refuse_mixed_sensors(path, layout)
    rate_hz = options.rate_hz or preamble.rate_hz(header.preamble)
    fallbacks, failure = [], None
    for time in table_format.times(header, _one_of_each_name(layout), rate_hz)[:_MAX_TIME_COLUMNS]:
        samples, steps = attempt(time)
        stated = table_format.clock(header.names[time.column], steps, rate_hz)
        try:
            clock = find_clock(header, time, steps, options, stated)
        except UntoldError as error:
            failure = failure or f"{path}: line {header.line}: {header.title(time.column)} {error}"
            continue
        opening = Opening(table_format, layout, time, clock, True, text, samples)
        frozen = not steps.size > 0 and steps.rows_per_value > 20
        if frozen:
            failure = failure or (
                f"{path}: line {header.line}: {header.title(time.column)} does not advance. Give another "
                "column with --columns t=NAME, or the samples a second with --rate."
            )
        elif steps.forward > IN_ORDER_SHARE and not clock.coarse and len(samples.stream):
            return opening
        else:
            fallbacks.append((not len(samples.stream), steps.forward <= IN_ORDER_SHARE, opening))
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
    return Opening(
        table_format,
        layout,
        None,
        Clock(per_second, unit, steps, from_zero=True),
        bool(rate_hz),
        text,
        samples,
    )


def _first_lines(blocks: Iterator[tuple[int, str]]) -> list[str]:
    head = ""
    for _, block in blocks:
        head += block
        if len(head) > HEAD_CHARACTERS or head.count("\n") > HEAD_LINES:
            break
    return head.split("\n")


def _one_of_each_name(layout: Layout) -> list[TimeColumn]:
    titles = layout.header.names
    times = {titles[time.column]: time for time in reversed(layout.times)}.values()
    return sorted(times, key=layout.times.index)
