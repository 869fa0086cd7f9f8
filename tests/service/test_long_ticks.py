"""A tick that outlasts a port's buffer must lose no sample."""

import os
import threading
import tty

from starwatch.pipeline import Pipeline
from starwatch.service import solver_loop
from starwatch.simulation import Scenario, paper_rig
from starwatch_drivers.codecs.sw12 import encode
from tests.support.programs import wait_for


def test_a_port_is_read_during_a_long_tick(broker, start_daemon, monkeypatch):
    samples = Scenario(paper_rig(), 2).samples(0, 2)  # 65 kB, which no terminal's buffer holds
    data, (ours, theirs) = encode(samples), os.openpty()
    tty.setraw(theirs)
    ticking, sent, real_tick, sent_in_the_tick = threading.Event(), threading.Event(), Pipeline.tick, []

    def tick_until_all_is_sent(pipeline, now):
        snapshot = real_tick(pipeline, now)
        if snapshot.ids and not ticking.is_set():
            ticking.set()
            sent_in_the_tick.append(sent.wait(20))
        return snapshot

    monkeypatch.setattr(solver_loop, "SAMPLES_OF_A_LONG_TICK", 0)
    monkeypatch.setattr(Pipeline, "tick", tick_until_all_is_sent)
    heard = broker.subscribe()
    with os.fdopen(ours, "wb") as port, os.fdopen(theirs, "rb"):
        source = f"[[sources]]\ndriver = 'serial'\nport = '{os.ttyname(theirs)}'\nprotocol = 'sw12'"
        start_daemon(source, port=broker.port)
        first = len(data) // 20
        port.write(data[:first])
        port.flush()
        assert ticking.wait(60)
        port.write(data[first:])
        port.flush()  # this waits for room in the buffer
        sent.set()
        assert wait_for(lambda: sent_in_the_tick, 60) == [True]

        def has_all(health):
            (sensors,) = (source["sensors"] for source in health["sources"].values())
            return sum(sensor["samples"] for sensor in sensors.values()) == len(samples)

        heard.wait("starwatch/health", has_all)
