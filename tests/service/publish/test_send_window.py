"""The send window, on a simulated link."""

import heapq
import itertools

import pytest

from starwatch.service.publish.outgoing import Outgoing
from starwatch.service.publish.send_window import SendWindow


def saturate(bytes_per_s, round_trip_s, size_bytes):
    """Keep the window full for a minute. Returns the longest delay, and the share of the link in use."""
    window, message = SendWindow(1000), Outgoing("t", b"x" * size_bytes)
    now = free_s = longest_s = 0.0
    answers, order, count = [], itertools.count(), 0
    while now < 60:
        while window.has_room(now):
            free_s = max(free_s, now) + size_bytes / bytes_per_s
            heapq.heappush(answers, (free_s + round_trip_s, next(order), window.sent(message, now)))
        now, _, flight = heapq.heappop(answers)
        window.answered(flight, now)
        longest_s, count = max(longest_s, now - flight.sent_s), count + 1
    return longest_s, count * size_bytes / bytes_per_s / now


@pytest.mark.parametrize(
    ("bytes_per_s", "round_trip_s", "size_bytes"),
    [(15e3, 0.001, 2700), (15e3, 0.3, 2700), (6e3, 0.05, 2700), (1e5, 0.7, 2700), (5e5, 0.05, 150_000)],
)
def test_it_uses_the_link_and_keeps_the_delay_under_two_seconds(bytes_per_s, round_trip_s, size_bytes):
    longest_s, used = saturate(bytes_per_s, round_trip_s, size_bytes)
    assert longest_s < 1.6  # a live snapshot may also wait 0.4 s for room
    assert used > 0.9


def test_it_keeps_to_the_number_of_messages_that_the_broker_allows():
    window = SendWindow(20)
    while window.has_room(0.0):
        window.sent(Outgoing("t", b""), 0.0)
    assert len(window) == 20
