"""All the sources of a config, run together."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NoReturn, Self

from starwatch_drivers.errors import InputError
from starwatch_drivers.live.fault_log import TOO_MANY_SENSORS, FaultLog
from starwatch_drivers.live.frame_source import FrameSource
from starwatch_drivers.live.intake import Intake
from starwatch_drivers.live.owners import Owners
from starwatch_drivers.live.registry import DRIVERS
from starwatch_drivers.live.shared import LiveLimits, Shared
from starwatch_drivers.quantities.accel_sign import Sign, SignFacts
from starwatch_drivers.samples import Batch, Source, SourceHealth

__all__ = ["SourceGroup"]

COLLECT_EVERY_S = 0.25
"""Frames are timed this often even if nobody drains them, since watchdogs wait for samples."""
OPEN_WAIT_S = 0.3
INTAKE = 0
"""The number under which the intake's batches reach ``Owners``. Sources are numbered from 1."""
IDS_NAMED = 5


@dataclass(slots=True, eq=False)
class _Member:
    number: int
    name: str
    settings: Any
    source: Source | FrameSource
    task: asyncio.Task[None] = field(init=False)
    faults: FaultLog = field(init=False)
    crash: str | None = None


class SourceGroup:
    """Runs sources and merges their samples. One that fails never stops another.

    ``factories`` maps each ``driver`` that is not in the registry to what builds its source.
    """

    def __init__(
        self,
        *,
        factories: Mapping[str, Callable[[Any], Source | FrameSource]] | None = None,
        limits: LiveLimits = LiveLimits(),  # noqa: B008
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.kept: Collection[str] = ()
        """The ids that never give way to others."""
        self.on_removed: Callable[[list[str]], None] = lambda ids: None
        """It is told the ids that gave way, before any later sample is drained."""
        self.on_replaced: Callable[[list[str]], None] = lambda ids: None
        """The same for the ids that are now other units'."""
        self._factories, self._shared, self._clock = factories or {}, Shared(limits, clock), clock
        self._members: list[_Member] = []
        self._numbers = itertools.count(INTAKE + 1)
        self._intake, self._owners = Intake(limits), Owners()
        self._frame_sources: dict[_Member, FrameSource] = {}
        self._batch_sources: dict[_Member, Source] = {}
        self._began: float | None = None
        self._collected_s = 0.0
        self._collector: asyncio.Task[NoReturn] | None = None

    async def __aenter__(self) -> Self:
        self._collector = asyncio.create_task(self._keep_collecting())
        return self

    async def __aexit__(self, *_: object) -> None:
        await _end([member.task for member in self._members] + ([self._collector] if self._collector else []))

    def now(self) -> float:
        """Monotonic seconds since the first ``configure``."""
        return 0.0 if self._began is None else self._clock() - self._began

    @property
    def finished(self) -> bool:
        """Whether every source is a replay that has ended."""
        return bool(self._members) and all(
            member.task.done() and not member.task.cancelled() and not member.crash
            for member in self._members
        )

    async def configure(self, settings: Iterable[Any]) -> None:
        """Run these sources from now on. Unchanged ones go on. After InputError nothing has changed."""
        leaving, order, fresh = list(self._members), [], []
        for one in settings:
            if same := next((member for member in leaving if member.settings == one), None):
                leaving.remove(same)
            else:
                fresh.append(same := _Member(next(self._numbers), "", one, await self._build(one)))
            order.append(same)
        # A port must be closed before it is opened with other settings.
        await _end([member.task for member in leaving])
        for member in leaving:
            self._owners.release(member.number)
            self._batch_sources.pop(member, None)
            if self._frame_sources.pop(member, None):
                self._intake.remove(member.number)
        now = self.now()
        self._began = self._clock() if self._began is None else self._began
        self._members = order
        for member in fresh:
            self._start(member, now)
        # Opening a port discards its input, so whoever is told that we run should find it open.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(OPEN_WAIT_S):
                for source in self._frame_sources.values():
                    await source.settle()

    def drain(self, now: float) -> Batch:
        """The samples since the last call. The ports are read now, so none waits for the next."""
        if self._collector and self._collector.done() and not self._collector.cancelled():
            self._collector.result()
        self._collect(now)
        batches = []
        if len(batch := self._intake.take()):
            batches.append(self._owners.admit(batch, INTAKE, self._intake.slots.source_of[batch.sensor], now))
        for member, source in self._batch_sources.items():
            if len(batch := _drained(member, source, now)):
                batches.append(self._owners.admit(batch, member.number, member.number, now))
        if replaced := self._owners.take_changed_hands():
            self.on_replaced(replaced)
        return Batch.join(
            [replace(b, ids=self._owners.ids) for b in batches] if len(batches) > 1 else batches
        )

    def read_ports(self) -> None:
        """Empty the system's buffers, for a caller that keeps the event loop from doing so."""
        for source in self._frame_sources.values():
            source.gather()

    def forget(self, ids: Collection[str]) -> None:
        """Drop what is known of these units. One that sends again is new."""
        self._intake.forget(gone := set(ids))
        self._owners.forget(gone)

    def go_by(self, facts: SignFacts) -> None:
        """Tell the replays, which go on playing. Call it after ``configure``."""
        for source in self._batch_sources.values():
            if signs := getattr(source, "signs", None):
                signs.go_by(facts)

    def stated_signs(self) -> dict[str, Sign]:
        """What each unit's format says of the sign of its acceleration, if anything."""
        stated: dict[str, Sign] = {}
        for source in self._batch_sources.values():
            stated |= signs.stated if (signs := getattr(source, "signs", None)) else {}
        for member, frame_source in self._frame_sources.items():
            stated |= frame_source.stated_signs(partial(self._owners.ids_of, member.number))
        return stated

    def drivers(self) -> dict[str, str]:
        """The driver of each source, by the name that ``health`` gives it."""
        return {member.name: member.settings.driver for member in self._members}

    def health(self) -> dict[str, SourceHealth]:
        now = self.now()
        timed, clashes = self._intake.health(now), self._clashes(now)
        reports = {}
        for member in self._members:
            report = timed.get(member.number) or replace(member.source.health())
            # The figures under an id are those of the source whose samples are used.
            report.sensors = {
                name: sensor
                for name, sensor in report.sensors.items()
                if self._owners.is_free_for(member.number, name)
            }
            if member.crash:
                report.state, report.fault = "failed", member.crash
            elif clash := clashes.get(member.number):
                report.fault = clash
                member.faults.report(clash)
            else:
                member.faults.clear()
            reports[member.name] = report
        return reports

    async def _build(self, settings: Any) -> Source | FrameSource:
        if settings.driver in self._factories:
            return self._factories[settings.driver](settings)
        if settings.driver not in DRIVERS:
            raise InputError(f"sources: driver {settings.driver!r} cannot be used here; remove that source")
        return await DRIVERS[settings.driver].build(settings, self._shared)

    def _start(self, member: _Member, now: float) -> None:
        source, taken = member.source, {other.name for other in self._members}
        names = itertools.chain([source.name], (f"{source.name} ({n})" for n in itertools.count(2)))
        member.name = next(name for name in names if name not in taken)
        member.faults = FaultLog(member.name)
        if isinstance(source, FrameSource):
            self._frame_sources[member] = source
            source.is_kept = lambda name: name in self.kept
            self._intake.add(member.number, source)
        else:
            self._batch_sources[member] = source
            if begin := getattr(source, "begin", None):
                begin(now)
        member.task = asyncio.create_task(_run(member), name=f"source {member.name}")

    def _collect(self, now: float) -> None:
        self._collected_s = self.now()
        for number, changes in self._intake.collect(now).items():
            # What a source only claims is another source's unit, and stays.
            if removed := [name for name in changes.gave_way if self._owners.is_free_for(number, name)]:
                self._owners.forget(set(removed))
                self.on_removed(removed)
            if replaced := [name for name in changes.changed_hands if self._owners.is_free_for(number, name)]:
                self.on_replaced(replaced)

    async def _keep_collecting(self) -> NoReturn:
        while True:
            await asyncio.sleep(max(self._collected_s + COLLECT_EVERY_S - self.now(), 0))
            if self.now() - self._collected_s >= COLLECT_EVERY_S:
                self._collect(self.now())

    def _clashes(self, now: float) -> dict[int, str]:
        """The fault of each source whose samples are being refused."""
        names = {member.number: member.name for member in self._members}
        shared: dict[tuple[int, int], list[str]] = {}
        faults = {}
        for source, sensor, owner in self._owners.refusals(now):
            if sensor is None:
                faults[source] = TOO_MANY_SENSORS
            elif owner in names:
                shared.setdefault((source, owner), []).append(sensor)
        for (source, owner), sensors in shared.items():
            listed = ", ".join(sorted(sensors)[:IDS_NAMED]) + " and more" * (len(sensors) > IDS_NAMED)
            faults[source] = (
                f"sensor id {listed} is also claimed by source {names[owner]}, so these samples are ignored; "
                "give each unit its own number, or each source its own sensor"
            )
        return faults


async def _run(member: _Member) -> None:
    try:
        await member.source.run()
    except Exception as error:
        _crashed(member, error)


def _drained(member: _Member, source: Source, now: float) -> Batch:
    if not member.crash:
        try:
            return source.drain(now)
        except Exception as error:
            _crashed(member, error)
            member.task.cancel()
    return Batch.empty()


def _crashed(member: _Member, error: Exception) -> None:
    if isinstance(error, InputError):
        member.crash = str(error)
        member.faults.report(member.crash)
    else:
        member.crash = f"stopped by an unexpected {type(error).__name__}; the log has the details to report"
        member.faults.report(member.crash, error)


async def _end(tasks: list[asyncio.Task[Any]]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks)
