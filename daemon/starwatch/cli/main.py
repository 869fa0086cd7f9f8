"""The ``starwatch`` command.

Each command's module imports only typer at its top, and the rest inside its function, so that ``--help``
answers at once.
"""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from starwatch import __version__
from starwatch.cli.options.read_options import ReadingCommand
from starwatch_drivers.errors import InputError

COMMANDS = (
    "demo",
    "connect",
    "run",
    "check",
    "replay",
    "align",
    "watch",
    "report",
    "scan",
    "calibrate",
    "solve",
    "simulate",
)
READERS = ("replay", "align", "report", "calibrate")

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"starwatch {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Attitudes of a network of accelerometer and magnetometer units, published over MQTT.

    To see it work with no hardware, broker or config, run: starwatch demo

    To see your own board or phone, run: starwatch connect
    """


for _name in COMMANDS:
    _function = getattr(import_module(f"starwatch.cli.{_name}"), _name)
    app.command(_name, cls=ReadingCommand if _name in READERS else None)(_function)


def main() -> None:
    """Run the command line. Input that the user can mend ends in one message and exit status 2."""
    # The matrices are small, and a pool of BLAS threads costs more than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Otherwise Python ends by collecting every imported module, which is a fifth of a short command's time.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a locale that lacks ° or a sensor's name
    logging.basicConfig(format="starwatch: %(message)s", level=logging.WARNING)
    try:
        app(prog_name="starwatch")
    except InputError as error:
        print(f"starwatch: {error}", file=sys.stderr)
        sys.exit(2)
