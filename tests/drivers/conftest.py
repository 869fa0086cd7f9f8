import itertools

import pytest

from starwatch_drivers.live.group import SourceGroup
from starwatch_drivers.live.shared import LiveLimits
from tests.support.bluez import BlueZ
from tests.support.units import Reader, SerialUnit, SkippingClock


@pytest.fixture
def bare_bluez(monkeypatch):
    """With no adapter."""
    with BlueZ() as running:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", running.address)
        yield running


@pytest.fixture
def bluez(bare_bluez):
    bare_bluez.add_adapter("hci0")
    return bare_bluez


@pytest.fixture
def new_port(tmp_path):
    made, numbers = [], itertools.count()

    def make(**_ble_only):
        made.append(SerialUnit(tmp_path / f"port{next(numbers)}"))
        return made[-1]

    yield make
    for unit in made:
        unit.unplug()


@pytest.fixture(params=["serial", "ble"])
def new_unit(request, new_port):
    return new_port if request.param == "serial" else request.getfixturevalue("bluez").add_unit


@pytest.fixture
async def reader(request):
    """List it last, so that it stops before what it reads. The mark ``limits`` changes its ``LiveLimits``."""
    mark, clock = request.node.get_closest_marker("limits"), SkippingClock()
    limits = LiveLimits(**mark.kwargs if mark else {})
    async with SourceGroup(factories={"given": lambda source: source}, limits=limits, clock=clock) as group:
        yield Reader(group, clock)
