"""All the sources of a config, run together."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn, Self

from starwatch_drivers.errors import InputError
from starwatch_drivers.live.device import Device
from starwatch_drivers.live.fault_log import TOO_MANY_SENSORS, FaultLog
from starwatch_drivers.live.intake import Intake
from starwatch_drivers.live.owners import Owners
from starwatch_drivers.samples import Batch, Source, SourceHealth
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings

if TYPE_CHECKING:
    from starwatch_drivers.transports.ble import Radio

__all__ = ["SourceGroup"]

COLLECT_EVERY_S = 0.25
"""Devices are decoded this often even if nobody drains them, since their watchdogs wait for samples."""
OPEN_WAIT_S = 0.3
DEVICES = 0
"""The number under which all devices' batches reach ``Owners``. Sources are numbered from 1."""
IDS_NAMED = 5


@dataclass(slots=True, eq=False)
class _Member:
    number: int
    name: str
    settings: Any
    source: Source | Device
    task: asyncio.Task[None] = field(init=False)
    faults: FaultLog = field(init=False)
    crash: str | None = None


class SourceGroup:
    """Runs sources and merges their samples. One that fails never stops another.

    ``factories`` maps a ``driver`` other than serial, ble and replay to what builds its source.
    """

    def __init__(self, *, factories: Mapping[str, Callable[[Any], Source]] | None = None) -> None:
        self._factories = factories or {}
        self._members: list[_Member] = []
        self._numbers = itertools.count(DEVICES + 1)
        self._intake, self._owners = Intake(), Owners()
        self._radio: Radio | None = None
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
        return 0.0 if self._began is None else time.monotonic() - self._began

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
            if isinstance(member.source, Device):
                self._intake.remove(member.number)
        now = self.now()
        self._began = self._began or time.monotonic()
        self._members = order
        for member in fresh:
            self._start(member, now)
        # Opening a port discards its input, so whoever is told that we run should find it open.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(OPEN_WAIT_S):
                for member in fresh:
                    if isinstance(member.source, Device) and member.settings.driver == "serial":
                        await member.source.tried.wait()

    def drain(self, now: float) -> Batch:
        """The samples since the last call. The ports are read now, so none waits for the next."""
        if self._collector and self._collector.done() and not self._collector.cancelled():
            self._collector.result()
        self._collect(now)
        batches = []
        if len(batch := self._intake.take()):
            batches.append(self._owners.admit(batch, DEVICES, self._intake.source_of[batch.sensor], now))
        for member in self._members:
            if not isinstance(member.source, Device) and not member.crash:
                try:
                    batch = member.source.drain(now)
                except Exception as error:
                    _crashed(member, error)
                    member.task.cancel()
                    continue
                if len(batch):
                    batches.append(self._owners.admit(batch, member.number, member.number, now))
        return Batch.join(
            [replace(b, ids=self._owners.ids) for b in batches] if len(batches) > 1 else batches
        )

    def drivers(self) -> dict[str, str]:
        """The driver of each source, by the name that ``health`` gives it."""
        return {member.name: member.settings.driver for member in self._members}

    def health(self) -> dict[str, SourceHealth]:
        now = self.now()
        devices, clashes = self._intake.health(now), self._clashes(now)
        reports = {}
        for member in self._members:
            source = member.source
            report = devices[member.number] if isinstance(source, Device) else replace(source.health())
            if member.crash:
                report.state, report.fault = "failed", member.crash
            elif clash := clashes.get(member.number):
                report.fault = clash
                member.faults.report(clash)
            else:
                member.faults.clear()
            reports[member.name] = report
        return reports

    async def _build(self, settings: Any) -> Source | Device:
        if isinstance(settings, SerialSettings):
            from starwatch_drivers.transports.serial import SerialLink

            return Device(settings, settings.name or settings.port, lambda: SerialLink(settings))
        if isinstance(settings, BleSettings):
            from starwatch_drivers.transports.ble import BleLink, Radio

            radio = self._radio = self._radio or Radio()
            return Device(settings, settings.name or settings.address, lambda: BleLink(settings, radio))
        if settings.driver in self._factories:
            return self._factories[settings.driver](settings)
        if settings.driver != "replay":
            raise InputError(f"sources: driver {settings.driver!r} cannot be used here; remove that source")
        from starwatch_drivers.live.replay_source import ReplaySource

        replay = ReplaySource(settings)
        await replay.open()
        return replay

    def _start(self, member: _Member, now: float) -> None:
        source, taken = member.source, {other.name for other in self._members}
        names = itertools.chain([source.name], (f"{source.name} ({n})" for n in itertools.count(2)))
        member.name = next(name for name in names if name not in taken)
        member.faults = FaultLog(member.name)
        if isinstance(source, Device):
            self._intake.add(member.number, source)
        elif begin := getattr(source, "begin", None):
            begin(now)
        member.task = asyncio.create_task(_run(member), name=f"source {member.name}")

    def _collect(self, now: float) -> None:
        self._collected_s = self.now()
        self._intake.collect(now)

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
            listed = ", ".join(sorted(sensors)[:IDS_NAMED]) + (
                " and more" if len(sensors) > IDS_NAMED else ""
            )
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
