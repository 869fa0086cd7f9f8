"""Virtual units that speak the wire protocols, for trying the drivers with no hardware."""

from starwatch.simulation.devices.server import serve_serial
from starwatch.simulation.devices.wire import SPEAKERS, Speaker

__all__ = ["SPEAKERS", "Speaker", "serve_serial"]
