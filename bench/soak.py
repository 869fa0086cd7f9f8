"""The soak: the real daemon under random faults, then a simulated week through the pipeline.

python -m bench.soak [--live-minutes 20] [--days 7] [--duty 0.25] [--seed 0] [--mqtt 5]

It exits with 1 if a row misses its limit. A duration of 0 leaves that part out.
"""

import argparse
import contextlib
import http.client
import itertools
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil
from scipy.spatial.transform import Rotation

from starwatch.estimation.means import VECTORS, WINDOW_S
from starwatch.pipeline import Pipeline
from starwatch.simulation import Dropout, Magnet, Move, Scenario, Unit, paper_rig
from starwatch.simulation.devices import SPEAKERS
from tests.support.daemon import Relay, error_deg
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import STARWATCH, free_port, wait_for

DAY_S = 86_400
TRUTH = {unit.id: Rotation.from_quat(unit.q, scalar_first=True) for unit in paper_rig()}
CONFIG = """state_dir = "state"
[mqtt]
port = {port}
version = "{version}"
commands = true
[record]
max_total_mb = 20
[http]
port = 0
[events]
[[sources]]
driver = "http"
port = {visitors_port}
protocol = "sensor-logger"
max_senders = {max_visitors}
"""
FAULTS = ("cut", "black hole", "frozen broker", "restarted broker", "flood", "reload", "bad reload")
STORY_S = 120
STEP_S = 5
VISIT_S, VISIT_EVERY_S, MAX_VISITORS = 15, 10, 10
"""With a minute of silence before an id gives way, eight places are needed."""
VISITOR_ENDS_AT = Rotation.from_rotvec([0.6, -0.4, 1.2])


def visit(name, seed):
    """A unit with a gyroscope that rests, is turned by hand, and rests again."""
    turn = Move(name, 4, 8, VISITOR_ENDS_AT.as_quat(scalar_first=True))
    return Scenario([Unit(name, [1, 0, 0, 0])], VISIT_S, 100, seed=seed, events=[turn], gyro=True)


class Visitors(threading.Thread):
    """Phones that each post for a while under a new id. Every third is then forgotten by command."""

    def __init__(self, port, heard):
        super().__init__(daemon=True)
        self.statuses, self.finished = Counter(), []
        self._port, self._heard, self._leaving = port, heard, threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._leaving.set()
        self.join()

    def run(self):
        began, present = time.time(), {}
        for second in itertools.count():
            if self._leaving.wait(max(began + second + 1 - time.time(), 0)):
                return
            if second % VISIT_EVERY_S == 0:
                present[second] = (
                    visit(f"visitor{second // VISIT_EVERY_S}", second),
                    SPEAKERS["sensor-logger"](100),
                )
            for start, (scenario, phone) in list(present.items()):
                if (age_s := second - start) < VISIT_S:
                    self._post(phone.message(scenario.samples(age_s, age_s + 1).on_clock(1, began + start)))
                elif age_s == VISIT_S + 8:
                    self.finished.append(present.pop(start)[0].ids[0])
                    if len(self.finished) % 3 == 0:
                        self._heard.publish(
                            "starwatch/request/forget", {"sensors": self.finished[-1:]}, qos=0
                        )

    def _post(self, body):
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self._port, timeout=10)
        ) as connection:
            try:
                connection.request("POST", "/", body)
                self.statuses[connection.getresponse().status] += 1
            except OSError as error:
                self.statuses[type(error).__name__] += 1


class Visits:
    """What the snapshots showed of the visitors."""

    def __init__(self):
        self.tracked, self.errors_deg, self.most = set(), {}, 0
        self._seqs = {}

    def note(self, snapshot):
        visitors = {name: entry for name, entry in snapshot["sensors"].items() if name not in TRUTH}
        self.most = max(self.most, len(visitors))
        for name, entry in visitors.items():
            if "tracked" in entry["flags"] and entry["state"] == "moving":
                self.tracked.add(name)
            if entry["state"] == "still" and snapshot["seq"] > self._seqs.get(name, -1):
                self.errors_deg[name], self._seqs[name] = error_deg(entry, VISITOR_ENDS_AT), snapshot["seq"]

    def rows(self, names, limit):
        tracked = len(self.tracked.intersection(names))
        worst_deg = max((self.errors_deg.get(name, 180) for name in names), default=180)
        return [
            ("Visitors that were tracked", f"{tracked:,} of {len(names):,}", "all", tracked == len(names)),
            ("Worst visitor's last error", f"{worst_deg:.3f}°", "1°", worst_deg <= 1),
            ("Most visitors in a snapshot", self.most, limit, self.most <= limit),
        ]


def usage(process):
    return process.memory_info().rss / 1e6, process.num_fds()


def flatness(usages):
    """Rows on memory and descriptors: the second quarter of a run, when it is warm, against the last."""
    _, early, _, late = (np.median(part, axis=0) for part in np.array_split(np.array(usages), 4))
    return [
        ("Memory, early and late", f"{early[0]:.1f} and {late[0]:.1f} MB", "+5 MB", late[0] <= early[0] + 5),
        ("Descriptors, early and late", f"{early[1]:.0f} and {late[1]:.0f}", "+5", late[1] <= early[1] + 5),
    ]


class Witness:
    """Reads what the daemon publishes, keeps only a tally, and samples its process."""

    def __init__(self, heard, daemon):
        self.heard = heard
        self.process = psutil.Process(daemon.process.pid)
        self.times, self.errors_deg, self.usages = {}, [], []
        self.newest_live = self.by_backlog = 0
        self.health, self.visits = None, Visits()

    def read(self):
        for _ in range(len(self.heard.received)):
            item = self.heard.received.pop(0)
            if item.topic.endswith("health"):
                self.health = item.message
                continue
            snapshot = item.message
            if item.topic.endswith("attitudes"):
                self.newest_live = snapshot["t"]
            else:
                self.by_backlog += 1
            self.times[snapshot["seq"]] = snapshot["t"]
            self.visits.note(snapshot)
            if snapshot["seq"] % 10 == 0:
                whole = [
                    (name, entry) for name, entry in snapshot["sensors"].items() if entry["window_s"] >= 5
                ]
                self.errors_deg += [error_deg(entry, TRUTH[name]) for name, entry in whole if name in TRUTH]

    def watch(self, duration_s):
        end = time.monotonic() + duration_s
        while (left_s := end - time.monotonic()) > 0:
            time.sleep(min(left_s, 1))
            self.read()
            self.usages.append(usage(self.process))

    def seconds_until_live(self):
        began = time.time()
        wait_for(lambda: self.read() or self.newest_live > began, 60, "live data")
        return time.time() - began


@contextlib.contextmanager
def fault(kind, broker, relay, daemon, witness):
    if kind in ("cut", "black hole"):
        relay.mode = kind
        yield
        relay.mode = "open"
    elif kind == "frozen broker":
        broker.freeze()
        yield
        broker.thaw()
    elif kind == "restarted broker":
        broker.stop()
        yield
        broker.start()
    elif kind == "flood":
        for payload in [b"{nonsense"] * 2000 + [b"x" * 1_000_000] * 5:
            witness.heard.publish("starwatch/request/zero", payload, qos=0)
        yield
    else:
        good = daemon.config.read_text()
        daemon.config.write_text(good + ("[nonsense" if kind == "bad reload" else ""))
        daemon.reload()
        yield
        daemon.config.write_text(good)


@contextlib.contextmanager
def devices(folder):
    """Nine units on nine ports that lose and damage frames and are unplugged. Yields their sources."""
    faults = ["--loss", "0.01", "--corruption", "0.001", "--unplug-every", "45"]
    command = [*STARWATCH, "simulate", "--serial", "--ports", "9", "--folder", folder / "ports", *faults]
    listing = folder / "sources.toml"
    with (
        listing.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as units,
    ):
        try:
            wait_for(lambda: listing.read_text().count("protocol") == 9, what="the virtual units")
            yield listing.read_text()
        finally:
            units.terminate()


def live(duration_s, seed, version):
    chance, counts, recoveries_s = random.Random(seed), Counter(), []
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        relay = stack.enter_context(Relay(broker.port))
        config = folder / "soak.toml"
        port = free_port()
        tables = CONFIG.format(
            port=relay.port, version=version, visitors_port=port, max_visitors=MAX_VISITORS
        )
        config.write_text(tables + stack.enter_context(devices(folder)))
        heard = broker.subscribe("starwatch/attitudes", "starwatch/backlog", "starwatch/health")
        daemon = stack.enter_context(DaemonProcess(config))
        witness = Witness(heard, daemon)
        end = time.monotonic() + duration_s
        witness.watch(10)
        visitors = stack.enter_context(Visitors(port, heard))
        while time.monotonic() < end:
            kind = chance.choice([kind for kind in FAULTS if counts[kind] == min(counts[k] for k in FAULTS)])
            counts[kind] += 1
            with fault(kind, broker, relay, daemon, witness):
                witness.watch(chance.uniform(1, 15))
            recoveries_s.append(witness.seconds_until_live())
            witness.watch(chance.uniform(1, 15))
        visitors.__exit__()
        witness.watch(5)
        wait_for(lambda: witness.read() or not witness.health["outbox"]["waiting"], 60, "the backlog")
        cpu = sum(witness.process.cpu_times()[:2]) / (time.time() - witness.process.create_time())
        status = daemon.stop()
        witness.read()
        lines = len(daemon.log.splitlines())
    missing = max(witness.times) + 1 - len(witness.times)
    gap_s = np.diff(sorted(witness.times.values())).max()
    early, late = (np.sqrt(np.mean(part**2)) for part in np.array_split(np.array(witness.errors_deg), 2))
    dropped = sum(source["dropped"] for source in witness.health["sources"].values())
    return [
        ("Faults", f"{counts.total()}, in {len(counts)} kinds", "", True),
        ("Snapshots", f"{len(witness.times):,}, of which {witness.by_backlog:,} on `backlog`", "", True),
        ("Missing `seq`", missing, "0", missing == 0),
        (
            "Longest wait for live data after a fault",
            f"{max(recoveries_s):.1f} s",
            "10 s",
            max(recoveries_s) <= 10,
        ),
        ("Longest gap between ticks", f"{gap_s:.1f} s", "1 s", gap_s <= 1),
        ("Ticks skipped", witness.health["solver"]["skipped"], "", True),
        ("Input dropped by a full queue", dropped, "0", dropped == 0),
        ("RMS error, first and second half", f"{early:.4f}° and {late:.4f}°", "+25%", late <= 1.25 * early),
        ("Answers to the visitors", dict(visitors.statuses), "200", set(visitors.statuses) == {200}),
        *witness.visits.rows(visitors.finished, MAX_VISITORS),
        *flatness(witness.usages),
        ("CPU, with the recorder and the page", f"{cpu:.1%} of a core", "", True),
        ("Lines of log; exit status", f"{lines}; {status}", "status 0", status == 0),
    ]


def story(seed):
    """Two minutes that can repeat: one unit is moved and put back, one meets a magnet, one drops out."""
    units = paper_rig()
    events = [
        Move("2", 10, 12, units[4].q),
        Move("2", 30, 32, units[1].q),
        Magnet("3", 40, 50),
        Dropout("4", 60, 70),
    ]
    scenario = Scenario(units, STORY_S, seed=seed, events=events)
    return [scenario.samples(start, start + STEP_S) for start in range(0, STORY_S, STEP_S)]


def drift(pipeline, batch):
    """How far the running averages lie from plain means of the samples in their windows, as a fraction."""
    means, worst = pipeline.means(), 0.0
    for name, row in zip(means.ids, means.table, strict=True):
        inside = (batch.sensor == batch.ids.index(name)) & (batch.t > STORY_S - row[WINDOW_S] - 1e-6)
        plain = np.array([batch.accel[inside].mean(axis=0), batch.mag[inside].mean(axis=0)])
        difference = np.linalg.norm(row[VECTORS].reshape(2, 3) - plain, axis=1) / np.linalg.norm(
            plain, axis=1
        )
        worst = max(worst, difference.max())
    return worst


def week(days, duty, seed):
    """Each day the units stream for the last ``duty`` of it, without a break, and are off for the rest."""
    batches, pipeline, process = story(seed), Pipeline(), psutil.Process()
    usages, drifts, errors_deg, samples = [], [], [], 0
    visitor, visits, names = visit("visitor", seed), Visits(), []
    visitor_batches = [visitor.samples(t, t + 1) for t in range(VISIT_S)]
    end_s = round(days * DAY_S / STORY_S) * STORY_S
    for start in range(0, end_s, STORY_S):
        if (end_s - start - STORY_S) % DAY_S >= duty * min(DAY_S, end_s):
            pipeline.tick(start + STORY_S)
            continue
        names.append(f"visitor{start}")
        for step, batch in enumerate(batches):
            pipeline.feed(replace(batch, t=batch.t + start))
            samples += len(batch)
            for second, own in enumerate(visitor_batches[step * STEP_S : (step + 1) * STEP_S], step * STEP_S):
                pipeline.feed(replace(own, ids=(names[-1],), t=own.t + start))
                visits.note(pipeline.tick(start + second + 1).to_message())
            if step * STEP_S >= VISIT_S:
                snapshot = pipeline.tick(start + (step + 1) * STEP_S)
            if step * STEP_S == 2 * VISIT_S:
                pipeline.forget(names[-1:])
        sensors = snapshot.to_message()["sensors"]
        errors_deg.append(max(error_deg(sensors[name], truth) for name, truth in TRUTH.items()))
        drifts.append(drift(pipeline, batches[-1]))
        usages.append(usage(process))
    first, last = errors_deg[0], errors_deg[-1]
    return [
        ("Samples", f"{samples:,} in {len(drifts) * STORY_S / 3600:.1f} hours of streaming", "", True),
        ("Running averages against plain means", f"{max(drifts):.1e}", "1e-9", max(drifts) <= 1e-9),
        (
            "Worst unit's error, first and last",
            f"{first:.4f}° and {last:.4f}°",
            "±0.001°",
            abs(last - first) < 1e-3,
        ),
        *visits.rows(names, 1),
        *flatness(usages),
    ]


def show(title, rows):
    print(f"\n| {title} | Measured | Limit |\n|---|---|---|")
    for name, value, limit, is_met in rows:
        print(f"| {name} | {value}{'' if is_met else ' **missed**'} | {limit} |", flush=True)
    return all(row[-1] for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--live-minutes", type=float, default=20, help="how long the daemon runs (20)")
    parser.add_argument("--days", type=float, default=7, help="simulated days (7)")
    parser.add_argument(
        "--duty",
        type=float,
        default=0.25,
        help="the share of each day with samples (0.25); 1 takes 4 times as long",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mqtt", choices=["5", "3.1.1"], default="5", help="the version to speak (5)")
    options = parser.parse_args()
    if 0 < options.live_minutes < 1 or not 0 < options.duty <= 1 or 0 < options.days * options.duty < 0.01:
        parser.error("give at least one live minute, a duty up to 1, and 0.01 days of streaming")
    results = []
    if options.live_minutes > 0:
        rows = live(60 * options.live_minutes, options.seed, options.mqtt)
        results.append(show(f"Live, {options.live_minutes:g} minutes, MQTT {options.mqtt}", rows))
    if options.days > 0:
        results.append(
            show(f"Simulated, {options.days:g} days", week(options.days, options.duty, options.seed))
        )
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
