"""What is wrong with real gyroscopes, and with the magnetometers beside them."""

import math
from dataclasses import dataclass

import numpy as np

from starwatch_drivers.samples import Floats


@dataclass(frozen=True, slots=True)
class Gyroscope:
    """Each error has this size on every axis, with a sign that the seed chooses."""

    bias_deg_s: float = 0.0
    scale: float = 0.0
    """As a share of the rate."""
    skew_deg: float = 0.0
    """Of each axis towards each other one."""
    range_deg_s: float = math.inf
    """A faster rate reads as this."""
    mag_lag_s: float = 0.0
    """How much older the magnetometer's readings are than the gyroscope's."""

    def read(self, rate_rad_s: Floats, noise_rad_s: Floats, seed: int) -> Floats:
        """The readings of (n, N, 3) true rates, for N units that each have errors of their own."""
        signs = np.random.default_rng([seed, 0, 1]).choice([-1.0, 1.0], (rate_rad_s.shape[1], 4, 3))
        gain = np.eye(3) + signs[:, :3] * np.where(np.eye(3), self.scale, math.radians(self.skew_deg))
        read = np.vecdot(gain, rate_rad_s[:, :, None]) + signs[:, 3] * math.radians(self.bias_deg_s)
        limit = math.radians(self.range_deg_s)
        clipped: Floats = np.clip(read + noise_rad_s, -limit, limit)
        return clipped


GRADES = {
    "ideal": Gyroscope(),
    "good": Gyroscope(bias_deg_s=0.2, scale=0.001, skew_deg=0.05, range_deg_s=2000, mag_lag_s=0.01),
    "cheap": Gyroscope(bias_deg_s=1.0, scale=0.02, skew_deg=1.0, range_deg_s=250, mag_lag_s=0.02),
}
"""``good`` is a unit that its maker has calibrated, and ``cheap`` a bare chip at its factory settings."""
