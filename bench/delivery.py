"""The daemon as a real process, in a flood of incoming messages and on a slow uplink."""

import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson
import psutil

from bench.measuring import print_table
from tests.support.daemon import Relay, all_still, delivered, poses, resting
from tests.support.mosquitto import DaemonProcess, Mosquitto

IDS = "123456789"
DURATION_S = 15
FLOOD_PER_S = 2000
BURST = 20
UPLINK_BYTES_PER_S = 15_000
HEAR_GATEWAYS = "[[sources]]\ndriver = 'mqtt'\ntopic = 'lab/+/means'\n"


@contextlib.contextmanager
def nine_units(more_config=""):
    """A subscriber, the daemon's process and the relay before it, once all units are still."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        relay = stack.enter_context(Relay(broker.port))
        heard = broker.subscribe(
            *(f"starwatch/{name}" for name in ("attitudes", "backlog", "health", "means"))
        )
        config = folder / "delivery.toml"
        source = resting(folder / "rig.csv", poses(IDS))
        config.write_text(f"state_dir = 'state'\n{source}[mqtt]\nport = {relay.port}\n{more_config}")
        daemon = stack.enter_context(DaemonProcess(config))
        heard.wait("starwatch/attitudes", all_still(*IDS))
        heard.received[:] = [item for item in heard.received if item.topic == "starwatch/means"][-1:]
        yield heard, psutil.Process(daemon.process.pid), relay


def live_ages_s(heard) -> np.ndarray:
    live = [item for item in list(heard.received) if item.topic == "starwatch/attitudes"]
    return np.array([item.arrived_t - item.message["t"] for item in live])


def flood(topic: str) -> list[str]:
    with nine_units(f"commands = true\nmeans = true\n{HEAR_GATEWAYS}") as (heard, daemon, _):
        means = heard.wait("starwatch/means") | {"run": "flood", "ids": list("abcdefghi")}
        payload = orjson.dumps(means if topic.endswith("means") else {"id": 1})
        start, cpu_s = time.monotonic(), sum(daemon.cpu_times()[:2])
        for sent in range(0, DURATION_S * FLOOD_PER_S, BURST):
            time.sleep(max(0.0, start + sent / FLOOD_PER_S - time.monotonic()))
            for _ in range(BURST):
                heard.publish(topic, payload, qos=0)
        cpu = (sum(daemon.cpu_times()[:2]) - cpu_s) / (time.monotonic() - start)
        numbers = {snapshot["seq"] for snapshot in heard.messages("starwatch/attitudes")}
        missing, oldest_s = max(numbers) - min(numbers) + 1 - len(numbers), live_ages_s(heard).max()
    return [
        f"{FLOOD_PER_S:,} a second on `{topic.split('/')[-2 if 'request' in topic else -1]}`",
        f"{missing} of {len(numbers)} not live, the oldest {1000 * oldest_s:.0f} ms; {cpu:.0%} of a core",
    ]


def slow_uplink() -> list[str]:
    with nine_units() as (heard, _, relay):
        relay.uplink_bytes_per_s = UPLINK_BYTES_PER_S
        time.sleep(2 * DURATION_S)
        ages_s = live_ages_s(heard)
        relay.uplink_bytes_per_s = None
        heard.wait_next("starwatch/health", lambda health: not health["outbox"]["waiting"])
        heard.wait_next("starwatch/health")
        numbers = delivered(heard).keys()
    missing = max(numbers) - min(numbers) + 1 - len(numbers)
    return [
        f"An uplink of {UPLINK_BYTES_PER_S // 1000} kB/s",
        f"{len(ages_s) / (2 * DURATION_S):.1f} live a second, median {np.median(ages_s):.1f} s old "
        f"and at most {ages_s.max():.1f} s; {missing} missing afterwards",
    ]


def main() -> None:
    rows = [flood("starwatch/request/relearn"), flood("lab/east/means"), slow_uplink()]
    print_table(["Nine units at 10 Hz", "Measured"], rows)


if __name__ == "__main__":
    main()
