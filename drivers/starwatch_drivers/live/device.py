"""Keeping one device connected, on any transport and in any protocol."""

import asyncio
import logging
import math
from collections.abc import Callable
from pathlib import PurePath
from typing import NoReturn

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.live.fault_log import FaultLog
from starwatch_drivers.samples import SourceHealth
from starwatch_drivers.transports import Link, LinkError
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings

log = logging.getLogger(__name__)

FIRST_WAIT_S = 0.05
LONGEST_PAUSE_S = 1 / 8
TALKING_PAUSE_S = 1 / 64
MAX_HELD_BYTES, MAX_HELD_SW12_BYTES = 1 << 16, 1 << 22
"""The most that is decoded at once, so that a flood from one device cannot hold up the ticks."""
NONSENSE_S = 2.0
"""How long bytes may arrive without a sample before that is reported."""


class Device:
    """Gathers a device's bytes. An ``Intake`` decodes and times them, for all devices at once."""

    def __init__(
        self, settings: SerialSettings | BleSettings, name: str, new_link: Callable[[], Link]
    ) -> None:
        self.settings, self.name = settings, name
        self.sensor = settings.sensor or settings.name or _default_id(settings)
        self.codec: Codec | None = None
        self.has_frames = False
        """Whether any frame was decoded since the last sample that could be used."""
        self.has_samples = False
        """Set by the intake, and cleared by the watchdog."""
        self.dropped = 0
        self.tried = asyncio.Event()
        """Set once the first attempt to open it has ended, either way."""
        self._new_link = new_link
        self._link: Link | None = None
        self._failure: Exception | None = None
        self._held = bytearray()
        self._room = MAX_HELD_SW12_BYTES if settings.protocol == "sw12" else MAX_HELD_BYTES
        self._decoded: list[Frames] = []
        self._has_bytes = False
        self._health = SourceHealth()
        self.faults = FaultLog(name)
        self._connections = 0
        self._wait_s = FIRST_WAIT_S

    async def run(self) -> NoReturn:
        while True:
            link, longest_wait_s = self._new_link(), 10.0
            try:
                await link.open()
                await self._stream(link)
            except LinkError as error:
                self._fail(str(error))
                longest_wait_s = error.longest_wait_s
            except Exception as error:  # a codec from another package, say
                self._fail(f"unexpected {type(error).__name__}; the log has the details to report", error)
            finally:
                self._end_connection()
                await link.close()
            await asyncio.sleep(min(self._wait_s, longest_wait_s))
            self._wait_s = min(2 * self._wait_s, longest_wait_s)

    def take_bytes(self) -> bytes:
        """All that has arrived and is not decoded yet."""
        self._read()
        data = bytes(self._held)
        self._held.clear()
        return data

    def take_frames(self) -> list[Frames]:
        """What this device has decoded by itself."""
        decoded, self._decoded = self._decoded, []
        return decoded

    def decode(self) -> None:
        if self.codec and (data := self.take_bytes()):
            self._keep(lambda codec: codec.feed(data))

    def health(self) -> SourceHealth:
        """Without the sensors, which the intake knows."""
        health, codec = self._health, self.codec
        return SourceHealth(
            health.state,
            health.fault or (codec.advice if codec else None),
            health.bad_frames + (codec.bad_frames if codec else 0),
            max(self._connections - 1, 0),
            self.dropped + (self._link.dropped if self._link else 0),
            details={"protocol": self.settings.protocol} | (codec.details if codec else {}),
        )

    def _read(self) -> None:
        if self._link and not self._failure and len(self._held) < self._room:
            try:
                if data := self._link.read(self._room - len(self._held)):
                    self._held += data
                    self._has_bytes = True
            except LinkError as error:
                self._failure = error

    def _keep(self, decode: Callable[[Codec], Frames]) -> None:
        assert self.codec
        try:
            if len(frames := decode(self.codec)):
                self._decoded.append(frames)
                self.has_frames = True
        except Exception as error:
            self._failure = error

    async def _stream(self, link: Link) -> NoReturn:
        loop, settings = asyncio.get_running_loop(), self.settings
        codec = self.codec = make_codec(settings)
        self._link, self._failure = link, None
        self._has_bytes = self.has_frames = self.has_samples = False
        self._connections += 1
        self.tried.set()
        watchdog_s = max(settings.watchdog_s, 3 / (settings.rate_hz or math.inf))
        allowed_s, silent_s, nonsense_s = watchdog_s + settings.grace_s, 0.0, 0.0
        while True:
            if codec.talks:
                self.decode()
                for request in codec.requests(loop.time()):
                    await link.write(request)
            slept_s = await _pause(
                min(link.patience_s(), TALKING_PAUSE_S if codec.talks else LONGEST_PAUSE_S)
            )
            self._read()
            if self.has_samples:
                self._has_bytes = self.has_frames = self.has_samples = False
                allowed_s, silent_s, nonsense_s, self._wait_s = watchdog_s, 0.0, 0.0, FIRST_WAIT_S
                self._stream_is_good(codec)
            else:
                silent_s += slept_s
                nonsense_s += slept_s if self._has_bytes and self._health.state != "streaming" else 0
            if self._failure:
                raise self._failure
            if silent_s > allowed_s:
                # The watchdog already spaces these attempts, and a closed port would miss the unit's return.
                raise LinkError(self._why_silent(link, codec), longest_wait_s=FIRST_WAIT_S)
            if nonsense_s > NONSENSE_S and (codec.bad_frames or codec.advice):
                self._fail(self._why_silent(link, codec))

    def _why_silent(self, link: Link, codec: Codec) -> str:
        if self.has_frames:
            return (
                "frames arrive but their counter stands still; restart the unit, or check the counter's place"
            )
        if self._has_bytes and codec.advice and self._health.state != "streaming":
            return f"bytes arrive but no valid frame: {codec.advice}"
        if self._has_bytes and (codec.bad_frames or self._health.state != "streaming"):
            cure = "; starwatch scan PORT works them out" if self.settings.driver == "serial" else ""
            return f"bytes arrive but no valid frame of {self.settings.protocol}; check {link.suspects}{cure}"
        return codec.advice or "no data arrives; check that the unit is on and sending"

    def _stream_is_good(self, codec: Codec) -> None:
        if self._health.state != "streaming":
            self._health.state, self._health.fault = "streaming", None
            self.faults.clear()
            log.info("source %s: streaming", self.name)
        if codec.advice:
            self.faults.report(codec.advice)

    def _fail(self, fault: str, error: Exception | None = None) -> None:
        self._health.state, self._health.fault = "failed", fault
        self.faults.report(fault, error)
        self.tried.set()

    def _end_connection(self) -> None:
        if self.codec and self._link:
            self.decode()
            self._keep(lambda codec: codec.flush())
            self._health.bad_frames += self.codec.bad_frames
            self.dropped += self._link.dropped
        self.codec = self._link = None


async def _pause(longest_s: float) -> float:
    """Sleep to the next line of a grid that all devices share, so that they share their wake-ups.

    Gives the time asked for and not the time taken: a stalled daemon is not a silent device.
    """
    step_s = 2.0 ** math.floor(math.log2(longest_s))
    pause_s = step_s - asyncio.get_running_loop().time() % step_s
    await asyncio.sleep(pause_s)
    return pause_s


def _default_id(settings: SerialSettings | BleSettings) -> str:
    return settings.address if isinstance(settings, BleSettings) else PurePath(settings.port).name
