import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from starwatch_drivers.codecs.base import Clock
from starwatch_drivers.timing.live import LiveTimeline, LiveTuning
from starwatch_drivers.timing.stamps import Stamps

COUNTER = Clock(0.005, 1 << 16)
MILLISECONDS = Clock(1e-3, 1 << 32, counts=False)


def play(clock, stamps, arrivals, tick_s=0.1, is_stalled=False):
    """The timeline, and the time given to each frame: NaN if it was dropped."""
    timeline, stamps = LiveTimeline(), np.asarray(stamps, float)
    timeline.add(clock)
    ticks, times = np.ceil(np.asarray(arrivals) / tick_s), np.full(len(stamps), np.nan)
    then = 0
    for rows in np.split(np.arange(len(stamps)), np.flatnonzero(np.diff(ticks)) + 1):
        now = ticks[rows[0]] * tick_s
        slot, unread_s = np.zeros(len(rows), int), (now - then) * is_stalled
        steps, t = timeline.place(slot, stamps[rows] % (clock.wrap or np.inf), None, now, unread_s=unread_s)
        then = now
        times[rows[steps.rows]] = t
        assert (t <= now).all()
    assert (np.diff(times[~np.isnan(times)]) >= -1e-9).all()
    return timeline, times


def counts(timeline):
    stamps = timeline.stamps
    return {"lost": stamps.lost[0], "duplicates": stamps.duplicates[0], "restarts": stamps.restarts[0]}


def tally(lost=0, duplicates=0, restarts=0):
    return {"lost": lost, "duplicates": duplicates, "restarts": restarts}


@pytest.mark.parametrize("clock", [COUNTER, MILLISECONDS, Clock(0.005, 256), Clock(wrap=1 << 16)])
def test_bursts_keep_their_true_spacing(clock):
    true = np.arange(12_000) / 200
    deliveries = np.random.default_rng(0).choice([0.03, 0.06, 0.24], 2000, p=[0.6, 0.35, 0.05]).cumsum()
    arrivals = deliveries[deliveries.searchsorted(true)]
    timeline, t = play(clock, 60_000 + np.rint(true * (200 if clock.counts else 1000)), arrivals)
    assert np.abs(t - true)[2000:].max() < 0.06 < (arrivals - true).max() / 3
    assert counts(timeline) == tally()
    assert timeline.rates_hz(60)[0] == pytest.approx(200, rel=0.01)


def test_clocks_half_a_percent_off_are_followed_for_a_day():
    # Slow units and rare ticks keep the day short. Unfollowed, each would end 432 s out.
    timeline, periods_s = LiveTimeline(LiveTuning(silence_s=100)), np.array([0.995, 1.005]) / 10
    for _ in periods_s:
        timeline.add(Clock(0.1, 4096))
    for now in range(50, 86_401, 50):
        counters = [np.arange(np.ceil((now - 50) / period), np.ceil(now / period)) for period in periods_s]
        slot, counters = np.repeat([0, 1], list(map(len, counters))), np.concatenate(counters)
        _, t = timeline.place(slot, counters % 4096, None, now)
        assert now == 50 or np.abs(t - counters * periods_s[slot]).max() < 0.101
    assert timeline.stamps.lost.tolist() == timeline.stamps.restarts.tolist() == [0, 0]


@pytest.mark.parametrize("pace", [0.995, 1.005, 2])
def test_drift_at_200_hz_stays_within_a_few_samples(pace):
    true = np.arange(24_000) / 200 * pace
    timeline, t = play(COUNTER, np.arange(24_000), true + 0.002)
    assert np.abs(t - true)[-4000:].max() < 0.015
    assert timeline.rates_hz(true[-1])[0] == pytest.approx(200 / pace, rel=0.003)


@pytest.mark.parametrize("clock", [COUNTER, MILLISECONDS])
@pytest.mark.parametrize("before", [300, 20_000, 45_000])
@pytest.mark.parametrize("pause_s", [0, 3])
def test_a_reboot_loses_nothing_and_time_goes_on(clock, before, pause_s):
    counters = np.r_[before - 200 : before, 0:200]
    true = np.arange(400) / 200 + np.repeat([0, pause_s], 200)
    timeline, t = play(clock, counters * (1 if clock.counts else 5), true + 0.001)
    assert_allclose(t, true, atol=0.02)
    assert counts(timeline) == tally(restarts=1)


@pytest.mark.parametrize(
    ("clock", "gap"), [(COUNTER, 7), (COUNTER, 70_000), (Clock(0.005, 256), 1000), (MILLISECONDS, 900)]
)
def test_an_outage_is_counted_even_across_wraps(clock, gap):
    counters = np.r_[0:600, 600 + gap : 800 + gap]
    timeline, t = play(clock, counters * (1 if clock.counts else 5), counters / 200 + 0.001)
    assert_allclose(t, counters / 200, atol=0.02)
    assert counts(timeline) == tally(lost=gap)


@pytest.mark.parametrize("clock", [COUNTER, MILLISECONDS, Clock(0.005, 256), Clock(wrap=1 << 16)])
@pytest.mark.parametrize("stall_s", [3, 30, 30.8, 700])
@pytest.mark.parametrize("backlog_ticks", [0, 3])
def test_what_a_full_buffer_lost_in_a_stall_is_counted_and_is_no_restart(clock, stall_s, backlog_ticks):
    # The buffer keeps the stall's first 227 frames, which are read in so many ticks before the new ones.
    resumed = 1000 + round(200 * stall_s) + 20 * backlog_ticks
    counters = np.r_[0:1227, resumed : resumed + 600]
    arrivals = counters / 200 + 0.001
    arrivals[1000:1227] = 5.001 + stall_s + 0.1 * (np.arange(227) * backlog_ticks // 227)
    timeline, t = play(clock, counters * (1 if clock.counts else 5), arrivals, is_stalled=True)
    assert counts(timeline) == tally(lost=resumed - 1227)
    assert_allclose(t[1000:], counters[1000:] / 200, atol=0.15 + 0.011 * stall_s)
    assert_allclose(t[-400:], counters[-400:] / 200, atol=0.11)


def test_a_backlog_that_lost_nothing_keeps_its_true_times():
    true = np.arange(9000) / 200
    arrivals = np.where(true < 5, true, np.maximum(true, 35 + (true - 5) / 10)) + 0.001
    timeline, t = play(COUNTER, np.arange(9000), arrivals, is_stalled=True)
    assert counts(timeline) == tally()
    assert_allclose(t, true, atol=0.4)


@pytest.mark.parametrize(("clock", "settled"), [(COUNTER, 600), (Clock(), 600), (MILLISECONDS, 1050)])
def test_a_unit_that_paused_its_count_is_soon_up_to_date_and_may_still_restart(clock, settled):
    counters, true = np.r_[0:1200, 7000:7100], np.arange(1300) / 200 + 30 * (np.arange(1300) >= 600)
    stamps = counters * (5 if clock is MILLISECONDS else 1 if clock.wrap else np.nan)
    timeline, t = play(clock, stamps, true + 0.001)
    assert_allclose(t[settled:], true[settled:], atol=0.11)
    assert counts(timeline) == tally(restarts=int(bool(clock.wrap)))


def test_a_phones_batches_keep_their_spacing_however_late_they_are():
    true, delays_s = np.arange(2000) / 100, np.tile([0.01, 0.9, 0.05, 0.6, 1.5, 0.9, 1.0, 0.8, 1.2, 0.7], 2)
    arrivals = np.maximum.accumulate(np.arange(1, 21) + delays_s).repeat(100)
    timeline, t = play(Clock(1e-6, counts=False, is_exact=True), 1.766e15 + true * 1e6, arrivals)
    # A prompt batch takes back the creep of the ten since the last prompt one.
    assert_allclose(np.diff(t), 0.01, rtol=10 * LiveTuning().exact_creep)
    assert counts(timeline) == tally()


def test_repeated_frames_and_blocks_are_dropped():
    counters = np.r_[65_500:65_540, 65_539, 65_510:65_560]
    timeline, t = play(COUNTER, counters, np.arange(len(counters)) / 200)
    assert counters[~np.isnan(t)].tolist() == list(range(65_500, 65_560))
    assert counts(timeline) == tally(duplicates=31)


@pytest.mark.parametrize("clock", [COUNTER, MILLISECONDS])
@pytest.mark.parametrize("length", [2, 20, 100])
@pytest.mark.parametrize("rate_hz", [50, 200])
def test_a_short_capture_played_in_a_loop_is_soon_heard_in_full(clock, length, rate_hz):
    n = np.arange(1000)
    _, t = play(clock, n % length * (1 if clock.counts else 5), n / rate_hz + 0.001)
    assert not np.isnan(t[length + 220 :]).any()


def test_blocks_sent_again_and_again_are_no_loop():
    counters = np.tile(np.arange(600).reshape(-1, 30), 3).ravel()
    timeline, _ = play(COUNTER, counters, np.arange(1800) / 600)
    assert counts(timeline) == tally(duplicates=1200)


def test_stamps_in_the_wrong_unit_do_not_date_samples_hours_back():
    _, t = play(Clock(1.0, counts=False), np.arange(2000) * 5, np.full(2000, 0.05))
    assert t.min() == pytest.approx(0.1 - LiveTuning().max_backlog_s)


@pytest.mark.parametrize(("clock", "kept"), [(MILLISECONDS, 392), (COUNTER, 1)])
def test_a_timestamp_that_stands_still_is_ignored_but_a_counter_is_not(clock, kept):
    true = np.arange(400) / 20
    _, t = play(clock, np.full(400, 340), true + 0.001)
    assert np.count_nonzero(~np.isnan(t)) == kept
    assert np.nanmax(np.abs(t - true)) <= LiveTuning().max_lag_s


@pytest.mark.parametrize("rate_hz", [0.5, 10, 87, 1000])
def test_frames_with_no_stamp_are_timed_by_their_measured_rate(rate_hz):
    true = np.arange(round(20 * rate_hz)) / rate_hz
    timeline, t = play(Clock(), np.full(len(true), np.nan), true + 0.001)
    assert_allclose(t, true, atol=0.11)
    assert timeline.rates_hz(20)[0] == pytest.approx(rate_hz, rel=0.02)
    assert timeline.rates_hz(60)[0] == 0
    assert counts(timeline) == tally()


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.sampled_from([1, 1, 1, 1, 0, 2, -3, 500, -4000, np.nan])), min_size=1
    )
)
def test_all_sensors_at_once_match_the_plain_form(moves):
    slot, step = np.array(moves).T
    slot, stamp = slot.astype(int), step.copy()
    for one in range(3):
        stamp[slot == one] = (65_530 + np.nancumsum(step[slot == one]) + 0 * step[slot == one]) % 65_536
    fast, plain = Stamps(), Stamps()
    for stamps in (fast, plain) * 3:
        stamps.add(COUNTER)
    found = np.zeros(len(slot))
    for rows in np.array_split(np.arange(len(slot)), min(2, len(slot))):
        steps = fast.follow(slot[rows], stamp[rows])
        found[rows[steps.rows]] = steps.ticks
    for one in range(3):
        assert_array_equal(
            found[slot == one], plain._follow_one(one, np.nan, stamp[slot == one].tolist(), False)
        )
    assert_array_equal(fast.duplicates, plain.duplicates)
