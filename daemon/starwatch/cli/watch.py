"""``starwatch watch``."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer


def watch(
    host: Annotated[
        str | None, typer.Option(metavar="NAME", help="The broker's host.  [default: 127.0.0.1]")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="Its port.  [default: 1883]")
    ] = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="The daemon's topic prefix.  [default: starwatch]")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Take the broker, login and TLS from this config."
        ),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Print the table once, and exit.")] = False,
    timeout: Annotated[float, typer.Option(metavar="S", help="How long --once waits for the daemon.")] = 5.0,
) -> None:
    """Show a running daemon's units in a live table.

    With --once, the exit status is 0 if the daemon is publishing, reports no fault and has no unit offline.
    Otherwise it is 1, and standard error says why.
    """
    if not 0 < timeout < math.inf:
        raise typer.BadParameter("give a number of seconds above 0.", param_hint="--timeout")

    import asyncio

    from starwatch.terminal import watching

    settings = watching.broker_settings(config, {"host": host, "port": port, "prefix": prefix})
    if not once:
        asyncio.run(watching.watch(settings))
    elif problems := asyncio.run(watching.look_once(settings, timeout)):
        print(*(f"starwatch: {problem}" for problem in problems), sep="\n", file=sys.stderr)
        raise typer.Exit(1)
