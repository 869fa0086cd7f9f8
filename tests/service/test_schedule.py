import pytest

from starwatch.service.schedule import Schedule, WallClock
from tests.support.clock import Clock


def at(rate_hz):
    schedule = Schedule()
    schedule.set_rate(rate_hz, 0.0)
    return schedule


def test_ticks_keep_to_their_grid_however_late_each_is():
    schedule = at(10)
    assert [schedule.take(now) for now in (0.09, 0.103, 0.19, 0.29, 0.3)] == [None, 0.1, None, 0.2, 0.3]
    assert schedule.health(0.3)["skipped"] == 0


def test_a_short_stall_is_made_up_for_and_a_long_one_is_skipped():
    schedule = at(200)
    assert [schedule.take(0.021) for _ in range(5)] == [0.005, 0.01, 0.015, 0.02, None]
    assert schedule.take(1.001) == 1.0
    health = schedule.health(1.001)
    assert (health["ticks"], health["skipped"], health["fault"]) == (5, 195, None)


def test_ticks_that_keep_overrunning_are_a_fault():
    schedule = at(10)
    for step in range(1, 20):
        assert step / 4 - 0.1 < schedule.take(step / 4) <= step / 4
        schedule.took(0.25)
    health = schedule.health(5.0)
    assert health["ticks"] + health["skipped"] == 47
    assert "Lower solver.rate_hz" in health["fault"]


def test_a_new_rate_never_goes_back_in_time():
    schedule = at(10)
    schedule.take(7.33)
    schedule.set_rate(2, 7.34)
    assert schedule.due == 7.5


def test_the_offset_follows_steps_of_the_wall_clock_and_not_its_jitter():
    unix = Clock(1000.0)
    clock = WallClock(Clock(10.0), unix)
    unix.now += 0.0005
    assert clock.offset_s() == 990
    unix.now -= 3600
    assert clock.offset_s() == pytest.approx(-2610, abs=0.001)
