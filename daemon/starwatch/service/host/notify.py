"""Telling systemd how the service is doing (see sd_notify(3)). Without systemd, nothing is sent."""

import contextlib
import os
import socket
import time

from starwatch_drivers.common.wording import printable

PERIODS_OF_GRACE = 3


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog_s = int(microseconds) / 1e6 if is_ours and microseconds.isdecimal() else 0.0
        self._next_feed = 0.0
        self._status = ""

    def ready(self) -> None:
        """Start-up or a reload is over."""
        self._send("READY=1")

    def expect_progress_every(self, tick_period_s: float) -> None:
        """A slow solver gets a watchdog that it can feed in time."""
        if self._watchdog_s and PERIODS_OF_GRACE * tick_period_s > self._watchdog_s:
            self._watchdog_s = PERIODS_OF_GRACE * tick_period_s
            self._send(f"WATCHDOG_USEC={self._watchdog_s * 1e6:.0f}")

    def progress(self) -> None:
        """A tick was solved. Nothing else feeds the watchdog."""
        if self._watchdog_s and (now := time.monotonic()) >= self._next_feed:
            self._next_feed = now + min(self._watchdog_s / 4, 1.0)
            self._send("WATCHDOG=1")

    def status(self, line: str) -> None:
        """The line that ``systemctl status`` shows."""
        if line != self._status:
            self._status = line
            self._send(f"STATUS={printable(line)}")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
