"""The self-calibrations that hold from a recording's first sample. Finding them needs no filter."""

from collections.abc import Iterable

import numpy as np

from starwatch.estimation.attitude.triad import triad
from starwatch.estimation.correction import axis_matrix
from starwatch.estimation.hops import MAG
from starwatch.estimation.selfcheck.field_check import SMALLEST_IRON
from starwatch.estimation.selfcheck.saved import Learned
from starwatch.estimation.selfcheck.segments import KEPT_SEGMENTS
from starwatch.pipeline import Pipeline
from starwatch_drivers.samples import Batch, Floats

REVIEW_S = 1.0  # as often as the self-check has news
LONGEST_PERIOD_S = 0.12  # a gyroscope that sends more seldom teaches nothing


class CalibratingPipeline(Pipeline):
    def find_corrections(self, batches: Iterable[Batch]) -> dict[str, Learned]:
        """The first correction of each unit, as far as it was refined, unless the unit began without it."""
        self._own.follows_motion = False
        self._found: dict[str, Learned] = dict(self._own.self_check.learned.of)
        self._first_rests: dict[str, Floats] = {}
        self._confirmed_s: dict[str, float] = {}
        self._settled: set[str] = set()
        if self._config.field.self_calibration and self._config.tracking.enabled:
            for batch in batches:
                self._take_batch(batch)
        return {name: one for name, one in self._found.items() if _fits(one, self._first_rests.get(name))}

    def _take_batch(self, batch: Batch) -> None:
        if batch.gyro is None and not len(self._roster.with_gyro):
            return
        batch = batch.take(np.array([name not in self._settled for name in batch.ids])[batch.sensor])
        self.feed(batch)
        seconds, counts = np.unique(np.floor(batch.t / REVIEW_S), return_counts=True)
        for second in seconds[counts > REVIEW_S / LONGEST_PERIOD_S]:
            if self._settled.issuperset(batch.ids):
                self._waiting.take_before(np.inf)
                return
            self._take_in(second * REVIEW_S)
            self._review(second * REVIEW_S)
        if len(seconds):
            self._take_in(seconds[-1] * REVIEW_S)

    def _review(self, now: float) -> None:
        reports, learned = self._reports(now)[0], self._own.self_check.learned.of
        for row in self._roster.with_gyro.rows:
            name, vectors = self._roster.ids[row], reports.rest.vectors[row]
            found, present = self._found.get(name), learned.get(name)
            if name in self._settled:
                continue
            if present is not None and (found is None or found.axes == present.axes):
                self._found[name] = present
            elif found is not None:
                self._settled.add(name)
            elif reports.checks.field_checked[row] == 1:  # sound as it is, unless more motion says otherwise
                if now - self._confirmed_s.setdefault(name, now) > KEPT_SEGMENTS:
                    self._settled.add(name)
            elif reports.rest.rest_s[row] > REVIEW_S and np.isfinite(vectors).all():
                self._first_rests.setdefault(name, vectors)


def _fits(learned: Learned, first_rest: Floats | None) -> bool:
    """Whether the correction gives the earth's field at the first rest. If not, its magnet came later."""
    if first_rest is None:
        return True
    vectors = first_rest.copy()
    vectors[MAG] = axis_matrix(learned.axes) @ vectors[MAG] - learned.offset
    expected = complex(np.log(learned.strength), learned.dip_rad)
    with_it, without = np.abs(triad(np.array([vectors, first_rest])).signature - expected)
    return bool(with_it < max(SMALLEST_IRON, without))
