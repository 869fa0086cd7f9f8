"""Which unit a sample from the network belongs to. This is the only place that decides it.

A sender *wants* an id: the one in its message, or else the one that its source gives. Each id has one holder.

- An id from a message is the unit's own word, so it follows the unit to any new sender.
- Any other id passes on only within one address, once its holder has gone.
- A sender that cannot have its id gets a spare one. So does one that takes turns with the holder.
- Senders that deliver the very same samples are relays of one unit.
- When there is no room, the id that has been silent longest gives way.
"""

import itertools
import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field

import numpy as np

from starwatch_drivers.codecs.base import Clock, Frames
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.live.frame_source import Changes
from starwatch_drivers.live.network.convoy import CONVOY_LASTS_S, FEWEST_MEMBERS, Convoy, Member, Passed
from starwatch_drivers.live.network.freshness import CHANGE_BATCHES, Freshness, is_stamped
from starwatch_drivers.live.network.senders import Origin
from starwatch_drivers.live.network.two_poses import TwoPoses

HANDOVER_S = 2.0
"""How long a holder must be quiet before another at its address gets its id, as when it has rebooted."""
CLASH_S = 10.0
"""Senders that take turns less often than this may be one unit that moves between two networks."""
SLOW_TURN = 2
"""Unless one of them has sent only so many messages in its turn, as slow units do."""
GIVE_WAY_S = 60.0
"""An id that has been silent for less keeps its place."""
HOPPING_AFTER, HOPPING_MESSAGES = 8, 3
"""After so many sockets in a row that sent once, a socket may send so often and still be one of them, since
the kernel hands out a port again by chance."""
MAX_VISITS = 32


@dataclass(slots=True, eq=False)
class _Visit:
    """One sender's part in a unit."""

    origin: Origin
    heard_s: float
    messages: int = 0
    is_relay: bool = False
    returns: int = 0
    """Its messages since it lost the id, while they may only be datagrams that were delayed."""


@dataclass(slots=True, eq=False)
class Unit:
    id: str
    wanted_id: str
    freshness: Freshness
    holder: _Visit
    began_s: float
    heard_s: float
    is_twin: bool = False
    """Whether it has a spare id because another unit names the same one."""
    poses: TwoPoses = field(default_factory=TwoPoses)
    visits: dict[Hashable, _Visit] = field(default_factory=dict)
    """The newest, by their senders' keys."""
    hops: int = 0
    """How many of its holders in a row sent only once."""
    passed_s: float = -math.inf
    """When it last got another holder."""
    has_open_sign: bool = False
    """Whether its acceleration comes in both signs, and nothing has settled which."""
    mixed_s: float = -math.inf
    """When it turned out to have had another unit's samples."""

    def is_active_twin(self, now: float) -> bool:
        return self.is_twin and now - self.holder.heard_s < GIVE_WAY_S

    def is_one_off(self, visit: _Visit) -> bool:
        """A script may open a new socket for each datagram."""
        return visit.messages <= (HOPPING_MESSAGES if self.hops >= HOPPING_AFTER else 1)

    def is_free_for(self, origin: Origin, now: float) -> bool:
        holder = self.holder
        has_gone = self.is_one_off(holder) or now - holder.heard_s > HANDOVER_S
        return has_gone and holder.origin.address == origin.address

    def turn_before(self, origin: Origin, now: float) -> _Visit | None:
        """The visit with which this sender held the id just before its holder, if it did."""
        visit = self.visits.get(origin.key)
        if origin.address != self.holder.origin.address:
            there = (one for one in reversed(self.visits.values()) if one.origin.address == origin.address)
            visit = visit or next(there, None)
        elif visit and self.hops >= HOPPING_AFTER and visit.messages < HOPPING_MESSAGES:
            return None
        is_slow = self.holder.messages <= SLOW_TURN and self.hops < SLOW_TURN
        return visit if visit and (now - visit.heard_s < CLASH_S or is_slow) else None

    def hear(self, origin: Origin, frames: Frames, now: float) -> None:
        """A repeat, or an old message by itself, does not show that its sender is still there."""
        holder, is_holder = self.holder, self.holder.origin.key == origin.key
        on_its_clock = self.freshness.add(frames, now)
        for part in on_its_clock:
            self.poses.hear(part, now)
        if is_holder and (on_its_clock or not self.freshness.has_seen(frames)):
            holder.messages += 1
            if now - holder.heard_s <= HANDOVER_S or (on_its_clock and not self.freshness.is_delayed):
                holder.heard_s = now

    def catch_up(self, passed: Passed) -> None:
        """Hear of its holder's frames that a convoy has passed on."""
        self.freshness.add(passed.frames, passed.heard_s)
        self.freshness.due(math.inf)
        self.poses.count_messages(passed.messages)
        self.holder.messages += passed.messages
        self.heard_s = self.holder.heard_s = passed.heard_s

    def visit_of(self, origin: Origin, now: float) -> _Visit:
        visit = self.visits.pop(origin.key, _Visit(origin, now))
        self.visits[origin.key] = visit
        if len(self.visits) > MAX_VISITS:
            del self.visits[next(iter(self.visits))]
        return visit

    def pass_to(self, origin: Origin, now: float) -> None:
        if self.holder.origin.address == origin.address and self.is_one_off(self.holder):
            self.hops += 1
        else:
            self.hops = 0
            self.freshness.reconnect()
        self.holder, self.passed_s = self.visit_of(origin, now), now
        self.holder.heard_s = now


class Units:
    """The units of one source. ``is_kept`` says which ids never give way."""

    def __init__(self, *, limit: int, rate_hz: float | None, is_kept: Callable[[str], bool]) -> None:
        self.all: dict[str, Unit] = {}
        self.changes = Changes()
        self.past_dropped = 0
        """Samples that were dropped of units that are forgotten."""
        self.limit, self._rate_hz, self._is_kept = limit, rate_hz, is_kept
        self._wanting: dict[str, list[Unit]] = {}
        """By the id that they want."""
        self._convoys: dict[Hashable, Convoy] = {}
        """By their senders' keys."""
        self._convoy_of: dict[str, Convoy] = {}
        self._newest: dict[str, Frames] = {}
        """Of the numbered units that were heard since the convoys were formed, and may join the next."""
        self._formed_s = -math.inf

    def sift(self, origin: Origin, frames: Frames, now: float) -> tuple[Frames | None, Frames]:
        """Of numbered units: the frames that need no judging, under their ids, and those for ``add``."""
        convoy = self._convoys.get(origin.key)
        return convoy.sift(frames, now) if convoy else (None, frames)

    def form_convoys(self, now: float) -> None:
        """If it is time. Call it when the units' frames have been taken."""
        if now - self._formed_s < CONVOY_LASTS_S:
            return
        for convoy in self._convoys.values():
            for passed in convoy.disband():
                self.all[passed.name].catch_up(passed)
                self._newest[passed.name] = passed.frames
        members: dict[tuple[Hashable, Clock], list[Member]] = {}
        for name, frames in self._newest.items():
            unit = self.all.get(name)
            is_undisputed = unit and self._wanting.get(name) == [unit] and not unit.holder.returns
            if unit and is_undisputed and (count := unit.freshness.newest_count(frames.clock)) is not None:
                member = Member(int(name), count, (frames.accel[-1], frames.mag[-1]))
                members.setdefault((unit.holder.origin.key, frames.clock), []).append(member)
        self._convoys, self._convoy_of, self._newest, self._formed_s = {}, {}, {}, now
        for (key, clock), together in members.items():
            if len(together) >= FEWEST_MEMBERS and key not in self._convoys:
                convoy = self._convoys[key] = Convoy(clock, together)
                self._convoy_of |= dict.fromkeys(convoy.names, convoy)

    def add(self, origin: Origin, name: str, frames: Frames, now: float) -> Unit | None:
        """Give frames that bear this name, or none, to their unit. None if there is no room for it."""
        self._leave_convoy(name or origin.wanted_id)
        if frames.unit is not None and frames.names is None:
            self._newest[name] = frames
        family = self._wanting.get(name or origin.wanted_id, [])
        unit = (
            self._known(family, origin, name, frames, now)
            or self._claimed(family, origin, name, frames, now)
            or self._begin(origin, name, now)
        )
        if unit is None:
            return None
        unit.heard_s = now
        visit = unit.visits.get(origin.key)
        if visit and visit.returns:
            unit.freshness.dropped += len(frames)  # it is old, or another unit's
        else:
            unit.hear(origin, frames, now)
        return unit

    def forget(self, ids: Collection[str]) -> None:
        for name in ids:
            self._leave_convoy(name)
        for unit in [self.all.pop(name) for name in ids if name in self.all]:
            self.past_dropped += unit.freshness.dropped
            self._wanting[unit.wanted_id].remove(unit)
            if not self._wanting[unit.wanted_id]:
                del self._wanting[unit.wanted_id]

    def is_wanted(self, name: str) -> bool:
        return name in self._wanting

    def fault(self, now: float) -> str | None:
        return next(filter(None, (_fault_of(unit, now) for unit in self.all.values())), None)

    def _leave_convoy(self, name: str) -> None:
        if (convoy := self._convoy_of.pop(name, None)) and (passed := convoy.leave(name)):
            self.all[name].catch_up(passed)

    def _known(
        self, family: list[Unit], origin: Origin, name: str, frames: Frames, now: float
    ) -> Unit | None:
        """The unit that these frames belong to as things stand."""
        for unit in family:
            if unit.holder.origin.key == origin.key:
                return unit
        for unit in family:
            visit = unit.visits.get(origin.key)
            if visit and visit.is_relay:
                if now - unit.holder.heard_s > HANDOVER_S:
                    unit.holder = unit.visit_of(origin, now)
                return unit
            if (name or unit.holder.origin.address == origin.address) and unit.freshness.has_seen(frames):
                if not unit.is_one_off(unit.holder) and not visit:
                    unit.freshness.reconnect()
                if name and now - unit.holder.heard_s <= HANDOVER_S and not unit.hops:
                    unit.holder.is_relay = unit.visit_of(origin, now).is_relay = True
                return unit
        # One unit may well send its other vectors on other topics.
        return family[0] if name and family and not np.isfinite(frames.accel).any() else None

    def _claimed(
        self, family: list[Unit], origin: Origin, name: str, frames: Frames, now: float
    ) -> Unit | None:
        """The unit whose id this sender may take, or take back."""
        for unit in family:
            if visit := unit.visits.get(origin.key):
                is_live = not is_stamped(frames) or unit.freshness.is_next(frames, now)
                visit.returns = 0 if is_live else (visit.returns + 1) % CHANGE_BATCHES
                if visit.returns:
                    return unit
                if unit.turn_before(origin, now):
                    return self._part(unit, visit, origin, name, now)
        for unit in family:
            if unit.is_free_for(origin, now):
                unit.pass_to(origin, now)
                return unit
        if not name:
            for unit in family:
                # A steady sender was taken for the next socket of a script, which has now come back.
                is_taken = unit.hops >= HOPPING_AFTER and now - unit.passed_s < GIVE_WAY_S
                if is_taken and unit.holder.origin.address == origin.address:
                    unit.mixed_s, unit.hops = now, 0
            return None
        if name not in self.all or any(one.is_active_twin(now) for one in family):
            return None
        unit = self.all[name]
        if visit := unit.turn_before(origin, now):
            return self._part(unit, visit, origin, name, now)
        unit.pass_to(origin, now)
        return unit

    def _part(self, unit: Unit, earlier: _Visit, origin: Origin, name: str, now: float) -> Unit | None:
        """Two senders take turns at one id. The earlier keeps it, unless it had hardly begun."""
        later = unit.holder
        if not name and unit.is_one_off(earlier):
            del unit.visits[earlier.origin.key]
            if now - unit.began_s < CLASH_S and not self._is_kept(unit.id):
                self.changes.changed_hands.append(unit.id)
                self.past_dropped += unit.freshness.dropped
                unit.freshness = Freshness(self._rate_hz)
            else:
                unit.mixed_s = now
            return None
        unit.visits.pop(later.origin.key, None)
        unit.holder = unit.visit_of(origin, now)
        unit.holder.heard_s = now
        if spare := self._begin(later.origin, name, now):
            spare.holder.messages = later.messages
        if not (spare and spare.is_twin):  # which is a fault by itself
            unit.mixed_s = now
        return unit

    def _begin(self, origin: Origin, name: str, now: float) -> Unit | None:
        if len(self.all) >= self.limit and not self._make_room(now):
            return None
        wanted = name or origin.wanted_id
        spare = f"{name}@{origin.place}" if name else origin.spare_id
        ids = itertools.chain([wanted, spare], (f"{spare} ({n})" for n in itertools.count(2)))
        free = next(one for one in (one[-MAX_ID_LENGTH:] for one in ids) if one not in self.all)
        visit = _Visit(origin, now)
        unit = Unit(
            free, wanted, Freshness(self._rate_hz), visit, now, now, is_twin=bool(name) and free != wanted
        )
        self.all[free], unit.visits[origin.key] = unit, visit
        self._wanting.setdefault(wanted, []).append(unit)
        return unit

    def _make_room(self, now: float) -> bool:
        silent = [
            (unit.heard_s, unit.id)
            for unit in self.all.values()
            if now - unit.heard_s > GIVE_WAY_S and not self._is_kept(unit.id)
        ]
        if silent:
            self.forget([name := min(silent)[1]])
            self.changes.gave_way.append(name)
        return bool(silent)


def _fault_of(unit: Unit, now: float) -> str | None:
    is_shared = now - max(unit.mixed_s, unit.poses.seen_s) < CLASH_S or unit.freshness.has_two_clocks(now)
    if unit.is_active_twin(now):
        return (
            f"two senders use the id {quoted(unit.wanted_id)}, so one is called {quoted(unit.id)}. "
            "Give each its own"
        )
    if is_shared:
        return f"two senders use the id {quoted(unit.id)}, so its attitude may be wrong. Give each its own"
    if unit.freshness.sends_nothing_new(now):
        return (
            f"unit {quoted(unit.id)} sends only samples that came before, or whose times jump about, so they "
            "are dropped. Check its clock, and that it plays no recording in a loop"
        )
    return None
