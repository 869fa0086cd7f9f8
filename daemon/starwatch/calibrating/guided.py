"""Calibrating from the configured sources, while showing which directions are still missing."""

import asyncio
import signal
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from starwatch.calibrating.job import Job
from starwatch.config import Config
from starwatch.estimation.calibration.directions import listed
from starwatch.estimation.calibration.outcome import Fitted, Refusal
from starwatch.estimation.calibration.readings import ReadingCollector
from starwatch.estimation.calibration.unit import Kind, Result
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import listed as quoted_list
from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.group import SourceGroup
from starwatch_drivers.live.registry import DRIVERS

DRAIN_S = 0.05
REFIT_S = 0.5
"""The pause between rounds of fits. Many units take turns within one."""
BAR = 20

_FIELD = "The field points north and, in the northern hemisphere, steeply down."
INSTRUCTIONS: dict[Kind, str] = {
    "all": f"Away from iron, turn each unit slowly, and rest it for two seconds on every face. {_FIELD}",
    "mag": f"Away from iron, turn each unit slowly through all directions. {_FIELD}",
    "accel": "Rest each unit for two seconds on every face, and then on three edges.",
    "alignment": "Away from iron, rest each unit for two seconds in a dozen poses, with different headings.",
}


@dataclass(frozen=True, slots=True)
class Progress:
    coverage: float
    todo: tuple[str, ...]
    """What to do next. With nothing left, the unit is done."""


def progress_of(result: Result, kind: Kind) -> Progress:
    todo = []
    for outcome, way in ((result.accel, "rest it with {} up"), (result.mag, "point {} along the field")):
        if isinstance(outcome, Refusal):
            todo.append(outcome.hint)
        elif isinstance(outcome, Fitted) and outcome.missing:
            todo.append(way.format(listed(outcome.missing)))
    if not todo and kind != "mag" and isinstance(result.alignment, Refusal):
        todo.append(result.alignment.hint)
    shown = result.mag or result.accel
    return Progress(shown.coverage if shown else float(not todo), tuple(todo))


class Board:
    """A table on a terminal. Anywhere else, a line whenever a unit's advice changes."""

    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self.live = Live(console=self.console, auto_refresh=False, transient=True)
        self.units: dict[str, Progress] = {}

    def update(self, name: str, progress: Progress) -> None:
        before, self.units[name] = self.units.get(name), progress
        if not self.console.is_terminal and (before is None or before.todo != progress.todo):
            advice = "; ".join(progress.todo) or "done"
            self.console.print(
                f"unit {printable(name)}: {progress.coverage:.0%} covered: {advice}", soft_wrap=True
            )

    def draw(self, faults: list[str]) -> None:
        table = Table("Unit", "Coverage", "Still missing", box=None, pad_edge=False, header_style="dim")
        table.columns[1].no_wrap = True
        names = sorted(self.units, key=natural_order)
        room = max(1, (self.console.height - 6 - len(faults)) // 2)
        if len(names) > room:
            names = sorted(names, key=lambda name: not self.units[name].todo)[:room]
            table.caption = f"and {len(self.units) - room} more"
        for name in names:
            unit = self.units[name]
            filled = round(BAR * unit.coverage)
            bar = Text.assemble(
                ("█" * filled, "blue" if unit.todo else "green"), ("░" * (BAR - filled), "dim")
            )
            advice = Text("\n".join(unit.todo)) if unit.todo else Text("done", "green")
            table.add_row(Text(printable(name), "bold"), bar + f" {unit.coverage:4.0%}", advice)
        body = table if names else Text("Waiting for samples.", "dim")
        self.live.update(Group(body, *(Text(fault, "yellow") for fault in faults)), refresh=True)


def gather_live(config: Config, job: Job, duration_s: float | None) -> ReadingCollector:
    """Samples until every unit is done, the time is up, the sources end or the user interrupts."""
    return asyncio.run(_gather(config, job, duration_s))


async def _gather(config: Config, job: Job, duration_s: float | None) -> ReadingCollector:
    sources = [source for source in config.sources if source.driver in DRIVERS]
    if not sources:
        raise InputError(
            "a hub gets no raw samples. Calibrate on the gateway that the units are connected to. "
            "For units that publish on MQTT, record them with [record] and calibrate from that file."
        )
    collector, board, stop = ReadingCollector(job.sensors), Board(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with SourceGroup() as group:
        await group.configure(sources)
        board.console.print(
            f"{INSTRUCTIONS[job.kind]}\nCtrl-C finishes early, and keeps what can be fitted.\n"
        )
        with board.live:
            guide = asyncio.create_task(_guide(job, collector, board, group, until_done=duration_s is None))
            while not (stop.is_set() or guide.done() or group.finished):
                await asyncio.sleep(DRAIN_S)
                collector.add(group.drain(group.now()))
                if duration_s is not None and group.now() >= duration_s:
                    break
            guide.cancel()
            with suppress(asyncio.CancelledError):
                await guide
        faults = _faults(group)
    if not collector.ids:
        others = f" Only {quoted_list(collector.seen)} did." if collector.seen else ""
        cure = " ".join(faults) or "Check that the units are on, and that no daemon has their port."
        raise InputError(f"no {'chosen ' * bool(job.sensors)}unit sent a sample.{others} {cure}")
    return collector


def _faults(group: SourceGroup) -> list[str]:
    return [printable(f"{name}: {health.fault}") for name, health in group.health().items() if health.fault]


async def _guide(
    job: Job, collector: ReadingCollector, board: Board, group: SourceGroup, *, until_done: bool
) -> None:
    turns: deque[str] = deque()
    while True:
        turns = turns or deque(collector.ids)
        began = time.monotonic()
        while turns and time.monotonic() - began < REFIT_S:
            name = turns.popleft()
            # In a thread, so that the ports are still read.
            result = await asyncio.to_thread(job.fit, name, collector.of_unit(name))
            board.update(name, progress_of(result, job.kind))
        board.draw(_faults(group))
        awaited = [board.units.get(name) for name in job.sensors or collector.ids]
        if until_done and awaited and all(unit and not unit.todo for unit in awaited):
            return
        await asyncio.sleep(REFIT_S)
