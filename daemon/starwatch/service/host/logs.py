"""The daemon's log: one line an event, fit for the journal, and never a flood."""

import logging
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from starwatch_drivers.common.token_bucket import TokenBucket
from starwatch_drivers.common.wording import printable

REPEATS = 3
QUIET_S = 600.0
MAX_REMEMBERED = 1000
MAX_LINE_LENGTH = 2000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


@dataclass(slots=True)
class _Seen:
    since: float
    count: int = 0


class FloodFilter(logging.Filter):
    """Passes the same line three times in ten minutes, and after a burst of any lines one in ten seconds.

    A line whose ``extra`` says which fault it ``ends`` is counted for each fault, so that the log never
    shows a fault without its end.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._seen: dict[str, _Seen] = {}
        self._lines = TokenBucket(per_s=0.1, burst=300, clock=clock)
        self._left_out = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.CRITICAL:
            return True
        line = record.getMessage()[:MAX_LINE_LENGTH]
        note = self._note_on_repeats(line + getattr(record, "ends", ""))
        if note is None:
            return False
        if not self._lines.take():
            self._left_out += 1
            return False
        if self._left_out:
            note += f" ({self._left_out} other lines were left out)"
            self._left_out = 0
        record.msg, record.args = line + note, None
        return True

    def _note_on_repeats(self, line: str) -> str | None:
        """What to add to the line, or None if it is one too many."""
        now = self._clock()
        seen = self._seen.pop(line, None) or _Seen(now)
        note = ""
        if now - seen.since >= QUIET_S:
            note = f" ({seen.count - REPEATS} repeats were left out)" if seen.count > REPEATS else ""
            seen = _Seen(now)
        seen.count += 1
        self._seen[line] = seen
        if len(self._seen) > MAX_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if seen.count == REPEATS:
            return " (repeats of this are left out for a while)"
        return note if seen.count < REPEATS else None


class LineFormatter(logging.Formatter):
    """For the journal, which adds the time itself and reads a priority; or else for a terminal or file."""

    def __init__(self, *, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        lines = [printable(record.getMessage())]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._journal:
            start = f"<{_PRIORITIES.get(record.levelno, 2)}>"
        else:
            start = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        return "\n".join(start + line for line in lines)


def set_up_logging(*, verbose: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(journal=_stderr_is_journal()))
    if not verbose:
        handler.addFilter(FloodFilter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("starwatch", "starwatch_drivers"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


def _stderr_is_journal() -> bool:
    # The variable is inherited by programs whose stderr goes elsewhere, so systemd says to compare.
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
