import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from starwatch_drivers.codecs import sw12
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import capture
from starwatch_drivers.samples import Batch, SourceHealth
from tests.support.wire import HWT905_CYCLE, PROTOCOLS, cut, keys_for, spoken


@pytest.fixture(params=[18 << 14, 1000 * 18 + 7], ids=["whole", "in blocks"])
def _blocks(request, monkeypatch):
    monkeypatch.setattr(capture, "BLOCK_BYTES", request.param)


in_blocks = pytest.mark.usefixtures("_blocks")


def read(*chunks, protocol="sw12", rate_hz=None):
    health = SourceHealth()
    batches = capture.read_capture(
        chunks, protocol=protocol, sensor="s", name="f", rate_hz=rate_hz, health=health
    )
    batch = Batch.join(list(batches))
    assert all((np.diff(batch.t[batch.sensor == row]) > 0).all() for row in range(min(len(batch.ids), 9)))
    return batch, health


def file_of(*units):
    """Each unit is its counters and the times at which its frames were written."""
    counters, written = (np.concatenate(column) for column in zip(*units, strict=True))
    sensor = np.repeat(np.arange(len(units)), [len(unit[0]) for unit in units])
    ones = np.ones((len(sensor), 3))
    batch = Batch(tuple(map(str, range(len(units)))), sensor, counters / 200, ones, ones)
    return sw12.encode(batch.take(written.argsort(kind="stable")))


def times(batch, unit):
    return batch.t[batch.sensor == batch.ids.index(str(unit))]


@in_blocks
@pytest.mark.parametrize("burst", [1, 20, 200])
def test_counters_from_0_give_exact_times_through_wraps_and_losses(burst):
    counters = np.arange(70_000)
    lossy = np.delete(counters, np.r_[0:3, 500:530, 65_530:65_540])
    batch, health = read(file_of((counters, counters // burst), (lossy, lossy // burst)))
    assert_array_equal(times(batch, 0), counters / 200)
    assert_array_equal(times(batch, 1), lossy / 200)
    assert (health.sensors["1"].lost, health.sensors["1"].rate_hz) == (40, 200)


@in_blocks
def test_a_file_that_holds_one_unit_after_another():
    units = [np.arange(3300), np.arange(2100), np.r_[2:700, 1700:3300]]
    batch, _ = read(file_of(*((counters, counters + 9000 * place) for place, counters in enumerate(units))))
    for place, counters in enumerate(units):
        assert_array_equal(times(batch, place), counters / 200)


@in_blocks
@pytest.mark.parametrize("first", [0, 1200, 30_000, 65_000])
@pytest.mark.parametrize("late", [0, 300, 3000])
def test_units_with_unrelated_counters_join_where_they_appear(first, late):
    n = np.arange(5000)
    batch, health = read(file_of((n + 1000, n), (n[: 5000 - late] + first, n[late:])))
    assert_array_equal(times(batch, 0), n / 200)
    assert_allclose(times(batch, 1), n[late:] / 200, atol=0.006)
    assert health.sensors["1"].lost == 0


@in_blocks
@pytest.mark.parametrize(("start", "restart"), [(0, 0), (40_000, 0), (0, 20_000), (7000, None)])
@pytest.mark.parametrize("away", [0, 900])
def test_a_unit_that_reboots_or_pauses_keeps_its_place_among_the_others(start, restart, away):
    n = np.arange(4000)
    when = np.r_[0:1500, 1500 + away : 4000]
    counters = np.r_[
        start : start + 1500, np.arange(2500 - away) + (start + 1500 if restart is None else restart)
    ]
    batch, health = read(file_of((counters, when), (n, n), (n + 99, n)))
    assert_allclose(times(batch, 0), when / 200, atol=0.011)
    assert_array_equal(times(batch, 1), n / 200)
    assert health.sensors["0"].lost == 0


@pytest.mark.parametrize("before", [2000, 45_000])
def test_a_lone_unit_that_reboots_goes_straight_on(before):
    counters = np.r_[before - 1000 : before, 0:1000]
    assert_array_equal(read(file_of((counters, np.arange(2000))))[0].t, np.arange(2000) / 200)


@pytest.mark.parametrize("stray", [3, 1400, 30_000])
def test_one_damaged_stamp_costs_one_sample_and_shifts_no_time(stray):
    n = np.arange(2000)
    batch, health = read(file_of((np.where(n == 900, stray, n), n)))
    assert_array_equal(batch.t, np.delete(n, 900) / 200)
    assert health.sensors["0"].lost == 1


def test_a_short_capture_repeated_fills_the_file():
    n = np.arange(2000)
    batch, health = read(file_of((n % 50, n), (n % 50, n)))
    assert times(batch, 0)[-1] == pytest.approx(9.5, abs=0.05)
    assert (health.sensors["1"].duplicates, health.details["restarts"]) == (102, 74)


@in_blocks
@pytest.mark.parametrize("units", [1, 3])
def test_an_outage_of_the_receiver_stays_a_gap(units):
    counters = np.r_[0:1100, 13_000:14_000]
    batch, health = read(file_of(*[(counters, counters)] * units))
    assert_array_equal(times(batch, units - 1), counters / 200)
    assert health.sensors["0"].lost == 11_900


def test_a_unit_away_for_longer_than_a_wrap():
    n, counters = np.arange(72_000), np.r_[0:1000, 71_000:72_000]
    batch, health = read(file_of((n, n), (counters, counters)))
    assert_array_equal(times(batch, 1), counters / 200)
    assert health.sensors["1"].lost == 70_000


def test_clocks_that_drift_apart_stay_together():
    fast, slow = np.arange(202_000), np.arange(200_000)
    batch, _ = read(file_of((fast, fast / 200), (slow, slow * 1.01 / 200)))
    assert_allclose(times(batch, 1), slow * 1.01 / 200, atol=0.7)
    assert (np.diff(times(batch, 1)) > 0).all()


@in_blocks
def test_duplicates_are_dropped_and_any_chunking_gives_the_same():
    n = np.arange(3000)
    data = file_of((n.repeat(2), n.repeat(2)), (n[500:] + 9000, n[500:]))
    data = data[7:5000] + b"junk" + data[5000:-3]
    whole, health = read(data)
    split, same_health = read(*cut(data, np.random.default_rng(0), 5000))
    assert_array_equal(np.c_[split.t, split.sensor, split.accel], np.c_[whole.t, whole.sensor, whole.accel])
    assert health == same_health
    assert (health.sensors["0"].samples, health.bad_frames) == (3000, 3)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 65_535)), min_size=1, max_size=60))
def test_any_counters_give_ordered_finite_times(frames):
    sensor, counters = np.array(frames).T
    ones = np.ones((len(frames), 3))
    batch, health = read(sw12.encode(Batch(tuple("0123"), sensor, counters / 200, ones, ones)))
    assert batch.t[0] == 0
    assert np.isfinite(batch.t).all()
    assert sum(s.samples + s.duplicates for s in health.sensors.values()) == len(frames)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol(protocol):
    sent, frames = spoken(protocol, 300)
    batch, _ = read(b"".join(frames), protocol=CodecSettings(**keys_for(protocol)), rate_hz=200)
    assert batch.ids == (sent.ids if protocol in ("sw12", "custom") else ("s",))
    assert_allclose(batch.t, sent.t, atol=1e-9)
    assert_allclose(batch.accel, sent.accel, atol=0.005)


def test_a_clock_that_stands_still_gives_way_to_the_rate():
    batch, _ = read(HWT905_CYCLE * 100, protocol="witmotion", rate_hz=10)
    assert_allclose(np.diff(batch.t), 0.1)


@pytest.mark.parametrize(
    ("data", "protocol", "words"),
    [
        (b"", "sw12", "empty"),
        (HWT905_CYCLE, "sw12", "no valid sw12 frame in 99 bytes"),
        (b"Raw:1,2,3,4,5,6,7,8,9\n", "text", "--rate"),
        (b"x", "nmea", "should be one of sw12"),
        (b"x", "custom", "sources.custom"),
    ],
)
def test_what_cannot_be_read_is_explained(data, protocol, words):
    with pytest.raises(InputError, match=f"^f: .*{words}"):
        read(data, protocol=protocol)


def test_more_sensors_than_the_limit_are_refused():
    with pytest.raises(InputError, match="more than 4,096 sensors"):
        read(file_of(*[(np.zeros(1), np.zeros(1))] * 4097))
