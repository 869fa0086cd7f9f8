"""A port that cannot be had stops nothing, is reported, and is taken once it is free."""

import contextlib
import socket

from tests.support.daemon import FAST, all_still, delivered, poses, resting
from tests.support.mosquitto import Subscriber
from tests.support.programs import wait_for


def test_the_page_waits_for_its_port(broker, start_daemon, tmp_path):
    heard = broker.subscribe()
    with socket.create_server(("127.0.0.1", 0)) as holder:
        source = resting(tmp_path / "rig.csv", poses("1"))
        daemon = start_daemon(FAST + source, port=broker.port, http_port=holder.getsockname()[1])
        heard.wait("starwatch/attitudes", all_still("1"))
        assert "already in use" in heard.wait("starwatch/health")["http"]["fault"]
    heard.wait("starwatch/health", lambda health: health["http"]["fault"] is None)
    wait_for(lambda: daemon.healthz()["status"] == "ok")


def test_the_embedded_broker_waits_for_its_port_and_the_snapshots_with_it(start_daemon, tmp_path):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        daemon = start_daemon(FAST + resting(tmp_path / "rig.csv", poses("1")), embedded=True, port=port)
        daemon.wait_for_fault("embedded broker cannot listen", "already in use")

    def subscriber():
        with contextlib.suppress(ConnectionRefusedError):
            return Subscriber(port, "starwatch/#")

    with contextlib.closing(wait_for(subscriber)) as heard:
        wait_for(lambda: 0 in delivered(heard), what="the first snapshot")
        wait_for(lambda: daemon.healthz()["status"] == "ok")
