"""What real sensors read. Every number by which a unit or a column is judged stands here, with its reason."""

from dataclasses import dataclass

ABSURD = 1e30
"""No reading is this large, and the square of a smaller one cannot overflow."""


@dataclass(frozen=True, slots=True)
class Range:
    """Its ends are left out."""

    low: float
    high: float

    def __contains__(self, value: float) -> bool:
        return self.low < value < self.high


@dataclass(frozen=True, slots=True)
class Gravity:
    """The median length of an acceleration that holds gravity. The more is known, the wider the range."""

    in_stated_unit_g: Range = Range(0.5, 4.0)
    """A stated unit is believed through hard motion, since the next unit is ten times off."""
    in_unsigned_values_g: Range = Range(0.5, 1.3)
    """Counts around mid-scale can pass for a stated unit, so values that are never negative must fit well."""
    in_m_s2_g: Range = Range(0.6, 2.6)
    """With no unit stated. Running averages about 2 g, and nothing falls freely for half its time."""
    in_g: Range = Range(0.7, 1.4)
    """With no unit stated. It is narrow, since linear acceleration in m/s² may be about 1 too."""
    at_rest_g: Range = Range(0.9, 1.1)
    """Of single readings. An uncalibrated chip is up to 8% off."""
    of_mean_g: Range = Range(0.6, 1.5)
    """Of the mean vector. Shaking averages out, and gravity does not."""
    mean_share: float = 0.5
    """Of the usual length, that the mean vector has if it is gravity. A runner's hand gives 0.63, and a
    swinging arm with its gravity taken out 0.35."""
    least_length: float = 0.2
    """In any unit: an analogue chip gives 0.3 V for 1 g. What is steady and shorter is a bias."""
    steady_within: float = 0.15
    """How near its median length a reading is steady, as a share of that length."""
    steady_share: float = 0.35
    """Gravity in g is steady at least this often. The length of linear acceleration never is."""
    counts_within: float = 0.1
    """How near to a converter's counts per g, as a share. Chips are made to a few percent."""


@dataclass(frozen=True, slots=True)
class RawCounts:
    """Values that a converter gave, with zero at the middle of its range."""

    mid_scales: tuple[int, ...] = (512, 2048, 8192, 32768)
    """Of converters with 10, 12, 14 and 16 bits."""
    usual_mid_scale: int = 2048
    """That of the paper's units. Whole numbers around it are refused, and not only doubted."""
    per_g: tuple[float, ...] = (1000.0, *(2.0**bits for bits in range(6, 17)))
    """Milli-g, and the powers of two that digital accelerometers use."""
    least_length: float = 100.0
    """Counts. Anything shorter could be m/s²."""
    least_axis_share: float = 0.05
    """Of the length. Gravity or noise takes an axis of signed values below this, but an offset never does."""
    outlier_share: float = 0.01
    """Of the values at each end, which may be damaged rows."""
    steadier_by: float = 3.0
    """How many times steadier a turning field's length must be about one zero than another, to prove it."""
    noise_share: float = 0.02
    """Of mid-scale: a spread of the length that noise alone could give."""
    near_mid_scale: float = 0.4
    """Counts lie nearer to mid-scale than this share of their distance from zero."""


@dataclass(frozen=True, slots=True)
class Turning:
    """Comparing a gyroscope with how gravity and the field turn."""

    span_s: float = 0.2
    """Of each turn that is compared: long against noise, and short against the gyroscope's bias."""
    least_samples: int = 50
    """Fewer can correlate by chance."""
    longest_gap_steps: float = 5.0
    """A rate says nothing about a longer gap."""
    least_correlation: float = 0.6
    """Below it, noise or linear acceleration moved the vector more than turning did."""
    sure_correlation: float = 0.9
    """Enough to overrule a unit that a file states."""
    least_turn_rad: float = 0.01
    """RMS over the spans. A pendulum's accelerometer follows a small share of its swing, and so misleads."""
    fits_unit: Range = Range(0.4, 2.5)
    """The measured size over the unit's. Degrees and radians differ by 57, so only one can fit."""
    resting_rad_s: float = 0.15
    """No working gyroscope reads more at rest."""
    resting_share: float = 0.1
    """The slowest part of a recording, which is taken for its rest."""
    least_resting_samples: int = 8
    """Fewer show neither noise nor rest."""
    steady_within: float = 0.02
    """A few readings are of a resting unit if they scatter by less than this share of their length."""
    quiet_share: float = 0.25
    """The smallest steps from one sample to the next, which are taken for noise."""
    quiet_noise: float = 0.015
    """From one resting sample to the next. In rad/s a gyroscope's noise is lower, and in deg/s higher."""
    quiet_accel_m_s2: float = 0.1
    """From one sample to the next. Above it the unit vibrates, and its rates are more than noise."""
    most_stretching: float = 0.2
    """A field's change of length over its change of direction, squared. Under much hard iron it is about
    0.5, and the direction then turns by far less than the unit does."""
    stretch_s: float = 8.0
    """Samples are judged this many seconds at a time: several strides, and little for a stream to wait."""
    most_stretches: int = 16
    """Of a recording, from all over it."""
    live_window_samples: int = 2048
    """A fast stream is judged after so many samples, which bounds the memory."""


@dataclass(frozen=True, slots=True)
class Body:
    """What people, animals and vehicles do."""

    fastest_rad_s: float = 70.0
    """The widest range of common gyroscopes, 4,000°/s."""
    sustained_rad_s: float = 6.0
    """A turn a second, for half the time. A runner's hand reaches 4. A wheel is proved by its turning."""
    stride_s: float = 1.0
    """A body's pushes cancel over about this long."""
    carried_sway_m_s2: float = 0.4
    """The usual change of acceleration in a quarter of a stride, without vibration. A phone that a walker
    holds level has 0.8, and a unit on a desk or a machine a tenth of that."""
    steadier_by: float = 5.0
    """How many times less gravity must wander in deg/s than in rad/s, to rule out rad/s. A swinging arm's
    accelerometer turns with it, and so favours the smaller unit by up to 4."""


@dataclass(frozen=True, slots=True)
class Earth:
    """Its magnetic field, anywhere on the surface."""

    strength_ut: Range = Range(20.0, 70.0)
    """It runs from 22 to 67 µT, and a magnetometer's scale is a few percent off."""
    least_dip_deg: float = 10.0
    """A building or a little hard iron can reverse a smaller dip."""


GRAVITY, RAW_COUNTS, TURNING, BODY, EARTH = Gravity(), RawCounts(), Turning(), Body(), Earth()
