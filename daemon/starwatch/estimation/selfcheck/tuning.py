"""Every number of the self-check.

An offset is a share of the earth's field, so it holds in any unit. A "misfit" is the share of a vector's
squared movement that a model leaves unexplained.
"""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True, slots=True)
class SelfCheckTuning:
    # Excerpts of motion.
    review_s: float = 1.0
    shortest_rest_s: float = 0.35
    """A window this long holds no motion, and is about to give a heading."""
    excerpt_steps: int = 10
    """One second: long enough to turn well beyond the noise, and too short for the gyroscope to drift."""
    fewest_steps: int = 5
    longest_gap_s: float = 0.12
    """Between two rates. One lost sample at 20 Hz passes."""
    least_turn_rad: float = radians(1.5)
    """The RMS about its mean attitude that an excerpt needs, which a steady 5°/s reaches."""
    kept_excerpts: int = 20
    fewest_excerpts: int = 3
    proven_reviews: int = 3
    """A unit that has passed all of those excerpts is checked at every third review, to spare the CPU."""
    second_axis_rad: float = radians(9)
    """The same RMS, summed in squares over the excerpts, about a second axis. One sweep of 30° reaches it."""

    # The field's axes.
    largest_misfit: float = 0.15
    """A sound field leaves about 0.01, and one that is a quarter turn off leaves 0.5 or more."""
    rival_ratio: float = 4.0
    """The next best map must leave so many times as much."""
    hopeless_misfit: float = 0.5
    hopeless_excerpts: int = 12
    """A magnet that is passed spoils a few seconds, and not half of so many."""
    skew_rad: float = radians(12)
    skew_ratio: float = 3.0
    """The chip is mounted askew if a turn this large cuts the misfit so much. A room fakes up to 7°."""
    blind_turn_rad: float = radians(5)
    blind_excerpts: int = 5
    """A field that repeats through so many excerpts, each with that RMS turn, does not follow the unit."""
    level_dip_rad: float = radians(5)
    """Near the magnetic equator the dip's sign says nothing."""

    # Its offset.
    smallest_iron: float = 0.08
    """Twice what the unevenness of a room makes a clean unit show. A smaller offset only widens the bound."""
    smallest_kept_iron: float = 0.05
    """One that is applied already stays down to this, lest it come and go."""
    harmless_swing_rad: float = radians(4)
    """A tracked heading's usual bound. An offset that may have turned it further leaves it unverified."""
    usual_error: float = 0.02
    """Of an excerpt's field. One that fits worse counts for less."""
    memory_excerpts: int = 300
    """Five minutes of motion, over which the errors of a room average out."""
    refinement: float = 0.001
    """A better offset is applied once it differs by this, which is a sixth of a degree of heading."""
    new_field: float = 0.02
    """After a change of this size, what was known of the unit's field no longer holds."""
    same_signature: float = 0.08
    """A corrected field this near to the one that the tracker knows is that field."""
    learned_error: float = 0.015
    """Per axis, of an offset that was learned in a room: 0.7 µT."""
    surprising_misfit: float = 0.3
    surprises: int = 3
    """After so many excerpts in a row that misfit so, the older ones no longer count."""
    gone_share: float = 0.3
    """An offset is gone if the field is this much nearer to the earth's without it, in strength and dip."""

    # The gyroscope.
    vouching_iron: float = 0.25
    """Over a narrow range of poses, an offset of half the field can hide a gyroscope that reads double."""
    usual_accel_g: float = 0.05
    """An excerpt whose acceleration is further from 1 g counts for less."""
    least_tilt_rad: float = radians(10)
    """The RMS of the excerpts' mean tilts. A mast that vibrates does not reach it."""
    explained_misfit: float = 0.25
    """Another unit or other axes must explain gravity's movement this well to be believed."""
    contradicting_misfit: float = 0.2
    """And the gyroscope as it is must leave this much, as one that reads half the true rate does."""
    same_scale: float = 0.25
    """Ranges differ by factors of two, so a scale this near to one is no mistake of range or unit."""
    gyro_rival_ratio: float = 2.0
    """The next best map must leave so many times as much. Single samples are noisier than means."""
    preferring_ratio: float = 2.0
    """Gravity prefers the field's cure if the gyroscope as it is leaves so many times as much."""
    clipped_weight: float = 0.001
    """A wrong unit can make most rates look clipped. Such excerpts count only where there are no others."""
    plainly_wrong_ratio: float = 10.0
    """A swing about one axis can mimic a smaller error of scale, so only this is believed from one axis."""
    stuck_s: float = 3.0
    flicker_s: float = 2.0
    """A rate that never repeated at rest for so long is noisy."""
    quiet_share: float = 0.5
    """Unless it has repeated in this share of as much time again."""
    largest_bias_rad_s: float = radians(5)
    unseen_tilt_rad: float = radians(15)
    unseen_yaw_rad: float = radians(40)
    """Turns that a constant rate must have missed. No likely magnet swings the field so far and keeps it."""
    kept_share: float = 0.04
    """How well a turn keeps the strength of gravity, and the strength and dip of the field."""

    # Units at rest beside each other.
    other_pose_rad: float = radians(30)
    """Level units agree with each other whatever their axes are, so their tilts must differ."""
    agreement: float = 0.04
    """In strength and dip. An offset of half the field agrees so well by chance once in a hundred times."""
    compared_units: int = 32
    """Each unit is compared with at most so many, so that the cost grows with the network and no faster."""
    earth_microtesla: tuple[float, float] = (15.0, 80.0)
    """The earth's field is 22 to 67 µT, and a building changes that by a fifth."""
    likely_microtesla: tuple[float, float] = (3.0, 250.0)
    """Where no unit is stated, a strength in this range is taken for µT. Gauss is below, and counts above."""


CHECK = SelfCheckTuning()
