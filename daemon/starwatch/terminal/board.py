"""What a subscriber has heard from one daemon."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import ValidationError

from starwatch.health import faults, stalled_after_s
from starwatch.messages import Health, Info, Part, Snapshot, Status
from starwatch.mqtt.topics import Topics

Message = TypeVar("Message", bound=Part)


class _Newest(Generic[Message]):
    """The last good message on a topic. Only those that are looked at get parsed."""

    def __init__(self, model: type[Message]) -> None:
        self._model = model
        self._unread: tuple[bytes, float] | None = None
        self._message: Message | None = None
        self.received_s = 0.0
        self.is_garbled = False

    def receive(self, payload: bytes, now: float) -> None:
        self._unread = payload, now

    def read(self) -> Message | None:
        if self._unread:
            (payload, received_s), self._unread = self._unread, None
            self.is_garbled = bool(payload)  # an empty one only clears a retained message
            with contextlib.suppress(ValidationError):
                self._message = self._model.model_validate_json(payload)
                self.received_s, self.is_garbled = received_s, False
        return self._message


class Board:
    """The newest snapshot, status, info and health."""

    def __init__(self, prefix: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.topics = topics = Topics(prefix)
        self.changed = asyncio.Event()
        self._snapshot, self._status = _Newest(Snapshot), _Newest(Status)
        self._info, self._health = _Newest(Info), _Newest(Health)
        # The retained topics come first, so that they are known by the time of the first snapshot.
        self._receivers = {
            topics.status: self._status.receive,
            topics.info: self._info.receive,
            topics.health: self._health.receive,
            topics.attitudes: self._snapshot.receive,
        }
        self.filters = tuple(self._receivers)

    def receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        # The daemon never retains a snapshot, so one that a bridge has retained is of unknown age.
        if topic in self._receivers and not (is_retained and topic == self.topics.attitudes):
            self._receivers[topic](payload, self._clock())
            self.changed.set()

    @property
    def snapshot(self) -> Snapshot | None:
        return self._snapshot.read()

    @property
    def info(self) -> Info | None:
        return self._info.read()

    @property
    def health(self) -> Health | None:
        """None if what the broker has retained is from an earlier run."""
        health, snapshot = self._health.read(), self.snapshot
        return None if health and snapshot and health.run != snapshot.run else health

    @property
    def is_online(self) -> bool:
        status = self._status.read()
        return status is not None and status.state == "online"

    @property
    def period_s(self) -> float:
        """The time from one snapshot to the next, or 0 if it is unknown."""
        return 1 / info.rate_hz if (info := self.info) and info.rate_hz else 0.0

    def silence(self) -> str | None:
        """Why no snapshots arrive and what to do about it, or None while they do."""
        snapshot, status = self.snapshot, self._status.read()
        age_s = self._clock() - self._snapshot.received_s
        if status and status.state == "offline":
            return "the daemon is offline. Start it with starwatch run"
        if snapshot and age_s < stalled_after_s(self.period_s):
            return None
        if self._snapshot.is_garbled:
            return f"what arrives on {self.topics.attitudes} is not a snapshot. Check the prefix"
        if snapshot:
            return f"no snapshot has come for {age_s:.0f} s. See the daemon's log"
        if status:
            return "the daemon says that it is online, but no snapshot has come. See its log"
        return f"no daemon has published on {self.topics.prefix}/. Start one, or check the prefix"

    def faults(self) -> list[str]:
        """What the daemon reports of its sources and its other parts."""
        if (health := self.health) is None:
            return []
        report = health.model_dump()
        if not health.mqtt.connected:  # it must have connected since, or this would not have arrived
            report["mqtt"] = {"connected": True, "fault": None}
        return faults(report)
