"""The work of ``starwatch watch``."""

import asyncio
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError
from rich.text import Text

from starwatch.config.environment import apply_overrides
from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt import credentials
from starwatch.terminal.board import Board
from starwatch.terminal.screen import REDRAW_S, Screen, on_interrupt
from starwatch.terminal.snapshot_lines import link_columns, summary
from starwatch.terminal.subscriber import Subscriber
from starwatch.terminal.words import listed
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.tasks import first_to_end, within
from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError

PLAIN_INTERVAL_S = 2.0
LAST_SECOND = 253_402_300_799  # of the year 9999


def broker_settings(config: Path | None, options: Mapping[str, object]) -> MqttSettings:
    """The config's ``[mqtt]``, overridden by the environment and then by the options that are not None."""
    document: dict[str, Any] = {"mqtt": {}}
    if config:
        from starwatch.config import load_config

        document["mqtt"] = load_config(config, need_sources=False).mqtt.model_dump()
    else:
        apply_overrides(document, os.environ, ["mqtt"])
    given = {key: value for key, value in options.items() if value is not None}
    try:
        table = {**document["mqtt"], **given, "embedded": False}
        if table.get("port") == 0:
            raise InputError("the embedded broker takes any free port; give the one in its log with --port")
        settings = MqttSettings.model_validate(table)
    except TypeError:
        raise InputError("STARWATCH_MQTT: name a key too, as in STARWATCH_MQTT__HOST") from None
    except ValidationError as error:
        problem = error.errors()[0]
        key = str(problem["loc"][0]) if problem["loc"] else "*"
        place = f"--{key}" if key in given else f"STARWATCH_MQTT__{key.upper()}"
        raise InputError(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
    # An unreadable file is bad input, which trying again would not mend.
    credentials.password(settings)
    credentials.tls_context(settings)
    return settings


async def watch(settings: MqttSettings) -> None:
    """Draw the table until interrupted, through any outage of the broker or the daemon."""
    subscriber, screen, stopping = Subscriber(settings), Screen(), asyncio.Event()
    on_interrupt(stopping.set)

    async def draw() -> NoReturn:
        await within(1, _until_heard(subscriber))
        while True:
            silence = subscriber.silence()
            warnings = [*([silence] if silence else []), *subscriber.board.faults()]
            _show(screen, subscriber, warnings, with_table=screen.can_redraw or not silence)
            if not screen.can_redraw:
                screen.print([])
            await asyncio.sleep(REDRAW_S if screen.can_redraw else PLAIN_INTERVAL_S)

    with screen.redrawing():
        await first_to_end(subscriber.run(), draw(), stopping.wait())


async def look_once(settings: MqttSettings, timeout_s: float) -> list[str]:
    """Print the table, if a daemon is heard in time. Returns everything that is wrong."""
    subscriber = Subscriber(settings)
    board, problems = subscriber.board, []

    async def look() -> None:
        await within(timeout_s, _until_heard(subscriber))
        if board.is_online:  # a slow solver's next snapshot is worth the wait
            await within(board.period_s, _until_heard(subscriber))
        if silence := subscriber.silence():
            problems.append(silence)
        else:
            _show(Screen(), subscriber, [], with_table=True)
            problems.extend([*board.faults(), *_missing_units(board)])

    await first_to_end(subscriber.run(), look())
    return [printable(problem) for problem in problems]


async def _until_heard(subscriber: Subscriber) -> None:
    board = subscriber.board
    while subscriber.silence() or not (board.health and board.snapshot and board.snapshot.sensors):
        board.changed.clear()
        await board.changed.wait()


def _missing_units(board: Board) -> list[str]:
    sensors = board.snapshot.sensors if board.snapshot else {}
    if not sensors:
        return ["the daemon has heard no unit. Check its sources"]
    offline = sorted((name for name in sensors if sensors[name].state == "offline"), key=natural_order)
    return [f"offline: {listed(offline)}. Check power and link"] if offline else []


def _show(screen: Screen, subscriber: Subscriber, warnings: list[str], *, with_table: bool) -> None:
    board = subscriber.board
    snapshot = board.snapshot if with_table else None
    heading = Text.assemble((subscriber.name, "bold"))
    if snapshot:
        clock = time.strftime("%H:%M:%S", time.localtime(min(max(snapshot.t, 0), LAST_SECOND)))
        heading = Text.assemble(heading, f", {clock}: ", summary(snapshot))
    alarms = [Text(f"! {printable(warning)}", "bold red") for warning in warnings[:3]]
    if len(warnings) > len(alarms):
        alarms.append(Text(f"! and {len(warnings) - len(alarms)} more, which starwatch watch --once lists"))
    screen.show([heading, *alarms], snapshot, link_columns(board.health), [])
