"""A device on a link that does as the test says."""

import asyncio

from starwatch_drivers.live.device import Device
from starwatch_drivers.live.shared import LiveLimits
from starwatch_drivers.transports import LinkError
from starwatch_drivers.transports.device_settings import SerialSettings

DAY_S = 86_400.0


class LostLink:
    """It needs no reading for a day, and is gone at the first."""

    dropped, suspects = 0, ""

    def __init__(self):
        self.closed = asyncio.Event()

    async def open(self):
        pass

    def patience_s(self):
        return DAY_S

    def read_packets(self, limit_bytes):
        raise LinkError("it was unplugged")

    async def close(self):
        self.closed.set()


async def test_a_loss_that_a_tick_finds_does_not_wait_for_the_end_of_the_pause():
    settings, link = SerialSettings(driver="serial", port="none", protocol="sw12"), LostLink()
    limits = LiveLimits(longest_pause_s=DAY_S)
    device = Device(settings, limits, lambda: link, place="none", default_id="1", opens_quickly=True)
    running = asyncio.create_task(device.run())
    try:
        await device.settle()
        device.gather()
        await asyncio.wait_for(link.closed.wait(), 10)
        assert device.health().fault == "it was unplugged"
    finally:
        running.cancel()
