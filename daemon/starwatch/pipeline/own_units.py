"""The first half of the pipeline: from this daemon's own samples to each unit's report.

A hub gets the same reports from its gateways, so everything that needs the samples themselves is here. For
each hop the stages run in this order, and each reads only what the earlier ones return:

    correct → sum (``Hops``, ``Steps``) → rest (``Steady``) → track → self-check

Two values flow back to later hops: the self-check's ``Correction``, and the site's ``FieldPrior`` with its
``Consensus``. Within a hop, the filter's motion goes to the judge of rest.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.arrays import every, nowhere, some
from starwatch.estimation.correction import Calibration, Corrections
from starwatch.estimation.hops import GYRO, hop_of
from starwatch.estimation.reasons import Reasons, together
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.rest.judge import Heard, Rests
from starwatch.estimation.rest.readout import rest_at
from starwatch.estimation.rest.window import WindowHops
from starwatch.estimation.roster import Roster
from starwatch.estimation.selfcheck.self_check import SelfCheck
from starwatch.estimation.states import FLAG
from starwatch.estimation.tracking.tracker import Tracker
from starwatch.pipeline.hop_cutter import HopCutter, Summed
from starwatch.pipeline.intake import WaitingSamples
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


class OwnUnits:
    def __init__(
        self, roster: Roster, config: EstimatorConfig, calibrations: Mapping[str, Calibration]
    ) -> None:
        self._roster = roster
        self.heard, self._rests = roster.table(Heard), roster.table(Rests)
        self.tracker, self.self_check = Tracker(roster), SelfCheck(roster)
        self._cutter = HopCutter(roster, self.heard.last, self.corrected)
        self._open_number = -math.inf
        self.follows_motion = True
        """Whether the filters run. The self-check does not need them."""
        self._configure(config, calibrations)

    def reconfigure(self, config: EstimatorConfig, calibrations: Mapping[str, Calibration]) -> Mask:
        """Go on with other settings. Returns the units whose readings no longer mean what they did."""
        old, longest = self.corrections, self._limits.longest
        self._configure(config, calibrations)
        altered = np.array([not self.corrections.same(old, name) for name in self._roster.ids], bool)
        self._rests.reset(altered)
        self.heard.last.vectors[altered, :GYRO] = 0  # the step to the next reading is no noise
        self._rests.shaking.reset(altered | (self._limits.longest != longest))
        self.tracker.forget(altered | (not config.tracking.enabled))
        self.self_check.forget(altered | (not config.tracking.enabled))
        return altered

    def relearn(self, rows: Mask) -> None:
        self.self_check.forget(rows)
        self.self_check.mark_relearned(rows)
        self.tracker.forget_field(rows)

    def drop(self, names: Sequence[str]) -> None:
        """Drop what is kept of these units by name, before they leave the roster."""
        self._cutter.drop(names)
        for name in names:
            self.self_check.learned.drop(name)

    def corrected(self, batch: Batch, rows: Indices) -> Batch:
        """With the config's corrections, and then the learned ones."""
        batch, findings = self.corrections.apply(batch), self.self_check.findings
        return findings.correct(batch, rows) if self.self_check.learned.of else batch

    def add(self, batch: Batch, before: float, waiting: WaitingSamples) -> None:
        """Take in the raw samples from before a time, all of listed units. ``waiting`` has later ones."""
        self._follow_correction()
        self._cutter.add(batch)
        number = hop_of(before) if math.isfinite(before) else before
        for summed in self._cutter.rounds_before(
            number, waiting, (self.corrections, self.self_check.learned.revision)
        ):
            self._take(summed)
        self._open_number = number
        self._follow_correction()

    def reports(self, now: float, sign_settled: Floats) -> tuple[UnitReports, Reasons]:
        under_way = self._cutter.under_way()
        hops, steps = (None, None) if under_way is None else (under_way.hops, under_way.steps)
        unused = self._rests.stuck.frozen[:, GYRO]
        if len(self._roster.with_gyro):
            unused = unused | self.self_check.gyro_disagrees
        track, turning, of_track = self.tracker.tracks_at(now, self.heard.last, hops, steps, unused)
        rest, flags, of_rest = rest_at(now, self._rests, self.heard, hops, turning, self._limits)
        too_slow = nowhere(len(flags))
        if len(of_track.unit):
            too_slow = of_track.flags(len(flags)) & FLAG["gyro_too_slow"] > 0
            flags[too_slow] |= FLAG["gyro_too_slow"]  # older hubs know it only as a flag
        checks, check_flags, of_checks = self.self_check.checks(rest, too_slow)
        reports = UnitReports(rest, track, checks, flags | check_flags, sign_settled)
        return reports, together(of_rest, of_track, of_checks)

    def sample_counts(self) -> Floats:
        """(N, 2) of valid and of unusable samples."""
        counts = self.heard.counts.copy()
        if (under_way := self._cutter.under_way()) is not None:
            np.add.at(counts, under_way.hops.unit, under_way.hops.counts)
        return counts

    def _configure(self, config: EstimatorConfig, calibrations: Mapping[str, Calibration]) -> None:
        self._limits, self._cutter.with_steps = window_hops(config), config.tracking.enabled
        gyro_axes = {name: sensor.gyro_axes for name, sensor in config.sensors.items() if sensor.gyro_axes}
        self.corrections = Corrections(config.axes(), calibrations, gyro_axes)
        self._rests.window.resize(self._limits.longest)
        learns = config.field.self_calibration and config.tracking.enabled
        self.self_check.configure(
            self.corrections, calibrations, learns=learns, site_dip=site_dip_rad(config)
        )

    def _follow_correction(self) -> None:
        if (correction := self.self_check.correction()) is not None:
            self._rests.interrupt(correction.new_field)  # the window still holds the field as it was
            self.tracker.forget_field(correction.new_field, correction.signature)
            self.tracker.forget(correction.recovered)

    def _take(self, summed: Summed) -> None:
        """At most one hop of each unit, in order of unit."""
        hops, steps, rows = summed.hops, summed.steps, summed.hops.unit
        is_all = len(rows) == len(self._roster)
        heard, rests = (self.heard, self._rests) if is_all else (self.heard[rows], self._rests[rows])
        heard.add(hops, self._open_number)
        rests.add(hops, heard.pace.hops, self._limits)
        if steps is not None and some(has_gyro := steps.has_gyro):
            steady, at = rests.steady(), slice(None) if every(has_gyro) else has_gyro
            if not every(has_gyro):
                hops, steps, steady = hops[at], steps[at], steady[at]
            slots, motion = self._roster.with_gyro.enlist(hops.unit), np.zeros((len(rows), 3))
            if self.follows_motion:
                unused = steady.frozen[:, GYRO] | self.self_check.gyro_disagrees[hops.unit]
                motion[at] = self.tracker.add(slots, hops.end.number, steps, steady, unused)
            rests.add_motion(motion)
            self.self_check.add(slots, hops, steps, steady, self.tracker.in_place(slots))
        if not is_all:
            self.heard[rows], self._rests[rows] = heard, rests


def window_hops(config: EstimatorConfig) -> WindowHops:
    return WindowHops.from_seconds(**config.window.model_dump(), stated=config.window.model_fields_set)


def site_dip_rad(config: EstimatorConfig) -> float | None:
    return None if config.field.dip_deg is None else math.radians(config.field.dip_deg)
