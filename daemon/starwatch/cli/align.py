"""``starwatch align``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from starwatch.cli.options import reading


def align(
    context: typer.Context,
    files: reading.Files,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output."),
    ] = None,
    config: reading.ConfigFile = None,
    reference: reading.Reference = None,
    rigid: reading.Rigid = None,
    calibration: reading.CalibrationFile = None,
    smooth: reading.Smooth = False,
    start: Annotated[float | None, typer.Option(metavar="S", help="Write samples from this time on.")] = None,
    end: Annotated[
        float | None, typer.Option(metavar="S", help="Stop at this time of the recording.")
    ] = None,
    solver_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Attitudes a second, 10 or more.")
    ] = None,
) -> None:
    """Write every sample of a recording in the published frame, with gravity removed, as CSV.

    Each row has the acceleration, angular rate and field, and the unit's state and error bounds. It reads the
    same recordings as replay.
    """
    from starwatch.exports.destination import destination, refuse_overwriting
    from starwatch.replay import aligning
    from starwatch.replay.aligning.csv_file import write_aligned
    from starwatch.replay.playback import Playback

    choices = reading.choices(config, reference, rigid, calibration, solver_rate, smooth=smooth)
    recording = reading.read(files, context)
    refuse_overwriting(output, [config, calibration, *recording.unused, *(f.path for f in recording.files)])
    span = reading.Span(recording, start, end)
    playback = Playback(recording, choices)
    with destination(output) as file:
        reading.prepare_for_samples(playback)
        parts = aligning.align(recording.batches(), playback.pipeline, rate_hz=playback.rate_hz)
        status = reading.Status(wanted=output is not None or not sys.stdout.isatty())
        write_aligned(reading.within(span, parts, "Aligning", status), file)
