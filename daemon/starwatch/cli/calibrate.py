"""``starwatch calibrate``."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from starwatch.cli.options import reading
from starwatch_drivers.errors import InputError

if TYPE_CHECKING:
    from starwatch.config import Config
    from starwatch_drivers.recordings import Recording

DEFAULT_FILE = "calibration.json"


class Kind(StrEnum):
    ALL = "all"
    MAG = "mag"
    ACCEL = "accel"
    ALIGNMENT = "alignment"


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def calibrate(
    context: typer.Context,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Recordings. Without one, the config's sources are read live."
        ),
    ] = None,
    kind: Annotated[Kind, typer.Option(case_sensitive=False, help="What to fit.")] = Kind.ALL,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="For the sources, axis maps and calibration file."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The file to update, in place of the config's."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the result, and save nothing.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Calibrate this unit. Repeat for more.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="S", help="Begin at this time of the recording.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(metavar="S", help="Stop at this time of the recording.")
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", min=0, help="Live: read for so long, and not until all are done."),
    ] = None,
    format_: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="Of the result.")
    ] = Format.TEXT,
) -> None:
    """Measure and save the units' hard and soft iron, accelerometer scale, and the rotation between the two.

    Away from iron, turn each unit slowly through all directions, and rest it for two seconds in a dozen
    poses. A sweep that cannot settle the fit is refused, and leaves that unit's saved calibration alone.
    """
    from starwatch.calibrating import job as jobs
    from starwatch.calibrating.presentation import FileUnits, as_json, as_text
    from starwatch.config import load_config
    from starwatch.config.calibration_file import readable_json
    from starwatch.config.estimator import EstimatorConfig

    if not files and config is None:
        raise InputError("name a recording, or give --config to calibrate its units live.")
    if files and duration is not None:
        raise InputError("--duration is for live units. Choose a part of a recording with --start and --end.")
    if not files and (start, end) != (None, None):
        raise InputError("--start and --end are for recordings. Limit a live sweep with --duration.")
    settings = None if config is None else load_config(config, need_sources=not files)
    # A live sweep cannot be read again, so it is saved even where nothing names a file.
    beside_config = config.with_name(DEFAULT_FILE) if config and not files else None
    target = output or (settings and settings.calibration) or beside_config
    if target and not dry_run:
        jobs.check_writable(target)
    job = jobs.Job(kind.value, settings or EstimatorConfig(), only or (), jobs.saved_parts(target))
    if files:
        recording = _read(files, context, kind)
        source, tracks = ", ".join(map(str, files[:3])), jobs.gather(recording, job, start, end)
        file_units: FileUnits = recording.file_units
    else:
        from starwatch.calibrating.guided import gather_live

        assert settings is not None
        source, tracks, file_units = "live", gather_live(settings, job, duration), lambda *_: (1.0, 0.0)
    results = job.fit_all(tracks)
    saved = 0
    if target and not dry_run:
        if files:
            jobs.check_scale(results, source)
        saved = jobs.save(target, results)
    if any(result.refusal is None for result in results.values()):
        if format_ is Format.JSON:
            print(readable_json(as_json(results, job.kind, file_units)), flush=True)
        else:
            print(as_text(results, file_units), flush=True)
        if saved or format_ is Format.TEXT:
            print(f"\n{_whereabouts(target, saved, settings)}", file=sys.stderr)
    if message := jobs.refusals(results, source):
        raise InputError(message + f"\n{target} keeps what it held for each refused unit." * bool(job.saved))


def _read(files: list[Path], context: typer.Context, kind: Kind) -> "Recording":
    from starwatch.calibrating.job import REQUIRED

    try:
        return reading.read(files, context, REQUIRED[kind.value])
    except InputError as error:
        if kind is not Kind.ALL or not all(map(Path.exists, files)):
            raise
        hint = "With --kind mag or --kind accel, a file needs no header, time or unit."
        raise InputError(f"{error} {hint}") from None


def _whereabouts(target: Path | None, saved: int, settings: "Config | None") -> str:
    if target is None or not saved:
        return "Nothing was saved." + (f" To save it, add --output {DEFAULT_FILE}" if target is None else "")
    done = f"Saved {saved} unit{'s' * (saved > 1)} to {target}."
    if settings and settings.calibration and settings.calibration.resolve() == target.resolve():
        return f"{done} A running daemon applies it on SIGHUP."
    key = f"calibration = {json.dumps(str(target.absolute()), ensure_ascii=False)}"
    return f"{done} To apply it, give replay --calibration, or put this at the top of the config:\n{key}"
