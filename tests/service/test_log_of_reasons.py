"""What the log says of units, and that it says little."""

import logging
import random

import pytest

from starwatch.service.outlets.to_log import ToLog

DAY_S = 86_400
STILL = {"state": "still"}
MAGNET = {
    "state": "disturbed",
    "why": [{"rule": "field_strength_changed", "value": 0.13, "limit": 0.015, "since": 0}],
}
TURNING = {"state": "moving", "why": [{"rule": "turning", "value": 30, "limit": 10, "since": 0}]}


@pytest.fixture
def logged(caplog):
    """The lines for units that are ``sensors_at(t)`` at each of the times."""
    caplog.set_level(logging.INFO, "starwatch")

    def run(times, sensors_at):
        outlet = ToLog()
        for t in times:
            outlet.look(t, {"t": t, "sensors": sensors_at(t)})
        return caplog.messages

    return run


def test_a_start_has_its_figures_and_cure_and_units_share_the_line(logged):
    lines = logged(range(30), lambda t: dict.fromkeys(["10", "2"], MAGNET if 3 < t < 9 else STILL))
    assert lines == [
        'sensors "2", "10" are disturbed (field_strength_changed): for "2", its field is 13% stronger than '
        "earlier in this rest; the limit is 1.5%. Remove the magnet or iron near it.",
        'sensors "2", "10" are no longer disturbed',
    ]


def test_a_unit_that_flickers_has_one_line_for_each_state(logged):
    assert len(logged(range(3000), lambda t: {"1": (STILL, MAGNET, TURNING)[t % 3]})) == 2


def test_a_unit_that_moves_now_and_then_for_months_has_two_lines_a_day(logged):
    lines = logged(range(0, 60 * DAY_S, 600), lambda t: {"1": TURNING if t % 1200 else STILL})
    assert 2 * 59 <= len(lines) <= 2 * (60 + 12)
    assert all(("no longer" in line) == bool(place % 2) for place, line in enumerate(lines))


def test_many_restless_units_have_about_a_hundred_lines_a_day(logged):
    rng = random.Random(0)
    lines = logged(
        range(0, 2 * DAY_S, 120),
        lambda _: {str(k): rng.choice([STILL, STILL, MAGNET, TURNING]) for k in range(50)},
    )
    assert 60 < len(lines) <= 60 + 2 * 96


def test_a_sensor_that_is_only_late_is_not_logged_as_missing(logged):
    missing = {
        "state": "disturbed",
        "why": [{"rule": "no_magnetometer", "value": None, "limit": None, "since": 0}],
    }
    (line,) = logged(range(5), lambda t: {"late": missing if t < 2 else STILL, "none": missing})
    assert line.startswith('sensor "none" is disturbed (no_magnetometer)')
