"""Every number that decides what counts as rest.

A "variance" here is summed over three axes and divided by the vector's squared length. So it is in rad², and
holds for a sensor in any unit.
"""

import math
from dataclasses import dataclass


def _squared(degrees: float) -> float:
    return math.radians(degrees) ** 2


@dataclass(frozen=True, slots=True)
class RestTuning:
    # How far a hop's mean may lie from its window's.
    jump_sigmas: float = 5.0
    """Noise alone gets this far less than once a year."""
    smallest_jump_rad2: float = _squared(0.08)
    """A count and a half of twelve bits, which a quiet unit flickers by."""
    largest_noise_rad2: float = _squared(1.3)
    """Of a hop's mean. A sensor that is noisier is of no use, so this is motion."""
    largest_rattle_g: float = 0.07
    """Per axis, from sample to sample. No sensor is so noisy, so the unit is being shaken."""

    # How far the newest hops may creep from their window.
    recent_hops: int = 5
    """Half a second: short enough to bound the lag, and long enough to halve the noise."""
    largest_drift_rad2: float = _squared(0.3)
    """In the field, that is a lag in heading of 0.6° to 0.9°."""
    fewest_drift_sigmas: float = 3.0
    """A slow sensor risks a false alarm at this level, rather than a long lag."""
    lag_noise_variances: float = 3.0
    """So much of the newest hop's distance from the window is put down to noise, and not to lag."""

    # The sway of a unit that is worn.
    largest_sway_rad2: float = _squared(1.3)
    """A person keeping still sways by up to 0.9°, and one in motion by over 1.2°."""
    sway_per_tremor: float = 10.0
    """A body's sway is slow, and about ten times its tremor from hop to hop."""
    trembling_ratio: float = 1.5
    """A unit trembles if its hops scatter this many times as much as their samples' noise predicts."""
    sway_kept_trembling: float = 0.95
    """Per hop. Tremor comes and goes within a breath, while the sway goes on."""
    sway_kept_quiet: float = 0.7
    """Per hop. A unit on a table has neither, and is soon judged strictly again."""

    # Learning each unit's noise. Motion looks like noise, so a level rises slowly and falls fast.
    learning_hops: int = 8
    """The first hops are simply averaged, since there is no level yet to compare them with."""
    usual_gain: float = 0.1
    """Per hop, which is a memory of one second."""
    falling_gain: float = 0.4
    falling_ratio: float = 30.0
    """A level that is this many times what is seen was learned from motion, and falls by ``falling_gain``."""
    chance_sigmas: float = 7.0
    """Over n steps, the sample noise may seem larger by this over √n and still be the same."""
    largest_sample_rise: float = 1.5
    """Beyond chance, a hop counts as at most this many times the known sample noise."""
    largest_observed_rise: float = 4.0
    """The same for the scatter of hops, of which a single hop tells little."""
    extra_noise_ratio: float = 2.0
    """Observed noise is extra only beyond this many times the predicted noise."""
    early_extra_noise_ratio: float = 3.0
    """And beyond this much more at first, which fades as hops are seen."""
    largest_field_step_rad2: float = _squared(3.0)
    """A filtered magnetometer's hop means scatter by up to 0.6°, and five sigmas must fit under this."""
    gentle_hops: int = 3
    """A second difference spans three hops, none of which may be plain motion."""
    prior_samples: int = 4
    """The weight of a unit's usual noise beside that of a window with few samples."""

    # Readings that do not change.
    constant_hops: int = 3
    """An acceleration that repeats for so long is noise-free, as a simulation's is."""
    slowest_update_hops: int = 12
    """A magnetometer may repeat for so long merely because it updates once a second."""
    noise_kept_repeating: float = 0.95
    """Per hop after that. It is gradual, since a slow magnetometer may read the same twice by chance."""
    slowest_field_hops: int = 15
    """A magnetometer that is silent for longer is absent, even with a shorter timeout."""


@dataclass(frozen=True, slots=True)
class YawTuning:
    # Steps of the field from hop to hop.
    largest_share: float = 0.25
    """How much of a step may be a change in strength and dip, if the step is to be like a turn."""
    largest_share_shaken: float = 0.08
    """In a shaken unit the dip is unknown, so the strength alone must be all the steadier."""
    step_sigmas: float = 2.0
    """Noise may add this much to that change."""
    steps_from_rest: int = 2
    """So many such steps in a row are a turn."""
    steps_amid_change: int = 4
    """A magnet that is waved about makes a few such steps by chance."""
    longest_pause_hops: int = 2
    """Between the readings of a slow magnetometer."""

    # The field's path as a chain of chords.
    shortest_chord: float = 0.15
    """Of the horizontal field: about 9° of a turn, whose bend stands out of the noise."""
    chord_sigmas: float = 10.0
    """A chord must also be this much longer than the noise, to have a direction."""
    bend_per_yaw: tuple[float, float] = (0.4, 2.5)
    """It is 1 in a turn, and stays in this range with hard iron of 60% of the horizontal field."""
    steepest_chord: float = 0.1
    """A turn keeps the field's vertical part, or its dip if the field grows meanwhile."""
    steepest_chord_shaken: float = 0.45
    """More is allowed only in a shaken unit, since a magnet that is waved about draws such arcs by chance."""
    even_bend: float = 0.35
    """Along one arc, successive bends differ by less than this share."""
    bends_for_arc: int = 2
    """One bend may be chance."""


@dataclass(frozen=True, slots=True)
class PaceTuning:
    shortest_wait_hops: int = 8
    """A unit that reports once a second waits at least this long, and one that reports twice never does."""
    single_report_hops: int = 2
    """The samples of one report may straddle the end of a hop."""
    kept_per_report: float = 0.8
    """The pace falls no faster than this, so that an irregular unit is given its longer waits."""
    young_batches: float = 1.5
    """A unit whose whole run is no longer than this many of its batches has sent only one."""
    timeout_paces: float = 2.5
    """One report may be lost, and the next one late."""
    timeout_margin_hops: int = 15
    """Over a network, a batch may also be held back for so long while the one before it is awaited."""
    window_reports: int = 5
    """They halve the noise. More would add little, and lag by minutes."""


@dataclass(frozen=True, slots=True)
class ShakingTuning:
    longest_hops: int = 30
    """A turn that the field cannot show has passed through the window in three seconds."""
    shortest_hops: int = 15
    """A tapered mean over so many leaves about 2% of a swing at 2 Hz."""
    newest_hops: int = 12
    """The fewest that average such a swing away. How far they lie from the window is its lag."""
    crossings: int = 2
    """A push swings out and back. A vibration swings out again."""
    quick_swing_hops: int = 3
    """A unit at rest keeps its attitude for so long, half a cycle at 1.7 Hz, to see if it swings back."""
    slowest_swing_hops: int = 6
    """Half a cycle at 0.8 Hz. A slower one does not average out within the window."""
    largest_g: float = 0.4
    """Of a hop's mean. What is shaken harder seldom keeps its attitude."""
    largest_step_g: float = 1.0
    """From sample to sample, which is twice the swing if that is as fast as the samples."""
    hum_g: float = 0.022
    """Per axis, from sample to sample: three times the noise of a poor accelerometer."""
    drift_sigmas: float = 4.0
    """Noise alone moves the field this far less than once a day."""
    longest_pause_hops: int = 2
    """A magnetometer that sends more seldom than this cannot vouch for a unit."""


@dataclass(frozen=True, slots=True)
class FreezeTuning:
    review_hops: int = 5
    """Twice a second is often enough, and costs a fifth of what each hop would."""
    shortest_s: float = 3.0
    """This outlasts a driver that repeats a reading while its bus is busy."""
    longest_pause_reviews: int = 3
    """A magnetometer may repeat for so long merely because it updates once a second."""
    missed_steps: int = 15
    """The quietest sensor that counts as noisy repeats one reading in three, and so many in a row never."""
    excerpt_steps: int = 6
    jagged_share: float = 0.25
    """The square of the sum of so many steps of noise is under this share of that of a turn's."""
    fewest_steps: int = 18
    step_counts_squared: float = 2.2
    """A sensor that only flickers between two counts on each axis has a mean squared step of at most 1.7,
    and stops if it drifts a little. This is reached with a noise of half a count, which cannot stop."""
    quiet_share: float = 0.2
    """A sensor that has repeated itself for more of its time than this is quiet, and was only disturbed."""
    memory_excerpts: int = 1200
    """Ten minutes of rest."""


REST = RestTuning()
PACE = PaceTuning()
SHAKING = ShakingTuning()
FREEZE = FreezeTuning()
YAW = YawTuning()
