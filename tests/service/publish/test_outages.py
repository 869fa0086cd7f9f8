"""No snapshot is lost when the network, the broker, the disk or the daemon itself fails."""

import contextlib
import json
import random
import resource
import sqlite3
import time

import pytest

from tests.support.daemon import FAST, Relay, all_still, delivered, poses, resting
from tests.support.programs import replayed, wait_for

SHORT_TIMEOUT = 'state_dir = "state"\n' + FAST + "[mqtt]\ntimeout_s = 0.8\nhealth_interval_s = 0.2\n"


def stored(folder):
    """How many snapshots the outbox holds."""
    try:
        with contextlib.closing(
            sqlite3.connect(f"file:{folder}/outbox.sqlite?mode=ro", uri=True)
        ) as database:
            return database.execute("SELECT count(*) FROM snapshots").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_no_seq_is_missed_through_any_kind_of_outage(broker, run_daemon, tmp_path, version):
    heard = broker.subscribe()
    with Relay(broker.port) as relay:
        daemon = run_daemon(
            f"{SHORT_TIMEOUT}version = '{version}'\n" + resting(tmp_path / "rig.csv", poses("12")),
            port=relay.port,
        )
        run = heard.wait("starwatch/attitudes", all_still("1", "2"))["run"]
        outages = [
            (lambda: setattr(relay, "mode", "cut"), lambda: setattr(relay, "mode", "open")),
            (lambda: setattr(relay, "mode", "black hole"), lambda: setattr(relay, "mode", "open")),
            (broker.freeze, broker.thaw),
            (broker.stop, broker.start),
        ]
        for count, (begin, end) in enumerate(outages, 1):
            # Over a second of snapshots, which outlasts the daemon's timeout on a silent broker.
            enough = stored(tmp_path / "state") + 22
            begin()
            wait_for(lambda enough=enough: stored(tmp_path / "state") > enough, every_s=0.05)
            end()
            heard.wait_next(
                "starwatch/health", lambda health, count=count: health["mqtt"]["reconnects"] >= count
            )
            newest = heard.wait_next("starwatch/attitudes")["seq"]

        wait_for(lambda: delivered(heard, run).keys() >= set(range(newest)), what="every seq")
        backlog = list(dict.fromkeys(message["seq"] for message in heard.messages("starwatch/backlog")))
        assert backlog == sorted(backlog)
        assert all(all_still("1", "2")(delivered(heard, run)[seq]) for seq in backlog if seq > 20)
        wait_for(lambda: not list((tmp_path / "state").iterdir()), what="the outbox to go")
        assert broker.subscribe().wait("starwatch/status") == {"state": "online"}
        assert daemon.stop() == 0
        assert "Traceback" not in daemon.log


def test_the_outbox_and_the_recording_survive_kill_9(broker, run_daemon, tmp_path):
    text = SHORT_TIMEOUT + '[record]\ndir = "recordings"\n' + resting(tmp_path / "rig.csv", poses("12"))
    heard = broker.subscribe()
    chance = random.Random(1)
    with Relay(broker.port) as relay:
        relay.mode = "cut"
        for _ in range(2):
            enough = stored(tmp_path / "state") + chance.randrange(20, 30)
            daemon = run_daemon(text, port=relay.port)
            wait_for(lambda enough=enough: stored(tmp_path / "state") > enough, every_s=0.05)
            time.sleep(chance.uniform(0, 0.2))
            daemon.kill()
    count = stored(tmp_path / "state")

    daemon = run_daemon(text)
    wait_for(lambda: len(heard.messages("starwatch/backlog")) >= count)
    backlog = heard.messages("starwatch/backlog")[:count]
    assert [message["t"] for message in backlog] == sorted(message["t"] for message in backlog)
    runs = list(dict.fromkeys(message["run"] for message in backlog))
    assert len(runs) == 2
    for run in runs:
        assert list(delivered(heard, run)) == list(range(len(delivered(heard, run))))

    daemon.kill()
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")
    files = sorted((tmp_path / "recordings").glob("*.mcap"))
    assert len(files) == 3
    assert replayed(files[-1])[-1]["t"] >= heard.messages("starwatch/attitudes")[-1]["t"] - 1


def test_corrupt_state_and_a_full_disk_are_reported_and_stop_nothing(broker, run_daemon, tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    for name in ("outbox.sqlite", "state.json"):
        (state / name).write_bytes(b"\xff not what it should be" * 500)
    heard = broker.subscribe()
    with Relay(broker.port) as relay:
        text = SHORT_TIMEOUT + "commands = true\n[record]\n" + resting(tmp_path / "rig.csv", poses("1"))
        daemon = run_daemon(text, port=relay.port)
        run = heard.wait("starwatch/attitudes", all_still("1"))["run"]
        health = heard.wait("starwatch/health")
        assert "set aside" in health["outbox"]["fault"]
        assert "set aside" in health["state"]["fault"]
        assert {path.name for path in state.iterdir()} == {
            "outbox.sqlite.set-aside-1",
            "state.json.set-aside-1",
        }

        # No file may grow, which is what a full disk comes to.
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        heard.publish("starwatch/request/zero", {"id": 1})
        assert heard.wait("starwatch/response/zero") == {
            "id": 1,
            "ok": True,
            "sensors": ["1"],
            "saved": False,
        }
        relay.mode = "cut"
        heard.wait("starwatch/status", lambda status: status["state"] == "offline")
        relay.mode = "open"
        heard.wait(
            "starwatch/health",
            lambda health: (
                all("cannot" in (health[part]["fault"] or "") for part in ("outbox", "state"))
                and health["recorder"]["fault"]
            ),
        )
        newest = heard.wait_next("starwatch/attitudes")["seq"]
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert daemon.stop() == 0
    wait_for(lambda: delivered(heard, run).keys() >= set(range(newest)), what="every seq")
    assert json.loads((state / "state.json").read_text())["version"] == 1
