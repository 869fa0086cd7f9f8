"""The first half of the pipeline: from this daemon's own samples to each unit's row of ``Means``.

A hub gets the same rows from its gateways, so everything that needs the samples themselves is here.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation import means
from starwatch.estimation.correction import Calibration, Corrections
from starwatch.estimation.rest.pace import WindowHops
from starwatch.estimation.rest.windows import Windows
from starwatch.estimation.selfcheck.self_check import SelfCheck
from starwatch.estimation.tracking.tracker import Tracker
from starwatch.pipeline.roster import Roster
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


class OwnUnits:
    def __init__(
        self, roster: Roster, config: EstimatorConfig, calibrations: Mapping[str, Calibration]
    ) -> None:
        self._roster = roster
        self.windows = Windows(window_hops(config))
        self.tracker = Tracker()
        self.self_check = SelfCheck(self.tracker)
        self._residuals: Floats = np.zeros((0, 2))
        self._configure(config, calibrations)

    def reconfigure(self, config: EstimatorConfig, calibrations: Mapping[str, Calibration]) -> Mask:
        """Go on with other settings. Returns the units whose readings no longer mean what they did."""
        old = self.corrections
        self._configure(config, calibrations)
        altered = np.array([not self.corrections.same(old, name) for name in self._roster.ids], bool)
        self.windows.forget(altered)
        self.tracker.forget(altered | (not self._tracks))
        self.self_check.forget(altered | (not self._tracks))
        return altered

    def grow(self, extra: int) -> None:
        self.windows.grow(extra)
        self.tracker.grow(extra)
        self.self_check.grow(self._roster.ids)
        self._residuals = np.concatenate([self._residuals, self._residuals_of(self._roster.ids[-extra:])])

    def relearn(self, rows: Mask) -> None:
        self.self_check.forget(rows)
        self.tracker.forget_field(rows)

    def add(self, batch: Batch, before: float, show: Callable[[Batch, Indices], None]) -> None:
        """Take in the raw samples from before a time. ``show`` gets them corrected, with each one's row."""
        if len(batch):
            batch, rows = self._roster.rows_of(self.corrections.apply(batch))
            if len(batch):  # all may have been of sensors beyond the limit
                batch = self.self_check.correct(batch, rows)
                self.windows.add(batch, rows)
                show(batch, rows)
                if self._tracks:
                    self.tracker.add(self.windows.without_frozen(batch, rows), rows)
        self.self_check.add(self.tracker.advance(before))

    def means(self, now: float) -> Floats:
        """The table of ``Means`` at this time."""
        table = self.windows.means(now)
        table[:, means.RESIDUAL] = self._residuals
        self.self_check.review(table, now)
        self.tracker.write_into(table, now, self.self_check.gyro_unused)
        self.windows.end_stale_rests(table)
        self.self_check.write_into(table)
        return table

    def _configure(self, config: EstimatorConfig, calibrations: Mapping[str, Calibration]) -> None:
        self._calibrations, self._tracks = calibrations, config.tracking.enabled
        gyro_axes = {name: sensor.gyro_axes for name, sensor in config.sensors.items() if sensor.gyro_axes}
        self.corrections = Corrections(config.axes(), calibrations, gyro_axes)
        self.windows.configure(window_hops(config))
        learns = config.field.self_calibration and self._tracks
        self.self_check.configure(self.corrections, learns=learns, site_dip=site_dip_rad(config))
        self._residuals = self._residuals_of(self._roster.ids)

    def _residuals_of(self, ids: tuple[str, ...]) -> Floats:
        each = (self._calibrations.get(name, Calibration()) for name in ids)
        residuals = [[np.nan if part is None else part.residual for part in (c.accel, c.mag)] for c in each]
        return np.array(residuals).reshape(-1, 2)


def window_hops(config: EstimatorConfig) -> WindowHops:
    return WindowHops.from_seconds(**config.window.model_dump(), stated=config.window.model_fields_set)


def site_dip_rad(config: EstimatorConfig) -> float | None:
    return None if config.field.dip_deg is None else math.radians(config.field.dip_deg)
