"""Playing a scenario on pseudo-terminals, in real time."""

import contextlib
import json
import math
import random
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starwatch.simulation.devices.playing import ended_by_signals, looped
from starwatch.simulation.devices.terminal import Terminal
from starwatch.simulation.devices.wire import Speaker, speaker_for
from starwatch.simulation.scenario import Scenario
from starwatch_drivers.common.wording import counted
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Mask

STEP_S = 0.01
LONGEST_STEP_S = 0.25
UNPLUGGED_S = 0.5


@dataclass(frozen=True, slots=True)
class _Port:
    terminal: Terminal
    speaker: Speaker
    units: Mask


def serve_serial(
    scenario: Scenario,
    *,
    protocol: str = "sw12",
    ports: int | None = None,
    loss: float = 0.0,
    corruption: float = 0.0,
    unplug_every_s: float | None = None,
    folder: Path | None = None,
    duration_s: float | None = None,
    linger_s: float = 0.5,
) -> None:
    """Print the ``[[sources]]`` blocks, and play the scenario over and over until the end or a signal.

    ``loss`` and ``corruption`` are shares of the frames. By default there are as few ports as can be.
    Closing a terminal discards what was not read, so it stays open for ``linger_s`` after the last frame.
    """
    count, kind = len(scenario.ids), speaker_for(protocol)
    ports = ports or (1 if kind.has_ids else count)
    if ports > count:
        raise InputError(f"--ports: {count} units cannot fill {ports} ports; add --units {ports}")
    if ports < count and not kind.has_ids:
        raise InputError(f"--ports: {protocol} carries one unit a port; leave it out, or add --units {ports}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(ended_by_signals())
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="starwatch-")))
        served = []
        for index in range(ports):
            terminal = Terminal(folder.absolute() / f"port{index + 1}")
            stack.callback(terminal.unplug)
            _plug_first(terminal)
            served.append(_Port(terminal, kind(scenario.rate_hz), np.arange(count) * ports // count == index))
        print("\n".join(_block(port, protocol, scenario) for port in served), flush=True)
        until = f"for {duration_s:g} s" if duration_s else "until Ctrl-C"
        print(
            f"Serving {counted(count, 'unit')} {until}. The blocks above are a config for starwatch run.",
            file=sys.stderr,
        )
        _play(scenario, served, loss, corruption, unplug_every_s or math.inf, duration_s or math.inf)
        _linger(served, linger_s)


def _plug_first(terminal: Terminal) -> None:
    path = terminal.path
    try:
        is_ours = path.is_symlink() and str(path.readlink()).startswith("/dev/pts/")
        if (path.exists() or path.is_symlink()) and not is_ours:
            raise InputError(f"{path}: exists already; choose another --folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        terminal.plug()
    except OSError as error:
        raise InputError(
            f"{path}: cannot make the port: {error.strerror}; check --folder and --ports"
        ) from None


def _block(port: _Port, protocol: str, scenario: Scenario) -> str:
    keys: dict[str, object] = {"driver": "serial", "port": str(port.terminal.path), "baud": 460_800}
    keys["protocol"] = protocol
    if not port.speaker.has_ids:
        keys["sensor"] = scenario.ids[port.units.argmax()]
    if protocol == "custom" or scenario.rate_hz != 200:
        keys["rate_hz"] = scenario.rate_hz
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    return "[[sources]]\n" + "".join(lines) + port.speaker.settings


def _play(
    scenario: Scenario,
    ports: list[_Port],
    loss: float,
    corruption: float,
    unplug_every_s: float,
    duration_s: float,
) -> None:
    chance, began, sent = random.Random(scenario.seed), time.monotonic(), 0
    total = duration_s * scenario.rate_hz - 1e-6
    while sent < total:
        time.sleep(STEP_S - (time.monotonic() - began) % STEP_S)
        now = time.monotonic() - began
        due = math.ceil(min(now * scenario.rate_hz, total, sent + LONGEST_STEP_S * scenario.rate_hz))
        batch, sent = looped(scenario, sent, due), due
        is_unplugged = now > unplug_every_s and now % unplug_every_s < min(UNPLUGGED_S, unplug_every_s / 2)
        for port in ports:
            if is_unplugged:
                port.terminal.unplug()
                continue
            port.terminal.plug()
            frames = port.speaker.frames(batch.take(port.units[batch.sensor]))
            if loss or corruption:
                frames = [_damaged(f, chance, corruption) for f in frames if chance.random() >= loss]
            port.terminal.write(b"".join(frames) + port.speaker.answer(port.terminal.read()))


def _linger(ports: list[_Port], duration_s: float) -> None:
    for _ in range(round(duration_s / STEP_S)):
        time.sleep(STEP_S)
        for port in ports:
            port.terminal.write(b"")


def _damaged(frame: bytes, chance: random.Random, share: float) -> bytes:
    if chance.random() >= share:
        return frame
    damaged = bytearray(frame)
    damaged[chance.randrange(len(frame))] ^= 1 << chance.randrange(8)
    return bytes(damaged)
