"""Standard output: redrawn in place on a terminal, and plain text anywhere else."""

import asyncio
import contextlib
import io
import signal
import sys
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console
from rich.live import Live
from rich.text import Text

from starwatch.messages import Snapshot
from starwatch.terminal.snapshot_lines import Column, flag_lines, reason_lines, table

REDRAW_S = 0.2


class Screen:
    def __init__(self) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # not every locale has ° and ±
        self._console = Console()
        self._live: Live | None = None
        self.can_redraw = sys.stdout.isatty() and self._console.is_interactive

    def print(self, lines: Sequence[Text]) -> None:
        """Lines that stay, whole however long they are."""
        self._console.print(Text("\n").join(lines), soft_wrap=True)

    @contextlib.contextmanager
    def redrawing(self) -> Iterator[None]:
        """While this lasts, each ``show`` on a terminal replaces the one before. The last one stays."""
        if not self.can_redraw:
            yield
            return
        with Live(console=self._console, auto_refresh=False) as self._live:
            try:
                yield
            finally:
                self._live = None

    def show(
        self, above: Sequence[Text], snapshot: Snapshot | None, more: Sequence[Column], below: Sequence[Text]
    ) -> None:
        """The table of units, their reasons and flags, between other lines. Redrawn, it fits the terminal."""
        if snapshot:
            below = [*reason_lines(snapshot), *flag_lines(snapshot), *below]
        if self._live is None:
            self.print([*above, *(table(snapshot, more) if snapshot else ()), *below])
            return
        width, height = self._console.size
        above, below = self._wrapped(above), self._wrapped(below)[: height // 3]
        room = height - len(above) - len(below) - 1
        rows = table(snapshot, more, width=width, height=room) if snapshot else ()
        self._live.update(Text("\n").join([*above, *rows, *below]), refresh=True)

    def _wrapped(self, lines: Sequence[Text]) -> list[Text]:
        return [part for line in lines for part in line.wrap(self._console, self._console.width)]


def on_interrupt(action: Callable[[], None]) -> None:
    """Call ``action`` in place of dying, on Ctrl-C, on SIGTERM and when the terminal closes."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, action)
