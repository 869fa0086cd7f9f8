"""The daemon as a real process: units on pseudo-terminals, and a subscriber behind Mosquitto."""

import contextlib
import json
import os
import re
import subprocess
import tempfile
import time
import tty
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from bench.measuring import print_table, verdict
from starwatch.simulation import Scenario, random_units
from starwatch_drivers.codecs.sw12 import encode
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import need

RATE_HZ = 200
SETTLING_S = 5


@dataclass
class Result:
    cpu_percent: float
    peak_mb: float
    sent: int
    lost: int
    missed_percent: float
    latency_ms: np.ndarray


def frames(units: int, ports: int, duration_s: int) -> np.ndarray:
    """(steps, ports, bytes): what each port sends every 5 ms."""
    scenario = Scenario(random_units(units), duration_s)
    data = b"".join(encode(scenario.samples(second, second + 1)) for second in range(duration_s))
    return np.frombuffer(data, np.uint8).reshape(duration_s * RATE_HZ, ports, -1)


def send(steps: np.ndarray, terminals: list[int], start: float) -> None:
    """As a wire does: on time, and what the reader has no room for is gone."""
    for step, chunks in enumerate(steps):
        time.sleep(max(0.0, start + step / RATE_HZ - time.monotonic()))
        for terminal, chunk in zip(terminals, chunks, strict=True):
            with contextlib.suppress(BlockingIOError):
                os.write(terminal, chunk)


def open_terminals(stack: contextlib.ExitStack, count: int) -> tuple[list[int], str]:
    """The ends to write to, and the config of the other ends."""
    ends, sources = [], ""
    for _ in range(count):
        ours, theirs = os.openpty()
        stack.callback(os.close, ours)
        stack.callback(os.close, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        ends.append(ours)
        sources += f"[[sources]]\ndriver = 'serial'\nport = '{os.ttyname(theirs)}'\nprotocol = 'sw12'\n"
    return ends, sources


def run(units: int, ports: int, rate_hz: int, duration_s: int) -> Result:
    steps = frames(units, ports, SETTLING_S + duration_s)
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
        terminals, sources = open_terminals(stack, ports)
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
        lines = (line.split(b" ", 1) for line in Path(heard.name).read_bytes().split(b"\n")[:-1])
        times = np.array([(float(arrival), json.loads(payload)["t"]) for arrival, payload in lines])

    times = times[(times[:, 1] >= began) & (times[:, 1] < ended)]
    due = round((times[-1, 1] - times[0, 1]) * rate_hz) + 1
    got = sum(
        sensor["samples"] for source in last["sources"].values() for sensor in source["sensors"].values()
    )
    sent = len(steps) * units
    latency_ms = 1000 * (times[:, 0] - times[:, 1])
    return Result(
        100 * cpu_s / (ended - began),
        peak_kb / 1024,
        sent,
        sent - got,
        100 - 100 * len(times) / due,
        latency_ms,
    )


def cost(result: Result) -> str:
    lost = f"{result.lost} of {result.sent:,} samples lost"
    return f"{result.cpu_percent:.1f}% of a core, {result.peak_mb:.0f} MB, {lost}"


def main() -> None:
    nine, many, fast = run(9, 9, 10, 60), run(512, 32, 10, 30), run(9, 9, 200, 30)
    median, p99 = np.percentile(nine.latency_ms, [50, 99])
    cheap = nine.cpu_percent <= 6 and nine.peak_mb <= 120
    carried = many.cpu_percent <= 45 and many.peak_mb <= 300 and not many.lost
    missed = f"{fast.missed_percent:.2f}% of ticks missed; {cost(fast)}"
    latency = f"median {median:.1f} ms, p99 {p99:.1f} ms"
    rows = [
        ["9 units on 9 ports, 10 Hz", cost(nine), f"6%, 120 MB: {verdict(cheap)}"],
        ["512 units on 32 ports", cost(many), f"45%, 300 MB, none lost: {verdict(carried)}"],
        ["9 units, `rate_hz = 200`", missed, f"under 0.1%: {verdict(fast.missed_percent < 0.1)}"],
        ["End of a window to a subscriber, 9 units", latency, f"p99 10 ms: {verdict(p99 <= 10)}"],
    ]
    print_table(["Live, to Mosquitto", "Measured", "Target"], rows)


if __name__ == "__main__":
    main()
