"""Our command on a pseudo-terminal of 80 by 24."""

import contextlib
import os
import pty
import re
import subprocess
import termios
import threading

from tests.support.programs import STARWATCH, wait_for


class Terminal:
    def __init__(self, *arguments):
        self._near, far = pty.openpty()
        termios.tcsetwinsize(far, (24, 80))
        env = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
        command = [*STARWATCH, *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=far, stdout=far, stderr=far, env=env)
        os.close(far)
        self.raw = b""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.end()
        os.close(self._near)
        print(self.text[-3000:])

    def _read(self):
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while data := os.read(self._near, 1 << 16):
                self.raw += data

    @property
    def text(self):
        """All that was ever shown, without the escape sequences."""
        return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]|\r", "", self.raw.decode(errors="replace"))

    def expect(self, words):
        wait_for(lambda: words in self.text, 60, repr(words))

    def end(self, signal_number=None):
        """The exit status."""
        if signal_number:
            self.process.send_signal(signal_number)
        status = self.process.wait(60)
        self._reader.join()
        return status
