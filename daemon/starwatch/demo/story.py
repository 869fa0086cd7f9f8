"""What happens to the rig. It ends as it began, so that it can be played in a loop."""

from bisect import bisect_right

import numpy as np

from starwatch.estimation.quaternion import from_rotation_vector, multiply
from starwatch.simulation import Dropout, Magnet, Move, Scenario, paper_rig
from starwatch.simulation.gyroscopes import GRADES

LENGTH_S = 30.0
REFERENCE, MOVED, DISTURBED, DROPPED = "1", "3", "7", "5"
TURN_DEG = (25.0, -15.0, 60.0)
MAGNET_UT = (22.0, -8.0, 10.0)

MOVE_S = (4.0, 7.0)
MAGNET_S = (10.0, 14.0)
DROPOUT_S = (17.0, 21.0)
MOVE_BACK_S = (24.0, 27.0)

CAPTIONS = {
    0.0: "Nine units are at rest. The longer they are averaged, the smaller the errors.",
    MOVE_S[0]: f"Unit {MOVED} is picked up and turned, and its gyroscope tracks it.",
    MOVE_S[1]: f"Unit {MOVED} is put down, and its window starts again.",
    MAGNET_S[0]: f"A magnet passes unit {DISTURBED}, which keeps its last good heading.",
    MAGNET_S[1]: f"The magnet has left unit {DISTURBED}.",
    DROPOUT_S[0]: f"Unit {DROPPED} drops out. Its last attitude is kept.",
    DROPOUT_S[1]: f"Unit {DROPPED} returns.",
    MOVE_BACK_S[0]: f"Unit {MOVED} is moved back to its place.",
    MOVE_BACK_S[1]: "All are at rest, and the story is about to repeat.",
}
"""What is said from each time on."""


def scenario() -> Scenario:
    units = paper_rig()
    home = np.array(next(unit.q for unit in units if unit.id == MOVED))
    away = multiply(from_rotation_vector(np.radians(TURN_DEG)), home)
    events = (
        Move(MOVED, *MOVE_S, away),
        Magnet(DISTURBED, *MAGNET_S, MAGNET_UT),
        Dropout(DROPPED, *DROPOUT_S),
        Move(MOVED, *MOVE_BACK_S, home),
    )
    return Scenario(units, LENGTH_S, events=events)


def part(whole: Scenario, *, moved: bool) -> Scenario:
    """The unit that is moved, which alone has a gyroscope, or else all the others."""
    units = [unit for unit in whole.units if (unit.id == MOVED) == moved]
    events = [event for event in whole.events if (event.id == MOVED) == moved]
    return Scenario(units, LENGTH_S, seed=int(moved), events=events, gyro=GRADES["good"] if moved else False)


def chapter(story_s: float) -> tuple[float, str]:
    """The start and the caption of the part that holds a time from 0 to ``LENGTH_S``."""
    starts_s = list(CAPTIONS)
    start_s = starts_s[bisect_right(starts_s, story_s) - 1]
    return start_s, CAPTIONS[start_s]
