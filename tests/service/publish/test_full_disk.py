"""The outbox on a real disk that fills."""

import shutil

from tests.support.daemon import Relay, all_still, delivered, poses, resting
from tests.support.programs import wait_for
from tests.support.small_disk import small_disk

CONFIG = """state_dir = "state"
[window]
length_s = 1
min_s = 0.2
[solver]
rate_hz = 50
[mqtt]
commands = true
health_interval_s = 0.2
"""
IDS = [str(number) for number in range(30)]


def test_an_outage_leaves_room_for_the_state_and_gives_the_rest_back(broker, run_daemon, tmp_path):
    heard, text = broker.subscribe(), CONFIG + resting(tmp_path / "rig.csv", poses(IDS))
    with small_disk(tmp_path / "state", 400) as disk, Relay(broker.port) as relay:
        daemon = run_daemon(text, port=relay.port, launcher=disk.launcher)
        run = heard.wait("starwatch/attitudes", all_still(*IDS))["run"]
        relay.mode = "cut"
        wait_for(lambda: "No space left" in daemon.log)
        assert 60_000 < shutil.disk_usage(disk.path).free < 200_000
        relay.mode = "open"
        newest = heard.wait_next("starwatch/attitudes", lambda _: heard.messages("starwatch/status")[2:])[
            "seq"
        ]
        heard.publish("starwatch/request/zero", {})
        assert heard.wait("starwatch/response/zero")["saved"]
        wait_for(lambda: [path.name for path in disk.path.iterdir()] == ["state.json"], what="the room")
        heard.wait_next("starwatch/health", lambda health: health["outbox"]["fault"] is None)
        wait_for(lambda: delivered(heard, run).keys() >= set(range(newest)), what="every seq")


def test_an_outbox_on_a_disk_with_no_byte_free_is_delivered_and_deleted(broker, run_daemon, tmp_path):
    heard, text = broker.subscribe(), CONFIG + resting(tmp_path / "rig.csv", poses("1"))
    with small_disk(tmp_path / "state", 400) as disk:
        with Relay(broker.port) as relay:
            relay.mode = "cut"
            daemon = run_daemon(text, port=relay.port, launcher=disk.launcher)
            wait_for((disk.path / "outbox.sqlite-wal").exists)
            assert daemon.stop() == 0
        disk.fill()
        assert shutil.disk_usage(disk.path).free == 0
        run_daemon(text, launcher=disk.launcher)
        assert heard.wait("starwatch/backlog")["seq"] == 0
        wait_for(lambda: [path.name for path in disk.path.iterdir()] == ["filler"], what="the room")
