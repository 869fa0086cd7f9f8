"""Whole trials of the BROAD data set, and errors against their optical truth."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from starwatch import Batch


@dataclass(frozen=True)
class Trial:
    name: str
    batch: Batch
    truth: np.ndarray
    """(n, 4) at each sample; NaN where the cameras lost the unit."""
    moving: np.ndarray
    """(n,) the samples that the data set counts as motion."""

    @classmethod
    def load(cls, path: Path) -> Self:
        data = loadmat(path)
        accel, mag, gyro = (np.ascontiguousarray(data[f"imu_{k}"], np.float64) for k in ("acc", "mag", "gyr"))
        t = np.arange(len(accel)) / data["sampling_rate"].item()
        batch = Batch((path.name[:2],), np.zeros(len(t), np.intp), t, accel, mag, gyro)
        return cls(path.name[:2], batch, data["opt_quat"].astype(np.float64), data["movement"].ravel() > 0)

    def truth_at(self, t: np.ndarray) -> np.ndarray:
        """(n, 4) between the two samples around each time."""
        after = np.clip(np.searchsorted(self.batch.t, t), 1, len(self.truth) - 1)
        early, late = self.truth[after - 1], self.truth[after]
        share = ((t - self.batch.t[after - 1]) / (self.batch.t[after] - self.batch.t[after - 1]))[:, None]
        return early * (1 - share) + late * share * np.sign(np.vecdot(early, late))[:, None]

    def nearest(self, t: np.ndarray) -> np.ndarray:
        """The sample nearest to each time."""
        return np.minimum(np.round(t / self.batch.t[1]).astype(np.intp), len(self.truth) - 1)


def errors_deg(q: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(n, 3) the whole error, its tilt and its heading, by SciPy alone. NaN where either is missing."""
    known = np.isfinite(q[:, 0] + truth[:, 0])
    miss = (
        Rotation.from_quat(q[known], scalar_first=True)
        * Rotation.from_quat(truth[known], scalar_first=True).inv()
    )
    w, x, y, z = np.abs(miss.as_quat(scalar_first=True).T)
    errors = np.full((len(q), 3), np.nan)
    errors[known] = np.column_stack(
        [miss.magnitude(), 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z)), 2 * np.arctan2(z, w)]
    )
    return np.degrees(errors)
