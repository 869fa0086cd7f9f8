"""The numbers that decide what counts as evidence, as a link and as a contradiction."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True, slots=True)
class SensorErrors:
    """How two units usually differ in one kind of evidence. Errors are standard deviations."""

    scale: float
    """Of each axis's gain, and of the coupling between two axes."""
    offset: float
    """Per axis, in g or rad/s."""
    lag_s: float
    """Between the two clocks."""
    floor_rad: float
    """Of the link about each axis, however much evidence there is."""
    least_spread_rad: float
    """The evidence counts only once two of its vectors are this far apart."""
    least_misfit: float
    """The share of the expected variance that evidence may claim when it fits very well."""
    least_noise: float = 1.0
    """The same for the cells' own variance alone, which allows for long lever arms that few rigs have."""


@dataclass(frozen=True, slots=True)
class LinkTuning:
    """Fixed by the physics of cheap MEMS units and of handling them, and so not part of the config."""

    # Gravity's test of a link
    disagreement_rad: tuple[float, float, float] = (radians(5.0), radians(3.7), radians(1.5))
    """How far two accelerometers may disagree about a good link, with none, one or both calibrated."""
    forgiven_share: float = 0.8
    """A contradicted link returns below this share of its limit, so that noise cannot toggle it."""
    remount_confirm_s: float = 0.45
    """Gravity must contradict a learned link this long, which outlasts the settling of a new rest."""
    worst_offset_g: float = 0.07
    """The standard deviation per axis between two of the poorest accelerometers, whose data sheets allow
    80 mg in x and y and 150 mg in z. Gravity's test assumes it until poses have shown the real offset."""
    pose_scatter_g: float = 0.012
    """Of the difference between two accelerometers from pose to pose, which is their scale errors'."""
    offset_sigmas: float = 3.0
    """What is still unknown of the offset widens the limit by so many of its standard deviations."""
    shifted_limits: float = 1.5
    """With no link yet, turns that differ by this many times the disagreement show a remount. Two poses
    are compared, and each has its own error."""
    closing_rad: float = radians(0.3)
    """A surveyed link that closes its loops this well is harmless, whatever its sigma."""

    # The time grid on which units are compared
    grid_step_s: float = 0.1
    """Short against hand motion, and long against the jitter of timestamps."""
    late_s: float = 0.2
    """How long the samples of a slow radio are waited for."""
    gap_s: float = 0.16
    """No line is drawn between samples that lie further apart, since hand motion curves in that time."""

    # Rests as evidence
    poses: int = 12
    """Kept for each pair: six faces, and as many poses between them."""
    same_pose_rad: float = radians(10)
    """Nearer poses share their errors, so a second one teaches nothing."""
    rest_noise_g: float = 0.003
    """What is left of a mean at rest once offset and scale are fitted: drift and non-linearity."""
    fresh_rest_s: float = 6.0
    """A longer rest has nothing more to teach."""
    young_rest_s: float = 1.5
    """A rest may be over within a round, so until this age it is looked at on every tick."""
    gravity_slack_g: float = 0.19
    """A rest that is further from 1 g has a wrong scale, and only its direction is used. The worst data
    sheets allow an offset of 0.15 g and 3% of scale."""
    three_pose_spread: float = 0.03
    """The second moment of the poses across their main line, from which they count as three: about 10°."""

    # Acceleration in gentle motion as evidence
    gentle_g: float = 0.12
    """Within this of 1 g, acceleration is mostly gravity. It leaves room for an uncalibrated offset."""
    usual_bias_rad_s: float = 0.1
    """Is taken off a gyroscope's speed, so that its bias does not pass for turning."""
    accel_noise_g: float = 0.005
    """Of one step of the grid, in the hand."""
    accel_timing_s: float = 0.02
    """The jitter between two units' clocks, which makes an error in proportion to the speed of turning."""
    lever_s2: float = 0.015
    """A lever arm of 15 cm over g. It turns squared speed and angular acceleration into an error in g."""
    jerk_slack_g_s: float = 0.15
    jerk_slack_share: float = 0.5
    """On one body two units' accelerations change equally fast, to within this plus the slack above."""

    # Angular rate as evidence
    slow_rad_s: float = 0.25
    """A slower rate has no direction to speak of, and tells of the biases instead."""
    worst_bias_rad_s: float = 0.35
    """20°/s, the largest zero-rate error in the data sheets of cheap gyroscopes."""
    worst_rate_scale: float = 0.1
    worst_lag_s: float = 0.2
    """Speeds that differ by more than the worst bias, scale and lag explain are not of one body."""
    rate_noise_rad_s: float = 0.006
    rate_nonlinearity: float = 0.004
    rate_timing_s: float = 0.002
    """These three make the error of one step: noise, a share of the speed, and jitter of the clocks."""

    # Both kinds of motion
    stray_rad: float = radians(20)
    """A step that misses a known link by more is a knock or a glitch."""
    remembered_steps: int = 40
    """In each direction. Older ones fade, so that the evidence follows a drifting offset."""

    # Fitting
    rests: SensorErrors = SensorErrors(
        scale=0.012,
        offset=0.028,  # 20 mg in each of the two units
        lag_s=1.0,  # nothing changes at rest, so any value will do
        floor_rad=radians(0.02),
        least_spread_rad=radians(15),
        least_misfit=0.1,
    )
    gentle_motion: SensorErrors = SensorErrors(
        scale=0.012,
        offset=0.028,
        lag_s=0.05,
        floor_rad=radians(0.5),  # lever arms do not average out
        least_spread_rad=radians(35),
        least_misfit=1,
        least_noise=0.01,
    )
    rates: SensorErrors = SensorErrors(
        scale=0.02,
        offset=0.1,
        lag_s=0.05,
        floor_rad=radians(0.3),  # a gyroscope's axes are not quite its accelerometer's
        least_spread_rad=0,
        least_misfit=0.5,
    )
    calibrated_share: float = 0.15
    """What a calibration leaves of an accelerometer's scale and offset errors."""
    worst_misfit: float = 100.0
    """Evidence with this many times the expected variance is not of a rigid body."""
    pose_contradicts_rad: float = radians(10)
    """Gravity that misses the gyroscopes' link by more refutes them. No offset is that large."""
    rates_suffice_rad: float = radians(1)
    """Once the gyroscopes know a link this well, acceleration in motion could only spoil it."""
    determined_rad: float = radians(3)
    """A link is used once its standard deviation about every axis is less. A compass is no better."""
    refuted_rad: float = radians(4.5)
    """It is withdrawn beyond this. The margin keeps it from coming and going."""

    # When to fit, and when a fit is news
    round_s: float = 0.5
    """Motion is gathered and links are fitted once in a round, since a fit costs as much as a few ticks."""
    fits_per_round: int = 256
    """Bounds the work of one tick. The other pairs wait their turn."""
    good_rad: float = radians(1)
    patient_rounds: int = 4
    """A link whose sigma is below ``good_rad`` is fitted only once in so many rounds."""
    noticed_rad: float = radians(0.01)
    noticed_sigmas: float = 0.02
    noticed_sigma_change: float = 0.05
    """A fit that changes less than all three is not worth a new topology and a write to disk."""

    # The common heading of linked units
    heading_tails: float = 1.5
    """Degrees of freedom of the headings' Student t. Above 1 it has one optimum; below 2, two units
    outvote a third."""
    useful_heading_rad: float = radians(30)
    """A unit whose heading is less certain has no vote while a better one is linked to it."""

    # A heading that a gyroscope carries with no compass
    gyro_bias_rad_s: float = radians(0.1)
    """What a rest leaves unknown of the bias, with a few degrees of warming."""
    gyro_scale: float = 0.015
    """Of the scale and the skew of a bare chip, whose data sheet allows 3%."""


TUNING = LinkTuning()
