"""The daemon: its parts, and the order in which they start and stop."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, NoReturn

from starwatch import __version__
from starwatch.config.mqtt import HubSettings
from starwatch.config.root import Config
from starwatch.estimation.correction import Calibration
from starwatch.mqtt.broker import embedded_broker
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import SCHEMA
from starwatch.replay.setups import Setup
from starwatch.service import reports
from starwatch.service.host.listening import KeptOpen
from starwatch.service.host.notify import Notifier
from starwatch.service.host.saved_state import SavedState
from starwatch.service.host.state_folder import StateFolder, state_path
from starwatch.service.inbound.commands import Commands
from starwatch.service.inbound.hub import Hub, HubSource
from starwatch.service.inbound.samples import SampleSource
from starwatch.service.membership import Membership
from starwatch.service.outlets.registry import outlets_of
from starwatch.service.outlets.to_page import ToPage
from starwatch.service.preflight import cautions, preflight
from starwatch.service.publish.outbox import Outbox
from starwatch.service.publish.outbox_store import EVENTS
from starwatch.service.publish.publisher import Publisher
from starwatch.service.reloader import Reloader
from starwatch.service.replay_clock import on_replay_clock
from starwatch.service.solver_loop import SolverLoop
from starwatch_drivers.common.tasks import first_to_end, within
from starwatch_drivers.live.group import SourceGroup

__all__ = ["Daemon"]

log = logging.getLogger(__name__)

CONNECT_WAIT_S = 0.5  # the head start of the connection, so that the first snapshots go out live


class Daemon:
    """It runs once, and installs no signal handlers. ``reload`` reads ``config_path`` again."""

    def __init__(self, config: Config, *, config_path: Path | None = None) -> None:
        self.started = asyncio.Event()
        """Set once the sources run. The next two attributes and ``url`` are valid from then on."""
        self.broker_port = config.mqtt.broker_port
        self.unix_offset_s = 0.0
        """The Unix time at which the sources began."""

        self._config = config
        self._calibrations = preflight(config, config_path)
        self._run = secrets.token_hex(4)
        self._began = time.time()
        self._stopping = asyncio.Event()
        self._notifier = Notifier()
        self._reloader = Reloader(config, config_path, self._notifier)
        self._pipeline = Pipeline(on_replay_clock(config), run=self._run, calibrations=self._calibrations)
        self._folder = StateFolder(state_path(config))
        self._state = SavedState(self._folder, self._pipeline)
        self._outboxes = Outbox(config.outbox, self._folder), Outbox(config.outbox, self._folder, EVENTS)
        self._publisher = Publisher(config.mqtt, *self._outboxes, run=self._run)
        self._broker: KeptOpen[int] | None = None
        if config.mqtt.embedded:
            self._broker = KeptOpen(
                lambda: embedded_broker(config.mqtt.broker_port), self._use_embedded_broker
            )
        self._hub = Hub(self._publisher.connection, run=self._run, config=config)
        self._outlets = outlets_of(config, self._publisher, self._hub)
        self._sources = SourceGroup(factories={"mqtt": self._mqtt_source})
        self._membership = Membership(
            self._pipeline, self._sources, self._hub, self._outlets, self._tell_setup
        )
        self._commands = None
        if config.mqtt.commands:
            self._commands = Commands(
                self._publisher, self._pipeline, self._membership.forget, self._state, self._tell_setup
            )

    @property
    def url(self) -> str | None:
        """The live page's address, if there is one."""
        return next((outlet.url for outlet in self._outlets if isinstance(outlet, ToPage)), None)

    def stop(self) -> None:
        """Make ``run`` deliver or store what it holds, say offline, and return."""
        self._stopping.set()

    def reload(self) -> None:
        self._reloader.ask()

    async def run(self) -> None:
        """Until ``stop``, or until all sources are finished replays."""
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._folder.release)
            if self._broker:
                await stack.enter_async_context(self._broker)
            for outlet in self._outlets:
                await outlet.open(stack, self._info())
            self._tell_info()
            sources = await stack.enter_async_context(self._sources)
            await first_to_end(sources.configure(self._config.sources), self._stopping.wait())
            if self._stopping.is_set():
                return
            log.info(
                "starwatch %s begins run %s; its state is in %s", __version__, self._run, self._folder.path
            )
            for caution in cautions(self._config):
                log.warning("%s", caution)
            self._state.restore()
            self._tell_setup()
            stack.push_async_callback(self._state.save)
            for outbox in self._outboxes:
                stack.push_async_callback(outbox.close)
                await outbox.open()
            chores: list[Awaitable[None]] = [self._publisher.run(), self._state.run()]
            chores += [outbox.run() for outbox in self._outboxes]
            if self._commands:
                chores.append(self._commands.run())
            await first_to_end(*chores, self._work(sources))
        log.info("stopped" if self._stopping.is_set() else "stopped, since every recording has ended")

    async def _work(self, sources: SourceGroup) -> None:
        await within(CONNECT_WAIT_S, self._publisher.settled.wait())
        # An event moves a reported pose. A recording that began with the old one would report it again.
        loop = SolverLoop(
            self._pipeline, sources, self._hub, self._outlets, self._notifier, after_event=self._tell_setup
        )
        loop.configure(self._config)
        self.unix_offset_s = loop.clock.offset_s()
        self.started.set()
        self._notifier.ready()
        await first_to_end(
            loop.run(),
            self._keep_reporting(loop),
            self._run_outlets(),
            self._reloader.run(lambda config, calibrations: self._adopt(config, calibrations, loop)),
            self._stopping.wait(),
        )
        self._notifier.stopping()
        await self._publisher.flush()
        self._report(loop)
        for outlet in self._outlets:
            outlet.finish()
        await self._publisher.sign_off()

    async def _adopt(self, config: Config, calibrations: dict[str, Calibration], loop: SolverLoop) -> None:
        await loop.sources.configure(config.sources)
        self._pipeline.reconfigure(on_replay_clock(config), calibrations)
        self._config, self._calibrations = config, calibrations
        self._hub.config = config
        loop.configure(config)
        self._tell_setup()
        self._tell_info()
        self._publisher.try_again()
        self._state.accept_loss()

    def _mqtt_source(self, settings: HubSettings) -> HubSource | SampleSource:
        if settings.hears_gateways:
            return self._hub.source(settings)
        return SampleSource(settings, self._publisher.connection)

    def _use_embedded_broker(self, port: int) -> None:
        self.broker_port = port
        self._publisher.connection.use_embedded_broker(port)

    async def _run_outlets(self) -> None:
        async with asyncio.TaskGroup() as group:
            for outlet in self._outlets:
                group.create_task(outlet.run())
        await asyncio.Event().wait()

    def _tell_setup(self) -> None:
        setup = Setup(
            self._config, self._calibrations, self._pipeline.export_state(), self._pipeline.stated_signs
        )
        self._membership.keep(setup)
        for outlet in self._outlets:
            outlet.setup(setup)

    def _tell_info(self) -> None:
        info = self._info()
        for outlet in self._outlets:
            outlet.info(info)

    def _info(self) -> dict[str, Any]:
        return reports.info(self._config, run=self._run, started=self._began, calibrated=self._calibrations)

    async def _keep_reporting(self, loop: SolverLoop) -> NoReturn:
        while True:
            self._report(loop)
            await asyncio.sleep(self._config.mqtt.health_interval_s)
            await loop.just_after_tick()

    def _report(self, loop: SolverLoop) -> None:
        now = loop.sources.now()
        counts = self._pipeline.sample_counts()
        drivers = loop.sources.drivers()
        refused = self._hub.refused + (self._commands.refused if self._commands else 0)
        health: dict[str, Any] = {
            "schema": SCHEMA,
            "run": self._run,
            "t": round(now + loop.clock.offset_s(), 3),
            "uptime_s": round(now, 3),
            "sources": {
                name: reports.source_health(drivers[name], source, counts)
                for name, source in loop.sources.health().items()
            },
            "mqtt": self._publisher.health() | {"refused": refused},
            "solver": loop.schedule.health(now),
            "outbox": self._publisher.outbox_health(),
            "recorder": None,
            "http": None,
            "embedded_broker": self._broker.health() if self._broker else None,
            "commands": self._commands.health() if self._commands else None,
            "state": self._state.health(),
            "config": self._reloader.health(),
        }
        for outlet in self._outlets:
            health |= outlet.report()
        health, payload = reports.encoded(health)
        for outlet in self._outlets:
            outlet.health(health, payload)
        self._notifier.status(reports.status_line(loop.newest, health))
