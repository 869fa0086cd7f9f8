"""A pseudo-terminal behind a stable name, which can be unplugged."""

import contextlib
import os
import select
import tty
from pathlib import Path

MAX_BACKLOG_BYTES = 1 << 16


class Terminal:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._fd = -1
        self._backlog = b""

    def plug(self) -> None:
        if self._fd < 0:
            self._fd, other_end = os.openpty()
            tty.setraw(other_end)
            os.set_blocking(self._fd, False)
            self.path.unlink(missing_ok=True)
            self.path.symlink_to(os.ttyname(other_end))
            os.close(other_end)

    def unplug(self) -> None:
        if self._fd >= 0:
            self.path.unlink(missing_ok=True)
            os.close(self._fd)
            self._fd, self._backlog = -1, b""

    @property
    def has_reader(self) -> bool:
        if self._fd < 0:
            return False
        poll = select.poll()
        poll.register(self._fd, select.POLLHUP)
        return not poll.poll(0)

    def fileno(self) -> int:
        return self._fd

    def read(self) -> bytes:
        try:
            return os.read(self._fd, 4096)
        except OSError:
            return b""

    def write(self, data: bytes) -> None:
        """As on a wire, what nobody reads is lost."""
        if not self.has_reader:
            self._backlog = b""
            return
        if len(self._backlog) < MAX_BACKLOG_BYTES:
            self._backlog += data
        with contextlib.suppress(OSError):
            self._backlog = self._backlog[os.write(self._fd, self._backlog) :]
