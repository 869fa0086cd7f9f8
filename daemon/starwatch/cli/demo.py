"""``starwatch demo``."""

import math
from typing import Annotated

import typer


def demo(
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after this many seconds.  [default: at Ctrl-C]")
    ] = None,
    port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="The broker's port; any free one if 0 or taken."),
    ] = 1883,
    http_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The page's port; any free one if 0 or taken.")
    ] = 8080,
) -> None:
    """See everything work, with no hardware, broker or config.

    Nine simulated units go through the real daemon and a broker of its own. One unit is moved, a magnet
    passes another, and a third drops out and returns. A subscriber compares what is published with the truth.
    """
    if duration is not None and not 0 < duration < math.inf:
        raise typer.BadParameter("give a number of seconds above 0.", param_hint="--duration")

    import asyncio

    from starwatch.demo.show import show

    asyncio.run(show(duration, port, http_port))
