"""The pipeline's stage for links: which of them hold now, and what they make of the attitudes."""

from collections.abc import Iterable, Sequence
from math import isnan
from typing import Any

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.links.fusion import Fused, Fusion
from starwatch.estimation.links.gyro_heading import GyroHeadings
from starwatch.estimation.links.learning.rigid import RigidLearner
from starwatch.estimation.links.learning.saved import export_pairs, read_pairs
from starwatch.estimation.links.link_table import CONTRADICTED, OUTLIER, STATUS_NAMES, USED, WAITING, Link
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.renumbering import Renumbering
from starwatch.estimation.links.result import LinkedAttitudes, LinkResult
from starwatch.estimation.links.surveyed import SurveyedLinks
from starwatch.estimation.links.topology import Topology
from starwatch.estimation.states import DISTURBED, FLAG, STILL
from starwatch_drivers.samples import Batch, Floats, Indices, Mask


class LinkStage:
    """Improves each tick's estimates with surveyed links and with links that it learns on rigid bodies.

    A *unit* here is one that a link or a body names, and a *row* is a sensor's place in ``Estimates``.
    """

    def __init__(self, links: Sequence[Link], bodies: Sequence[Sequence[str]]) -> None:
        names = [name for group in [*bodies, *((link.a, link.b) for link in links)] for name in group]
        self._index = {name: unit for unit, name in enumerate(dict.fromkeys(names))}
        self._names = list(self._index)
        self._rows = np.full(len(self._index), -1, np.intp)
        """(units,) −1 until the unit has been heard from."""
        self._ids_seen: Sequence[str] = ()
        self._surveyed = SurveyedLinks(links, self._index)
        self._learner = RigidLearner(bodies, self._index)
        self._previous_q = np.tile(quaternion.IDENTITY, (len(self._index), 1))
        self._gyro_headings = GyroHeadings.blank(len(self._index))
        self._list_links()

    @property
    def revision(self) -> int:
        """Changes whenever ``export_state`` has something new."""
        return self._learner.revision

    def feed(self, batch: Batch) -> None:
        """Corrected samples, none later than the next ``solve``. Only bodies need them, and not on a hub."""
        self._learner.feed(batch)

    def solve(self, now: float, estimates: Estimates, references: Indices, gravity_g: Floats) -> LinkResult:
        """What the links make of the units' estimates, which stay as they are.

        ``references`` are rows. ``gravity_g`` is the size of each row's mean acceleration, or NaN.
        """
        row_flags = np.zeros(len(estimates.ids), np.intp)
        if not estimates.ids:
            waiting, unknown = np.full(len(self._links), WAITING), np.full(len(self._links), np.nan)
            return LinkResult(LinkedAttitudes(), row_flags, self._describe(waiting, unknown))
        self._find_rows(estimates.ids)
        units = LinkedUnits.gather(estimates, gravity_g, self._rows)
        self._learner.update(now, units)
        if self._learner.links.table is not self._learned:
            self._list_links()
        status = self._choose_links(units)

        flags, attitudes = self._flags(status), LinkedAttitudes()
        q, has_attitude = units.q.copy(), units.has_heading.copy()
        with_gyro_headings = self._gyro_headings.carry(now, units)
        if self._fusion is not None:
            fused = self._fusion.solve(with_gyro_headings, self._previous_q)
            members = fused.topology.members
            online = units.online[members]
            q[members], has_attitude[members] = fused.q, online
            self._gyro_headings.give(members, fused.q, fused.heading.variance, online & ~fused.voted)
            flags[members[online & ~(fused.voted & units.has_heading[members])]] |= FLAG["heading_from_links"]
            flags[members[online & fused.carried]] |= FLAG["tracked"]
            attitudes = self._attitudes(fused, online, _serving(references, estimates))
        self._previous_q[has_attitude] = q[has_attitude]

        heard = self._rows >= 0
        row_flags[self._rows[heard]] = flags[heard]
        return LinkResult(attitudes, row_flags, self._describe(status, self._residuals_deg(q, has_attitude)))

    def apply(self, now: float, estimates: Estimates, references: Indices) -> list[dict[str, Any]]:
        """``solve``, for a caller who wants the result written into ``estimates``. Returns the links."""
        result = self.solve(now, estimates, references, np.full(len(estimates.ids), np.nan))
        merged = result.merged_with(estimates)
        for name in ("q", "variance", "has_heading", "flags"):
            getattr(estimates, name)[:] = getattr(merged, name)
        estimates.tied_variance = merged.tied_variance
        return result.links

    def relearn(self, ids: Iterable[str] | None = None) -> None:
        """Forget what was learned of these units, or of all. Those on no body have nothing to forget."""
        chosen = set(self._names if ids is None else ids)
        self._learner.forget(np.array([name in chosen for name in self._names], np.bool_))

    def take_over(self, earlier: "LinkStage") -> None:
        """After a reload, keep all that the earlier stage knew of the units that are still linked."""
        units = Renumbering(self._names, earlier._names)
        units.copy(self._previous_q, earlier._previous_q)
        self._gyro_headings[units.rows] = earlier._gyro_headings[units.earlier_rows]
        self._surveyed.take_over(earlier._surveyed)
        self._learner.take_over(earlier._learner, units)

    def export_state(self) -> dict[str, Any]:
        """The learned links and poses, ready for JSON."""
        return {"pairs": export_pairs(self._learner.saved_pairs())}

    def restore_state(self, state: dict[str, Any]) -> None:
        """Take over what ``export_state`` gave, or raise ValueError and change nothing."""
        self._learner.restore(read_pairs(state.get("pairs") if isinstance(state, dict) else None))

    def _find_rows(self, ids: Sequence[str]) -> None:
        if ids is not self._ids_seen:
            row_of = {name: row for row, name in enumerate(ids)}
            self._rows, self._ids_seen = (
                np.array([row_of.get(name, -1) for name in self._names], np.intp),
                ids,
            )

    def _list_links(self) -> None:
        """Join the surveyed links, which come first, with those learned so far."""
        self._learned = self._learner.links.table
        self._links = links = self._surveyed.table.joined(self._learned)
        self._entries = [
            {
                "a": self._names[a],
                "b": self._names[b],
                "kind": "learned" if learned else "surveyed",
                "q": dict(zip("wxyz", q, strict=True)),
                "sigma_deg": float(f"{sigma:.4g}"),
            }
            for a, b, learned, q, sigma in zip(
                links.a.tolist(),
                links.b.tolist(),
                links.learned.tolist(),
                (links.q.round(9) + 0.0).tolist(),
                np.degrees(links.sigma_rad).tolist(),
                strict=True,
            )
        ]
        self._in_use: Mask | None = None
        self._fusion: Fusion | None = None
        self._needs_poses = self._learner.not_linked_to_body()

    def _choose_links(self, units: LinkedUnits) -> Indices:
        """(links,) each one's status. If other links are in use than before, the fusion starts afresh."""
        suspect = self._learner.remounts.suspect
        contradicted = suspect[self._learned.a] | suspect[self._learned.b] | self._learner.coming_apart(units)
        status = np.concatenate([self._surveyed.judge(units), np.where(contradicted, CONTRADICTED, USED)])
        if self._in_use is None or not np.array_equal(self._in_use, status == USED):
            outliers = self._start_fusion(np.flatnonzero(status == USED))
            self._surveyed.outvote(outliers)
            status[outliers] = OUTLIER
            self._in_use = status == USED
        return status

    def _start_fusion(self, candidates: Indices) -> Indices:
        """Fuse these links, apart from surveyed ones that the others outvote, which are returned."""
        if not len(candidates):
            self._fusion, self._in_open_loop = None, candidates
            return candidates
        topology = Topology(self._links.take(candidates))
        wrong = np.zeros(len(candidates), np.bool_)
        if topology.in_open_loop.any():
            wrong = topology.outliers() & ~self._links.learned[candidates]
        if wrong.any():
            topology = Topology(self._links.take(candidates[~wrong]))
        self._fusion, self._in_open_loop = Fusion(topology), candidates[~wrong][topology.in_open_loop]
        return candidates[wrong]

    def _flags(self, status: Indices) -> Indices:
        """(units,) what is wrong with each one's links."""
        flags = np.zeros(len(self._names), np.intp)
        remounts = self._learner.remounts
        flags[self._needs_poses] |= FLAG["rigid_needs_poses"]
        flags[remounts.remounted | remounts.suspect] |= FLAG["rigid_remounted"]
        for name, links in (
            ("link_contradicted", (status == CONTRADICTED) & ~self._links.learned),
            ("link_outlier", status == OUTLIER),
            ("links_disagree", self._in_open_loop),
        ):
            flags[np.concatenate([self._links.a[links], self._links.b[links]])] |= FLAG[name]
        return flags

    def _attitudes(self, fused: Fused, online: Mask, references: Indices) -> LinkedAttitudes:
        """Of the (members,) online ones. ``references`` are the rows that the frame is fitted to."""
        rows = self._rows[fused.topology.members]
        anchors = np.flatnonzero((rows[:, None] == references).any(axis=1))
        # The frame is fitted to all the references, so links to only some of them tie a unit to nothing.
        tied = 0 < len(anchors) == len(references) and np.ptp(fused.topology.component[anchors]) == 0
        tied_variance = fused.variance_relative_to(anchors)[online] if tied else None
        return LinkedAttitudes(rows[online], fused.q[online], fused.variance[online], tied_variance)

    def _residuals_deg(self, q: Floats, has_attitude: Mask) -> Floats:
        """(links,) the angle between each link and the (units, 4) attitudes, or NaN."""
        links = self._links
        residuals = quaternion.angle_deg(quaternion.multiply(q[links.a], links.q), q[links.b])
        return np.where(has_attitude[links.a] & has_attitude[links.b], residuals, np.nan)

    def _describe(self, status: Indices, residuals_deg: Floats) -> list[dict[str, Any]]:
        rows = zip(self._entries, status.tolist(), residuals_deg.round(5).tolist(), strict=True)
        return [
            {
                **entry,
                "q": entry["q"].copy(),
                "status": STATUS_NAMES[code],
                "residual_deg": None if isnan(residual) else residual,
            }
            for entry, code, residual in rows
        ]


def _serving(references: Indices, estimates: Estimates) -> Indices:
    """The references that the frame is fitted to: the still ones, or failing those the disturbed ones."""
    state = estimates.state[references]
    return np.asarray(references[state == (STILL if STILL in state else DISTURBED)])
