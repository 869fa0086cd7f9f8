"""Virtual units that speak the wire protocols, for trying the drivers with no hardware."""

from starwatch.simulation.devices.network import send_scenario
from starwatch.simulation.devices.server import serve_serial
from starwatch.simulation.devices.wire import SPEAKERS, Speaker

__all__ = ["SPEAKERS", "Speaker", "send_scenario", "serve_serial"]
