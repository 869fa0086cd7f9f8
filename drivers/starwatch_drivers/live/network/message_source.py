"""What the network sources share: a decoder for each sender, the limits, and the order of batches."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from enum import Enum
from typing import NoReturn

import numpy as np

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.common.wording import printable
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.live.cpu_share import CpuShare
from starwatch_drivers.live.decoder import Decoder, Receipt
from starwatch_drivers.live.frame_source import FrameSource
from starwatch_drivers.live.network.namesakes import Namesakes
from starwatch_drivers.live.network.reordering import Reordering
from starwatch_drivers.live.network.senders import MAX_MESSAGE_BYTES, Sender, Senders
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.samples import SourceHealth
from starwatch_drivers.transports.network_settings import MessageSettings

log = logging.getLogger(__name__)

QUIET_S = 10.0
"""A source that has had no sample for this long is waiting for senders again, which is no fault."""
MAX_WAITING_BYTES = 16 << 20
"""Of all senders together."""


class Refusal(Enum):
    """Why a message is refused. The names are the keys of ``refused`` in the source's details."""

    TOKEN = "its address lacks the token"
    MALFORMED = "it is malformed"
    OVERSIZED = f"it is larger than {MAX_MESSAGE_BYTES:,} bytes"
    FLOOD = "too much is arriving"
    SLOW = "its sender took too long"
    SENDERS = "there are too many senders or ids; raise max_senders"
    RETAINED = "it is retained, and so of unknown age"


class MessageSource(FrameSource):
    """A subclass calls ``receive`` with what arrives, and runs ``keep_decoding`` beside its own work."""

    def __init__(
        self,
        settings: MessageSettings,
        limits: LiveLimits,
        *,
        place: str,
        messages_per_s: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(settings, name=settings.name or place, sensor=settings.sensor or settings.name or "")
        self.listening_fault: str | None = None
        """Why nothing can arrive, while that lasts."""
        self.sender_in = make_codec(settings).sender_in
        self._settings, self._clock = settings, clock
        self._share = CpuShare(limits)
        self._senders = Senders(
            lambda: Decoder(make_codec(settings), self._share),
            limit=settings.max_senders,
            messages_per_s=messages_per_s,
            clock=clock,
        )
        self._busy: dict[Sender, None] = {}
        """The senders that have something to decode or to take, in the order of their turns."""
        self._waiting_bytes = 0
        self._has_backlog = asyncio.Event()
        self._units: dict[str, Reordering] = {}
        """By id, for the units that have names."""
        self._namesakes = Namesakes()
        self._refused: Counter[Refusal] = Counter()
        self._last_refusal: str | None = None
        self._refused_s = self._sampled_s = -math.inf

    def receive(self, packet: Packet, key: Hashable, wanted_id: str, spare_id: str) -> Receipt | Refusal:
        """``key`` tells its sender from others. The ids are as in ``Sender``."""
        if len(packet.data) > MAX_MESSAGE_BYTES:
            return self.refuse(Refusal.OVERSIZED)
        if (sender := self._senders.hear(key, wanted_id[:MAX_ID_LENGTH], spare_id[-MAX_ID_LENGTH:])) is None:
            return self.refuse(Refusal.SENDERS)
        if self._waiting_bytes > MAX_WAITING_BYTES or not sender.may_send(len(packet.data)):
            return self.refuse(Refusal.FLOOD)
        self._waiting_bytes += len(packet.data)
        self._busy[sender] = None
        receipt = sender.decoder.add_packet(packet, self._refuse_malformed)
        if sender.decoder.is_behind:
            self.hurry()
        return receipt

    def refuse(self, refusal: Refusal, reason: str | None = None, *, count: int = 1) -> Refusal:
        """Count it. Only the first of each kind is logged, so that no sender can fill the log."""
        self._last_refusal, self._refused_s = printable(reason or refusal.value), self._clock()
        if refusal not in self._refused:
            log.warning(
                "source %s: refused a message, since %s. More like it are only counted",
                self.name,
                self._last_refusal,
            )
        self._refused[refusal] += count
        return refusal

    def hurry(self) -> None:
        """Decode now, and not only at the next tick."""
        self._has_backlog.set()

    async def keep_decoding(self) -> NoReturn:
        while True:
            await self._has_backlog.wait()
            self._has_backlog.clear()
            while self._decode():
                await asyncio.sleep(self._share.wait_s())

    def gather(self) -> Sequence[Decoder]:
        self._decode()
        return ()

    def take_frames(self) -> list[Frames]:
        now, began_s, taken = self._clock(), time.thread_time(), []
        for sender in list(self._busy):
            for frames in sender.decoder.take_frames():
                taken += self._in_order(sender, frames, now)
            if failure := sender.decoder.failure:
                sender.decoder.failure = None
                self.faults.report(f"unexpected {type(failure).__name__} in the codec", failure)
            if not sender.decoder.waiting_bytes:
                del self._busy[sender]
        for unit in self._units.values():
            taken += unit.due(now) if unit.is_waiting else ()
        self._share.spend(time.thread_time() - began_s)
        return taken

    def note_samples(self) -> None:
        if self._clock() - self._sampled_s > QUIET_S:
            log.info("source %s: streaming", self.name)
        self._sampled_s = self._clock()

    def health(self) -> SourceHealth:
        self._senders.forget_the_quiet()
        now, senders = self._clock(), self._senders.all.values()
        codecs = [sender.decoder.codec for sender in senders if now - sender.heard_s < QUIET_S]
        is_streaming = now - self._sampled_s < QUIET_S
        # Once keys has given samples, what lacks them is from other kinds of device, however slow the units.
        if self._settings.keys and math.isfinite(self._sampled_s):
            self._refused_s = -math.inf
        advice = self._namesakes.fault(now) or next(filter(None, (codec.advice for codec in codecs)), None)
        for line in filter(None, [advice, *(codec.remark for codec in codecs)]):
            self.faults.report(line)
        # While units are heard, a stranger's messages are only counted, or anyone could raise a fault.
        is_refusing = not is_streaming and now - self._refused_s < QUIET_S
        refusing = f"messages arrive but are refused, since {self._last_refusal}" if is_refusing else None
        bad_frames = self._senders.past_bad_frames + sum(
            sender.decoder.codec.bad_frames for sender in senders
        )
        unverified = sorted({name or self.sensor for codec in codecs for name in codec.unverified_signs})
        undecoded = sum(count for refusal, count in self._refused.items() if refusal is not Refusal.MALFORMED)
        return SourceHealth(
            "failed" if self.listening_fault else "streaming" if is_streaming else "connecting",
            self.listening_fault or advice or refusing,
            bad_frames=max(bad_frames, self._refused[Refusal.MALFORMED]) + undecoded,
            dropped=self._refused[Refusal.FLOOD],
            details={
                **(codecs[0].details if codecs else {}),
                **({"sign_unverified": unverified} if unverified else {}),
                "protocol": self._settings.protocol,
                "senders": len(codecs),
                "refused": {refusal.name.lower(): count for refusal, count in self._refused.items()},
                "last_refusal": self._last_refusal,
                "late_samples": sum(unit.late_samples for unit in self._units.values()),
            },
        )

    def _refuse_malformed(self, reason: str | None) -> None:
        self.refuse(Refusal.MALFORMED, reason or f"it is not valid {self._settings.protocol}")

    def _decode(self) -> bool:
        """The senders take turns at the source's share of the CPU. Gives whether more is waiting."""
        for sender in list(self._busy):
            if not self._share.has_time():
                break
            if sender.decoder.waiting_bytes:
                sender.decoder.decode()
                self._busy[sender] = self._busy.pop(sender)
        self._waiting_bytes = sum(sender.decoder.waiting_bytes for sender in self._busy)
        return self._waiting_bytes > 0

    def _in_order(self, sender: Sender, frames: Frames, now: float) -> list[Frames]:
        if frames.unit is not None and frames.names is None:
            return [frames]  # numbered units count their samples, and the timeline drops what comes late
        numbers = [0] if frames.unit is None else list(dict.fromkeys(frames.unit.tolist()))
        released = []
        for number in numbers:
            name = (frames.names[number] if frames.names else "") or self._senders.id_of(sender)
            if name not in self._units and len(self._units) >= self._settings.max_senders:
                self.refuse(Refusal.SENDERS)
                continue
            own = frames if len(numbers) == 1 else frames.take(np.asarray(frames.unit == number))
            own = replace(own, unit=np.zeros(len(own), np.intp), names=(name,))
            if np.isfinite(own.accel).any():  # one unit may well send its other vectors on other topics
                self._namesakes.hear(name, sender, now)
            released += self._units.setdefault(name, Reordering()).add(own, now)
        return released
