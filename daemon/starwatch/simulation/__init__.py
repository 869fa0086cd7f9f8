"""Virtual units with known truth, for the demo, for users and for tests."""

from starwatch.simulation.events import Dropout, Magnet, Move, Wave
from starwatch.simulation.gyroscopes import Gyroscope
from starwatch.simulation.recording_writer import write_recording
from starwatch.simulation.rigs import paper_rig, random_units
from starwatch.simulation.scenario import Scenario, Unit

__all__ = [
    "Dropout",
    "Gyroscope",
    "Magnet",
    "Move",
    "Scenario",
    "Unit",
    "Wave",
    "paper_rig",
    "random_units",
    "write_recording",
]
