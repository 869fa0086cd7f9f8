"""What the commands that read recordings share: their arguments, and reading and playing with progress."""

import csv
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer

from starwatch.cli.options.read_options import read_options
from starwatch_drivers.errors import InputError

if TYPE_CHECKING:
    from starwatch.pipeline.sample_attitudes import SampleAttitudes
    from starwatch.pipeline.snapshot import Snapshot
    from starwatch.replay.aligning import Aligned
    from starwatch.replay.playback import Choices, Playback
    from starwatch_drivers.recordings import Recording

_Part = TypeVar("_Part", "Aligned", "SampleAttitudes")

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")]

ConfigFile = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="Take the estimator's settings from it.")
]
Reference = Annotated[
    list[str] | None,
    typer.Option(
        "--reference", metavar="ID[=W,X,Y,Z]", help="A unit's known attitude, by default the identity."
    ),
]
Rigid = Annotated[
    list[str] | None,
    typer.Option("--rigid", metavar="A,B,C", help="Units on one body. Repeat for each body."),
]
CalibrationFile = Annotated[
    Path | None, typer.Option("--calibration", metavar="FILE", help="A file that starwatch calibrate saved.")
]
Smooth = Annotated[bool, typer.Option("--smooth", help="Let each attitude use the samples after it too.")]


def choices(
    config: Path | None,
    references: Sequence[str] | None,
    rigid: Sequence[str] | None,
    calibration: Path | None,
    solver_rate_hz: float | None = None,
    *,
    smooth: bool = False,
) -> "Choices":
    """What ``starwatch.replay.playback.Playback`` builds its pipeline from."""
    from starwatch.replay.playback import Choices

    loaded = None
    if config is not None:
        from starwatch.config import load_config

        loaded = load_config(config, need_sources=False)
    bodies = [[name.strip() for name in next(csv.reader([body.replace("\n", " ")]))] for body in rigid or ()]
    if any(len(body) < 2 for body in bodies):
        raise InputError("--rigid: a body has two units or more. List their ids, as in --rigid 1,2,3.")
    return Choices(
        loaded, dict(map(_reference, references or ())), bodies, calibration, solver_rate_hz, smooth
    )


def _reference(text: str) -> tuple[str, dict[str, float]]:
    name, _, numbers = text.rpartition("=")
    try:
        return name, dict(zip("wxyz", map(float, numbers.split(",")), strict=True))
    except ValueError:  # then the = is part of the id
        return text, {"w": 1, "x": 0, "y": 0, "z": 0}


class Status:
    """A line of progress on standard error, if that is a terminal and the work takes a while."""

    def __init__(self, wanted: bool = True) -> None:
        self._next = time.monotonic() + 0.3 if wanted and sys.stderr.isatty() else float("inf")
        self._shown = False

    @property
    def due(self) -> bool:
        return time.monotonic() > self._next

    def show(self, text: str) -> None:
        # The cursor goes back to the margin, so that a warning overwrites the line and does not trail it.
        print(f"\x1b[K{text[:79]}\r", end="", file=sys.stderr, flush=True)
        self._next, self._shown = time.monotonic() + 0.1, True

    def clear(self) -> None:
        if self._shown:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def read(
    files: Sequence[Path],
    context: typer.Context,
    require: Sequence[Literal["accel", "mag"]] | None = None,
) -> "Recording":
    """Open the recording, and show the progress."""
    from starwatch_drivers.common.wording import printable
    from starwatch_drivers.recordings import open_recording

    options, status = read_options(context, files), Status()

    def progress(path: Path, samples: int) -> None:
        if status.due:
            status.show(f"Reading {printable(path.name)[-40:]}: {samples:,} samples")

    try:
        paths = [Path("/dev/stdin") if str(file) == "-" else file for file in files]
        recording = open_recording(paths, options, require=require, progress=progress)
    finally:
        status.clear()
    if "either" in recording.signs.stated.values() and (path := context.params.get("config")):
        from starwatch.config import load_config
        from starwatch.config.estimator import sign_facts

        config = load_config(path, need_sources=False)
        recording.signs.go_by(sign_facts(config.field, config.sensors))
    return recording


class Span:
    """The part of a recording from --start to --end."""

    def __init__(self, recording: "Recording", start_s: float | None, end_s: float | None) -> None:
        """Raises InputError if that leaves nothing."""
        self.start_s = start_s = -math.inf if start_s is None else start_s
        self.end_s = end_s = math.inf if end_s is None else end_s
        if not (start_s <= end_s and start_s <= recording.end_s and recording.start_s <= end_s):
            raise InputError(
                f"--start and --end leave nothing of the recording, which runs from "
                f"{recording.start_s:.3f} s to {recording.end_s:.3f} s. Give times between those."
            )
        # The work begins with the recording, whatever is left out of the result.
        self._first_s = recording.start_s
        self._length_s = max(min(end_s, recording.end_s) - recording.start_s, 1e-9)

    def progress(self, doing: str, t: float) -> str:
        done = min(max((t - self._first_s) / self._length_s, 0), 1)
        return f"{doing} [{'#' * round(30 * done):.<30}] {done:4.0%} of {self._length_s:,.0f} s"


def between(
    playback: "Playback", start_s: float | None, end_s: float | None, *, progress: bool = True
) -> Iterator["Snapshot"]:
    """The snapshots from --start to --end. Raises InputError at once if that leaves nothing."""
    return _played(playback, Span(playback.recording, start_s, end_s), Status(progress))


def _played(playback: "Playback", span: Span, status: Status) -> Iterator["Snapshot"]:
    with _showing_smoothing(playback):
        snapshots = iter(playback)
    try:
        for snapshot in snapshots:
            if snapshot.t > span.end_s + 1e-6:
                return
            if status.due:
                status.show(span.progress("Replaying", snapshot.t))
            if snapshot.t > span.start_s - 1e-6:
                yield snapshot
    finally:
        status.clear()


def prepare_for_samples(playback: "Playback") -> None:
    """Make its pipeline the one that ``align`` or ``every_sample`` is to run."""
    from starwatch.replay.aligning.stretches import ticking_rate_hz

    with _showing_smoothing(playback):
        playback.prepare(ticking_rate_hz(playback.rate_hz), every_tick=False)


@contextmanager
def _showing_smoothing(playback: "Playback") -> Iterator[None]:
    """It reads the whole recording before there is any output, so its progress is always wanted."""
    whole, status = Span(playback.recording, None, None), Status()

    def show(number: int, t: float) -> None:
        if status.due:
            status.show(whole.progress(f"Smoothing, pass {number + 1} of 2", t))

    playback.progress = show
    try:
        yield
    finally:
        status.clear()


def within(span: Span, parts: Iterable[_Part], doing: str, status: Status) -> Iterator[_Part]:
    """The samples from --start to --end."""
    try:
        for part in parts:
            yield part.take((part.t >= span.start_s) & (part.t <= span.end_s))
            if part.t[-1] > span.end_s:
                return
            if status.due:
                status.show(span.progress(doing, part.t[-1]))
    finally:
        status.clear()
