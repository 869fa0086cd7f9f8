import logging

from starwatch.service.host import logs
from tests.support.clock import Clock


def record(text, level=logging.WARNING):
    return logging.LogRecord("starwatch", level, "", 0, text, None, None)


def test_a_repeating_fault_is_logged_a_few_times_and_then_counted():
    flood = logs.FloodFilter(clock := Clock())
    assert sum(flood.filter(record("port is gone")) for _ in range(1000)) == 3
    assert flood.filter(record("something else"))
    clock.now += logs.QUIET_S
    assert flood.filter(later := record("port is gone"))
    assert later.getMessage() == "port is gone (997 repeats were left out)"


def test_lines_that_all_differ_cannot_flood_either_and_a_crash_still_shows():
    flood = logs.FloodFilter(Clock())
    assert sum(flood.filter(record(f"fault {number}")) for number in range(2000)) == 300
    assert flood.filter(record("crash", logging.CRITICAL))


def test_the_journal_gets_a_priority_and_an_id_cannot_forge_a_line():
    line = logs.LineFormatter(journal=True).format(record("id a\n<0>b\x1b[2J"))
    assert line == r"<4>id a\n<0>b\x1b[2J"
