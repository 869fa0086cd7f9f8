"""Events of the running daemon: on their topic, through an outage and a restart, and in its recordings."""

import logging

import pytest

from starwatch.simulation import Move, Scenario, Unit, write_recording
from tests.support.daemon import FAST, Relay
from tests.support.programs import replayed, wait_for
from tests.test_messages import validator

LEVEL, TIPPED = [1, 0, 0, 0], [0.9763, 0.2164, 0, 0]
CONFIG = f"""state_dir = "state"
[[sources]]
driver = "replay"
path = "rig.csv"
speed = 3
[events]
[record]
dir = "recordings"
{FAST}"""


def record(folder, duration_s, start, *moves):
    units = [Unit("1", LEVEL), Unit("2", start)]
    write_recording(Scenario(units, duration_s, rate_hz=50, events=moves), folder / "rig.csv")


def test_an_event_is_published_recorded_and_counted_from_after_a_restart(broker, run_daemon, tmp_path):
    heard = broker.subscribe()
    record(tmp_path, 8, LEVEL, Move("2", 3.5, 4.5, TIPPED))
    assert run_daemon(CONFIG).wait() == 0
    event = heard.wait("starwatch/events")
    validator("event").validate(event)
    assert (event["sensor"], round(event["angle_deg"])) == ("2", 25)
    assert heard.wait("starwatch/attitudes", lambda snapshot: "events" in snapshot)["events"] == [event]

    record(tmp_path, 4, LEVEL)
    assert run_daemon(CONFIG).wait() == 0
    wait_for(lambda: len(heard.messages("starwatch/events")) == 2)
    events = [event for snapshot in replayed(tmp_path / "recordings") for event in snapshot.get("events", ())]
    assert events == heard.messages("starwatch/events")
    assert not any(item.topic.startswith("homeassistant") for item in heard.received)


def test_an_event_during_an_outage_arrives_after_it(broker, run_in_thread, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    heard = broker.subscribe()
    record(tmp_path, 200, LEVEL, Move("2", 3.5, 4.5, TIPPED))
    broker.stop()
    run_in_thread(CONFIG)
    wait_for(lambda: 'turned: unit "2" by 25.0°' in caplog.text)
    broker.start()
    event = heard.wait("starwatch/events")
    assert heard.wait("starwatch/backlog", lambda snapshot: "events" in snapshot)["events"] == [event]


@pytest.mark.parametrize("restarts", [False, True])
def test_an_event_that_a_silent_link_swallows_arrives_after_all(
    broker, run_in_thread, tmp_path, caplog, restarts
):
    caplog.set_level(logging.INFO)
    heard = broker.subscribe()
    record(tmp_path, 60, LEVEL, Move("2", 3.5, 4.5, TIPPED))
    with Relay(broker.port) as relay:
        daemon = run_in_thread(CONFIG + "[mqtt]\ntimeout_s = 60\n", port=relay.port)
        heard.wait("starwatch/attitudes")
        relay.mode = "black hole"
        wait_for(lambda: 'turned: unit "2" by 25.0°' in caplog.text)
        assert "stopped answering" not in caplog.text
        assert not heard.messages("starwatch/events")
        relay.mode = "cut"
        wait_for(lambda: "lost the connection" in caplog.text)
        if restarts:
            daemon.stop()
            record(tmp_path, 60, TIPPED)
            run_in_thread(CONFIG)
        relay.mode = "open"
        events = heard.wait("starwatch/backlog", lambda snapshot: "events" in snapshot)["events"]
        heard.wait("starwatch/events")
        wait_for(lambda: not (tmp_path / "state/events.sqlite").exists())
    assert heard.messages("starwatch/events") == events
