"""Running the demo: the daemon on one side of the broker, and the table on the other."""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import numpy as np
from rich.text import Text

from starwatch.config import Config
from starwatch.config.mqtt import MqttSettings
from starwatch.demo import story
from starwatch.demo.stage import banner, run_while, usable_ports
from starwatch.estimation.quaternion import angle_deg
from starwatch.messages import Snapshot
from starwatch.mqtt.broker import LOOPBACK
from starwatch.service.daemon import Daemon
from starwatch.simulation import Scenario, write_recording
from starwatch.terminal.screen import REDRAW_S, Screen, on_interrupt
from starwatch.terminal.snapshot_lines import Column, summary
from starwatch.terminal.subscriber import Subscriber
from starwatch.terminal.words import figure
from starwatch_drivers.common.tasks import first_to_end, within

SOURCE = "Simulated rig"
SETTLE_S = 2.0  # how far into each part of the story a plain table is printed
FIRST_TABLE_S = 5.0
SLIP_S = 0.3
LEGEND = (
    f"Error is against the simulation's truth. Unit {story.REFERENCE} is the reference.",
    "Tilt and Heading are 95% bounds, which allow for the flaws of real sensors.",
)


async def show(duration_s: float | None, port: int, http_port: int) -> None:
    """Until interrupted, or for ``duration_s``. Everything that it writes is removed at the end."""
    stopping = asyncio.Event()
    on_interrupt(stopping.set)
    scenario = story.scenario()
    with TemporaryDirectory(prefix="starwatch-demo-") as folder:
        daemon = Daemon(_config(scenario, Path(folder), *usable_ports(port, http_port)))
        await run_while(daemon, lambda: _Audience(daemon, scenario).watch(duration_s, stopping))


def _config(scenario: Scenario, folder: Path, port: int, http_port: int) -> Config:
    recording = folder / "recording"
    recording.mkdir()
    for name, moved in (("rig.sw12", False), ("arm.csv", True)):  # sw12 frames have no room for a rate
        write_recording(story.part(scenario, moved=moved), recording / name).unlink()
    attitude = scenario.truth(0.0)[scenario.ids.index(story.REFERENCE)]
    return Config.model_validate(
        {
            "state_dir": folder / "state",
            "mqtt": {"embedded": True, "port": port},
            "http": {"port": http_port},
            "angles": [{"name": "arm", "a": story.REFERENCE, "b": story.MOVED}],
            "events": {},
            "sources": [{"driver": "replay", "name": SOURCE, "path": recording, "loop": True}],
            "sensors": {story.REFERENCE: {"reference": dict(zip("wxyz", attitude.tolist(), strict=True))}},
        }
    )


class _Audience:
    """It knows the truth, and hears the attitudes only through the broker."""

    def __init__(self, daemon: Daemon, scenario: Scenario) -> None:
        self._daemon = daemon
        self._scenario = scenario
        self._began = daemon.unix_offset_s
        self._screen = Screen()
        self._subscriber = Subscriber(MqttSettings(host=LOOPBACK, port=daemon.broker_port))
        self._board = self._subscriber.board

    async def watch(self, duration_s: float | None, stopping: asyncio.Event) -> None:
        self._screen.print(banner(self._daemon, self._board.topics, duration_s))
        ends = [stopping.wait(), *([self._run_out(duration_s)] if duration_s else [])]
        with self._screen.redrawing():
            drawing = self._redraw() if self._screen.can_redraw else self._print_each_chapter()
            await first_to_end(self._subscriber.run(), drawing, *ends)
            self._draw()

    async def _run_out(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)
        await within(FIRST_TABLE_S, self._next_snapshot())

    async def _next_snapshot(self) -> Snapshot:
        """The next that has units in it."""
        last = self._board.snapshot
        while (snapshot := self._board.snapshot) is last or not (snapshot and snapshot.sensors):
            self._board.changed.clear()
            await self._board.changed.wait()
        return snapshot

    async def _redraw(self) -> NoReturn:
        while True:
            self._draw()
            await asyncio.sleep(REDRAW_S)

    async def _print_each_chapter(self) -> NoReturn:
        printed_s = None
        while True:
            story_s = self._elapsed_s(await self._next_snapshot()) % story.LENGTH_S
            start_s, _ = story.chapter(story_s)
            if start_s != printed_s and story_s >= start_s + SETTLE_S:
                printed_s = start_s
                self._draw()

    def _elapsed_s(self, snapshot: Snapshot) -> float:
        """How much of the recording had been played by a snapshot."""
        # After a suspend or a step of the clock, only the count of samples tells where the replay is.
        if (health := self._board.health) and (link := health.sources[SOURCE].sensors.get(story.REFERENCE)):
            began = health.t - link.samples / self._scenario.rate_hz
            if abs(began - self._began) > SLIP_S:
                self._began = began
        return max(0.0, snapshot.t - self._began)

    def _draw(self) -> None:
        snapshot = self._board.snapshot
        if snapshot is None:
            self._screen.show([Text(), Text("Waiting for the first snapshot.")], None, [], [])
            return
        elapsed_s = self._elapsed_s(snapshot)
        story_s = elapsed_s % story.LENGTH_S
        heading = Text.assemble(f"{elapsed_s:.1f} s: ", summary(snapshot))
        above = [Text(), Text(story.chapter(story_s)[1], "bold"), heading]
        self._screen.show(
            above, snapshot, [self._errors(snapshot, story_s)], [Text(line, "dim") for line in LEGEND]
        )

    def _errors(self, snapshot: Snapshot, story_s: float) -> Column:
        cells = {}
        for name, truth in zip(self._scenario.ids, self._scenario.truth(story_s), strict=True):
            if (entry := snapshot.sensors.get(name)) and (q := entry.q):
                cells[name] = figure(float(angle_deg(np.array([q.w, q.x, q.y, q.z]), truth)), 3, "°")
        return Column("Error", 7, cells)
