"""From the units' reports to each one's state and attitude in the earth's frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, Flags, every, only, some
from starwatch.estimation.attitude.network import solve_network
from starwatch.estimation.attitude.provenance import Provenance
from starwatch.estimation.attitude.triad import Triad, triad
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.field.judge import FieldJudge, Verdict
from starwatch.estimation.field.past import Present
from starwatch.estimation.field.peers import Site
from starwatch.estimation.hops import ACCEL, HOPS_PER_S, MAG, TIME_SLACK_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reasons import NO_REASONS, RULE_NUMBER, Reasons, holds, together
from starwatch.estimation.reports import Rest, Track, UnitReports
from starwatch.estimation.rest.judge import TESTS
from starwatch.estimation.rest.window import WindowHops
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import FLAG, RULES
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

BAD_SAMPLES_FLAGGED_S = 5.0
LARGEST_GRAVITY_ERROR = 0.05
IDLE_SOLVER = {"iterations": 0, "warm": False, "converged": True, "eigenvalue": 0.0, "criterion": 0.0}

_ENDS_REST = np.isin(np.arange(len(RULES)), [RULE_NUMBER[name] for name in TESTS])


@read_only
class InEarth:
    estimates: Estimates
    own: Triad
    """What each unit's window says by itself."""
    signature: Complexes
    """Of each unit's present field, as it is published."""
    verdict: Verdict
    reasons: Reasons
    explained: Flags
    """The flags that those raise."""
    solver: dict[str, Any]


@dataclass(slots=True)
class _Last(Rows):
    eigenvector: Complexes = column(1 + 0j)
    q: Floats = column(quat.IDENTITY)


class EarthStage:
    """Has each unit's field judged, and solves the network of the units that are still."""

    def __init__(self, roster: Roster) -> None:
        self.field = FieldJudge(roster)
        self._roster, self._last = roster, roster.table(_Last)
        self._warm = False

    def configure(self, *, min_s: float, window: WindowHops, gravity_weight: float, site: Site) -> None:
        """Call this before the first estimate, and whenever the settings change."""
        self.min_s = max(min_s, 2 / HOPS_PER_S)  # one hop cannot show rest: it has nothing to agree with
        self._window, self._gravity_weight = window, gravity_weight
        self.field.site = site

    def estimate(self, now: float, reports: UnitReports, given: Reasons) -> InEarth:
        """``given`` are the reasons that the units' own gateways have found."""
        track, own = reports.track, triad(reports.rest.vectors)
        present = self._present(now, reports, own)
        verdict = self.field.judge(present, reports.checks)
        provenance = Provenance.of(present, verdict)
        q = self._own_attitudes(own, track, provenance)
        solver = self._solve(q, own, provenance.still)
        reasons = together(
            self._of_states(present, provenance, given), verdict.reasons, _of_readings(present)
        )
        explained = reasons.flags(len(q))
        flags = reports.flags | provenance.flags() | explained
        if not every(own.has_north):
            flags |= _flags_of_absence(present)
        estimates = Estimates(
            ids=self._roster.ids,
            state=verdict.state,
            q=q,
            has_tilt=present.online,
            has_heading=provenance.has_heading,
            variance=provenance.variances(reports, own, self._gravity_weight),
            up=own.up,
            rest_s=reports.rest.rest_s,
            accel_calibrated=np.isfinite(reports.checks.residual[:, ACCEL]),
            flags=flags,
        )
        signature = _published_signature(own, track, provenance.in_motion)
        return InEarth(estimates, own, signature, verdict, reasons, explained, solver)

    def _present(self, now: float, reports: UnitReports, own: Triad) -> Present:
        rest, enough_s = reports.rest, self.min_s - TIME_SLACK_S
        online = own.has_up
        if not every(rest.age_s < self._window.shortest_timeout / HOPS_PER_S):
            online = online & (rest.age_s < self._timeout_s(rest) + TIME_SLACK_S)
        return Present(
            now=now,
            rest=rest,
            track=reports.track,
            own=own,
            online=online,
            calm=online & (rest.calm_s > enough_s),
            settled=online & own.has_north & (rest.rest_s > enough_s),
            min_s=self.min_s,
        )

    def _timeout_s(self, rest: Rest) -> Floats:
        return self._window.timeout_at(rest.pace_s * HOPS_PER_S) / HOPS_PER_S

    def _of_states(self, present: Present, provenance: Provenance, given: Reasons) -> Reasons:
        """The gateways' reasons, and those of the units that are offline or have only just come to rest."""
        if every(provenance.still) and not len(given.unit):
            return given
        rest, moving, ends_rest = present.rest, provenance.moving, _ENDS_REST[given.rule]
        unexplained = moving & (rest.rest_s < self.min_s)
        unexplained[given.unit[ends_rest]] = False
        return together(
            NO_REASONS if every(present.online) else self._of_offline(present),
            given if every(moving) else given[~ends_rest | moving[given.unit]],
            holds("rest_too_short", unexplained, rest.rest_s, self.min_s),
        )

    def _of_offline(self, present: Present) -> Reasons:
        rest, timeout_s = present.rest, self._timeout_s(present.rest)
        was_heard = ~present.online & (rest.age_s < np.inf)
        silent = was_heard & (rest.age_s >= timeout_s)
        return together(
            holds("silent", silent, rest.age_s, timeout_s),
            holds("no_reading", was_heard & ~silent & np.isnan(rest.vectors[:, MAG, 0])),
        )

    def _own_attitudes(self, own: Triad, track: Track, provenance: Provenance) -> Floats:
        """(N, 4) what each unit says by itself. At rest the tilt is always the window's."""
        q = track.q.copy() if every(provenance.tracked) else only(provenance.tracked, track.q, own.q)
        if some(rows := provenance.levelled):
            verdict, headless = provenance.verdict, rows & ~(provenance.has_heading | provenance.tracked)
            np.copyto(q, self._last.q, where=headless[:, None])
            np.copyto(q, verdict.last_clean.q, where=verdict.held[:, None])
            q[rows] = quat.multiply(quat.upright(quat.rotate(q[rows], own.up[rows])), q[rows])
        self._last.q = q.copy()
        return q

    def _solve(self, q: Floats, own: Triad, still: Mask) -> dict[str, Any]:
        """Write the still units' rows of ``q``, and report how the iteration went."""
        if not some(still):
            return dict(IDLE_SOLVER)
        rows = slice(None) if every(still) else still
        start = self._last.eigenvector[rows] if self._warm else None
        solution = solve_network(own.q[rows], own.dip[rows], self._gravity_weight, start)
        q[rows], self._last.eigenvector[rows] = solution.q, solution.eigenvector
        report = {
            "iterations": solution.convergence.iterations,
            "warm": self._warm,
            "converged": solution.convergence.converged,
            "eigenvalue": round(solution.convergence.eigenvalue, 9),
            "criterion": float(f"{solution.criterion:.3g}"),
        }
        self._warm = True
        return report


def _published_signature(own: Triad, track: Track, in_motion: Mask) -> Complexes:
    """A moving unit's mean acceleration is not its vertical, so its dip is taken against the tracked one."""
    signature = own.signature if every(own.has_north) else np.log(own.strength) + 1j * own.dip
    if not some(in_motion):
        return signature
    return only(in_motion & np.isfinite(track.reading) & np.isfinite(own.strength), track.reading, signature)


def _of_readings(present: Present) -> Reasons:
    bad_age_s = present.rest.bad_age_s
    bad = holds("bad_samples", bad_age_s < BAD_SAMPLES_FLAGGED_S, bad_age_s, BAD_SAMPLES_FLAGGED_S)
    if not some(present.calm):
        return bad
    off_1g = present.own.gravity / STANDARD_GRAVITY - 1.0
    is_off = present.calm & (np.abs(off_1g) > LARGEST_GRAVITY_ERROR)
    return together(holds("gravity_not_1g", is_off, off_1g, LARGEST_GRAVITY_ERROR), bad)


def _flags_of_absence(present: Present) -> Flags:
    """What is missing from each unit's readings."""
    own = present.own
    has_field, no_north = np.isfinite(own.strength), present.online & ~own.has_north
    flags: Flags = (
        (~has_field & ~(present.rest.age_s < np.inf)) * FLAG["no_data"]
        | (has_field & ~own.has_up) * FLAG["no_accelerometer"]
        | (no_north & ~has_field) * FLAG["no_magnetometer"]
        | (no_north & has_field) * FLAG["field_parallel_to_gravity"]
    )
    return flags
