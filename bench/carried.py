"""Trials of units that are carried about, as by walkers and vehicles, and errors against their truth.

A trial is an .npz file with ``t``, ``accel``, ``gyro`` and perhaps ``mag``, in s, m/s², rad/s and µT;
``q``, the truth, which is NaN in places; and ``scored``, the samples that count.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from bench.broad import errors_deg
from starwatch import Batch

CLOCK_OFFSETS_S = np.linspace(-0.0075, 0.0075, 7)
"""The truth's clock is known no better than this, so each estimator gets the offset that suits its tilt."""
MARGIN_S = 0.01
"""A time counts only if the truth is good this far to both sides, which covers every offset."""
EXPORTED_DECIMALS = 5


@dataclass(frozen=True)
class CarriedTrial:
    name: str
    batch: Batch
    truth: np.ndarray
    """(n, 4) at each sample."""
    scored: np.ndarray
    """(n,)"""

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path) as data:
            absent = np.full(data["accel"].shape, np.nan)
            columns = (data.get(name, absent).astype(np.float64) for name in ("t", "accel", "mag", "gyro"))
            batch = Batch((path.stem,), np.zeros(len(absent), np.intp), *columns)
            return cls(path.stem, batch, data["q"].astype(np.float64), data["scored"])

    @property
    def exported(self) -> Batch:
        """The samples as a text file holds them, so that the figures are those of ``starwatch replay``."""
        batch = self.batch
        columns = (batch.t, batch.accel, batch.mag, batch.gyro)
        return Batch(batch.ids, batch.sensor, *(column.round(EXPORTED_DECIMALS) for column in columns))

    @property
    def has_field(self) -> bool:
        return bool(np.isfinite(self.batch.mag).any())

    def errors_deg(self, t: np.ndarray, q: np.ndarray) -> np.ndarray:
        """(n, 3) total, tilt and heading of the (n, 4) attitudes at these times; NaN where not scored."""
        around = t[:, None] + [-MARGIN_S, 0, MARGIN_S]
        counts = np.interp(around, self.batch.t, self.scored.astype(float), left=0, right=0).min(1) > 0.999
        known = np.isfinite(self.truth[:, 0])
        truth_at = Slerp(self.batch.t[known], Rotation.from_quat(self.truth[known], scalar_first=True))
        estimate = Rotation.from_quat(q[counts], scalar_first=True)
        misses = [estimate * truth_at(t[counts] + offset).inv() for offset in CLOCK_OFFSETS_S]
        miss = misses[np.argmin([np.square(each.as_quat()[:, :2]).sum() for each in misses])]
        if not self.has_field:  # nothing shows north, so only the heading's drift from its start is an error
            _, _, z, w = miss[0].as_quat()
            miss = Rotation.from_quat([0, 0, -z, w]) * miss
        errors = np.full((len(t), 3), np.nan)
        errors[counts] = errors_deg(miss.as_quat(scalar_first=True), np.tile([1.0, 0, 0, 0], (len(miss), 1)))
        return errors
