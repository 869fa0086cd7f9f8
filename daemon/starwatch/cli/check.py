"""``starwatch check``."""

from pathlib import Path
from typing import Annotated

import typer


def check(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The config, in TOML.")] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same, as run takes it.")
    ] = None,
) -> None:
    """Check a config and say what it would do.

    It reads the calibration, recordings, password and certificates that the config names. It opens no
    device and does not connect to the broker, so it is safe beside a running daemon.
    """
    from starwatch.config import load_config
    from starwatch.service.preflight import cautions, preflight
    from starwatch.service.summary import summary
    from starwatch_drivers.errors import InputError

    path = file or config
    if path is None or (file and config):
        raise InputError("name one config, as in: starwatch check starwatch.toml")
    settings = load_config(path)
    calibrations = preflight(settings, path, thorough=True)
    print(f"{path}: ok")
    print(summary(settings, calibrations))
    for caution in cautions(settings):
        print(f"warning: {caution}")
