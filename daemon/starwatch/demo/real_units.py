"""The work of ``starwatch connect``: finding out what the units are, and showing them as the demo does."""

import asyncio
import logging
import os
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

from rich.text import Text

from starwatch.config import Config
from starwatch.config.mqtt import MqttSettings
from starwatch.demo import phone
from starwatch.demo.stage import banner, run_while, usable_ports
from starwatch.messages import Snapshot
from starwatch.mqtt.broker import LOOPBACK
from starwatch.service.daemon import Daemon
from starwatch.terminal.screen import REDRAW_S, Screen, on_interrupt
from starwatch.terminal.snapshot_lines import link_columns, summary
from starwatch.terminal.subscriber import Subscriber
from starwatch.terminal.words import listed
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.tasks import first_to_end
from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.shared import LiveLimits, Shared
from starwatch_drivers.scan.blocks import table_lines
from starwatch_drivers.scan.probing import probe
from starwatch_drivers.scan.survey import comments_on, is_address, source_keys

PLAIN_INTERVAL_S = 2.0
UNVERIFIED, NO_FIELD = "heading_unverified", "no_magnetometer"
DOUBTS = {"axes_disagree", "needs_calibration", "frozen"}


@dataclass(frozen=True, slots=True)
class Wishes:
    places: Sequence[str]
    phone: tuple[str, int] | None
    """The host and the port to listen on."""
    port: int
    http_port: int
    duration_s: float | None
    save: Path | None


@dataclass(frozen=True, slots=True)
class _Source:
    keys: dict[str, Any]
    comments: list[str]


async def connect(wishes: Wishes) -> None:
    """Until interrupted, or for ``duration_s``. It leaves nothing behind but a config that is asked for."""
    _check(wishes)
    stopping, screen, sources = asyncio.Event(), Screen(), list[_Source]()
    on_interrupt(stopping.set)
    await first_to_end(_find(wishes.places, sources), stopping.wait())
    if stopping.is_set():
        return
    for source in sources:
        place = source.keys.get("port") or source.keys["address"]
        baud = f" at {source.keys['baud']} baud" if "baud" in source.keys else ""
        heading = Text(printable(f"{place}: {source.keys['protocol']}{baud}"), "bold")
        screen.print([heading, *(Text(f"  {line}") for line in source.comments), Text()])
    if wishes.phone:
        sources.append(
            _Source(phone.phone_source(*wishes.phone), ["Sensor Logger posts to http://HOST:port/token."])
        )
        screen.print(phone.instructions(sources[-1].keys))
    if wishes.save:
        _save(wishes.save, wishes, sources)
        screen.print([Text(printable(f"Saved. To do the same again: starwatch run --config {wishes.save}"))])
    with TemporaryDirectory(prefix="starwatch-connect-") as folder:
        port, http_port = usable_ports(wishes.port, wishes.http_port)
        tables = {"mqtt": {"embedded": True, "port": port}, "http": {"port": http_port}}
        daemon = Daemon(
            Config.model_validate({"state_dir": folder, "sources": [s.keys for s in sources], **tables})
        )
        if screen.can_redraw:  # the table shows the sources' faults, and the log would tear it
            logging.getLogger("starwatch_drivers").setLevel(logging.ERROR)
        await run_while(daemon, lambda: _Table(daemon, screen).watch(wishes.duration_s, stopping))


def _check(wishes: Wishes) -> None:
    """Before anything is opened."""
    seen = Counter(
        place.upper().replace("-", ":") if is_address(place) else os.path.realpath(place)
        for place in wishes.places
    )
    if twice := [place for place, count in seen.items() if count > 1]:
        raise InputError(f"{printable(twice[0])} is given twice; give it once")
    if wishes.save and wishes.save.exists() and (wishes.save.is_dir() or wishes.save.stat().st_size):
        raise InputError(f"--save: {wishes.save} exists already; choose another name, or remove it")
    if wishes.save and not wishes.save.absolute().parent.is_dir():
        raise InputError(f"--save: there is no folder {wishes.save.parent}; make it first")


async def _find(places: Sequence[str], sources: list[_Source]) -> None:
    """All are listened to at once. Units that have no id are named after their places."""
    shared = Shared(LiveLimits())

    async def find(place: str) -> _Source:
        place, finding = await probe(
            place, shared, tell=lambda step: print(f"{place}: {step}", file=sys.stderr)
        )
        return _Source(source_keys(place, finding), comments_on(finding))

    outcomes = await asyncio.gather(*map(find, places), return_exceptions=True)
    if failures := [outcome for outcome in outcomes if isinstance(outcome, BaseException)]:
        unexpected = next((failure for failure in failures if not isinstance(failure, InputError)), None)
        raise unexpected or InputError("\n".join(map(str, failures)))
    sources += [outcome for outcome in outcomes if isinstance(outcome, _Source)]
    taken = Counter[str]()
    for keys in (source.keys for source in sources if "sensor" in source.keys):
        taken[name := keys["sensor"]] += 1
        keys["sensor"] = name if taken[name] == 1 else f"{name}-{taken[name]}"


def _save(path: Path, wishes: Wishes, sources: list[_Source]) -> None:
    lines = [
        "# Written by starwatch connect.",
        "",
        *table_lines("[mqtt]", {"embedded": True, "port": wishes.port}),
    ]
    lines += ["", *table_lines("[http]", {"port": wishes.http_port})]
    for source in sources:
        lines += ["", *(f"# {line}" for line in source.comments), *table_lines("[[sources]]", source.keys)]
    try:
        path.touch()
        if wishes.phone:
            path.chmod(0o600)  # it holds the token
        path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--save: cannot write {path}: {error.strerror}") from None


def next_step(snapshot: Snapshot | None) -> Text:
    """What the user should do now."""
    entries = snapshot.sensors.items() if snapshot else ()
    flags = {name: set(entry.flags) for name, entry in entries if entry.q and entry.state != "offline"}
    if not flags:
        return Text("Waiting for an attitude. Lay the unit still.", "bold")
    if unverified := sorted((name for name in flags if UNVERIFIED in flags[name]), key=natural_order):
        return Text(
            f"Turn {listed(unverified)} slowly about all three axes, away from iron, and rest it on a few "
            "sides, until its heading is verified.",
            "bold yellow",
        )
    disturbed = [
        name for name, entry in entries if entry.state == "disturbed" and NO_FIELD not in entry.flags
    ]
    if disturbed or any(own & DOUBTS for own in flags.values()):
        return Text("A heading cannot be trusted yet. See the advice below.", "bold yellow")
    if all(NO_FIELD in own for own in flags.values()):
        return Text("With no magnetometer there is tilt, and no heading to verify.", "bold")
    return Text("Every heading is verified.", "bold green")


class _Table:
    """It hears the attitudes through the broker, as any subscriber would."""

    def __init__(self, daemon: Daemon, screen: Screen) -> None:
        self._daemon, self._screen = daemon, screen
        self._subscriber = Subscriber(MqttSettings(host=LOOPBACK, port=daemon.broker_port))

    async def watch(self, duration_s: float | None, stopping: asyncio.Event) -> None:
        self._screen.print(banner(self._daemon, self._subscriber.board.topics, duration_s))
        ends = [stopping.wait(), *([asyncio.sleep(duration_s)] if duration_s else [])]
        with self._screen.redrawing():
            await first_to_end(self._subscriber.run(), self._keep_drawing(), *ends)
            self._draw()

    async def _keep_drawing(self) -> NoReturn:
        while True:
            await asyncio.sleep(REDRAW_S if self._screen.can_redraw else PLAIN_INTERVAL_S)
            self._draw()

    def _draw(self) -> None:
        board = self._subscriber.board
        snapshot = board.snapshot if board.snapshot and board.snapshot.sensors else None
        alarms = [Text(f"! {printable(fault)}", "bold red") for fault in board.faults()]
        above = [Text(), next_step(snapshot), *alarms, *([summary(snapshot)] if snapshot else [])]
        self._screen.show(above, snapshot, link_columns(board.health), [])
