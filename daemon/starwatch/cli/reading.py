"""The options of the commands that read recordings.

A command declares those it offers under the names that ``read_options`` looks for, and passes it its context.
"""

import csv
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from starwatch_drivers.errors import InputError

if TYPE_CHECKING:
    from starwatch.playback import Choices
    from starwatch_drivers.recordings import ReadOptions, Recording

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

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="ROLE=NAME,...",
        help="Columns by header or number, for t, counter, sensor, ax, ay, az, mx, my, mz, gx, gy and gz.",
    ),
]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Samples a second, for a counter or no time.")
]
TimeUnit = Annotated[
    str | None, typer.Option("--time-unit", metavar="UNIT", help="s, ms, us, ns, min, or ticks per second.")
]
AccelUnit = Annotated[
    str | None, typer.Option("--accel-unit", metavar="UNIT", help="m/s2, g, mg, or counts per g.")
]
MagUnit = Annotated[
    str | None, typer.Option("--mag-unit", metavar="UNIT", help="uT, nT, gauss, mgauss, or counts per uT.")
]
GyroUnit = Annotated[
    str | None, typer.Option("--gyro-unit", metavar="UNIT", help="rad/s, deg/s, or counts per deg/s.")
]
Zero = Annotated[
    float | None, typer.Option("--zero", metavar="COUNT", help="The raw count that means zero, such as 2048.")
]
MagZero = Annotated[
    float | None, typer.Option("--mag-zero", metavar="COUNT", help="The magnetometer's zero, if it differs.")
]
Protocol = Annotated[
    str | None, typer.Option("--protocol", metavar="NAME", help="The codec of a capture of raw bytes.")
]
Sensor = Annotated[str | None, typer.Option("--sensor", metavar="ID", help="The id, for a file with none.")]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="A legacy code page, such as cp1251.")
]

_PLAIN = (
    "time_unit",
    "accel_unit",
    "mag_unit",
    "gyro_unit",
    "zero",
    "mag_zero",
    "protocol",
    "sensor",
    "encoding",
)


def read_options(context: typer.Context) -> "ReadOptions":
    """From the parameters columns, rate, and those named like the other fields of ``ReadOptions``."""
    from pydantic import ValidationError

    from starwatch_drivers.recordings import ReadOptions

    named = pairs("--columns", "ROLE=NAME", context.params.get("columns") or ())
    given = {name: context.params.get(name) for name in _PLAIN} | {
        "rate_hz": context.params.get("rate"),
        "columns": {"t" if role.lower() == "time" else role.lower(): name for role, name in named.items()}
        or None,
    }
    configured = _configured(
        context.params.get("config"), context.params.get("files") or (), given["protocol"]
    )
    try:
        return ReadOptions.model_validate(configured | {k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        option = str([*first["loc"], "protocol"][0]).removesuffix("_hz").replace("_", "-")
        problem = first["msg"].removeprefix("Value error, ").replace("Input", repr(first["input"]), 1)
        raise InputError(f"--{option}: {problem}") from None


def _configured(config: Path | None, files: Sequence[Path], protocol: object) -> dict[str, object]:
    """What the config says of reading: in a source that replays these very files, or has this protocol."""
    if config is not None:
        from starwatch.config import load_config
        from starwatch_drivers.recordings import ReadOptions

        named = {Path(file).resolve() for file in files}
        for source in load_config(config, need_sources=False).sources:
            if source.driver == "replay" and named <= {path.resolve() for path in source.path}:
                return {key: getattr(source, key) for key in ReadOptions.model_fields}
            if protocol and getattr(source, "protocol", None) == protocol:
                return {key: getattr(source, key) for key in ("custom", "text", "frame_bytes", "rate_hz")}
    if protocol == "custom":
        raise InputError("--protocol custom needs the frame's layout. Give a --config whose source has it.")
    return {}


def pairs(option: str, form: str, values: Sequence[str]) -> dict[str, str]:
    """``a=b,c=d`` as a mapping. A comma with no = after it belongs to the value before."""
    found: dict[str, str] = {}
    for value in values:
        key = None
        for item in value.split(","):
            if "=" in item:
                key, _, text = (part.strip() for part in item.partition("="))
                found[key] = text
            elif key is None:
                raise InputError(f"{option}: {item!r} has no =. Write {form}.")
            else:
                found[key] += f",{item}"
    return found


def choices(
    config: Path | None,
    references: Sequence[str] | None,
    rigid: Sequence[str] | None,
    calibration: Path | None,
    solver_rate_hz: float | None = None,
) -> "Choices":
    """What ``starwatch.playback.Playback`` builds its pipeline from."""
    from starwatch.playback import Choices

    loaded = None
    if config is not None:
        from starwatch.config import load_config

        loaded = load_config(config, need_sources=False)
    bodies = [[name.strip() for name in next(csv.reader([body.replace("\n", " ")]))] for body in rigid or ()]
    if any(len(body) < 2 for body in bodies):
        raise InputError("--rigid: a body has two units or more. List their ids, as in --rigid 1,2,3.")
    return Choices(loaded, dict(map(_reference, references or ())), bodies, calibration, solver_rate_hz)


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
    require: Sequence[Literal["accel", "mag"]] = ("accel", "mag"),
) -> "Recording":
    """Open the recording with the command's reading options, and show the progress."""
    from starwatch_drivers.recordings import open_recording
    from starwatch_drivers.wording import printable

    options, status = read_options(context), Status()

    def progress(path: Path, samples: int) -> None:
        if status.due:
            status.show(f"Reading {printable(path.name)[-40:]}: {samples:,} samples")

    try:
        paths = [Path("/dev/stdin") if str(file) == "-" else file for file in files]
        return open_recording(paths, options, require=require, progress=progress)
    finally:
        status.clear()
