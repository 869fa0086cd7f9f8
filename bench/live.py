"""The daemon as a real process: units on pseudo-terminals, and a subscriber behind Mosquitto."""

import contextlib
import json
import os
import re
import subprocess
import tempfile
import time
import tty
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from bench import moving
from bench.measuring import print_table
from starwatch.simulation import Scenario, random_units
from starwatch_drivers.codecs.sw12 import encode
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import need

RATE_HZ = 200
SETTLING_S, DURATION_S = 5, 30


@dataclass
class Result:
    cpu_percent: float
    peak_mb: float
    sent: int
    lost: int
    missed_percent: float
    latency_ms: np.ndarray
    tracked_percent: float


@dataclass
class Traffic:
    units: int
    protocol: str
    """A source's settings, as TOML."""
    steps: np.ndarray
    """(steps, ports, bytes): what each port sends every 5 ms."""


def at_rest(units: int, ports: int, duration_s: int) -> Traffic:
    """Units without gyroscopes."""
    seconds = SETTLING_S + duration_s
    scenario = Scenario(random_units(units), seconds)
    data = b"".join(encode(scenario.samples(second, second + 1)) for second in range(seconds))
    steps = np.frombuffer(data, np.uint8).reshape(seconds * RATE_HZ, ports, -1)
    return Traffic(units, "protocol = 'sw12'\n", steps)


def in_motion(units: int, ports: int, duration_s: int) -> Traffic:
    """Units with gyroscopes. Sixteen motions at most are made, and further units repeat them."""
    seconds, motions = SETTLING_S + duration_s, min(units, 16)
    batch = moving.moving_units(motions, seconds)
    batch = batch.take(np.lexsort([batch.sensor, (batch.t * RATE_HZ).astype(int)]))
    groups = [moving.custom_frames(batch, first_id) for first_id in range(1, units + 1, motions)]
    steps = np.hstack([frames.reshape(seconds * RATE_HZ, -1) for frames in groups])
    return Traffic(units, moving.custom_protocol(), steps.reshape(len(steps), ports, -1))


def send(steps: np.ndarray, terminals: list[int], start: float) -> None:
    """As a wire does: on time, and what the reader has no room for is gone."""
    for step, chunks in enumerate(steps):
        time.sleep(max(0.0, start + step / RATE_HZ - time.monotonic()))
        for terminal, chunk in zip(terminals, chunks, strict=True):
            with contextlib.suppress(BlockingIOError):
                os.write(terminal, chunk)


def open_terminals(stack: contextlib.ExitStack, count: int, protocol: str) -> tuple[list[int], str]:
    """The ends to write to, and the config of the other ends."""
    ends, sources = [], ""
    for _ in range(count):
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        ends.append(ours)
        sources += f"[[sources]]\ndriver = 'serial'\nport = '{os.ttyname(theirs)}'\n{protocol}"
    return ends, sources


def run(traffic: Traffic, rate_hz: int = 10) -> Result:
    steps = traffic.steps
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        health = broker.subscribe("starwatch/health")
        listen = [
            need("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-t",
            "starwatch/attitudes",
        ]
        heard = stack.enter_context((folder / "heard").open("wb"))
        listener = stack.enter_context(subprocess.Popen([*listen, "-F", "%U %p"], stdout=heard))
        stack.callback(listener.terminate)
        terminals, sources = open_terminals(stack, steps.shape[1], traffic.protocol)
        config = folder / "live.toml"
        config.write_text(
            f"state_dir = 'state'\n[mqtt]\nport = {broker.port}\n[solver]\nrate_hz = {rate_hz}\n{sources}"
        )
        daemon = psutil.Process(stack.enter_context(DaemonProcess(config)).process.pid)
        health.wait("starwatch/health", lambda message: message["uptime_s"] > 0.5)

        start = time.monotonic()
        send(steps[: SETTLING_S * RATE_HZ], terminals, start)
        began, cpu_s = time.time(), sum(daemon.cpu_times()[:2])
        send(steps[SETTLING_S * RATE_HZ :], terminals, start + SETTLING_S)
        ended, cpu_s = time.time(), sum(daemon.cpu_times()[:2]) - cpu_s
        last = health.wait("starwatch/health", lambda message: message["t"] > ended + 0.5)
        peak_kb = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.pid}/status").read_text())[0])
        lines = Path(heard.name).read_bytes().split(b"\n")[:-1]

    rows = []
    for line in lines:
        arrival, payload = line.split(b" ", 1)
        if began <= (t := json.loads(payload)["t"]) < ended:
            rows.append((float(arrival), t, payload.count(b'"tracked"')))
    arrival_t, t, tracked = np.transpose(rows)
    due = round((t[-1] - t[0]) * rate_hz) + 1
    got = sum(
        sensor["samples"] for source in last["sources"].values() for sensor in source["sensors"].values()
    )
    sent = len(steps) * traffic.units
    latency_ms = 1000 * (arrival_t - t)
    return Result(
        100 * cpu_s / (ended - began),
        peak_kb / 1024,
        sent,
        sent - got,
        100 - 100 * len(t) / due,
        latency_ms,
        100 * tracked.mean() / traffic.units,
    )


def row(name: str, result: Result) -> list[str]:
    median, p99 = np.percentile(result.latency_ms, [50, 99])
    return [
        name,
        f"{result.cpu_percent:.1f}%",
        f"{result.peak_mb:.0f} MB",
        f"{result.lost} of {result.sent:,}",
        f"{result.missed_percent:.2f}%",
        f"{median:.1f} ms, {p99:.1f} ms",
    ]


def all_tracked(result: Result) -> Result:
    if result.tracked_percent < 99:
        raise SystemExit(f"only {result.tracked_percent:.0f}% of the attitudes were tracked")
    return result


def rows() -> Iterator[list[str]]:
    yield row("9 at rest on 9 ports, no gyroscopes", run(at_rest(9, 9, DURATION_S)))
    yield row("9 tracked on 9 ports", all_tracked(run(in_motion(9, 9, DURATION_S))))
    yield row("256 tracked on 16 ports", all_tracked(run(in_motion(256, 16, DURATION_S))))
    yield row("512 at rest on 32 ports, no gyroscopes", run(at_rest(512, 32, DURATION_S)))
    yield row("9 at rest, `rate_hz = 200`", run(at_rest(9, 9, DURATION_S), rate_hz=200))


def main() -> None:
    header = ["Units", "Share of a core", "Memory", "Samples lost", "Ticks missed", "Latency: median, p99"]
    print_table(header, rows())


if __name__ == "__main__":
    main()
