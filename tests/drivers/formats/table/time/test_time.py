from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from tests.support.tables import COUNT, T, assert_true_values, cells, one, plain_lines, read, save

START = datetime(2024, 3, 30, 23, 59, 59, tzinfo=UTC)  # the recording runs past midnight
UNIX_S = int(START.timestamp())
YEAR_S = 365 * 86400


def table(name, stamp, preamble=""):
    return one(f"{preamble}{name};ax;ay;az;mx;my;mz", lambda k, a, m: f"{stamp(k)};{cells([*a, *m], ';')}")


def at(k):
    return START + timedelta(milliseconds=10 * k)


@pytest.mark.parametrize(
    ("name", "stamp", "start_s"),
    [
        ("t", lambda k: T[k] - 1, -1),
        ("time", lambda k: T[k], 0),
        ("Time [ms]", lambda k: k * 10, 0),
        ("time_us", lambda k: k * 10**4, 0),
        ("Timestamp (µs)", lambda k: k * 10**4, 0),
        ("TimeUS", lambda k: k * 10**4, 0),
        ("millis", lambda k: k * 10, 0),
        ("#timestamp [ns]", lambda k: k * 10**7, 0),
        ("Time (min)", lambda k: T[k] / 60, 0),
        ("time_ms", lambda k: f"{k * 10 + 500:,}", 0.5),
        ("time_ms", lambda k: f"{k * 10 + 999_000:,}".replace(",", " "), 999),
        ("timestamp", lambda k: UNIX_S + T[k], UNIX_S),
        ("t", lambda k: UNIX_S * 10**3 + k * 10, UNIX_S),
        ("timestamp", lambda k: UNIX_S * 10**6 + k * 10**4, UNIX_S),
        ("timestamp", lambda k: UNIX_S * 10**9 + k * 10**7, UNIX_S),
        ("timestamp", lambda k: UNIX_S * 10**3 + k * 10**7, UNIX_S / 10**6),
        ("stamp.sec;stamp.nanosec", lambda k: f"{UNIX_S + k // 100};{k % 100 * 10**7}", UNIX_S),
        ("t", lambda k: at(k).isoformat(), UNIX_S),
        ("time", lambda k: at(k).astimezone(timezone(timedelta(hours=-5.5))).isoformat(), UNIX_S),
        ("when", lambda k: f"{at(k):%Y-%m-%dT%H:%M:%S.%f}Z", UNIX_S),
        ("Time", lambda k: f"{at(k):%Y/%m/%d %H:%M:%S}:{k % 100 * 10}", UNIX_S),
        ("Zeit", lambda k: f"{at(k):%d.%m.%Y %H:%M:%S,%f}", UNIX_S),
        ("time", lambda k: f"{at(k):%m/%d/%Y %I:%M:%S.%f %p}", UNIX_S),
        ("time", lambda k: f"{at(k):%d-%b-%Y %H:%M:%S.%f}", UNIX_S),
        ("time", lambda k: f"{at(k):%Y%m%dT%H%M%S.%f}", UNIX_S),
        ("time", lambda k: f"{at(k):%Y-%m-%d %H:%M:%S}", UNIX_S),
        ("time", lambda k: UNIX_S + k // 100, UNIX_S),
        ("time", lambda k: f"{(UNIX_S + T[k]) / 86400 + 25569:.11f}", UNIX_S),
        ("date;time", lambda k: f"{at(k):%Y-%m-%d;%H:%M:%S.%f}", 86399),
        ("time", lambda k: f"{at(k):%M:%S.%f}", 3599),
        ("time", lambda k: f"0 days 00:00:{T[k]:09.6f}", 0),
        ("micros", lambda k: (2**32 - 10**6 + k * 10**4) % 2**32, 2**32 / 1e6 - 1),
        ("time_ms", lambda k: (65000 + k * 10) % 65536, 65),
    ],
)
def test_ways_to_write_time(tmp_path, name, stamp, start_s):
    assert_true_values(read(save(tmp_path, table(name, stamp))), ["trial"], start_s)


@pytest.mark.parametrize(
    ("first", "modulus"),
    [(7, 2**32), (65400, 65536), (65535, 65536), (65237, 65536), (250, 256), (9900, 10**4)],
)
def test_a_counter_that_wraps(tmp_path, caplog, first, modulus):
    path = save(tmp_path, table("Counter", lambda k: (first + k) % modulus))
    assert_true_values(read(path, {"rate_hz": 100}), ["trial"])
    assert not caplog.messages


@pytest.mark.parametrize(
    "preamble",
    [
        "// Update Rate: 100.0Hz",
        "Sample Rate:;100;Hz",
        "# fs=100",
        "Sampling frequency [Hz]: 100,0",
        "0.1 kHz",
        "@ Date:Thu May 21 2020, Sampling Rate:10ms",
        "Sample interval (s): 0.01",
        "Mag rate: 20 Hz, sample rate: 100 Hz",
        "Sampling time: 12:30:00\nGPS update rate: 5\nRate: 100 samples/s",
    ],
)
def test_the_rate_in_a_preamble(tmp_path, preamble):
    content = table("sample", lambda k: k + 5, f"Baud rate: 9600\nLow-pass filter: 20 Hz\n{preamble}\n")
    assert_true_values(read(save(tmp_path, content)), ["trial"])


def test_xsens_files_start_at_the_lowest_counter_across_a_wrap(tmp_path):
    for device, first in [("00B4AAAA", 65534), ("00B4BBBB", 1)]:
        content = table(
            "PacketCounter", lambda k, first=first: (first + k) % 65536, "// Update Rate: 100Hz\n"
        )
        save(tmp_path, content, f"MT_012_031-000_{device}.txt")
    batch = read(tmp_path)
    assert batch.ids == ("00B4AAAA", "00B4BBBB")
    assert [batch.t[batch.sensor == row][0] for row in (0, 1)] == [0, 0.03]


def test_a_unit_that_is_inferred_is_announced(tmp_path, caplog):
    assert_true_values(read(save(tmp_path, table("time", lambda k: k * 10))), ["trial"])
    assert "taken for ms (100 Hz)" in caplog.text


@pytest.mark.parametrize(
    ("name", "stamp", "options", "message"),
    [
        ("time", lambda k: k, {"rate_hz": 100}, "advances by 1, so its unit cannot be told.*--time-unit"),
        ("time", lambda k: k * 1000, {"time_unit": 1e5}, "advances by 1000, so its unit cannot be told"),
        ("counter", lambda k: k, {"rate_hz": 100}, "is a counter.*--rate"),
        ("t", lambda k: 0, {"rate_hz": 100}, "does not advance"),
        ("temperature", lambda k: 21, {"rate_hz": 100}, "has no usable time column.*--rate"),
    ],
)
def test_time_that_cannot_be_told_names_the_option(tmp_path, name, stamp, options, message):
    path = save(tmp_path, table(name, stamp))
    with pytest.raises(InputError, match=f"line 1.*{message}"):
        read(path)
    assert_true_values(read(path, options), ["trial"])


@pytest.mark.parametrize("wild", ["1e9", "-1e9", "1e300", "4000", "-50"])
@pytest.mark.parametrize("line", [2, 3, 300, 2 * COUNT + 1])
def test_one_wild_stamp_costs_one_row(tmp_path, caplog, wild, line):
    lines = plain_lines()
    lines[line - 1] = wild + lines[line - 1][4:]
    batch = read(save(tmp_path, lines))
    assert (len(batch), batch.t[0], batch.t[-1]) == (2 * COUNT - 1, 0, T[-1])
    assert f"skipped 1 row, the first at line {line} " in caplog.text


@pytest.mark.parametrize("wild", [0, 65535, 30000])
def test_a_wild_counter_is_no_wrap(tmp_path, wild):
    path = save(tmp_path, table("Counter", lambda k: wild if k == 150 else 60000 + k))
    np.testing.assert_allclose(read(path, {"rate_hz": 100}).t, np.delete(T, 150))


def test_a_gap_of_a_year_is_kept_and_described(tmp_path, caplog):
    recording = open_recording(save(tmp_path, table("t", lambda k: T[k] + YEAR_S * (k >= 100))))
    sensor = recording.describe().sensors["trial"]
    assert (sensor.samples, sensor.gaps, sensor.longest_gap_at_s) == (COUNT, 1, 0.99)
    assert sensor.longest_gap_s == pytest.approx(YEAR_S)
    assert sensor.accel_hz == pytest.approx(100)
    assert not caplog.messages


def test_after_a_restart_of_the_clock_the_rest_follows_with_the_sensors_aligned(tmp_path, caplog):
    header, *rows = plain_lines()
    batch = read(save(tmp_path, [header, *rows[:-1], *rows]))
    later = batch.take(batch.t > T[-1])
    assert_true_values(later, ["a", "b"], later.t[0])
    assert f"starts again at line {len(rows) + 1}" in caplog.text


def test_a_stated_unit_that_gives_an_absurd_rate_is_announced(tmp_path, caplog):
    read(save(tmp_path, table("Time (s)", lambda k: k * 10)))
    assert "read as s, gives 0.1 Hz" in caplog.text


def test_ambiguous_dates_are_announced(tmp_path, caplog):
    batch = read(save(tmp_path, table("time", lambda k: f"01/02/2024 10:00:{T[k]:06.3f}")))
    assert datetime.fromtimestamp(batch.t[0], UTC) == datetime(2024, 2, 1, 10, tzinfo=UTC)
    assert "day first" in caplog.text


def test_files_that_never_meet_are_announced(tmp_path, caplog):
    save(tmp_path, table("t", lambda k: T[k]), "hip.csv")
    save(tmp_path, table("t", lambda k: T[k] + UNIX_S), "knee.csv")
    read(tmp_path)
    assert "never solved together" in caplog.text


def test_a_rate_with_a_thousands_comma(tmp_path):
    batch = read(save(tmp_path, table("sample", lambda k: k, "Sample rate: 1,000 Hz\n")))
    np.testing.assert_allclose(batch.t, T / 10)


@pytest.mark.parametrize(
    ("name", "stamp", "options"),
    [
        ("seq", lambda k: k % 16, {"rate_hz": 100}),
        ("seq", lambda k: k % 100, {"rate_hz": 100}),
        ("ms", lambda k: k * 10 % 1000, {}),
        ("Time", lambda k: f"{T[k]:g} sec", {}),
    ],
)
def test_short_counters_and_durations(tmp_path, caplog, name, stamp, options):
    assert_true_values(read(save(tmp_path, table(name, stamp)), options), ["trial"])
    assert not caplog.messages


@pytest.mark.parametrize("letter", ["T", "t"])
@pytest.mark.parametrize(
    "celsius", [lambda k: 44.4 + k / 1000, lambda k: 25 + k * 7 % 5 / 10], ids=["warms", "wanders"]
)
@pytest.mark.parametrize(("name", "options"), [("time_ms", {}), ("battery", {"rate_hz": 100})])
def test_a_temperature_is_no_time(tmp_path, letter, celsius, name, options):
    path = save(tmp_path, table(f"{name};{letter}", lambda k: f"{k * 10};{celsius(k):.3f}"))
    assert_true_values(read(path, options), ["trial"])


def test_a_counter_that_other_packets_share(tmp_path, caplog):
    path = save(tmp_path, table("packet", lambda k: k * 5 // 3))
    assert_true_values(read(path, {"rate_hz": 100}), ["trial"])
    assert "count other packets too" in caplog.text


def test_a_counter_that_may_be_shared_or_lossy_says_how_to_settle_it(tmp_path, caplog):
    path = save(tmp_path, table("packet", lambda k: k * 5 // 4))
    assert read(path, {"rate_hz": 100}).t[-1] == pytest.approx(3.73)
    assert "give its ticks a second with --time-unit" in caplog.text
    np.testing.assert_allclose(read(path, {"time_unit": 125}).t, T, atol=0.007)
