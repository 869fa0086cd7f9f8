"""What the network sources share: a decoder for each sender, and the limits.

What is decoded goes to ``Units``, which says whose it is, and then to ``Freshness``, which says if it is new.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from enum import Enum
from itertools import groupby, pairwise
from typing import NoReturn

import numpy as np

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.codecs.packets import Packet
from starwatch_drivers.common.wording import printable
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.live.cpu_share import CpuShare
from starwatch_drivers.live.decoder import Decoder, Receipt
from starwatch_drivers.live.frame_source import Changes, FrameSource
from starwatch_drivers.live.network.senders import MAX_MESSAGE_BYTES, Origin, Sender, Senders
from starwatch_drivers.live.network.units import GIVE_WAY_S, Unit, Units
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import SensorHealth, SourceHealth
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
    SENDERS = "there are too many senders or ids; forget some, or raise max_senders"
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
        self._units = Units(
            limit=settings.max_senders, rate_hz=settings.rate_hz, is_kept=lambda name: self.is_kept(name)
        )
        self._heard: dict[Unit, None] = {}
        """The units that have frames to take."""
        self._refused: Counter[Refusal] = Counter()
        self._last_refusal: str | None = None
        self._refused_s = self._sampled_s = self._full_s = -math.inf

    def receive(self, packet: Packet, origin: Origin) -> Receipt | Refusal:
        if len(packet.data) > MAX_MESSAGE_BYTES:
            return self.refuse(Refusal.OVERSIZED)
        if (
            sender := self._senders.hear(origin._replace(wanted_id=origin.wanted_id[:MAX_ID_LENGTH]))
        ) is None:
            return self.refuse(Refusal.SENDERS)
        if self._waiting_bytes > MAX_WAITING_BYTES or not sender.may_send(len(packet.data)):
            return self.refuse(Refusal.FLOOD)
        self._waiting_bytes += len(packet.data)
        self._busy[sender] = None
        receipt = sender.decoder.add_packet(packet, self._refuse_malformed)
        if sender.decoder.is_behind:
            self.hurry()
        return receipt

    async def finds_room(self, receipt: Receipt, origin: Origin) -> bool:
        """Wait until what was just received is decoded. Gives whether all its units are admitted."""
        sender, found = self._senders.all[origin.key], asyncio.get_running_loop().create_future()

        def answer() -> None:
            self._sort(sender)
            if not found.done():  # its client may have left
                found.set_result(not sender.was_turned_away)
            sender.was_turned_away = False

        receipt.on_done = answer
        self.hurry()
        return bool(await found)

    def refuse(self, refusal: Refusal, reason: str | None = None, *, count: int = 1) -> Refusal:
        """Count it. Only the first of each kind is logged, so that no sender can fill the log."""
        self._last_refusal, self._refused_s = printable(reason or refusal.value), self._clock()
        if refusal is Refusal.SENDERS:
            self._full_s = self._refused_s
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
        now, began_s, taken = self._clock(), time.thread_time(), list[tuple[str, Frames]]()
        named: list[Frames] = []
        for sender in list(self._busy):
            self._sort(sender, named)
            if failure := sender.decoder.failure:
                sender.decoder.failure = None
                self.faults.report(f"unexpected {type(failure).__name__} in the codec", failure)
            if not sender.decoder.waiting_bytes:
                del self._busy[sender]
        for unit in self._heard:
            taken += [(unit.id, frames) for frames in unit.freshness.due(now)]
            if unit.freshness.has_changed_clock:
                unit.freshness.has_changed_clock = False
                self._units.changes.changed_clock.append(unit.id)
        self._heard = {unit: None for unit in self._heard if unit.freshness.is_waiting}
        self._units.form_convoys(now)
        named += _named(taken)
        self._share.spend(time.thread_time() - began_s)
        return named

    def take_changes(self) -> Changes | None:
        if self._units.changes == Changes():
            return None
        changes, self._units.changes = self._units.changes, Changes()
        if changes.gave_way:
            self._full_s = -math.inf
        return changes

    def forget(self, ids: Collection[str]) -> None:
        if not self._units.all.keys().isdisjoint(ids):
            self._full_s = -math.inf
        self._units.forget(ids)
        for sender in self._senders.all.values():
            sender.decoder.codec.forget(ids)
        self._heard = {unit: None for unit in self._heard if unit.id not in ids}

    def stated_signs(self, ids: Callable[[], Iterable[str]]) -> dict[str, Sign]:
        if self._settings.protocol != "sensor-logger":
            return super().stated_signs(ids)
        units = self._units.all
        return {name: "either" if units[name].has_open_sign else "fixed" for name in ids() if name in units}

    def note_samples(self) -> None:
        if self._clock() - self._sampled_s > QUIET_S:
            log.info("source %s: streaming", self.name)
        self._sampled_s = self._clock()

    def health(self) -> SourceHealth:
        self._senders.forget_the_quiet()
        now, senders = self._clock(), self._senders.all.values()
        codecs = [sender.decoder.codec for sender in senders if now - sender.heard_s < QUIET_S]
        is_streaming = now - self._sampled_s < QUIET_S
        advice = self._units.fault(now) or next(filter(None, (codec.advice for codec in codecs)), None)
        for line in filter(None, [advice, *(codec.remark for codec in codecs)]):
            self.faults.report(line)
        # While units are heard, a stranger's messages are only counted, or anyone could raise a fault.
        # Once ``keys`` has given samples, what lacks them is a stranger's, however slow the units are.
        is_heard = is_streaming or bool(self._settings.json_keys and math.isfinite(self._sampled_s))
        is_refusing = not is_heard and now - self._refused_s < QUIET_S
        refusing = f"messages arrive but are refused, since {self._last_refusal}" if is_refusing else None
        if now - self._full_s < GIVE_WAY_S:
            refusing = f"a new unit is refused, since {Refusal.SENDERS.value}"
        dropped = {name: unit.freshness.dropped for name, unit in self._units.all.items()}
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
            sensors={name: SensorHealth(duplicates=count) for name, count in dropped.items() if count},
            details={
                **(codecs[0].details if codecs else {}),
                **({"sign_unverified": unverified} if unverified else {}),
                "protocol": self._settings.protocol,
                "senders": len(codecs),
                "refused": {refusal.name.lower(): count for refusal, count in self._refused.items()},
                "last_refusal": self._last_refusal,
                "late_samples": self._units.past_dropped + sum(dropped.values()),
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

    def _sort(self, sender: Sender, passed: list[Frames] | None = None) -> None:
        """Give what a sender's decoder holds to its units, or to ``passed`` if it needs no judging."""
        now, units = self._clock(), self._units
        for frames in _joined(sender.decoder.take_frames()):
            if frames.unit is not None and frames.names is None:
                units.limit = MAX_SENSORS  # one receiver may forward thousands of numbered units
                if passed is not None:
                    plain, frames = units.sift(sender.origin, frames, now)
                    passed += [plain] if plain else []
            for name, own in _by_name(frames) if frames else ():
                if unit := units.add(sender.origin, name, own, now):
                    self._heard[unit] = None
                    unit.has_open_sign = name in sender.decoder.codec.unverified_signs
                else:
                    sender.was_turned_away = True
                    self.refuse(Refusal.SENDERS)
            # A codec has room for twice the names that a source may have, so this is seldom needed.
            if frames.names and len(frames.names) > units.limit:
                sender.decoder.codec.forget([name for name in frames.names if not units.is_wanted(name)])


def _joined(parts: list[Frames]) -> list[Frames]:
    """A stream of numbered units is decoded in slices. As one, each unit costs its time only once."""
    numbers = [part.unit for part in parts if part.unit is not None and part.names is None]
    if len(parts) < 2 or len(numbers) < len(parts) or len({part.clock for part in parts}) > 1:
        return parts
    return [replace(Frames.join(parts), unit=np.concatenate(numbers))]


def _by_name(frames: Frames) -> Iterator[tuple[str, Frames]]:
    """Each unit's name, which is empty if it has none, and its frames."""
    if frames.unit is None:
        yield "", frames
        return
    starts, numbers = [0], frames.unit
    if len(numbers) > 1 and (numbers != numbers[0]).any():
        order = numbers.argsort(kind="stable")
        numbers, frames = numbers[order], frames.take(order)
        starts += (np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist()
    for start, end in pairwise([*starts, len(frames)]):
        number = int(numbers[start])
        name = frames.names[number] if frames.names else str(number)
        yield name, frames.take(slice(start, end)) if len(starts) > 1 else frames


def _named(parts: list[tuple[str, Frames]]) -> Iterator[Frames]:
    """Units' frames under their ids. Neighbours on one clock are joined, which saves the intake time."""
    for _, alike in groupby(parts, key=lambda part: part[1].clock):
        names, frames = zip(*alike, strict=True)
        unit = np.arange(len(names)).repeat([len(one) for one in frames])
        yield replace(Frames.join(frames), unit=unit, names=names)
