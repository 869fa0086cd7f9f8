"""From the units' reports to each one's state and attitude in the earth's frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Complexes, Flags, every, some
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.network import solve_network, tilt_from_field
from starwatch.estimation.attitude.triad import Triad, triad
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, TILT, UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.field.judge import UNSEEN_SHARE, FieldJudge, Verdict
from starwatch.estimation.field.magnetometers import POSE_CHANGE
from starwatch.estimation.field.past import Present
from starwatch.estimation.field.peers import Site
from starwatch.estimation.field.readings import Readings
from starwatch.estimation.hops import ACCEL, HOPS_PER_S, MAG, TIME_SLACK_S
from starwatch.estimation.reasons import RULE_NUMBER, Reasons, holds, together
from starwatch.estimation.reports import Track, UnitReports
from starwatch.estimation.rest.judge import TESTS
from starwatch.estimation.rest.window import WindowHops
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, OFFLINE, RULES, STILL
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

BAD_SAMPLES_FLAGGED_S = 5.0
LARGEST_GRAVITY_ERROR = 0.05
IDLE_SOLVER = {"iterations": 0, "warm": False, "converged": True, "eigenvalue": 0.0, "criterion": 0.0}

_ENDS_REST = np.isin(np.arange(len(RULES)), [RULE_NUMBER[name] for name in TESTS])


@dataclass(frozen=True, slots=True)
class InEarth:
    estimates: Estimates
    own: Triad
    """What each unit's window says by itself."""
    signature: Complexes
    """Of each unit's present field, as it is published."""
    verdict: Verdict
    reasons: Reasons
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
        rest, track = reports.rest, reports.track
        own = triad(rest.vectors)
        timeout_s = self._window.timeout_at(rest.pace_s * HOPS_PER_S) / HOPS_PER_S
        present = self._present(now, reports, own, (rest.age_s < timeout_s + TIME_SLACK_S) & own.has_up)
        verdict = self.field.judge(present, reports.checks)
        moving = verdict.state == MOVING
        has_heading = (present.online & own.has_north) | verdict.held | verdict.carried
        headless = present.online & ~has_heading
        follows = track.tracked & (moving | verdict.carried | headless)
        q = self._own_attitudes(own, verdict, track, follows, headless)
        solver = self._solve(q, own, verdict.state == STILL)
        reasons = together(
            self._of_states(present, verdict, given, timeout_s), verdict.reasons, _of_readings(present, own)
        )
        flags = reports.flags | verdict.flags | follows * FLAG["tracked"] | _flags_of_absence(present, own)
        estimates = Estimates(
            ids=self._roster.ids,
            state=verdict.state,
            q=q,
            has_tilt=present.online,
            has_heading=has_heading,
            variance=self._variances(reports, own, verdict, has_heading, follows),
            up=own.up,
            rest_s=rest.rest_s,
            accel_calibrated=np.isfinite(reports.checks.residual[:, ACCEL]),
            flags=flags | reasons.flags(len(q)) if len(reasons.unit) else flags,
        )
        # A moving unit's mean acceleration is not its vertical.
        against_track = follows & moving & np.isfinite(track.reading) & np.isfinite(own.strength)
        signature = np.where(against_track, track.reading, np.log(own.strength) + 1j * own.dip)
        return InEarth(estimates, own, signature, verdict, reasons, solver)

    def _present(self, now: float, reports: UnitReports, own: Triad, online: Mask) -> Present:
        rest, enough_s = reports.rest, self.min_s - TIME_SLACK_S
        t = np.full(len(online), now)
        return Present(
            now=now,
            rest=rest,
            track=reports.track,
            readings=Readings(
                t, own.q, own.up, own.signature, rest.noise, rest.lag, reports.track.yaw, rest.field_yaw
            ),
            horizontal=own.horizontal,
            online=online,
            calm=online & (rest.calm_s > enough_s),
            settled=online & own.has_north & (rest.rest_s > enough_s),
            min_s=self.min_s,
        )

    def _of_states(self, present: Present, verdict: Verdict, given: Reasons, timeout_s: Floats) -> Reasons:
        """The gateways' reasons, and those of the units that are offline or have only just come to rest."""
        if every(verdict.state == STILL) and not len(given.unit):
            return given
        rest, moving = present.rest, verdict.state == MOVING
        ends_rest = _ENDS_REST[given.rule]
        unexplained = moving & (rest.rest_s < self.min_s)
        unexplained[given.unit[ends_rest]] = False
        was_heard = (verdict.state == OFFLINE) & (rest.age_s < np.inf)
        silent = was_heard & (rest.age_s >= timeout_s)
        return together(
            holds("silent", silent, rest.age_s, timeout_s),
            holds("no_reading", was_heard & ~silent & np.isnan(rest.vectors[:, MAG, 0])),
            given[~ends_rest | moving[given.unit]],
            holds("rest_too_short", unexplained, rest.rest_s, self.min_s),
        )

    def _own_attitudes(
        self, own: Triad, verdict: Verdict, track: Track, follows: Mask, headless: Mask
    ) -> Floats:
        """(N, 4) what each unit says by itself. At rest the tilt is always the window's."""
        q = own.q.copy()
        if some(headless | follows | verdict.held):
            np.copyto(q, self._last.q, where=headless[:, None])
            np.copyto(q, track.q, where=follows[:, None])
            np.copyto(q, verdict.last_clean.q, where=verdict.held[:, None])
            if some(rows := verdict.held | np.where(follows, verdict.state != MOVING, headless)):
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

    def _variances(
        self, reports: UnitReports, own: Triad, verdict: Verdict, has_heading: Mask, follows: Mask
    ) -> Floats:
        """(N, 4) as in ``Estimates``."""
        state, held, gravity_g = verdict.state, verdict.held, own.gravity / STANDARD_GRAVITY
        bias = accuracy.systematic(
            reports.checks.residual, gravity_g, verdict.error_variance, state == MOVING
        )
        bias[:, ACCEL] += (state == STILL) * tilt_from_field(verdict.dip_offset, self._gravity_weight) ** 2
        variance = accuracy.variances(reports.rest.noise, bias + reports.rest.lag, own.horizontal)

        heading = variance[:, HEADING]
        if some(adrift := (state == DISTURBED) & ~held):
            heading[adrift] += accuracy.disturbed_heading(verdict.error_variance, own.horizontal)[adrift]
        heading[~has_heading] = UNKNOWN_VARIANCE
        if some(held):
            last = verdict.last_clean
            then = accuracy.variances(last.noise, bias, np.cos(last.signature.imag))[held]
            variance[held, NOISE_HEADING], heading[held] = (
                then[:, NOISE_HEADING],
                then[:, HEADING] + accuracy.HELD,
            )
            # Without a gyroscope, nothing shows a turn about the vertical once the field has frozen.
            heading[held & (reports.flags & FLAG["frozen"] > 0) & ~reports.track.tracked] = UNKNOWN_VARIANCE
        if some(follows):
            tracked = _tracked_variances(reports.track, bias[:, MAG], verdict.carried)
            np.copyto(heading, tracked[:, 1], where=follows)
            np.copyto(variance[:, TILT], tracked[:, 0], where=follows & (state == MOVING))
            np.minimum(variance[:, :TILT], variance[:, TILT:], out=variance[:, :TILT])
        np.minimum(heading + verdict.heading_variance, UNKNOWN_VARIANCE, out=heading)
        return variance


def _tracked_variances(track: Track, field_variance: Floats, carried: Mask) -> Floats:
    """(N, 2) of tilt and heading, given the variance of the error in each unit's field."""
    horizontal = np.cos(track.field.imag)
    from_field = field_variance / horizontal**2
    # Motion averages a room's unevenness. A field that is still far from the others' is a disturbed one.
    if some(disturbed := field_variance > UNSEEN_SHARE * POSE_CHANGE**2):
        from_field += disturbed * accuracy.disturbed_heading(field_variance, horizontal)
    heading = np.where(carried, track.variance[:, 1] + from_field, UNKNOWN_VARIANCE)
    # A turn since the newest sample adds to each bound in full.
    unseen = (track.rate_rad_s * track.late_s)[:, None] / [accuracy.TILT_95, accuracy.HEADING_95]
    variance: Floats = np.minimum(
        (np.sqrt([track.variance[:, 0], heading]).T + unseen) ** 2, UNKNOWN_VARIANCE
    )
    return variance


def _of_readings(present: Present, own: Triad) -> Reasons:
    off_1g, bad_age_s = own.gravity / STANDARD_GRAVITY - 1, present.rest.bad_age_s
    return together(
        holds(
            "gravity_not_1g",
            present.calm & (np.abs(off_1g) > LARGEST_GRAVITY_ERROR),
            off_1g,
            LARGEST_GRAVITY_ERROR,
        ),
        holds("bad_samples", bad_age_s < BAD_SAMPLES_FLAGGED_S, bad_age_s, BAD_SAMPLES_FLAGGED_S),
    )


def _flags_of_absence(present: Present, own: Triad) -> Flags | int:
    """What is missing from each unit's readings."""
    if every(own.has_north):
        return 0
    has_field, no_north = np.isfinite(own.strength), present.online & ~own.has_north
    flags: Flags = (
        (~has_field & ~(present.rest.age_s < np.inf)) * FLAG["no_data"]
        | (has_field & ~own.has_up) * FLAG["no_accelerometer"]
        | (no_north & ~has_field) * FLAG["no_magnetometer"]
        | (no_north & has_field) * FLAG["field_parallel_to_gravity"]
    )
    return flags
