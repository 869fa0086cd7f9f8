"""Every number of the tracker. A "sigma" is one standard deviation, and a "walk" is one per root second.

The field is measured in its own strength, so its numbers are shares of that and hold in any unit.
"""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True, slots=True)
class FilterTuning:
    # What is assumed of a unit before it has been seen.
    bias_sigma_rad_s: float = radians(1.0)
    """Consumer gyroscopes leave the factory within about this. A larger bias is found at the first rest."""
    gain_sigma: float = 0.001
    """Of the scale of a calibrated gyroscope, and of the skew between its axes."""
    poor_gain_sigma: float = 0.02
    """The same for a bare chip, whose data sheet allows 3%. The bounds allow for it from the start. The
    filter does so only once motion has shown it, or it would blame the gain for a hand's accelerations."""
    poor_gain_ratio: float = 10.0
    """It has, once the gain's estimate has this many times the variance that a good one's would have."""
    offset_sigma_m_s2: float = 0.05
    """Of the accelerometer: 5 mg. A larger one shows at rest, and widens the bound."""
    iron_sigma: float = 0.002
    """It is kept small, since a larger one would soak up the room's own unevenness."""
    lag_sigma_s: float = 0.02
    """A magnetometer is filtered more than a gyroscope is, and often sampled less."""
    field_sigma: float = 0.1
    """Of the earth's field as a single step shows it, tilt error included."""
    velocity_sigma_m_s: float = 0.6
    """That of a hand, as below."""
    levelled_sigma_rad: float = radians(5)
    levelled_per_rate_s: float = 0.15
    """Of the tilt from a single step's acceleration. A hand that turns a unit fast also accelerates it."""
    seating_tilt_rad: float = radians(7)
    """The heading waits until the tilt is known this well, since it has twice the tilt's error."""
    seated_sigma_rad: float = radians(20)
    """Of the heading from a single step's field."""

    # How fast that knowledge fades.
    attitude_walk_rad: float = radians(0.02)
    """The noise density of a consumer gyroscope, with a margin of two."""
    attitude_walk_per_rate: float = 0.0005
    """Nonlinearity, which data sheets put at 0.1% at most."""
    velocity_walk_m_s: float = 0.02
    """An accelerometer's noise, and the vibration that its samples miss."""
    velocity_walk_per_accel: float = 0.005
    """An accelerometer's scale is right to about 0.5%."""
    bias_walk_rad_s: float = radians(0.002)
    """A degree of warming moves the bias by 0.03°/s, and takes some minutes."""
    offset_walk_m_s2: float = 0.0005
    iron_walk: float = 0.0002
    """Both drift with heat: by 0.5 mg and 0.1 µT a degree."""
    field_walk: float = 0.0005
    """A unit that is carried about meets a field that differs by some tenths of a percent a minute."""

    # How much each measurement of a 0.1 s step is believed.
    speed_sigma_m_s: float = 0.6
    """Hands and limbs go nowhere: their velocity scatters about zero by this much. That gives the tilt."""
    speed_per_accel_s: float = 0.1
    """A vigorous motion reaches more, in proportion to its acceleration."""
    resting_speed_sigma_m_s: float = 0.01
    """What a rest's largest acceleration reaches in half a step."""
    resting_rate_sigma_rad_s: float = radians(0.1)
    """The noise of a poor gyroscope's mean over a step."""
    moving_field_sigma: float = 0.1
    """Far above the noise, because a room's errors last for seconds and do not average out."""
    clean_field_sigma: float = 0.01
    """At a rest that the field's monitor has found clean, so that the filter takes the window's heading."""
    spot_sigma: float = 0.02
    spot_sideways_sigma: float = 0.004
    """How far the field of a resting place is from the room's: in strength and dip, and sideways."""
    memory_s: float = 1.0
    """Over which the vigour of a motion is averaged: about one swing of an arm."""

    # When the filter starts again.
    lost_tilt_rad: float = radians(25)
    lost_heading_rad: float = radians(30)
    """Beyond these sigmas its small-angle equations no longer hold."""
    runaway_sigmas: float = 5.0
    """A velocity that is this far from zero comes from a wrong tilt."""
    runaway_sigma_rad: float = radians(10)
    """It takes that much to build it up within the filter's memory."""
    pull_sigmas: float = 4.0
    """Corrections that add up to more than this are undoing a bias that has changed."""


@dataclass(frozen=True, slots=True)
class StillnessTuning:
    rate_change_rad_s: float = radians(2)
    """A gyroscope's noise stays far below this, and a hand does not."""
    accel_change: float = 0.02
    field_change: float = 0.03
    """Shares of each vector's length, several times the noise of a poor sensor's mean over a step."""
    shortest_s: float = 0.45
    """As long as a window takes to be still."""
    memory_s: float = 1.0
    """Over which the steady rate is averaged."""
    sway_steps: float = 10.0
    """The sway of a unit that is worn lasts about so many steps, and averages out that much more slowly."""
    bias_sigmas: float = 4.0
    steady_bias_rad_s: float = radians(0.05)
    """A steady rate that is more sigmas of this from the known bias is a slow turn."""
    quiet_rad_s: float = radians(0.2)
    """A resting unit that reads less than this has not turned at all."""
    known_bias_rad_s: float = radians(0.15)
    """A gyroscope can vouch that a unit has not turned only once its bias is known this well."""
    first_rest_s: float = 1.45
    """A steady rate is taken for an unknown bias only after so long, by when the vectors would show a turn of
    1°/s through their noise."""
    refuting_ratio: float = 3.0
    """But not once it should have moved a vector by this many times what ends a rest."""
    fastest_sway_rad_s: float = radians(10)
    """Twice what a person keeping still reaches. A unit that turns faster is moving."""


@dataclass(frozen=True, slots=True)
class GyroTuning:
    fastest_rad_s: float = 400.0
    """The widest range that is sold is 20,000°/s. A larger reading is damaged."""
    largest_force_m_s2: float = 350.0
    """Beyond 35 g, an acceleration is a shock that the samples cannot follow, or is in another unit."""
    slowest_rate_hz: float = 18.0
    """20 Hz with a tenth of its samples lost. A hand changes its rate too much between slower samples."""
    period_memory_steps: int = 10
    """Over a second, jitter and a few lost samples average out."""
    longest_gap_s: float = 1.0
    """Nothing is known of the attitude after so long, so a longer gap is not bridged."""
    longest_silence_s: float = 0.25
    """A unit whose other vectors go on for longer without a rate is not tracked."""
    rate_change_s: float = 0.15
    """A hand can change its rate entirely in this time."""
    smallest_range_rad_s: float = radians(100)
    """No gyroscope clips below this. The narrowest usual range is 125°/s."""
    plateau_s: float = 0.03
    """A noisy axis repeats by chance for less, so below its highest value ever, that is not clipping."""
    clipped_share: float = 0.75
    """The rate that a clipped gyroscope misses, as a share of its range."""
    unnoticed_rad: float = radians(1)
    """A smaller doubt does not interrupt a rest."""
    longest_prediction_s: float = 0.075
    """The newest rate is carried forward to the tick for a period and a half of the slowest gyroscope."""
    delay_s: float = 0.0025
    """A gyroscope's own low-pass filter delays it by 1 to 5 ms at the usual settings."""
    clock_jump_s: float = 5.0
    """Samples that are older than the last by less than this came out of order. By more, time has jumped."""


@dataclass(frozen=True, slots=True)
class CompassTuning:
    gate_sigma: float = 0.04
    """How much the field of an ordinary room varies from place to place."""
    gate_sigmas: float = 4.0
    """A sound field is refused once in a thousand steps."""
    probation_s: float = 0.55
    """After a refusal the field must pass for this long, since the edge of a magnet's reach passes too."""
    steady_share: float = 0.1
    """A refused field that stays this near its own mean, in the earth's axes, is uniform."""
    confirming_s: float = 1.0
    """For so long, before the heading is taken from it."""
    same_signature: float = 0.02
    """Two readings of one field agree this well in strength and dip."""
    shortest_rival_s: float = 5.0
    longest_proof_s: float = 60.0
    """A field that is uniform through more motion than the known one has lasted takes its place. These bound
    that time: long enough to leave a magnet's reach, and short enough for the gyroscope to bridge."""
    attached_fit_s: float = 3.0
    attached_share: float = 0.25
    """A magnet is on the unit if, over so much motion, that leaves this share of the misfit otherwise."""
    rival_memory_s: float = 5.0
    """Over which a refused field is averaged, so that the way into it is soon forgotten."""
    attached_sigma: float = 0.05
    """Of the offset that such a fit gives."""
    attached_iron: float = 0.05
    """With more than this on the unit, its window's field is no guide to north."""


@dataclass(frozen=True, slots=True)
class BoundsTuning:
    tilt_floor_rad: float = radians(0.2)
    """What the filter does not model: the skew of the accelerometer's axes, and theirs to the gyroscope's."""
    delay_sigma_s: float = 0.0015
    """How well the gyroscope's delay is known. In a turn, that is an angle."""
    stamp_sigma_periods: float = 0.25
    """A rate may be stamped anywhere within half a period of the time that it stands for."""
    pull_memory_s: float = 3.0
    """Corrections that push one way for this long show an error that the covariance has missed."""
    misfit_memory_s: float = 3.0
    """A field that lies to one side for this long is more than a passing unevenness."""
    arrival_s: float = 1.0
    """A rest's field is compared with the carried heading for so long, which averages its noise."""
    hidden_turn_rad_s: float = radians(0.003)
    """With no good field to hold it, a resting unit may turn at about the earth's own rate unseen."""
    surprise_memory_s: float = 10.0
    """In motion, the filter forgets that heading in about this time."""


FILTER = FilterTuning()
STILLNESS = StillnessTuning()
GYRO = GyroTuning()
BOUNDS = BoundsTuning()
COMPASS = CompassTuning()
