"""Turned events, through the whole pipeline."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import EstimatorConfig, Pipeline, snapshots
from tests.support.rig import GRAVITY, ONE, POSE, Unit, bump, during, ramp, record, turn
from tests.support.stored import STORED


def watching(turn_deg=1.0, **tables):
    return Pipeline(EstimatorConfig.model_validate({"events": {"turn_deg": turn_deg}} | tables), run="test")


def events_of(units, duration_s, pipeline=None, rate=50, **recording):
    ticks = snapshots([record(units, duration_s, rate=rate, **recording)], pipeline or watching())
    return [event for tick in ticks if tick.events for event in tick.to_message()["events"]]


def turning(axis, degrees, start_s, end_s, **more):
    return Unit(lambda t: turn(axis, degrees * ramp(t, start_s, end_s)) * POSE, **more)


@pytest.mark.parametrize("gyro", [False, True])
def test_a_turn_of_25_degrees_gives_one_event(gyro):
    units = [Unit(gyro=gyro), turning("x", 25, 4, 6, gyro=gyro), turning("z", -25, 4, 7, gyro=gyro)]
    tilted, swung = events_of(units, 14)
    about = {"angle_deg": 25, "tilt_deg": 25, "heading_deg": 0, "t": 8.6}
    assert (tilted.pop("event"), tilted.pop("sensor"), swung["sensor"]) == ("turned", "2", "3")
    assert tilted == pytest.approx(about, abs=0.3)
    assert (swung["angle_deg"], swung["tilt_deg"], swung["heading_deg"]) == pytest.approx(
        (25, 0, 25), abs=0.2
    )


def test_a_creep_gives_one_event_and_so_does_a_slow_turn():
    units = [turning("y", 1.5, 4, 124), turning("z", 1.5, 4, 124), turning("x", 12, 4, 44)]
    events = {event["sensor"]: event for event in events_of(units, 130, rate=25)}
    assert len(events_of(units[2:], 55, rate=25)) == 1
    assert sorted(events) == ["1", "2", "3"]
    assert [events[name]["angle_deg"] for name in "123"] == pytest.approx([1, 1, 12], abs=0.15)


def test_bumps_vibration_and_magnets_give_none():
    def there_and_back(t):
        return turn("x", 8 * (ramp(t, 5, 5.3) - ramp(t, 6.5, 6.8))) * POSE

    def shaking(t):
        return GRAVITY + np.outer(np.sin(2 * np.pi * 3 * t) * (t > 5), [0.5, 0, 0.2])

    units = [
        Unit(there_and_back),
        Unit(force=bump(5)),
        Unit(force=shaking),
        Unit(field=during(5, 12, [18, -9, 12])),
        Unit(field=during(4, 14, [6, 3, -4], rise=6)),
        Unit(field=during(5, 12, [0.7, 0.3, -0.4])),  # too weak to make the unit disturbed
        Unit(field=during(5, 12, [6.9, -1.9, 0.4], rise=0.7)),  # it all but keeps the strength and the dip
    ]
    assert events_of(units, 24) == []


def test_a_unit_with_hard_iron_that_is_turned_by_hand_is_reported():
    (event,) = events_of([turning("z", 6, 4, 4.5, hard_iron=(2, -2, 1), force=bump(4, 0.5))], 9)
    assert event["heading_deg"] == pytest.approx(6, abs=1)


def test_a_gyroscope_tells_a_magnet_that_pulls_sideways_from_a_turn():
    magnet = Unit(field=during(8, 17, [-2.55, 0.05, -0.1], rise=3.2), gyro=True)
    events = events_of(
        [magnet, turning("z", 6, 8, 11.2, gyro=True), turning("z", 3, 8, 18, gyro=True)], 26, rate=25
    )
    assert [event["sensor"] for event in events] == ["2", "3"]
    assert [event["heading_deg"] for event in events] == pytest.approx([6, 3], abs=0.3)


def test_noise_gives_none_however_small_the_threshold():
    assert events_of([Unit()] * 8, 20, watching(0.01), noise=10) == []


def test_heading_counts_only_once_the_field_is_trusted_again():
    def attitude(t):
        return turn("z", 30 * ramp(t, 6, 7)) * turn("x", 10 * ramp(t, 6, 7)) * POSE

    first, second = events_of([Unit(attitude, during(4, 12, [18, -9, 22])), Unit(), Unit()], 20)
    assert (first["angle_deg"], first["heading_deg"]) == (pytest.approx(10, abs=0.1), None)
    assert second["t"] > 12
    assert (second["tilt_deg"], second["heading_deg"]) == pytest.approx((0, 30), abs=0.2)


def test_a_unit_with_no_magnetometer_reports_its_tilt():
    (event,) = events_of([turning("x", 180, 4, 6, mag_scale=np.nan)], 10)
    assert (event["tilt_deg"], event["heading_deg"]) == (pytest.approx(180, abs=0.2), None)


def test_a_knocked_reference_is_reported_and_not_the_others():
    pipeline = watching(sensors={"1": {"reference": ONE}})
    assert [event["sensor"] for event in events_of([turning("x", 5, 4, 5), Unit()], 9, pipeline)] == ["1"]


def test_no_command_or_reload_looks_like_a_turn():
    pipeline, events = watching(), []
    reloads = {
        4.0: {"field": {"declination_deg": 10}},
        7.0: {"sensors": {"1": {"accel_axes": "y,-x,z", "mag_axes": "y,-x,z"}, "2": {"reference": ONE}}},
    }
    for tick in snapshots([record([Unit(), Unit()], 12, rate=50)], pipeline):
        events += tick.events
        if tick.t == 3.5:
            pipeline.zero(), pipeline.relearn()
        if tick.t in reloads:
            pipeline.reconfigure(EstimatorConfig.model_validate({"events": {}} | reloads[tick.t]))
    assert events == []


def test_a_unit_that_was_moved_during_a_restart_is_reported():
    first = watching()
    events_of([Unit()] * 4, 4, first)
    state = json.loads(json.dumps(first.export_state()))
    # A run that never meets the units must not lose their poses.
    idle, second = watching(), watching(sensors={"4": {"accel_axes": "y,-x,z", "mag_axes": "y,-x,z"}})
    idle.restore_state(state)
    second.restore_state(idle.export_state())
    units = [Unit(), Unit(turn("z", 7) * POSE), Unit(field=during(-1, 9, [2, 1.5, 0])), Unit()]
    (event,) = events_of(units, 5, second, seed=1)
    assert (event["sensor"], event["heading_deg"]) == ("2", pytest.approx(7, abs=0.2))


def test_stored_poses_open():
    pipeline = watching()
    pipeline.restore_state(json.loads((STORED / "state-1-reported.json").read_text())["estimator"])
    (event,) = events_of([Unit(Rotation.identity()), Unit(turn("y", 3))], 4, pipeline)
    assert (event["sensor"], event["tilt_deg"]) == ("2", pytest.approx(3, abs=0.1))


@pytest.mark.parametrize(
    "damaged", [[], {"1": 3}, {"1": {"q": [0, 0, 0, 0]}}, {"1": {"q": [1, 0, 0, 0], "dip_rad": []}}]
)
def test_damaged_poses_are_refused(damaged):
    with pytest.raises(ValueError, match="reported pose"):
        watching().restore_state({"zeros": {}, "links": {}, "reported": damaged})


def test_without_the_table_there_are_no_events():
    assert events_of([turning("x", 25, 3, 4)], 8, Pipeline()) == []
