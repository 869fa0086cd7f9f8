"""The loop that drains the sources, solves at each tick, and hands the snapshot on."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

from starwatch.config.estimator import sign_facts
from starwatch.config.root import Config
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot, encode
from starwatch.service.host.notify import Notifier
from starwatch.service.inbound.hub import Hub
from starwatch.service.outlets.outlet import Outlet, Solved
from starwatch.service.replay_clock import ReplayClock, speed_of
from starwatch.service.schedule import Schedule, WallClock
from starwatch_drivers.live.group import SourceGroup

LONGEST_SLEEP_S = 0.2  # however slow the solver, the sources are drained this often
BREATH_SHARE = 0.1
SAMPLES_OF_A_LONG_TICK = 1000  # fifty tracked units take about 10 ms
READ_EVERY_S = 0.04  # a terminal's buffer holds so much of the fastest usual port


class SolverLoop:
    def __init__(
        self,
        pipeline: Pipeline,
        sources: SourceGroup,
        hub: Hub,
        outlets: list[Outlet],
        notifier: Notifier,
        after_event: Callable[[], None],
    ) -> None:
        self.sources = sources
        self.clock = WallClock(sources.now)
        self.schedule = Schedule()
        self.newest: Snapshot | None = None
        self._replay_clock = ReplayClock()
        self._pipeline = pipeline
        self._hub = hub
        self._outlets = outlets
        self._notifier = notifier
        self._after_event = after_event
        self._resting = asyncio.Event()
        self._worker, self._samples_for_tick = ThreadPoolExecutor(1, "solver"), 0

    def configure(self, config: Config) -> None:
        self.schedule.set_rate(config.solver.rate_hz, self.sources.now())
        self._notifier.expect_progress_every(1 / config.solver.rate_hz)
        self.sources.go_by(sign_facts(config.field, config.sensors))
        self._replay_clock.set_speed(speed_of(config))

    async def just_after_tick(self) -> None:
        """Wait for the moment at which other work is least likely to delay a snapshot."""
        await self._resting.wait()

    async def run(self) -> None:
        """Until all sources are finished replays, and a tick has seen their last samples."""
        worked_s = 0.0
        while True:
            until_due_s = self.schedule.due - self.sources.now()
            # Ticks that overrun must still leave time for the sockets and the ports.
            await asyncio.sleep(min(max(until_due_s, BREATH_SHARE * worked_s), LONGEST_SLEEP_S))
            now = self.sources.now()
            is_finished = self.sources.finished
            self._gather(now)
            due = self.schedule.take(now)
            if due is not None or is_finished:
                self._solve(now if due is None else due, is_last=is_finished)
            if due is not None:
                self.schedule.took(self.sources.now() - now)
            if is_finished:
                return
            worked_s = self.sources.now() - now
            self._resting.set()
            self._resting.clear()

    def _gather(self, now: float) -> None:
        batch = self._replay_clock.samples(self.sources.drain, now)
        if len(batch):
            self._hub.reserve(batch.ids)
            if (signs := self.sources.stated_signs()) != self._pipeline.stated_signs:
                self._pipeline.stated_signs = signs
                self._after_event()
            self._pipeline.feed(batch)
            self._samples_for_tick += len(batch)
            unix_offset_s = self.clock.offset_s() + (now - self._replay_clock.at(now))
            for outlet in self._outlets:
                outlet.samples(batch, unix_offset_s)
        for means, age_s, gateway in self._hub.take():
            self._pipeline.feed_means(means, self._replay_clock.at(now - age_s), gateway)

    def _solve(self, due: float, *, is_last: bool) -> None:
        tick_s = self._replay_clock.tick(due, is_last=is_last)
        learned = self._pipeline.self_calibrations
        snapshot = self._tick(tick_s)
        self.newest = snapshot if tick_s == due else replace(snapshot, t=due)
        message = self.newest.to_message(due + self.clock.offset_s())
        solved = Solved(self.newest, message, encode(message), tick_s, self._pipeline.means)
        for outlet in self._outlets:
            outlet.snapshot(solved)
        if snapshot.events or self._pipeline.self_calibrations != learned:
            self._after_event()
        self._notifier.progress()

    def _tick(self, t: float) -> Snapshot:
        """A long tick may outlast a port's buffer, so it runs in a thread while this one reads the ports.

        The event loop stands still as in any tick, so nothing else touches the pipeline meanwhile.
        """
        samples, self._samples_for_tick = self._samples_for_tick, 0
        if samples < SAMPLES_OF_A_LONG_TICK:
            return self._pipeline.tick(t)
        ticking = self._worker.submit(self._pipeline.tick, t)
        while not wait([ticking], READ_EVERY_S).done:
            self.sources.read_ports()
        return ticking.result()
