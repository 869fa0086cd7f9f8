"""From the windows' means to each unit's state and attitude in the earth's frame."""

import math
from typing import Any

import numpy as np

from starwatch.estimation import accuracy, means
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, TILT, UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.field.marks import Marks
from starwatch.estimation.field.monitor import FieldMonitor, Verdict
from starwatch.estimation.field.past import Reading
from starwatch.estimation.field.peers import Site
from starwatch.estimation.hops import ACCEL, TIME_SLACK_S
from starwatch.estimation.network import solve_network, tilt_from_field
from starwatch.estimation.rows import every, some
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, STILL
from starwatch.estimation.triad import Triad, triad
from starwatch_drivers.samples import Floats, Mask

BAD_SAMPLES_FLAGGED_S = 5.0
LARGEST_GRAVITY_ERROR = 0.05
IDLE_SOLVER = {"iterations": 0, "warm": False, "converged": True, "eigenvalue": 0.0, "criterion": 0.0}


class EarthStage:
    """Judges each unit's field, and solves the network of the units that are still."""

    def __init__(self) -> None:
        self.monitor = FieldMonitor()
        self._eigenvector = np.zeros(0, np.complex128)
        self._warm = False
        self._now: float | None = None

    def configure(self, *, min_s: float, timeout_s: float, gravity_weight: float, site: Site) -> None:
        """Call this before the first estimate, and whenever the settings change."""
        self.min_s, self.timeout_s, self.gravity_weight = min_s, timeout_s, gravity_weight
        self.monitor.site = site

    def grow(self, extra: int) -> None:
        self.monitor.grow(extra)
        self._eigenvector = np.concatenate([self._eigenvector, np.ones(extra)])

    def estimate(
        self, now: float, ids: tuple[str, ...], table: Floats
    ) -> tuple[Estimates, Triad, dict[str, Any]]:
        """The estimates, the units' own readings and the solver's report. ``table`` is that of ``Means``."""
        own = triad(table[:, means.VECTORS].reshape(-1, 2, 3))
        reading = self._reading(now, table, own)
        verdict = self.monitor.judge(reading)
        still = verdict.state == STILL
        off_1g = accuracy.gravity_error(own)
        variance = accuracy.variances(table, off_1g, own.horizontal, verdict.doubt, verdict.state == MOVING)
        variance[:, TILT] += still * tilt_from_field(verdict.dip_offset, self.gravity_weight) ** 2
        flags = verdict.flags | (table[:, means.BAD_AGE_S] < BAD_SAMPLES_FLAGGED_S) * FLAG["bad_samples"]
        flags |= (reading.calm & (off_1g > LARGEST_GRAVITY_ERROR)) * FLAG["gravity_not_1g"]
        estimates = Estimates(
            ids=ids,
            state=verdict.state,
            q=own.q.copy(),
            has_tilt=reading.online,
            has_heading=(reading.online & own.has_north) | verdict.held,
            variance=variance,
            up=own.up,
            rest_s=table[:, means.REST_S],
            accel_calibrated=np.isfinite(table[:, means.RESIDUAL.start + ACCEL]),
            flags=flags,
        )
        if not every(still):
            self._without_good_field(estimates, verdict, table, own)
            self._explain_gaps(estimates, table, own)
        return estimates, own, self._solve(estimates, own, still)

    def _reading(self, now: float, table: Floats, own: Triad) -> Reading:
        elapsed_s = 0.0 if self._now is None else min(max(now - self._now, 0.0), self.timeout_s)
        self._now = now
        online = own.has_up & (table[:, means.AGE_S] < self.timeout_s + TIME_SLACK_S)
        rest_s = table[:, means.REST_S]
        return Reading(
            now=now,
            elapsed_s=elapsed_s,
            min_s=self.min_s,
            marks=Marks(
                np.full(len(table), now),
                own.q,
                own.up,
                own.field,
                table[:, means.NOISE],
                table[:, means.TURNED],
            ),
            horizontal=own.horizontal,
            play=table[:, means.PLAY],
            rest_s=rest_s,
            online=online,
            calm=online & (table[:, means.CALM_S] > self.min_s - TIME_SLACK_S),
            steady=online & own.has_north & (rest_s > self.min_s - TIME_SLACK_S),
        )

    def _solve(self, estimates: Estimates, own: Triad, still: Mask) -> dict[str, Any]:
        if not some(still):
            return dict(IDLE_SOLVER)
        rows = slice(None) if every(still) else still
        start = self._eigenvector[rows] if self._warm else None
        solution = solve_network(own.q[rows], own.dip[rows], self.gravity_weight, start)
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

    def _without_good_field(self, estimates: Estimates, verdict: Verdict, table: Floats, own: Triad) -> None:
        heading = estimates.variance[:, HEADING]
        if some(loose := (verdict.state == DISTURBED) & ~verdict.held):
            heading[loose] += accuracy.disturbed_heading(verdict.doubt[loose], own.horizontal[loose])
        heading[verdict.ruined | ~estimates.has_heading] = UNKNOWN_VARIANCE
        if some(held := verdict.held):
            past = self.monitor.past
            estimates.q[held] = past.anchor.tilted_to(own.up, held)
            then = table.copy()
            then[:, means.NOISE], then[:, means.SWAY] = past.anchor.noise, 0
            off_1g, horizontal = accuracy.gravity_error(own), np.cos(past.anchor.field.imag)
            variance = accuracy.variances(then, off_1g, horizontal, verdict.doubt, ~held)
            estimates.variance[held, NOISE_HEADING], heading[held] = variance[held].T[
                [NOISE_HEADING, HEADING]
            ]
            heading[held] += np.where(past.state.unverified[held], accuracy.HELD_UNVERIFIED, accuracy.HELD)
        np.minimum(heading, UNKNOWN_VARIANCE, out=heading)

    def _explain_gaps(self, estimates: Estimates, table: Floats, own: Triad) -> None:
        online, has_field = estimates.has_tilt, np.isfinite(own.strength)
        no_north = np.where(has_field, FLAG["field_parallel_to_gravity"], FLAG["no_magnetometer"])
        estimates.flags |= (online & ~own.has_north) * no_north
        estimates.flags |= (~own.has_up & has_field) * FLAG["no_accelerometer"]
        estimates.flags |= (~has_field & ~(table[:, means.AGE_S] < math.inf)) * FLAG["no_data"]
