"""Serial ports, and serial-to-network boxes.

pyserial opens and sets up a port, and then only the descriptor is kept: pyserial's own reads fail above
descriptor 1023, and it holds four more for each port. Reads are on a timer, since waking for every frame
costs several times as much.
"""

import asyncio
import contextlib
import errno
import os
import socket
import termios
import time
from urllib.parse import urlsplit

import serial

from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.device_settings import SerialSettings

__all__ = ["SerialLink"]

SAFE_BYTES = 2048
"""Half of what a terminal's buffer holds."""
SHORTEST_PAUSE_S = 1 / 256
FIRST_BYTES_PER_S = 100_000.0
RATE_HALF_LIFE_S = 1.0
CONNECT_TIMEOUT_S = 5.0
WRITE_TIMEOUT_S = 1.0


class SerialLink:
    def __init__(self, settings: SerialSettings) -> None:
        self.dropped = 0
        self._settings = settings
        self._is_socket = settings.is_socket
        self.suspects = "protocol, and the box's baud rate" if self._is_socket else "baud and protocol"
        self.suspects += "; starwatch scan PORT works them out"
        self._fd = -1
        self._bytes_per_s = FIRST_BYTES_PER_S
        self._count, self._counted_at = 0, time.monotonic()

    async def open(self) -> None:
        if self._is_socket:
            self._fd = await _connect(self._settings.port)
        else:
            # Some drivers take seconds to open.
            opening = asyncio.get_running_loop().run_in_executor(None, _open, self._settings)
            try:
                self._fd = await asyncio.shield(opening)
            except asyncio.CancelledError:
                with contextlib.suppress(LinkError):
                    self._fd = await opening
                raise
        self._counted_at = time.monotonic()

    def read(self, limit_bytes: int) -> bytes:
        data = b""
        while len(data) < limit_bytes:
            try:
                chunk = os.read(self._fd, min(limit_bytes - len(data), 1 << 16))
            except BlockingIOError:
                break
            except OSError:
                chunk = b""
            if not chunk and not data:
                raise self._lost()
            data += chunk
            if len(chunk) < SAFE_BYTES:
                break
        self._count += len(data)
        return data

    def read_packets(self, limit_bytes: int) -> list[Packet]:
        return [Packet(data)] if (data := self.read(limit_bytes)) else []

    def set_baud(self, baud: int) -> None:
        """Change to a standard rate, and forget what has arrived. Opening again would restart some boards."""
        try:
            attributes = termios.tcgetattr(self._fd)
            attributes[4] = attributes[5] = getattr(termios, f"B{baud}")
            termios.tcsetattr(self._fd, termios.TCSANOW, attributes)
            termios.tcflush(self._fd, termios.TCIFLUSH)
        except termios.error as error:
            if error.args[0] != errno.EINVAL:
                raise self._lost() from None

    def patience_s(self) -> float:
        now = time.monotonic()
        if (span_s := now - self._counted_at) >= SHORTEST_PAUSE_S and (
            self._count > SAFE_BYTES or span_s > 0.1
        ):
            faded = self._bytes_per_s * 0.5 ** (span_s / RATE_HALF_LIFE_S)
            self._bytes_per_s = max(self._count / span_s, faded, 1.0)
            self._count, self._counted_at = 0, now
        return max(SAFE_BYTES / self._bytes_per_s, SHORTEST_PAUSE_S)

    async def write(self, data: bytes) -> None:
        deadline = time.monotonic() + WRITE_TIMEOUT_S
        while True:
            try:
                data = data[os.write(self._fd, data) :]
            except BlockingIOError:
                pass
            except OSError:
                raise self._lost() from None
            if not data:
                return
            if time.monotonic() > deadline:
                raise LinkError(
                    "the device takes no commands; check its cable and that it has no flow control"
                )
            await asyncio.sleep(0.01)

    async def close(self) -> None:
        if self._fd >= 0:
            fd, self._fd = self._fd, -1
            if not self._is_socket:
                # Closing would wait up to 30 s for unsent output.
                with contextlib.suppress(termios.error):
                    termios.tcflush(fd, termios.TCOFLUSH)
            with contextlib.suppress(OSError):
                os.close(fd)

    def _lost(self) -> LinkError:
        if self._is_socket:
            return LinkError("the connection was closed; check that no other program is using the box")
        return LinkError("the port hung up, as when it is unplugged; it is read again when it returns")


def _open(settings: SerialSettings) -> int:
    # An inter-byte timeout sets VMIN to 1. Without that, an idle port and an unplugged one read the same.
    port = serial.Serial(baudrate=settings.baud, exclusive=True, inter_byte_timeout=0)
    port.port, port.dtr, port.rts = settings.port, settings.dtr, settings.rts
    try:
        with port:
            # FTDI adapters otherwise hold data for 16 ms, and forget this on every replug.
            with contextlib.suppress(ValueError, OSError):
                port.set_low_latency_mode(True)
            return os.dup(port.fileno())
    except (OSError, termios.error, ValueError) as error:
        raise LinkError(_why_not(error, settings)) from None


def _why_not(error: Exception, settings: SerialSettings) -> str:
    if isinstance(error, ValueError):
        return f"the port does not take {settings.baud} baud; change baud"
    number = error.args[0] if error.args else None
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        return "there is no such port; plug the device in, or find its name with starwatch scan"
    if number in (errno.EACCES, errno.EPERM):
        return (
            "no permission to open the port; add this user to the dialout group "
            "(sudo usermod -aG dialout USER) and log in again"
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return (
            "the port is busy; close the other program that reads it. "
            "If this follows every plugging in, stop ModemManager or install the udev rule"
        )
    if number == errno.EISDIR or "Could not configure port" in str(error):
        return 'this is not a serial port; check port, or use driver = "replay" for a file'
    cause = os.strerror(number) if isinstance(number, int) else error
    return f"cannot open the port: {cause}; replug the device"


async def _connect(url: str) -> int:
    loop, parts = asyncio.get_running_loop(), urlsplit(url)
    cause = "no answer"
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            try:
                addresses = await loop.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError):
                addresses, cause = [], "the host is unknown"
            for family, kind, _, _, address in addresses:
                try:
                    with socket.socket(family, kind) as connection:
                        connection.setblocking(False)
                        await loop.sock_connect(connection, address)
                        return connection.detach()
                except OSError as error:
                    cause = os.strerror(error.errno or errno.EIO).lower()
    raise LinkError(f"cannot connect: {cause}; check the host and port, and that the box is on")
