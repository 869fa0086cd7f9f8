"""The loop that drains the sources, solves at each tick, and hands the snapshot on."""

import asyncio

from starwatch.pipeline import Pipeline
from starwatch.service.hub import Hub
from starwatch.service.notify import Notifier
from starwatch.service.outlets import Outlets
from starwatch.service.schedule import Schedule, WallClock
from starwatch.snapshot import Snapshot
from starwatch_drivers.sources import SourceGroup

LONGEST_SLEEP_S = 0.2  # however slow the solver, the sources are drained this often
BREATH_SHARE = 0.1


class SolverLoop:
    def __init__(
        self, pipeline: Pipeline, sources: SourceGroup, hub: Hub, outlets: Outlets, notifier: Notifier
    ) -> None:
        self.sources = sources
        self.clock = WallClock(sources.now)
        self.schedule = Schedule()
        self.newest: Snapshot | None = None
        self._pipeline = pipeline
        self._hub = hub
        self._outlets = outlets
        self._notifier = notifier
        self._resting = asyncio.Event()

    def set_rate(self, rate_hz: float) -> None:
        self.schedule.set_rate(rate_hz, self.sources.now())
        self._notifier.expect_progress_every(1 / rate_hz)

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
            if (due := self.schedule.take(now)) is not None:
                self._solve(due)
                self.schedule.took(self.sources.now() - now)
            if is_finished:
                if due is None:
                    self._solve(now)
                return
            worked_s = self.sources.now() - now
            self._resting.set()
            self._resting.clear()

    def _gather(self, now: float) -> None:
        batch = self.sources.drain(now)
        if len(batch):
            self._pipeline.feed(batch)
            self._outlets.samples(batch, self.clock.offset_s())
            self._hub.reserve(batch.ids)
        for means, age_s in self._hub.take():
            self._pipeline.feed_means(means, now - age_s)

    def _solve(self, now: float) -> None:
        self.newest = self._pipeline.tick(now)
        self._outlets.snapshot(self.newest, self.clock.offset_s(), self._pipeline)
        self._notifier.progress()
