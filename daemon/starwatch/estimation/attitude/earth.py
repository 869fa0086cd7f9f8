"""From the windows' means to each unit's state and attitude in the earth's frame."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from starwatch.estimation import means
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.network import solve_network, tilt_from_field
from starwatch.estimation.attitude.triad import Triad, triad
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.field.monitor import FieldMonitor, Verdict
from starwatch.estimation.field.peers import Site
from starwatch.estimation.field.readings import Marks, Reading
from starwatch.estimation.rest.hops import ACCEL, HOPS_PER_S, TIME_SLACK_S
from starwatch.estimation.rows import every, some
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, STILL
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

BAD_SAMPLES_FLAGGED_S = 5.0
LARGEST_GRAVITY_ERROR = 0.05
IDLE_SOLVER = {"iterations": 0, "warm": False, "converged": True, "eigenvalue": 0.0, "criterion": 0.0}


@dataclass(frozen=True, slots=True)
class _Judgement:
    """The verdict on the field, and what follows from it for each unit."""

    verdict: Verdict
    still: Mask
    online: Mask
    has_heading: Mask
    accel_calibrated: Mask
    bias: Floats
    """(N, 2) as ``accuracy.systematic`` gives it."""
    flags: NDArray[np.int64]


class EarthStage:
    """Judges each unit's field, and solves the network of the units that are still."""

    def __init__(self) -> None:
        self.monitor = FieldMonitor()
        self._eigenvector = np.zeros(0, np.complex128)
        self._warm = False

    def configure(self, *, min_s: float, timeout_s: float, gravity_weight: float, site: Site) -> None:
        """Call this before the first estimate, and whenever the settings change."""
        # One hop alone cannot show rest, since it has nothing to agree with.
        self._min_s = max(min_s, 2 / HOPS_PER_S) - TIME_SLACK_S
        self._timeout_s, self._gravity_weight = timeout_s + TIME_SLACK_S, gravity_weight
        self.monitor.site = site

    def grow(self, extra: int) -> None:
        self.monitor.grow(extra)
        self._eigenvector = np.concatenate([self._eigenvector, np.ones(extra)])

    def estimate(
        self, now: float, ids: tuple[str, ...], table: Floats
    ) -> tuple[Estimates, Triad, dict[str, Any]]:
        """The estimates, the units' own readings and the solver's report. ``table`` is that of ``Means``."""
        own = triad(table[:, means.VECTORS].reshape(-1, 2, 3))
        heard, rested = table[:, means.AGE_S] < self._timeout_s, table[:, means.REST_S] > self._min_s
        judged = self._judge(self._reading(now, table, own, heard, rested), table, own)
        estimates = Estimates(
            ids=ids,
            state=judged.verdict.state,
            q=own.q.copy(),
            has_tilt=judged.online,
            has_heading=judged.has_heading.copy(),
            variance=accuracy.variances(
                table[:, means.NOISE], judged.bias + table[:, means.SWAY], own.horizontal
            ),
            up=own.up,
            rest_s=table[:, means.REST_S],
            accel_calibrated=judged.accel_calibrated,
            flags=judged.flags.copy(),
        )
        if some(spoilt := table[:, means.BAD_AGE_S] < BAD_SAMPLES_FLAGGED_S):
            estimates.flags[spoilt] |= FLAG["bad_samples"]
        self._without_good_field(estimates, judged, own)
        self._explain_gaps(estimates, table, own)
        return estimates, own, self._solve(estimates, own, judged.still)

    def _reading(self, now: float, table: Floats, own: Triad, heard: Mask, rested: Mask) -> Reading:
        online, counts = heard & own.has_up, table[:, means.TURNED : means.SWUNG + 1].T
        return Reading(
            now=now,
            marks=Marks(np.full(len(table), now), own.q, own.up, own.field, table[:, means.NOISE], *counts),
            horizontal=own.horizontal,
            play=table[:, means.PLAY],
            rest_s=table[:, means.REST_S],
            calm_s=table[:, means.CALM_S],
            online=online,
            calm=online & (table[:, means.CALM_S] > self._min_s),
            steady=online & own.has_north & rested,
        )

    def _judge(self, reading: Reading, table: Floats, own: Triad) -> _Judgement:
        verdict = self.monitor.judge(reading)
        still, residual = verdict.state == STILL, table[:, means.RESIDUAL]
        gravity_g = own.gravity / STANDARD_GRAVITY
        bias = accuracy.systematic(residual, gravity_g, verdict.doubt, verdict.state == MOVING)
        bias[:, ACCEL] += still * tilt_from_field(verdict.dip_offset, self._gravity_weight) ** 2
        off_1g = np.abs(gravity_g - 1) > LARGEST_GRAVITY_ERROR
        flags = verdict.flags | (reading.calm & off_1g) * FLAG["gravity_not_1g"]
        has_heading = (reading.online & own.has_north) | verdict.held
        return _Judgement(
            verdict, still, reading.online, has_heading, np.isfinite(residual[:, ACCEL]), bias, flags
        )

    def _solve(self, estimates: Estimates, own: Triad, still: Mask) -> dict[str, Any]:
        if not some(still):
            return dict(IDLE_SOLVER)
        rows = slice(None) if every(still) else still
        start = self._eigenvector[rows] if self._warm else None
        solution = solve_network(own.q[rows], own.dip[rows], self._gravity_weight, start)
        estimates.q[rows], self._eigenvector[rows] = solution.q, solution.eigenvector
        report = {
            "iterations": solution.convergence.iterations,
            "warm": self._warm,
            "converged": solution.convergence.converged,
            "eigenvalue": round(solution.convergence.eigenvalue, 9),
            "criterion": float(f"{solution.criterion:.3g}"),
        }
        self._warm = True
        return report

    def _without_good_field(self, estimates: Estimates, judged: _Judgement, own: Triad) -> None:
        heading, verdict = estimates.variance[:, HEADING], judged.verdict
        if some(loose := (verdict.state == DISTURBED) & ~verdict.held):
            heading[loose] += accuracy.disturbed_heading(verdict.doubt[loose], own.horizontal[loose])
        heading[verdict.ruined | ~estimates.has_heading] = UNKNOWN_VARIANCE
        if some(held := verdict.held):
            past = self.monitor.past
            estimates.q[held] = past.anchor.tilted_to(own.up, held)
            then = accuracy.variances(past.anchor.noise, judged.bias, np.cos(past.anchor.field.imag))[held]
            estimates.variance[held, NOISE_HEADING], heading[held] = then[:, NOISE_HEADING], then[:, HEADING]
            heading[held] += accuracy.HELD + verdict.swung[held] ** 2 / 2 + past.pose.slid[held] ** 2
        np.minimum(heading, UNKNOWN_VARIANCE, out=heading)

    def _explain_gaps(self, estimates: Estimates, table: Floats, own: Triad) -> None:
        online, has_field = estimates.has_tilt, np.isfinite(own.strength)
        no_north = np.where(has_field, FLAG["field_parallel_to_gravity"], FLAG["no_magnetometer"])
        estimates.flags |= (online & ~own.has_north) * no_north
        estimates.flags |= (~own.has_up & has_field) * FLAG["no_accelerometer"]
        estimates.flags |= (~has_field & ~(table[:, means.AGE_S] < math.inf)) * FLAG["no_data"]
