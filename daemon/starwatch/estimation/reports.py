"""What a unit's own gateway knows of it at a tick, and the one value that flows back to it.

``UnitReports`` is all that the site's stages need, here or on a hub. ``means`` has its form on the wire.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Complexes, Flags, every
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column
from starwatch_drivers.samples import Floats, Mask

NO_SIGNATURE = complex(np.nan, np.nan)
"""A field's signature is what a turn about the vertical keeps of it: log(strength) + i·dip. The difference of
two signatures is the field's relative change, and its squared length is a "squared change", in rad²."""


@read_only
class Rest(Rows):
    """Each unit's window, and for how long it has rested. The second axis is acceleration and field."""

    vectors: Floats = column(np.nan, 2, 3)
    """The window's means, corrected."""
    noise: Floats = column(0.0, 2)
    """Of each mean's direction, per axis, in rad²."""
    lag: Floats = column(0.0, 2)
    """How far the newest readings lie from each mean, beyond noise, in rad²."""
    window_s: Floats = column(0.0)
    rest_s: Floats = column(0.0)
    """For how long the unit has rested in a steady field."""
    calm_s: Floats = column(0.0)
    """For how long it has rested, whatever its field did."""
    age_s: Floats = column(np.inf)
    """Since the last valid acceleration."""
    bad_age_s: Floats = column(np.inf)
    """Since the last unusable sample."""
    sway: Floats = column(0.0)
    """How far a unit that is worn may stray and still be at rest, in rad²."""
    field_yaw: Floats = column(0.0)
    """The sum of the turns about the vertical that the field's path has shown, in radians."""
    pace_s: Floats = column(np.nan)
    """How long a slow unit usually waits between its reports."""


@read_only
class Track(Rows):
    """What the filter says of each unit. A row is blank unless the unit is tracked."""

    q: Floats = column(np.nan, 4)
    variance: Floats = column(np.nan, 2)
    """Of tilt per axis, and of heading. A steady error of the field itself is not in it."""
    field: Complexes = column(NO_SIGNATURE)
    """The signature of the field that the heading comes from; NaN where the heading is unknown."""
    reading: Complexes = column(NO_SIGNATURE)
    """That of the newest field, against the tracked vertical."""
    rate_rad_s: Floats = column(np.nan)
    late_s: Floats = column(np.nan)
    """Since the time of ``q``."""
    rejection: Floats = column(np.nan)
    """How far the field is from the expected one, as a multiple of the filter's gate; zero within it."""
    innovation_variance: Floats = column(np.nan)
    """The square of how far the field of this rest lay from the heading that was carried into it."""
    yaw: Floats = column(np.nan)
    """The gyroscope's sum of turns about the vertical, in radians. NaN until its bias is known."""
    hidden_rad_s: Floats = column(np.nan)
    """A turn that is slower than this may be missing from ``yaw``."""

    @property
    def tracked(self) -> Mask:
        return np.asarray(np.isfinite(self.q[:, 0]))


@read_only
class Checks(Rows):
    """What is known of each unit's calibration."""

    residual: Floats = column(np.nan, 2)
    """What the calibration file's fits leave, in radians; NaN if uncalibrated."""
    field_checked: Floats = column(np.nan)
    """1 if motion has confirmed the magnetometer, and 0 if it has refuted it."""
    heading_variance: Floats = column(np.nan)
    """What an offset that was learned, or was found and left, adds to it."""
    field_mark: Floats = column(np.nan)
    """It changes when a learned correction does, which makes the field a new one."""


@read_only
class UnitReports(Rows):
    rest: Rest = column(Rest)
    track: Track = column(Track)
    checks: Checks = column(Checks)
    flags: Flags = column(0)
    """Those that only the unit's own gateway can know."""
    sign_settled: Floats = column(np.nan)
    """1 if its format or its gateway's config settles the acceleration's sign, and 0 if that was guessed."""


@read_only
class Consensus:
    """The field that the trusted units have in common."""

    signature: complex = NO_SIGNATURE
    """A part is NaN where no unit and no config tells it, or where the units' scales cannot be compared."""
    other_scale_log: float = 0.0
    """A strength that is further from it than this is taken to be in another unit of measure."""
    witnessed: bool = False
    """It is more than one unit's own word."""

    def offset(self, signature: Complexes) -> Complexes:
        """How far each field is from the consensus, in what can be compared. NaN counts as no distance."""
        offset = signature - self.signature
        if not every(np.abs(offset) < self.other_scale_log):
            offset.real[~(np.abs(offset.real) < self.other_scale_log)] = 0
            offset.imag[np.isnan(offset.imag)] = 0
        return offset

    def prefers(self, one: Complexes, other: Complexes) -> Mask:
        """Whether a field is clearly more like the consensus: under half as far as the other, less 2%."""
        nearer: Mask = 2 * np.abs(self.offset(one)) + 0.02 < np.abs(self.offset(other))
        return nearer


@dataclass(slots=True)
class FieldPrior(Rows):
    """The site's verdict on each resting unit's field, for its filter's next steps."""

    trusted: Mask = column(False)
    """The field is clean and shows no sign of a change, so the filter takes the window's heading."""
    withheld: Mask = column(False)
    """The field is disturbed, or the gyroscope denies its swing, so the filter does without it."""
