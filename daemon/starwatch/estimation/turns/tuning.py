"""The numbers that tell a turn from a bump, from noise and from a magnet."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True, slots=True)
class TurnTuning:
    settle_s: float = 2.0
    """A new pose must last this long at rest. A knock, or a hand that puts the unit back, takes less."""
    settled_share: float = 0.1
    """Meanwhile it may move by this share of ``turn_deg``. A faster drift is one turn still under way."""
    longest_turn_s: float = 60.0
    """A unit that counts as resting and never settles is judged this often all the same."""
    noise_sigmas: float = 5.0
    """A change must exceed so many standard deviations of noise. Chance does that once in 1.7 million
    windows, which is three months of them."""
    field_change_if_handled: float = 1 / 3
    """A turn moves the field sideways and keeps its strength and dip, while a magnet changes all three. With
    a turn, strength and dip may change by this share of the sideways move. It allows for hard iron of a third
    of the horizontal field, and for being put down in another place."""
    field_change_if_untouched: float = 1 / 20
    """The same where the accelerometer felt nothing, which is likelier a magnet than a turn. It allows for
    1 µT of hard iron, and a magnet pulls so nearly sideways once in 800."""
    unseen_rad_s: float = radians(0.1)
    """A slower turn passes for a change of the gyroscope's bias."""
    field_memory_s: float = 600.0
    """The usual strength and dip follow the present ones this slowly. Heat is slower, and magnets faster."""


TUNING = TurnTuning()
