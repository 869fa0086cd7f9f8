"""What is decided from a table's first rows: its format, its layout and its clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from starwatch_drivers.common.wording import listed
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.refusals import NotARecordingError, Skipped, UntoldError
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.header_search import find_header, with_rows
from starwatch_drivers.formats.table.columns.mixing import refuse_mixed_sensors
from starwatch_drivers.formats.table.columns.roles import Layout, find_layout
from starwatch_drivers.formats.table.columns.shifting import check_extra_cells
from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.logs import TOP_LINES, Log, Rewriter
from starwatch_drivers.formats.table.printed_lines import printed_log
from starwatch_drivers.formats.table.sample_reader import SampleReader, Samples
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.time.clock import Steps
from starwatch_drivers.formats.table.time.trial import Timing, find_timing

HEAD_LINES = 13_000  # three rounds of the most sensors there can be
HEAD_CHARACTERS = 4 << 20

Blocks = Iterator[tuple[int, str]]


@dataclass(frozen=True, slots=True)
class Opening:
    stated: Stated
    layout: Layout
    first_rows: str
    later_blocks: Blocks
    skipped: Skipped | None = None
    """For a log, the lines that could not be made into rows."""


def open_table(file: InputFile, blocks: Blocks, job: ReadJob, known: Sequence[TableFormat]) -> Opening:
    head = _head(blocks)
    lines = head.split("\n")
    # The user's columns are those of the file as it stands.
    logs = (each.log(lines[:TOP_LINES]) for each in known if not job.options.columns)
    if log := next(filter(None, logs), None) or printed_log(file.path, lines[:TOP_LINES], job):
        return _open_log(file, log, head, blocks, job)
    named = (key for key in job.options.columns.values() if isinstance(key, str) and not key.isdecimal())
    try:
        header = find_header(file.path, lines, {name.strip().casefold() for name in named})
        stated = next(filter(None, (each.state(file, header) for each in known)), Stated())
        layout = find_layout(file, stated.header or header, stated, job)
    except InputError:
        if not (log := printed_log(file.path, lines[:TOP_LINES], job, is_last_resort=True)):
            raise
        return _open_log(file, log, head, blocks, job)
    return Opening(stated, layout, "\n".join(lines[header.first_row_line - 1 :]), blocks)


def _head(blocks: Blocks) -> str:
    head = ""
    for _, block in blocks:
        head += block
        if len(head) > HEAD_CHARACTERS or head.count("\n") > HEAD_LINES:
            break
    return head


def _open_log(file: InputFile, log: Log, head: str, blocks: Blocks, job: ReadJob) -> Opening:
    rewriter = Rewriter(log)
    rows = rewriter.rewrite(1, head)
    header = with_rows(Header(",", 1, 1, log.names), rows.split("\n"))
    if not header.rows:
        found = f"; {rewriter.skipped}" * bool(rewriter.skipped.count)
        raise NotARecordingError(
            f"{file.path}: this log of {log.stated.name} begins with no sensor readings{found}. If it was "
            f"edited, name it as it was written. If not, {log.advice}.",
            is_table=True,
        )
    later = ((line, rewriter.rewrite(line, block)) for line, block in blocks)
    return Opening(log.stated, find_layout(file, header, log.stated, job), rows, later, rewriter.skipped)


def check_layout(file: InputFile, layout: Layout, job: ReadJob) -> list[str]:
    """The warnings. Raises InputError where the layout would mix up columns or sensors."""
    is_mapped = not {"ax", "mx", "gx"}.isdisjoint(job.options.columns)
    needs_check = layout.header.extra and any(layout.header.names) and not is_mapped
    warnings = [check_extra_cells(file.path, layout)] if needs_check else []
    refuse_mixed_sensors(file.path, layout)
    if (rivals := layout.row_kinds.rivals) and not layout.row_kinds.reads_rivals:
        warnings.append(
            f"the rows of {listed(rivals, 4)} are not read, since others hold the same quantity. If they are "
            "another sensor's, name each sensor in a column of its own"
        )
    return warnings


def open_clock(file: InputFile, opening: Opening, job: ReadJob) -> tuple[Timing, SampleReader, Samples]:
    """The time, the reader that goes by it, and the samples that it has read from the first rows."""
    layout = opening.layout

    @cache
    def attempt(time: TimeColumn | None) -> tuple[SampleReader, Samples]:
        reader = SampleReader(file.path, layout, time)
        return reader, reader.read(layout.header.first_row_line, opening.first_rows)

    def steps_of(time: TimeColumn | None) -> Steps:
        samples = attempt(time)[1]
        return Steps.of(samples.stream, samples.stamps)

    try:
        timing = find_timing(layout, steps_of, job.options, is_needed=job.only is None)
    except UntoldError as error:
        raise InputError(f"{file.path}: line {layout.header.line}{error}") from None
    return timing, *attempt(timing.column)
