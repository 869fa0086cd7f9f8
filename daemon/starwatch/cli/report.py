"""``starwatch report``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from starwatch.cli.options import reading
from starwatch_drivers.errors import InputError


def report(
    context: typer.Context,
    files: reading.Files,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="By default NAME.report.html here; - for stdout."
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="True attitudes, as t,sensor,qw,qx,qy,qz. Adds the errors."),
    ] = None,
    config: reading.ConfigFile = None,
    reference: reading.Reference = None,
    rigid: reading.Rigid = None,
    calibration: reading.CalibrationFile = None,
    smooth: reading.Smooth = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Chart this unit. Repeat for more.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Report from this time of the recording.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(metavar="S", help="Stop at this time of the recording.")
    ] = None,
) -> None:
    """Write one HTML file of a recording's attitudes, bounds, states, fields and pair residuals.

    The file needs no internet. It reads the same recordings as replay, and prints the file's name.
    """
    from starwatch.exports.destination import destination, refuse_overwriting
    from starwatch.replay.playback import Playback
    from starwatch.report import History, Subject, read_truth, render
    from starwatch.report.history import SCORED
    from starwatch_drivers.common.wording import listed

    choices = reading.choices(config, reference, rigid, calibration, smooth=smooth)
    known = None if truth is None else read_truth(truth)
    recording = reading.read(files, context)
    first = files[0].resolve()
    output = output or Path(f"{Path(first.name.removesuffix('.gz')).stem or 'starwatch'}.report.html")
    refuse_overwriting(
        output, [config, calibration, truth, *recording.unused, *(file.path for file in recording.files)]
    )
    playback = Playback(recording, choices)
    settings = playback.setup.config
    references = {name: unit.reference.unit() for name, unit in settings.sensors.items() if unit.reference}
    with destination(output) as file:
        moments = ((each, playback.pipeline.means()) for each in reading.between(playback, start, end))
        history = History(moments, rate_hz=playback.rate_hz, truth=known, references=references)
        span = f"from {recording.start_s:.1f} to {recording.end_s:.1f} s"
        if not history.ids:
            raise InputError(f"--start and --end leave nothing of the recording, which runs {span}.")
        if unknown := [name for name in only or () if name not in history.ids]:
            raise InputError(
                f"--only: there is no sensor {listed(unknown)}. The recording has {listed(history.ids)}."
            )
        if known and not history.totals[SCORED].any():
            raise InputError(
                f"{truth}: no attitude has a truth to compare with. It holds {known.describe()}, and the "
                f"recording {listed(history.ids, 8)} {span}. Give both the same ids and clock, and include "
                "any reference."
            )
        applied = calibration or settings.calibration
        notes = [f"{file.path.name}: {warning}." for file in recording.files for warning in file.warnings]
        if known and known.skipped:
            notes.insert(0, f"{known.path.name}: {known.skipped}.")
            print(f"starwatch: {notes[0]}", file=sys.stderr)
        subject = Subject(
            title=first.name
            + (f" and {len(files) - 1} more" if len(files) > 1 else "")
            + ", smoothed" * smooth,
            gravity_weight=settings.solver.gravity_weight,
            calibration=applied.name if applied else "as recorded" if playback.setup.calibrations else None,
            sensors=only or (),
            notes=notes[:20],
            turn_deg=settings.events.turn_deg if settings.events else None,
        )
        file.write(render(history, subject).encode())
    if str(output) != "-":
        print(output)
