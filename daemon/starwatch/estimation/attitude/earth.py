"""From the windows' means to each unit's state and attitude in the earth's frame."""

import math
from typing import Any

import numpy as np

from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.arrays import Flags
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.following import tracked_variances, with_tilt
from starwatch.estimation.attitude.network import solve_network, tilt_from_field
from starwatch.estimation.attitude.triad import Triad, triad
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, TILT, UNKNOWN_VARIANCE, Estimates
from starwatch.estimation.field.monitor import FieldMonitor, Verdict
from starwatch.estimation.field.peers import Consensus, Site
from starwatch.estimation.field.readings import Present, Readings
from starwatch.estimation.rest.hops import ACCEL, HOPS_PER_S, MAG, TIME_SLACK_S
from starwatch.estimation.rest.pace import WindowHops
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, STILL
from starwatch.estimation.tracks import Tracks
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Mask

BAD_SAMPLES_FLAGGED_S = 5.0
LARGEST_GRAVITY_ERROR = 0.05
IDLE_SOLVER = {"iterations": 0, "warm": False, "converged": True, "eigenvalue": 0.0, "criterion": 0.0}


class EarthStage:
    """Judges each unit's field, and solves the network of the units that are still."""

    def __init__(self) -> None:
        self.monitor = FieldMonitor()
        self._eigenvector = np.zeros(0, np.complex128)
        self._warm = False
        self._last_q = np.zeros((0, 4))
        self.consensus = Consensus()
        """The field that the trusted units had in common at the last tick."""

    def configure(self, *, min_s: float, window: WindowHops, gravity_weight: float, site: Site) -> None:
        """Call this before the first estimate, and whenever the settings change."""
        # One hop alone cannot show rest, since it has nothing to agree with.
        self._min_s = max(min_s, 2 / HOPS_PER_S) - TIME_SLACK_S
        self._window, self._gravity_weight = window, gravity_weight
        self.monitor.site = site

    def grow(self, extra: int) -> None:
        self.monitor.grow(extra)
        self._eigenvector = np.concatenate([self._eigenvector, np.ones(extra)])
        self._last_q = np.concatenate([self._last_q, np.tile(quat.IDENTITY, (extra, 1))])

    def estimate(
        self, now: float, ids: tuple[str, ...], table: Floats
    ) -> tuple[Estimates, Triad, dict[str, Any]]:
        """The estimates, the units' own readings and the solver's report. ``table`` is that of ``Means``."""
        own = triad(table[:, means.VECTORS].reshape(-1, 2, 3))
        present = self._present(now, table, own)
        verdict = self.monitor.judge(present)
        self.consensus = verdict.consensus
        has_heading = (present.online & own.has_north) | verdict.held | verdict.carried
        headless = present.online & ~has_heading
        follows = present.tracks.tracked & ((verdict.state == MOVING) | verdict.carried | headless)
        q = self._own_attitudes(own, verdict, present.tracks, follows, headless)
        solver = self._solve(q, own, verdict.state == STILL)
        estimates = Estimates(
            ids=ids,
            state=verdict.state,
            q=q,
            has_tilt=present.online,
            has_heading=has_heading,
            variance=self._variances(table, own, verdict, present.tracks, has_heading, follows),
            up=own.up,
            rest_s=table[:, means.BOTH_STILL_S],
            accel_calibrated=np.isfinite(table[:, means.RESIDUAL][:, ACCEL]),
            flags=verdict.flags | follows * FLAG["tracked"] | _flags_of_readings(table, own, present),
        )
        return estimates, own, solver

    def _present(self, now: float, table: Floats, own: Triad) -> Present:
        timeout_s = self._window.timeout_at(table[:, means.PACE_S] * HOPS_PER_S) / HOPS_PER_S
        online = (table[:, means.AGE_S] < timeout_s + TIME_SLACK_S) & own.has_up
        readings = Readings(
            t=np.full(len(table), now),
            q=own.q,
            up=own.up,
            signature=own.signature,
            noise=table[:, means.NOISE],
            gyro_yaw=table[:, means.GYRO_YAW],
            field_yaw=table[:, means.FIELD_YAW],
        )
        return Present(
            now=now,
            readings=readings,
            horizontal=own.horizontal,
            sway_allowance=table[:, means.SWAY_ALLOWANCE],
            both_still_s=table[:, means.BOTH_STILL_S],
            accel_still_s=table[:, means.ACCEL_STILL_S],
            online=online,
            accel_still=online & (table[:, means.ACCEL_STILL_S] > self._min_s),
            has_still_heading=online & own.has_north & (table[:, means.BOTH_STILL_S] > self._min_s),
            tracks=Tracks.of(table),
        )

    def _own_attitudes(
        self, own: Triad, verdict: Verdict, tracks: Tracks, follows: Mask, headless: Mask
    ) -> Floats:
        """(N, 4) what each unit says by itself. At rest the tilt is always the window's."""
        q = own.q.copy()
        if np.count_nonzero(headless | follows | verdict.held):
            np.copyto(q, self._last_q, where=headless[:, None])
            np.copyto(q, tracks.q, where=follows[:, None])
            np.copyto(q, verdict.last_clean.q, where=verdict.held[:, None])
            other_heading = verdict.held | np.where(follows, verdict.state != MOVING, headless)
            if np.count_nonzero(other_heading):
                q[other_heading] = with_tilt(q[other_heading], own.up[other_heading])
        self._last_q = q.copy()
        return q

    def _solve(self, q: Floats, own: Triad, still: Mask) -> dict[str, Any]:
        """Write the still units' rows of ``q``, and report how the iteration went."""
        count = np.count_nonzero(still)
        if not count:
            return dict(IDLE_SOLVER)
        rows = slice(None) if count == len(still) else still
        start = self._eigenvector[rows] if self._warm else None
        solution = solve_network(own.q[rows], own.dip[rows], self._gravity_weight, start)
        q[rows], self._eigenvector[rows] = solution.q, solution.eigenvector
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
        self, table: Floats, own: Triad, verdict: Verdict, tracks: Tracks, has_heading: Mask, follows: Mask
    ) -> Floats:
        """(N, 4) as in ``Estimates``."""
        state, gravity_g = verdict.state, own.gravity / STANDARD_GRAVITY
        still = state == STILL
        bias = accuracy.systematic(
            table[:, means.RESIDUAL], gravity_g, verdict.error_variance, state == MOVING
        )
        bias[:, ACCEL] += still * tilt_from_field(verdict.dip_offset, self._gravity_weight) ** 2
        variance = accuracy.variances(
            table[:, means.NOISE], bias + table[:, means.WINDOW_LAG], own.horizontal
        )

        heading, held = variance[:, HEADING], verdict.held
        adrift = (state == DISTURBED) & ~held
        if np.count_nonzero(adrift):
            heading[adrift] += accuracy.disturbed_heading(verdict.error_variance, own.horizontal)[adrift]
        heading[verdict.ruined | ~has_heading] = UNKNOWN_VARIANCE
        if np.count_nonzero(held):
            last = verdict.last_clean
            then = accuracy.variances(last.noise, bias, np.cos(last.signature.imag))[held]
            variance[held, NOISE_HEADING] = then[:, NOISE_HEADING]
            heading[held] = then[:, HEADING] + accuracy.HELD + verdict.held_variance[held]
            # Without a gyroscope, nothing shows a turn about the vertical once the field has frozen.
            frozen = table[:, means.FLAGS].astype(np.int64) & FLAG["frozen"] > 0
            heading[held & frozen & ~tracks.tracked] = UNKNOWN_VARIANCE
        heading += np.fmax(still * tracks.surprise, 0.0)
        if np.count_nonzero(follows):
            tracked = tracked_variances(tracks, bias[:, MAG], verdict.carried)
            np.copyto(heading, tracked[:, 1], where=follows)
            np.copyto(variance[:, TILT], tracked[:, 0], where=follows & (state == MOVING))
            np.minimum(variance[:, :TILT], variance[:, TILT:], out=variance[:, :TILT])
        np.minimum(heading, UNKNOWN_VARIANCE, out=heading)
        return variance


def _flags_of_readings(table: Floats, own: Triad, present: Present) -> Flags:
    """What is missing from each unit's readings, or wrong with them."""
    off_1g = np.abs(own.gravity / STANDARD_GRAVITY - 1) > LARGEST_GRAVITY_ERROR
    raised = {
        "bad_samples": table[:, means.BAD_AGE_S] < BAD_SAMPLES_FLAGGED_S,
        "gyro_too_slow": table[:, means.GYRO_TOO_SLOW] > 0,
        "gravity_not_1g": present.accel_still & off_1g,
    }
    if np.count_nonzero(~own.has_north):
        has_field, no_north = np.isfinite(own.strength), present.online & ~own.has_north
        raised |= {
            "no_data": ~has_field & ~(table[:, means.AGE_S] < math.inf),
            "no_accelerometer": has_field & ~own.has_up,
            "no_magnetometer": no_north & ~has_field,
            "field_parallel_to_gravity": no_north & has_field,
        }
    flags: Flags = table[:, means.FLAGS].astype(np.int64)
    for name, rows in raised.items():
        if np.count_nonzero(rows):
            flags[rows] |= FLAG[name]
    return flags
