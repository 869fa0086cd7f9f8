"""The pipeline's stage for links: which of them hold now, and what they make of the attitudes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.links.fusion import Fused, Fusion
from starwatch.estimation.links.link_table import Link, LinkTable
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.rigid import RigidLearner
from starwatch.estimation.links.saved import export_pairs, restore_pairs
from starwatch.estimation.links.topology import Topology
from starwatch.estimation.states import DISTURBED, FLAG, STILL
from starwatch_drivers.samples import Batch, Floats, Indices, Mask

USED, WAITING, CONTRADICTED, OUTLIER = range(4)
STATUS_NAMES = ("used", "waiting", "contradicted", "outlier")
FORGIVEN_SHARE = 0.8  # of the limit, so that a link near it does not come and go with the noise


class LinkStage:
    """Improves each tick's estimates with surveyed links and with links that it learns on rigid bodies."""

    def __init__(self, links: Sequence[Link], bodies: Sequence[Sequence[str]]) -> None:
        names = [name for group in [*bodies, *((link.a, link.b) for link in links)] for name in group]
        self._index = {name: unit for unit, name in enumerate(dict.fromkeys(names))}
        self._names = list(self._index)
        self._body = np.full(len(self._index), -1)
        for number, body in enumerate(bodies):
            self._body[[self._index[name] for name in body]] = number
        self._rows = np.full(len(self._index), -1, np.intp)
        self._rows_seen = 0
        self._surveyed = LinkTable.surveyed(links, self._index)
        self._contradicted, self._outlier = np.zeros((2, len(links)), np.bool_)
        self._learner = RigidLearner(bodies, self._index)
        self._previous_q = np.tile(quaternion.IDENTITY, (len(self._index), 1))
        self._list_links()

    @property
    def revision(self) -> int:
        """Changes whenever ``export_state`` has something new."""
        return self._learner.revision

    def feed(self, batch: Batch) -> None:
        """Corrected samples, none later than the next ``apply``. Only bodies need them, and not on a hub."""
        if self._learner.names:
            self._learner.feed(batch)

    def apply(self, now: float, estimates: Estimates, references: Indices) -> list[dict[str, Any]]:
        """Write the linked units' rows, and describe every link. ``references`` are rows as well."""
        for row in range(self._rows_seen, len(estimates.ids)):
            if estimates.ids[row] in self._index:
                self._rows[self._index[estimates.ids[row]]] = row
        self._rows_seen = len(estimates.ids)
        if not estimates.ids:
            return self._describe(np.full(len(self._links), WAITING), np.full(len(self._links), np.nan))
        units = LinkedUnits.gather(estimates, self._rows)
        if self._learner.names:
            self._learner.update(now, units)
        if self._learner.table is not self._learned:
            self._list_links()
        status = self._judge(units)
        flags = self._flags(status)
        q, known = units.q.copy(), units.has_heading.copy()
        if self._fusion is not None:
            members, fused = self._fusion.layout.members, self._fusion.solve(units, self._previous_q)
            q[members], known[members] = fused.q, units.online[members]
            flags[members] |= (fused.borrowed & known[members]) * FLAG["heading_from_links"]
            self._write(estimates, self._fusion.layout, fused, units, references)
        self._previous_q[known] = q[known]
        present = self._rows >= 0
        estimates.flags[self._rows[present]] |= flags[present]
        return self._describe(status, self._residuals_deg(q, known))

    def relearn(self, ids: Iterable[str] | None = None) -> None:
        """Forget what was learned of these units, or of all. Those on no body have nothing to forget."""
        chosen = set(self._names if ids is None else ids)
        self._learner.forget(np.array([name in chosen for name in self._names], np.bool_))

    def export_state(self) -> dict[str, Any]:
        """The learned links and poses, ready for JSON."""
        return {"pairs": export_pairs(self._learner)}

    def restore_state(self, state: dict[str, Any]) -> None:
        """Take over what ``export_state`` gave, or raise ValueError and change nothing."""
        restore_pairs(self._learner, state.get("pairs") if isinstance(state, dict) else None)

    def _list_links(self) -> None:
        self._learned = self._learner.table
        self._links = links = self._surveyed.joined(self._learned)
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
        self._unlearned = self._learner.outsiders(self._body)

    def _judge(self, units: LinkedUnits) -> Indices:
        """Each link's status. The fusion is laid out anew if other links are in use than before."""
        surveyed, learned, doubted = self._surveyed, self._learned, self._learner.doubted
        status = np.full(len(self._links), USED)
        status[len(surveyed) :] = (doubted[learned.a] | doubted[learned.b]) * CONTRADICTED
        if len(surveyed):
            resting = units.resting[surveyed.a] & units.resting[surveyed.b]
            limit = surveyed.gravity_limit_rad(units) * np.where(self._contradicted, FORGIVEN_SHARE, 1.0)
            self._contradicted = resting & (surveyed.gravity_residual_rad(units) > limit)
            # A link stays an outlier while its witnesses move, and gets a new hearing once its own ends have.
            self._outlier &= resting & ~self._contradicted
            status[: len(surveyed)] = (
                ~resting * WAITING + self._contradicted * CONTRADICTED + self._outlier * OUTLIER
            )
        if self._in_use is None or (self._in_use != (status == USED)).any():
            self._lay_out(status)
        return status

    def _lay_out(self, status: Indices) -> None:
        used = np.flatnonzero(status == USED)
        layout = Topology(self._links.take(used)) if len(used) else None
        if layout is not None and layout.strained.any():
            wrong = layout.outliers() & ~self._links.learned[used]
            if wrong.any():
                self._outlier[used[wrong]], status[used[wrong]] = True, OUTLIER
                used = used[~wrong]
                layout = Topology(self._links.take(used))
        self._in_use = status == USED
        self._strained = used if layout is None else used[layout.strained]
        self._fusion = None if layout is None else Fusion(layout)

    def _flags(self, status: Indices) -> Indices:
        """(units,) what is wrong with each one's links."""
        flags = (
            self._unlearned * FLAG["rigid_needs_poses"] + self._learner.remounted * FLAG["rigid_remounted"]
        )
        flags |= self._learner.doubted * FLAG["rigid_remounted"]
        for name, links in (
            ("link_contradicted", np.flatnonzero(self._contradicted)),
            ("link_outlier", np.flatnonzero(status == OUTLIER)),
            ("links_disagree", self._strained),
        ):
            if len(links):
                flags[np.concatenate([self._links.a[links], self._links.b[links]])] |= FLAG[name]
        return np.asarray(flags)

    def _write(
        self, estimates: Estimates, layout: Topology, fused: Fused, units: LinkedUnits, references: Indices
    ) -> None:
        online = units.online[layout.members]
        rows = self._rows[layout.members]
        written = rows[online]
        estimates.q[written] = quaternion.nearest_sign(fused.q[online], estimates.q[written])
        estimates.variance[written], estimates.has_heading[written] = fused.variance[online], True
        estimates.flags[rows[online & fused.borrowed]] &= ~FLAG["heading_held"]
        if not len(references):
            return
        state = estimates.state[references]
        serving = references[state == (STILL if STILL in state else DISTURBED)]
        anchors = np.flatnonzero((rows[:, None] == serving).any(axis=1))
        # The frame is fitted to all the references, so links to only some of them tie a unit to nothing.
        if 0 < len(anchors) == len(serving) and np.ptp(layout.component[anchors]) == 0:
            tied = online & (layout.component == layout.component[anchors[0]])
            if estimates.tied_variance is None:
                estimates.tied_variance = np.full_like(estimates.variance, np.nan)
            estimates.tied_variance[rows[tied]] = fused.relative_variance(layout, anchors)[tied]

    def _residuals_deg(self, q: Floats, known: Mask) -> Floats:
        links = self._links
        residuals = quaternion.angle_deg(quaternion.multiply(q[links.a], links.q), q[links.b])
        return np.where(known[links.a] & known[links.b], residuals, np.nan)

    def _describe(self, status: Indices, residuals_deg: Floats) -> list[dict[str, Any]]:
        rows = zip(self._entries, status.tolist(), residuals_deg.round(5).tolist(), strict=True)
        return [
            {
                **entry,
                "status": STATUS_NAMES[code],
                "residual_deg": residual if residual == residual else None,
            }
            for entry, code, residual in rows
        ]
