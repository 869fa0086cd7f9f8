"""``starwatch run`` as a real process, with a real Mosquitto."""

import contextlib
import json
import re
import signal
import socket
import subprocess
import tomllib
import urllib.request
from itertools import takewhile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.config import Config
from starwatch.pipeline import Pipeline
from starwatch.service.daemon import Daemon
from tests.support.daemon import FAST, REFERENCE, all_still, error_deg, poses, resting, rotation_of
from tests.support.mosquitto import Subscriber
from tests.support.programs import need, wait_for


def test_it_publishes_every_topic_and_signs_off(broker, run_daemon, tmp_path):
    truth = poses(["1", "arm/+#"])
    heard = broker.subscribe()
    daemon = run_daemon('state_dir = "state"\n' + FAST + resting(tmp_path / "rig.csv", truth))

    snapshot = heard.wait("starwatch/attitudes", all_still(*truth))
    assert max(error_deg(snapshot["sensors"][name], truth[name]) for name in truth) < 0.001
    entry = heard.wait("starwatch/sensors/arm%2F%2B%23", lambda entry: entry["state"] == "still")
    assert error_deg(entry, truth["arm/+#"]) < 0.001
    health = heard.wait("starwatch/health", lambda health: health["solver"]["ticks"] > 0)
    (source,) = health["sources"].values()
    assert (source["driver"], source["state"]) == ("replay", "streaming")
    assert source["sensors"]["1"]["samples"] > 0

    late = broker.subscribe()
    assert late.wait("starwatch/status") == {"state": "online"}
    assert late.wait("starwatch/info")["frame"] == "enu"
    for topic in ("health", "sensors/1"):
        late.wait(f"starwatch/{topic}")
    retained = {item.topic.removeprefix("starwatch/") for item in late.received if item.retained}
    assert retained >= {"status", "info", "health", "sensors/1"}
    assert not retained & {"attitudes", "backlog"}

    heard.publish("starwatch/request/zero", {"id": 1})
    heard.wait_next("starwatch/attitudes")
    assert daemon.stop() == 0
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")
    snapshots = heard.messages("starwatch/attitudes") + heard.messages("starwatch/backlog")
    assert {message["seq"] for message in snapshots} == set(range(max(m["seq"] for m in snapshots) + 1))
    assert not heard.messages("starwatch/response/zero"), "commands are off by default"
    assert not heard.messages("starwatch/means")
    assert list((tmp_path / "state").iterdir()) == []
    assert "Traceback" not in daemon.log


def test_it_ends_with_its_recording(broker, run_daemon, tmp_path):
    heard = broker.subscribe()
    daemon = run_daemon(FAST + resting(tmp_path / "rig.csv", poses("1"), duration_s=0.6, loop=False))
    assert daemon.wait() == 0
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")
    (source,) = heard.messages("starwatch/health")[-1]["sources"].values()
    assert (source["state"], source["sensors"]["1"]["samples"]) == ("finished", 60)


def test_the_embedded_broker_and_the_page_serve_until_ctrl_c(run_daemon, tmp_path):
    text = FAST + "[mqtt]\nembedded = true\ncommands = true\n[http]\nport = 0\n"
    daemon = run_daemon(text + resting(tmp_path / "rig.csv", poses("1")), env={"STARWATCH_MQTT__PORT": "0"})
    port = wait_for(lambda: re.search(r"connected to the broker at 127.0.0.1:(\d+)", daemon.log))[1]
    heard = Subscriber(int(port), "starwatch/#")
    try:
        heard.wait("starwatch/attitudes", all_still("1"))
        heard.publish("starwatch/request/zero", {"id": "a"})
        assert heard.wait("starwatch/response/zero")["ok"]
        with contextlib.closing(Subscriber(int(port), "starwatch/attitudes")) as narrow:
            narrow.wait("starwatch/attitudes")
        assert {item.topic for item in narrow.received} == {"starwatch/attitudes"}
    finally:
        heard.close()
    url = re.search(r"http://\S+", daemon.log)[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + "metrics") as metrics:
        assert b"starwatch_mqtt_connected 1" in metrics.read()
    assert daemon.stop(signal.SIGINT) == 0
    assert "Traceback" not in daemon.log


@pytest.fixture
def systemd():
    """A notify socket: its address, and a function that returns what it has been told."""
    told = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")  # a free abstract address
        listener.setblocking(False)

        def lines():
            while True:
                try:
                    told.extend(listener.recv(4096).decode().split("\n"))
                except BlockingIOError:
                    return told

        yield "@" + listener.getsockname()[1:].decode(), lines


def test_it_tells_systemd_and_reloads_on_sighup(broker, run_daemon, tmp_path, systemd):
    address, told = systemd
    truth = poses("12") | poses("3", seed=1)
    first = resting(tmp_path / "first.csv", {name: truth[name] for name in "12"})
    second = resting(tmp_path / "second.csv", {"3": truth["3"]})
    heard = broker.subscribe()
    daemon = run_daemon(FAST + first, env={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "4000000"})
    wait_for(lambda: {"READY=1", "WATCHDOG=1", "STATUS=2 still"} <= set(told()))

    def reload(text):
        told()
        daemon.config.write_text(text)
        daemon.reload()

    # The calibration turns unit 1 half around its z axis, and the link is the true one.
    flip = {"offset": [0, 0, 0], "matrix": np.diag([-1, -1, 1]).tolist()}
    calibration = {"version": 1, "sensors": {"1": {"accel": flip, "mag": flip}}}
    (tmp_path / "flip.json").write_text(json.dumps(calibration))
    x, y, z, w = (truth["2"].inv() * truth["3"]).as_quat()
    link = f"[[links]]\na = 2\nb = 3\nq = {{ w = {w}, x = {x}, y = {y}, z = {z} }}\n"
    reload(f'calibration = "flip.json"\n{FAST}{first}{second}{link}[sensors.2]\n{REFERENCE}')
    snapshot = heard.wait("starwatch/attitudes", all_still("1", "2", "3"))
    assert (snapshot["frame"], len(snapshot["links"])) == ("reference", 1)
    flipped = truth["2"].inv() * truth["1"] * Rotation.from_rotvec([0, 0, np.pi])
    assert error_deg(snapshot["sensors"]["1"], flipped) < 0.001
    assert error_deg(snapshot["sensors"]["3"], truth["2"].inv() * truth["3"]) < 0.001
    assert list(heard.wait("starwatch/info", lambda info: info["frame"] == "reference")["references"]) == [
        "2"
    ]
    wait_for(lambda: "RELOADING=1" in told() and told().count("READY=1") == 2)

    for text, cause in [
        ("[windw]\n" + first, "did you mean window?"),
        ('calibration = "no.json"\n' + first, "no.json"),
    ]:
        reload(text)
        heard.wait("starwatch/health", lambda health, cause=cause: cause in (health["config"]["fault"] or ""))
        assert cause in daemon.log
        assert heard.wait_next("starwatch/attitudes", all_still("1", "2", "3"))["frame"] == "reference"

    reload(FAST + first + '[mqtt]\nprefix = "other"\n')
    heard.wait(
        "starwatch/health", lambda health: "mqtt wait for a restart" in (health["config"]["fault"] or "")
    )
    heard.wait_next("starwatch/attitudes", lambda message: message["sensors"]["3"]["state"] == "offline")
    told()
    assert daemon.stop() == 0
    assert "STOPPING=1" in told()
    assert len({message["run"] for message in heard.messages("starwatch/attitudes")}) == 1


async def test_only_ticks_feed_the_watchdog_and_a_broken_pipeline_ends_the_run(
    broker, tmp_path, systemd, monkeypatch, caplog
):
    caplog.set_level("CRITICAL")  # pytest's workers cannot pass on a log line that holds the name below
    address, told = systemd
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    real_tick, ticks = Pipeline.tick, []

    heard = broker.subscribe()

    def tick_until_heard(pipeline, now):
        if ticks and heard.messages("starwatch/health"):
            raise ZeroDivisionError
        ticks.append(now)
        return real_tick(pipeline, now)

    monkeypatch.setattr(Pipeline, "tick", tick_until_heard)
    source = tomllib.loads(resting(tmp_path / "rig.csv", poses("1")))
    # A state folder that cannot be made, with a name that JSON cannot hold, stops nothing.
    settings = {"state_dir": tmp_path / "rig.csv" / "\udcff", "solver": {"rate_hz": 2}}
    with pytest.raises(ZeroDivisionError):
        await Daemon(Config.model_validate(source | settings | {"mqtt": {"port": broker.port}})).run()
    assert 1 <= told().count("WATCHDOG=1") <= len(ticks)
    assert "WATCHDOG_USEC=1500000" in told(), "a slow solver asks for three periods"
    assert "Not a directory" in heard.wait("starwatch/health")["state"]["fault"]
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")


def vendor_orientation(path):
    """An Xsens export's counters, and the vendor's own attitudes."""
    header, *rows = [line.split("\t") for line in path.read_text().splitlines() if not line.startswith("//")]
    columns = [header.index(f"Mat[{row}][{column}]") for row in (1, 2, 3) for column in (1, 2, 3)]
    matrices = np.array([[float(row[column]) for column in columns] for row in rows[:700]]).reshape(-1, 3, 3)
    return np.array([int(row[0]) for row in rows[:700]]), Rotation.from_matrix(matrices)


def test_five_real_xsens_units_reach_mosquitto_sub(broker, run_daemon, data):
    files = {path.stem[-8:]: path for path in sorted((data / "xsens").glob("MT_*.txt"))}
    assert len(files) == 5
    reference = "00B421AF"
    command = [
        need("mosquitto_sub", "mosquitto-clients"),
        "-h",
        "127.0.0.1",
        "-p",
        str(broker.port),
        "-W",
        "100",
    ]
    broker.subscribe().publish("ready", "{}", retain=True)
    topics = ["-t", "ready", "-t", "starwatch/attitudes", "-t", "starwatch/health"]
    with subprocess.Popen([*command, *topics], stdout=subprocess.PIPE) as listener:
        try:
            assert listener.stdout.readline() == b"{}\n"
            paths = json.dumps([str(path) for path in files.values()])
            run_daemon(f'[[sources]]\ndriver = "replay"\npath = {paths}\n[sensors.{reference}]\n{REFERENCE}')
            messages = map(json.loads, listener.stdout)
            health = next(message for message in messages if "uptime_s" in message)
            began = health["t"] - health["uptime_s"]
            # The units begin to move at 6.2 s.
            *_, snapshot = takewhile(lambda m: m["t"] - began < 5.6, (m for m in messages if "seq" in m))
        finally:
            listener.kill()

    now_s = snapshot["t"] - began
    vendor = {name: vendor_orientation(path) for name, path in files.items()}
    start = min(counters[0] for counters, _ in vendor.values())
    mean = {
        name: attitudes[np.abs((counters - start) / 100 - (now_s - 2.5)) <= 2.5].mean()
        for name, (counters, attitudes) in vendor.items()
    }
    up = mean[reference].inv().apply([0, 0, 1])
    for name, entry in snapshot["sensors"].items():
        expected = mean[reference].inv() * mean[name]
        tilt = np.arccos(min(1, rotation_of(entry).inv().apply(up) @ expected.inv().apply(up)))
        print(f"{name}: {entry['state']}, {error_deg(entry, expected):.2f}°, tilt {np.degrees(tilt):.2f}°")
        assert error_deg(entry, expected) <= 2
        assert np.degrees(tilt) <= 0.8
    assert snapshot["sensors"].keys() == files.keys()
