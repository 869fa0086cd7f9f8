"""``starwatch replay``."""

import io
import sys
from collections import deque
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from starwatch.cli.options import reading
from starwatch.cli.options.read_options import pairs
from starwatch_drivers.errors import InputError

if TYPE_CHECKING:
    from starwatch.pipeline.sample_attitudes import SampleAttitudes
    from starwatch.pipeline.snapshot import Snapshot
    from starwatch.replay.playback import Playback
    from starwatch_drivers.recordings import Recording


class Format(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"
    STO = "sto"
    MCAP = "mcap"


def replay(
    context: typer.Context,
    files: reading.Files,
    config: reading.ConfigFile = None,
    reference: reading.Reference = None,
    rigid: reading.Rigid = None,
    calibration: reading.CalibrationFile = None,
    format_: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="By default the output's suffix, else table."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output."),
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Write snapshots from this time on.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(metavar="S", help="Stop at this time of the recording.")
    ] = None,
    solver_rate: Annotated[float | None, typer.Option(metavar="HZ", help="Snapshots a second (10).")] = None,
    smooth: reading.Smooth = False,
    every_sample: Annotated[
        bool,
        typer.Option("--every-sample", help="For csv and sto: a row for each sample, not each snapshot."),
    ] = False,
    body: Annotated[
        list[str] | None, typer.Option(metavar="ID=NAME,...", help="For sto: the body that each unit is on.")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print each change of a unit's state or flags, and why.")
    ] = False,
    describe: Annotated[bool, typer.Option("--describe", help="Print what was detected, and stop.")] = False,
) -> None:
    """Run recordings through the estimator, as fast as it goes.

    It reads CSV in most layouts, phone apps' and vendors' exports, zip archives, workbooks, ROS bags, PX4
    logs, raw captures and the daemon's own MCAP files, merged by time. --describe shows what was found.
    """
    from starwatch.exports.destination import destination, refuse_overwriting
    from starwatch.replay.playback import Playback
    from starwatch.terminal.explanation import explained

    format_ = format_ or _format_of(output)
    on_terminal = output is None and sys.stdout.isatty()
    if format_ is Format.MCAP and on_terminal:
        raise InputError("--format mcap is binary. Name a file for it with --output.")
    if every_sample and format_ not in (Format.CSV, Format.STO) and not describe:
        raise InputError("--every-sample is for csv and sto. Give one of them with --format.")
    if every_sample and explain:
        raise InputError("--explain tells of snapshots, and cannot go with --every-sample. Run each alone.")
    only_explain = explain and (output is None or str(output) == "-")
    if only_explain and format_ is not Format.TABLE:
        raise InputError(f"--explain writes to standard output. Name a file for the {format_} with --output.")
    choices = reading.choices(config, reference, rigid, calibration, solver_rate, smooth=smooth)
    bodies = pairs("--body", "ID=NAME", body or ())
    recording = reading.read(files, context)
    refuse_overwriting(output, [config, calibration, *recording.unused, *(f.path for f in recording.files)])
    explanation = io.BytesIO()
    with destination(output) as file:
        if describe:
            _describe(recording, format_, file)
            return
        playback = Playback(recording, choices)
        progress = format_ in (Format.TABLE, Format.STO) or not on_terminal
        if every_sample:
            span, status = reading.Span(recording, start, end), reading.Status(progress)
            _write_every_sample(format_, span, status, file, playback, bodies)
            return
        snapshots = reading.between(
            playback, start, end, progress=progress and not (only_explain and on_terminal)
        )
        if only_explain:
            deque(explained(snapshots, file), maxlen=0)
            return
        _write(format_, explained(snapshots, explanation) if explain else snapshots, file, playback, bodies)
    if explain:  # only now, so that a reader who leaves early does not cut the file short
        with destination(None) as file:
            file.write(explanation.getvalue())


def _format_of(output: Path | None) -> Format:
    suffix = output.suffix.lower().lstrip(".") if output else ""
    if suffix in ("", "txt"):
        return Format.TABLE
    if suffix not in list(Format):
        raise InputError(f"--output: no format ends in .{suffix}. Give --format {', '.join(Format)}.")
    return Format(suffix)


def _describe(recording: "Recording", format_: Format, file: BinaryIO) -> None:
    from starwatch.pipeline.snapshot import encode

    description = recording.describe()
    file.write((encode(description) if format_ is Format.JSONL else str(description).encode()) + b"\n")


def _write(
    format_: Format,
    snapshots: Iterator["Snapshot"],
    file: BinaryIO,
    playback: "Playback",
    bodies: dict[str, str],
) -> None:
    if format_ is Format.TABLE:
        from starwatch.terminal.overview import write_overview

        write_overview(snapshots, file)
    elif format_ is Format.STO:
        from starwatch.exports.opensense import column_labels, write_sto

        write_sto(snapshots, file, column_labels(playback.recording.ids, bodies), playback.rate_hz)
    elif format_ is Format.MCAP:
        from starwatch.exports.foxglove import write_mcap

        write_mcap(snapshots, file, playback.recording.start_s)
    else:
        from starwatch.exports.jsonl_and_csv import write_csv, write_jsonl

        (write_csv if format_ is Format.CSV else write_jsonl)(snapshots, file)


def _write_every_sample(
    format_: Format,
    span: reading.Span,
    status: reading.Status,
    file: BinaryIO,
    playback: "Playback",
    bodies: dict[str, str],
) -> None:
    from starwatch.exports.jsonl_and_csv import write_sample_csv
    from starwatch.exports.opensense import column_labels, write_sample_sto
    from starwatch.replay.aligning.every_sample import every_sample, fastest_unit

    recording = playback.recording

    def parts(clock: str | None = None) -> Iterator["SampleAttitudes"]:
        reading.prepare_for_samples(playback)
        found = every_sample(
            recording.batches(),
            playback.pipeline,
            rate_hz=playback.rate_hz,
            clock=clock,
            watch=playback.with_later_setups,
        )
        return reading.within(span, found, "Replaying", status)

    if format_ is Format.STO:
        labels = column_labels(recording.ids, bodies)
        clock, rate_hz = fastest_unit(recording)
        write_sample_sto(parts(clock), file, labels, rate_hz)
    else:
        write_sample_csv(parts(), file)
