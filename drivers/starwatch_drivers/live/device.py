"""Keeping one device connected, on any transport and in any protocol."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import NoReturn

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.live.cpu_share import CpuShare
from starwatch_drivers.live.decoder import Decoder
from starwatch_drivers.live.frame_source import FrameSource
from starwatch_drivers.live.shared import LiveLimits, Shared
from starwatch_drivers.live.watchdog import Watchdog
from starwatch_drivers.samples import SourceHealth
from starwatch_drivers.transports import DeviceLink, LinkError
from starwatch_drivers.transports.device_settings import BleSettings, DeviceSettings, SerialSettings

log = logging.getLogger(__name__)

TALKING_PAUSE_S = 1 / 64
"""A codec that has requests to send is asked for them this often."""
NONSENSE_S = 2.0
"""How long bytes may arrive without a sample before that is reported."""
LONGEST_WAIT_S = 10.0
"""Between attempts after an unexpected error."""


async def serial_device(settings: SerialSettings, shared: Shared) -> "Device":
    from starwatch_drivers.transports.serial import SerialLink

    return Device(
        settings,
        shared.limits,
        lambda: SerialLink(settings),
        place=settings.port,
        default_id=PurePath(settings.port).name,
        opens_quickly=True,
    )


async def ble_device(settings: BleSettings, shared: Shared) -> "Device":
    from starwatch_drivers.transports.ble import BleLink

    return Device(
        settings,
        shared.limits,
        lambda: BleLink(settings, shared.radio),
        place=settings.address,
        default_id=settings.address,
        opens_quickly=False,
    )


class Backoff:
    """The pauses between attempts: short at first, and doubling while the attempts fail."""

    def __init__(self, first_s: float) -> None:
        self._first_s = self._next_s = first_s

    def next_s(self, longest_s: float) -> float:
        wait_s = min(self._next_s, longest_s)
        self._next_s = min(2 * self._next_s, longest_s)
        return wait_s

    def reset(self) -> None:
        self._next_s = self._first_s


class Device(FrameSource):
    """Opens a link, feeds its bytes to a fresh codec, and opens it again when it fails or falls silent."""

    def __init__(
        self,
        settings: DeviceSettings,
        limits: LiveLimits,
        new_link: Callable[[], DeviceLink],
        *,
        place: str,
        default_id: str,
        opens_quickly: bool,
    ) -> None:
        super().__init__(
            settings, name=settings.name or place, sensor=settings.sensor or settings.name or default_id
        )
        self._settings, self._limits, self._new_link = settings, limits, new_link
        self._opens_quickly = opens_quickly
        self._tried = asyncio.Event()
        self._share = CpuShare(limits)
        self._backoff = Backoff(limits.first_wait_s)
        self._watchdog = Watchdog(settings)
        self._connections = 0
        self._health = SourceHealth()
        """Its counts are those of the connections that have ended."""
        self._last_frames: list[Frames] = []
        """Of the connections that have ended."""

        # The present connection, and what came through it since the watchdog last saw a sample.
        self._link: DeviceLink | None = None
        self._link_failure: LinkError | None = None
        self._decoder: Decoder | None = None
        self._woken: asyncio.Future[None] | None = None
        self._has_bytes = self._has_frames = self._has_samples = False

    async def run(self) -> NoReturn:
        while True:
            link, longest_wait_s = self._new_link(), LONGEST_WAIT_S
            try:
                await link.open()
                await self._stream(link)
            except LinkError as error:
                self._fail(str(error))
                longest_wait_s = error.longest_wait_s
            except Exception as error:  # a codec from another package, say
                self._fail(f"unexpected {type(error).__name__}; the log has the details to report", error)
            finally:
                self._link = None
                self._health.dropped += link.dropped
                await link.close()
            await self._decode_the_rest()
            await asyncio.sleep(self._backoff.next_s(longest_wait_s))

    async def settle(self) -> None:
        if self._opens_quickly:
            await self._tried.wait()

    def gather(self) -> Sequence[Decoder]:
        self._read()
        return (self._decoder,) if self._decoder else ()

    def take_frames(self) -> list[Frames]:
        frames, self._last_frames = self._last_frames, []
        if self._decoder and (decoded := self._decoder.take_frames()):
            self._has_frames = True
            frames += decoded
        return frames

    def note_samples(self) -> None:
        self._has_samples = True

    def health(self) -> SourceHealth:
        health, codec = self._health, self._decoder.codec if self._decoder else None
        return SourceHealth(
            health.state,
            health.fault or (codec.advice if codec else None),
            health.bad_frames + (codec.bad_frames if codec else 0),
            max(self._connections - 1, 0),
            health.dropped + (self._link.dropped if self._link else 0),
            details={"protocol": self._settings.protocol} | (codec.details if codec else {}),
        )

    def _read(self) -> None:
        if self._link and self._decoder and not self._link_failure and self._decoder.room_bytes > 0:
            try:
                for packet in self._link.read_packets(self._decoder.room_bytes):
                    self._decoder.add_packet(packet)
                    self._has_bytes = True
            except LinkError as error:
                self._link_failure = error
                self._wake()

    async def _pause(self, longest_s: float) -> float:
        """Sleep to the next line of a grid that all devices share, so that they share their wake-ups.

        A tick that finds the link lost ends it early. Gives the time asked for and not the time taken: a
        stalled daemon is not a silent device.
        """
        loop, step_s = asyncio.get_running_loop(), 2.0 ** math.floor(math.log2(longest_s))
        pause_s = step_s - loop.time() % step_s
        self._woken, timer = loop.create_future(), loop.call_later(pause_s, self._wake)
        try:
            await self._woken
        finally:
            timer.cancel()
        return pause_s

    def _wake(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    async def _stream(self, link: DeviceLink) -> NoReturn:
        settings = self._settings
        codec = make_codec(settings)
        decoder = self._decoder = Decoder(codec, self._share)
        self._link, self._link_failure = link, None
        self._has_bytes = self._has_frames = self._has_samples = False
        self._connections += 1
        self._tried.set()
        allowed_s, silent_s, nonsense_s = self._watchdog.allowed_s + settings.grace_s, 0.0, 0.0
        while True:
            slept_s = await self._exchange(link, decoder)
            if self._has_samples:
                self._has_bytes = self._has_frames = self._has_samples = False
                self._watchdog.hear(asyncio.get_running_loop().time())
                allowed_s, silent_s, nonsense_s = self._watchdog.allowed_s, 0.0, 0.0
                self._stream_is_good(codec)
            else:
                silent_s += slept_s
                nonsense_s += slept_s if self._has_bytes and self._health.state != "streaming" else 0
            if failure := decoder.failure or self._link_failure:
                raise failure
            if silent_s > allowed_s:
                # The watchdog already spaces these attempts, and a closed port would miss the unit's return.
                raise LinkError(self._why_silent(link, codec), longest_wait_s=self._limits.first_wait_s)
            if nonsense_s > NONSENSE_S and (codec.bad_frames or codec.advice):
                self._fail(self._why_silent(link, codec))

    async def _exchange(self, link: DeviceLink, decoder: Decoder) -> float:
        """Decode what cannot wait for a tick, send the codec's requests, pause, and read. Gives the pause."""
        pause_s = min(link.patience_s(), self._limits.longest_pause_s)
        if decoder.is_behind or decoder.codec.talks:
            decoder.decode()
        if decoder.codec.talks:
            pause_s = min(pause_s, TALKING_PAUSE_S)
            for request in decoder.codec.requests(asyncio.get_running_loop().time()):
                await link.write(request)
        if decoder.is_behind:
            pause_s = min(pause_s, self._limits.decode_turn_s / self._limits.decode_share)
        slept_s = await self._pause(pause_s)
        self._read()
        return slept_s

    def _why_silent(self, link: DeviceLink, codec: Codec) -> str:
        is_streaming = self._health.state == "streaming"
        if self._has_frames:
            return (
                "frames arrive but their counter stands still; restart the unit, or check the counter's place"
            )
        if self._has_bytes and codec.advice and not is_streaming:
            return f"bytes arrive but no valid frame: {codec.advice}"
        if self._has_bytes and (codec.bad_frames or not is_streaming):
            return f"bytes arrive but no valid frame of {self._settings.protocol}; check {link.suspects}"
        return codec.advice or "no data arrives; check that the unit is on and sending"

    def _stream_is_good(self, codec: Codec) -> None:
        self._backoff.reset()
        if self._health.state != "streaming":
            self._health.state, self._health.fault = "streaming", None
            self.faults.clear()
            log.info("source %s: streaming", self.name)
        for line in filter(None, (codec.advice, codec.remark)):
            self.faults.report(line)

    def _fail(self, fault: str, error: Exception | None = None) -> None:
        self._health.state, self._health.fault = "failed", fault
        self.faults.report(fault, error)
        self._tried.set()

    async def _decode_the_rest(self) -> None:
        """What a connection delivered before it ended is still good."""
        if decoder := self._decoder:
            decoder.decode()
            while decoder.waiting_bytes:
                await asyncio.sleep(self._share.wait_s())
                decoder.decode()
            decoder.flush()
            self._last_frames += decoder.take_frames()
            self._health.bad_frames += decoder.codec.bad_frames
            self._decoder = None
