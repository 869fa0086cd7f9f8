"""``starwatch run``."""

import gc
import os
import signal
from pathlib import Path
from typing import Annotated

import typer


def run(
    config: Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config, in TOML.")],
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Log in detail, and leave out no repeat.")
    ] = False,
) -> None:
    """Run the daemon: read the sources and publish attitudes.

    It stops on SIGTERM or Ctrl-C, or once all its sources are recordings that have ended. SIGHUP reloads
    the references, calibrations, links and sources.
    """
    # Until the daemon has its own handlers, there is nothing to reload and nothing to save. An exception
    # would not do: raised in the middle of an import, it can be swallowed.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    gc.disable()  # until the imports, which leave no garbage, are done

    from starwatch.config import load_config
    from starwatch.service.host.logs import set_up_logging

    set_up_logging(verbose=verbose)
    settings = load_config(config)

    from starwatch.service.process import serve

    raise typer.Exit(serve(settings, config))
