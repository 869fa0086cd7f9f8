"""The source ``driver = "mqtt"``: the window statistics of other gateways.

They hold durations only and are timed by their arrival, so no gateway's clock matters.
"""

import hashlib
import logging
import math
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from starwatch.config.mqtt import HubSettings
from starwatch.config.root import Config
from starwatch.estimation.means import AGE_S, Means
from starwatch.mqtt.connection import Connection
from starwatch.mqtt.subscription import Listener, Subscription
from starwatch.pipeline.snapshot import SCHEMA
from starwatch.service.inbound.echoes import HOLD_S, Echoes, Verdicts
from starwatch.service.inbound.hub_names import Names
from starwatch_drivers.common.token_bucket import TokenBucket
from starwatch_drivers.samples import Batch, SourceHealth

log = logging.getLogger(__name__)

SUFFIX = "/means"
MAX_MESSAGE_BYTES = 4 << 20
MAX_BYTES_PER_S = 20e6  # more than the most sensors need; parsing that much takes a fifth of a core
MESSAGES_PER_S = 50
MAX_STREAMS = 1024
MAX_STREAMS_PER_GATEWAY = 16
MAX_NAME_LENGTH = 200
SILENT_S = 5.0
FORGET_S = 3600.0
TWIN_S = 2.0
SLOW_IN_A_ROW = 2
SLOW_SHARE = 0.9  # of window.timeout_s; a longer wait leaves too little room for a delay on the way


@dataclass(slots=True)
class _Stream:
    """One run of one gateway."""

    began: float
    heard: float
    rate_limit: TokenBucket
    ids: tuple[str, ...] = ()
    fresh: Means | None = None
    slow: int = 0
    """How many of its messages in a row came so late that its units may have been offline."""
    frame: str | None = None
    """What ``Hub.frame`` is there, if it publishes the whole network too."""
    held_until: float = -math.inf
    verdicts: Verdicts = field(default_factory=Verdicts)
    forgotten: dict[str, float] = field(default_factory=dict)
    """When each unit was forgotten here that the gateway still lists. It is left out until it sends again."""


class HubSource:
    """A ``Source`` that yields no samples. The newest means of each gateway wait here for ``take``."""

    def __init__(self, settings: HubSettings, hub: "Hub") -> None:
        self.name = settings.name or settings.topic
        self._settings = settings
        self._hub = hub
        self._gateways: dict[str, dict[str, _Stream]] = {}
        self._bytes = TokenBucket(per_s=MAX_BYTES_PER_S, burst=2 * MAX_MESSAGE_BYTES, clock=hub.clock)
        self._began = self._hub.clock()
        self._logged: str | None = None
        self._refused = 0
        self._last_refusal: str | None = None
        listener = Listener(self.receive, MAX_MESSAGE_BYTES)
        self._subscription = Subscription(hub.connection, settings.topic, listener)

    async def run(self) -> None:
        self._hub.sources.append(self)
        try:
            await self._subscription.run()
        finally:
            self._hub.sources.remove(self)

    def drain(self, now: float) -> Batch:
        return Batch.empty()

    def take(self) -> Iterator[tuple[Means, float, str]]:
        now = self._hub.clock()
        for gateway, streams in self._gateways.items():
            for stream in streams.values():
                if (means := stream.fresh) is not None and now >= stream.held_until:
                    stream.fresh = None
                    yield self._named(means, gateway, stream), now - stream.heard, gateway

    def forget(self, names: Collection[str]) -> None:
        for gateway, streams in self._gateways.items():
            for stream in streams.values():
                gone = [sensor for sensor in stream.ids if self._known_as(gateway, sensor) in names]
                stream.forgotten |= dict.fromkeys(gone, self._hub.clock())

    def receive(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if not topic.endswith(SUFFIX):  # a wildcard also matches the gateways' other topics
            return
        try:
            if is_retained:
                raise ValueError("it is retained, and so of unknown age")
            self._accept(topic.removesuffix(SUFFIX), payload)
        except ValueError as error:
            self._refused += 1
            self._hub.refused += 1
            if self._last_refusal is None:
                log.warning(
                    "refused a message on %.200s: %.200s. Further ones are only counted", topic, error
                )
            self._last_refusal = f"{topic:.200}: {error!s:.200}"

    def health(self) -> SourceHealth:
        now = self._hub.clock()
        self._drop_ended(now)
        gateways, silent = {}, []
        for gateway, streams in self._gateways.items():
            run, stream = max(streams.items(), key=lambda item: item[1].heard)
            age_s = now - stream.heard
            gateways[gateway] = {"run": run, "age_s": round(age_s, 3), "sensors": len(stream.ids)}
            if age_s > SILENT_S:
                silent.append(gateway)
        fault = self._fault(silent, now)
        if fault and fault != self._logged:
            log.warning("source %s: %s", self.name, fault)
        self._logged = fault
        return SourceHealth(
            state="streaming" if len(silent) < len(gateways) else "connecting",
            fault=self._subscription.fault or fault,
            bad_frames=self._refused,
            reconnects=self._subscription.connection.reconnects,
            details={"gateways": gateways, "last_refusal": self._last_refusal},
        )

    def _fault(self, silent: list[str], now: float) -> str | None:
        if not self._gateways and now - self._began > SILENT_S and self._subscription.settled.is_set():
            return "no gateway is heard. Each needs means = true under [mqtt], and a prefix that topic fits"
        frame = self._hub.frame()
        for gateway, streams in self._gateways.items():
            if any(self._twins(gateway, stream) for stream in streams.values()):
                return f"several gateways publish as {gateway}. Give each its own mqtt.prefix"
            if clash := self._hub.names.clashes.get(gateway):
                return clash
            theirs = max(streams.values(), key=lambda stream: stream.heard).frame
            if frame and theirs and theirs != frame and gateway not in silent:
                return (
                    f"{gateway} publishes the network in another frame than this gateway. "
                    "Give both the same references and declination_deg"
                )
            if gateway not in silent and any(stream.slow >= SLOW_IN_A_ROW for stream in streams.values()):
                return (
                    f"the means of {gateway} come too seldom to keep its units online. "
                    "Raise its solver.rate_hz, or window.timeout_s here"
                )
        if silent:
            return f"no means arrive from {', '.join(silent[:5])}. Check the gateway and its network"
        return None

    def _accept(self, gateway: str, payload: bytes) -> None:
        if len(payload) > MAX_MESSAGE_BYTES or len(gateway) > MAX_NAME_LENGTH:
            raise ValueError("it or its topic is too long")
        if not self._bytes.take(len(payload)):
            raise ValueError("too much is arriving")
        try:
            message = orjson.loads(payload)
        except ValueError:
            raise ValueError("it is not JSON") from None
        match message:
            case {"schema": int(schema), "run": str(run)} if schema == SCHEMA and len(run) <= MAX_NAME_LENGTH:
                pass
            case _:
                raise ValueError(f"it lacks run, or its schema is not {SCHEMA}")
        if run == self._hub.run:  # a hub that is also a gateway hears itself
            return
        now = self._hub.clock()
        stream = self._gateways.get(gateway, {}).get(run)
        if stream and not stream.rate_limit.take():
            raise ValueError(f"over {MESSAGES_PER_S} a second are arriving")
        means = Means.from_message(message)
        # A sensor that a gateway only knows from its config is not that gateway's.
        if (is_absent := np.isnan(means.table[:, AGE_S])).any():
            means = means.take(~is_absent)
        may_echo = message.get("own") is not True
        stream = stream or self._begin(gateway, run, now, may_echo=may_echo)
        if may_echo:
            own = self._hub.echoes.judge(message, stream.verdicts, now, is_held=now < stream.held_until)
            means = means.take(np.flatnonzero([name in own for name in means.ids]))
        else:
            self._hub.echoes.note(message, now)
        stream.frame = message.get("frame") if isinstance(message.get("frame"), str) else None
        is_late = now - stream.heard > SLOW_SHARE * self._hub.config.window.timeout_s
        stream.slow = stream.slow + 1 if is_late else 0
        gone = set(stream.ids).difference(means.ids) if stream.ids != means.ids and not may_echo else ()
        stream.heard, stream.ids, stream.fresh = now, means.ids, means
        # The gateway has forgotten these, and they would otherwise stay here for ever.
        names = filter(None, (self._known_as(gateway, sensor) for sensor in gone))
        if removed := sorted(name for name in names if name not in self._hub.kept):
            self._hub.on_removed(removed)

    def _known_as(self, gateway: str, sensor: str) -> str | None:
        return self._hub.names.known_as(gateway, self._prefix_of(gateway) + sensor)

    def _prefix_of(self, gateway: str) -> str:
        return self._settings.prefix.replace("{gateway}", gateway)

    def _begin(self, gateway: str, run: str, now: float, *, may_echo: bool) -> _Stream:
        if sum(map(len, self._gateways.values())) >= MAX_STREAMS:
            raise ValueError(f"over {MAX_STREAMS} gateways are publishing")
        if len(self._gateways.get(gateway, ())) >= MAX_STREAMS_PER_GATEWAY:
            raise ValueError(f"over {MAX_STREAMS_PER_GATEWAY} runs are publishing under this prefix")
        log.info("gateway %s is heard, in its run %s", gateway, run)
        stream = _Stream(
            now, now, TokenBucket(per_s=MESSAGES_PER_S, burst=2 * MESSAGES_PER_S, clock=self._hub.clock)
        )
        if may_echo:
            stream.held_until = now + HOLD_S
        self._gateways.setdefault(gateway, {})[run] = stream
        return stream

    def _twins(self, gateway: str, stream: _Stream) -> list[_Stream]:
        """Earlier runs under the same prefix that go on beside this one, and so were not merely restarted."""
        since = max(stream.began, stream.heard - TWIN_S)
        return [s for s in self._gateways[gateway].values() if s.began < stream.began and s.heard > since]

    def _named(self, means: Means, gateway: str, stream: _Stream) -> Means:
        taken = {name for twin in self._twins(gateway, stream) for name in twin.ids}
        if stream.forgotten:
            sampled = dict(zip(means.ids, stream.heard - means.table[:, AGE_S], strict=True))
            stream.forgotten = {
                name: t for name, t in stream.forgotten.items() if not sampled.get(name, math.inf) > t
            }
            taken.update(stream.forgotten)
        prefix = self._prefix_of(gateway)
        names = [None if name in taken else self._hub.names.of(gateway, prefix + name) for name in means.ids]
        if None in names:
            means = means.take(np.flatnonzero([name is not None for name in names]))
        return means.renamed([name for name in names if name])

    def _drop_ended(self, now: float) -> None:
        """Drop ended runs. A gateway's last one stays for a while, so that its silence is reported."""
        is_crowded = len(self._gateways) > MAX_STREAMS / 2
        for gateway, streams in list(self._gateways.items()):
            newest = max(stream.heard for stream in streams.values())
            if now - newest > (SILENT_S if is_crowded else FORGET_S):
                del self._gateways[gateway]
            for run in [run for run, s in streams.items() if s.heard < min(newest, now - SILENT_S)]:
                del streams[run]


class Hub:
    """Makes the sources, and keeps their sensors' names apart."""

    def __init__(
        self,
        connection: Connection,
        *,
        run: str,
        config: Config,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.clock = clock
        self.config = config
        self.connection = connection
        self.run = run
        self.names = Names()
        self.echoes = Echoes()
        self.sources: list[HubSource] = []
        self.kept: Collection[str] = ()
        """The units that stay when their gateway forgets them."""
        self.on_removed: Callable[[list[str]], None] = lambda names: None
        """It is told the others."""
        self.on_replaced: Callable[[list[str]], None] = lambda names: None
        """It is told the names that units of this daemon's own have taken from other gateways' units."""
        self.refused = 0

    def source(self, settings: HubSettings) -> HubSource:
        return HubSource(settings, self)

    def reserve(self, ids: tuple[str, ...]) -> None:
        """These are units of this daemon's own."""
        if taken := self.names.reserve(ids):
            self.on_replaced(taken)

    def forget(self, names: Collection[str]) -> None:
        gone = set(names)
        for source in self.sources:
            source.forget(gone)
        self.names.release(gone)

    def own_means(self, means: Means, header: dict[str, Any]) -> dict[str, Any]:
        """The message for other gateways. Units heard from them are left out, or they would echo for ever."""
        own = means.take(np.flatnonzero([self.names.is_own(name) for name in means.ids]))
        message = header | {"own": True, "frame": self.frame()} | own.to_message()
        self.echoes.note(message, self.clock())
        return message

    def frame(self) -> str | None:
        """A digest of what fixes the published frame, equal on all peers that agree on it.

        None unless this daemon both sends and hears means, and has heard every reference.
        """
        config = self.config
        if not (config.mqtt.means and self.sources):
            return None
        references = [
            (self.names.origin(name, config.mqtt.prefix), sensor.reference.unit())
            for name, sensor in config.sensors.items()
            if sensor.reference
        ]
        if any(origin is None for origin, _ in references):
            return None
        # q and -q are one attitude, and their outer products are equal.
        stated = sorted((origin, (np.outer(q, q).round(6) + 0.0).tolist()) for origin, q in references)
        return hashlib.sha256(orjson.dumps(stated or config.field.declination_deg)).hexdigest()[:16]

    def take(self) -> Iterator[tuple[Means, float, str]]:
        """The new means under their names here, each with the seconds since it arrived, and its gateway."""
        for source in self.sources:
            yield from source.take()
