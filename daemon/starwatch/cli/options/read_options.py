"""The options for what cannot be told from a file, declared once for every command that reads recordings."""

import gc
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from starwatch_drivers.errors import InputError

if TYPE_CHECKING:
    from starwatch_drivers.recordings import ReadOptions

OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's usual 700, the imports that follow spend a sixth of their time looking for garbage."""

_GIVEN = "starwatch.read_options"


def _declared(
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME,...",
            help="Columns by header or number, for t, counter, sensor, ax, ay, az, mx, my, mz, gx, gy, gz.",
        ),
    ] = None,
    rate_hz: Annotated[
        float | None, typer.Option("--rate", metavar="HZ", help="Samples a second, for a counter or no time.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="s, ms, us, ns, min, or ticks per second.")
    ] = None,
    accel_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="m/s2, g, mg, or counts per g.")
    ] = None,
    mag_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="uT, nT, gauss, mgauss, or counts per uT.")
    ] = None,
    gyro_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="rad/s, deg/s, or counts per deg/s.")
    ] = None,
    zero: Annotated[
        float | None, typer.Option(metavar="COUNT", help="The raw count that means zero, such as 2048.")
    ] = None,
    mag_zero: Annotated[
        float | None, typer.Option(metavar="COUNT", help="The magnetometer's zero, if it differs.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME", help="The codec of a capture of raw bytes.")
    ] = None,
    sensor: Annotated[str | None, typer.Option(metavar="ID", help="The id, for a file with none.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A legacy code page, such as cp1251.")
    ] = None,
) -> None:
    """Never called: typer makes the options from this signature. Each is named like its ReadOptions field."""


@cache
def _options() -> Sequence[Any]:
    app = typer.Typer(add_completion=False)
    app.command()(_declared)
    return typer.main.get_command(app).params


class ReadingCommand(TyperCommand):
    """A command with these options besides its own. Its function gets them from ``read_options``."""

    def get_params(self, ctx: Any) -> list[Any]:
        *own, help_option = super().get_params(ctx)
        return [*own, *_options(), help_option]

    def invoke(self, ctx: Any) -> Any:
        ctx.meta[_GIVEN] = {option.name: ctx.params.pop(option.name) for option in _options()}
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        return super().invoke(ctx)


def read_options(context: typer.Context, files: Sequence[Path]) -> "ReadOptions":
    """What the command line says of reading these files, over what its --config says."""
    from pydantic import ValidationError

    from starwatch_drivers.recordings import ReadOptions

    given = {name: value for name, value in context.meta[_GIVEN].items() if value is not None}
    if named := pairs("--columns", "ROLE=NAME", given.pop("columns", ())):
        roles = {role.lower(): name for role, name in named.items()}
        given["columns"] = {"t" if role == "time" else role: name for role, name in roles.items()}
    configured = _configured(context.params.get("config"), files, given.get("protocol"))
    try:
        return ReadOptions.model_validate(configured | given)
    except ValidationError as error:
        first = error.errors()[0]
        option = str([*first["loc"], "protocol"][0]).removesuffix("_hz").replace("_", "-")
        problem = first["msg"].removeprefix("Value error, ").replace("Input", repr(first["input"]), 1)
        raise InputError(f"--{option}: {problem}") from None


def _configured(config: Path | None, files: Sequence[Path], protocol: object) -> dict[str, object]:
    """What the config says of reading: in a source that replays these very files, or has this protocol."""
    if config is not None:
        from starwatch.config import load_config
        from starwatch_drivers.formats.read_settings import ReadOptions, ReplaySettings

        named = {file.resolve() for file in files}
        for source in load_config(config, need_sources=False).sources:
            if isinstance(source, ReplaySettings) and named <= {path.resolve() for path in source.path}:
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
