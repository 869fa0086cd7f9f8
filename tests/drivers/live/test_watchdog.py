"""How long a device may be silent."""

import numpy as np
import pytest

from starwatch_drivers.live.watchdog import Watchdog
from starwatch_drivers.transports.device_settings import SerialSettings

STREAM = np.arange(0, 5, 0.1)


def allowed_after(times, **settings):
    watchdog = Watchdog(SerialSettings(port="/dev/none", protocol="sw12", **settings))
    for t in times:
        watchdog.hear(float(t))
    return watchdog.allowed_s


@pytest.mark.parametrize(
    ("times", "allowed_s"),
    [
        ([], 3),
        ([0], 30),
        ([0, 10], 30),
        ([0, 0.1, 60, 60.1, 120], 179.7),
        ([0, 10, 20, 500], 30),
        (STREAM, 3),
        ([*STREAM, *(STREAM + 100)], 3),
        ([*STREAM, 15, 25], 30),
        ([0, 2, 4, *(STREAM + 6)], 3),
    ],
)
def test_the_watchdog_follows_the_pace_and_not_an_outage(times, allowed_s):
    assert allowed_after(times) == pytest.approx(allowed_s)


def test_a_watchdog_that_is_set_is_kept():
    assert allowed_after([0, 10, 20], watchdog_s=3) == 3
