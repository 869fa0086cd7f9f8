"""The second half of the pipeline: from the units' reports to a snapshot. It is the same on a hub.

    field and attitude (``InEarth``) → sign → events → links → frame → zeros

The ``Verdict`` on the fields holds the values that flow back to the first half.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from starwatch.config.estimator import EstimatorConfig, sign_facts
from starwatch.estimation import quaternion
from starwatch.estimation.arrays import some
from starwatch.estimation.attitude import accuracy
from starwatch.estimation.attitude.earth import EarthStage
from starwatch.estimation.attitude.frame import EarthFrame, ReferenceFrame
from starwatch.estimation.attitude.sign import SignJudge
from starwatch.estimation.correction import Corrections, axis_matrix
from starwatch.estimation.estimates import Estimates
from starwatch.estimation.field.judge import Verdict
from starwatch.estimation.field.peers import Site
from starwatch.estimation.reasons import Reasons, for_unexplained, together
from starwatch.estimation.reports import UnitReports
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import NO_ROW
from starwatch.estimation.states import FLAG, OFFLINE
from starwatch.estimation.turns.watch import TurnWatch
from starwatch.pipeline.angles import Angle, measure_angles
from starwatch.pipeline.outputs import Outputs
from starwatch.pipeline.own_units import site_dip_rad, window_hops
from starwatch.pipeline.snapshot import Snapshot
from starwatch.pipeline.zeros import Zeros
from starwatch_drivers.samples import STANDARD_GRAVITY, Floats, Indices, Mask

if TYPE_CHECKING:
    from starwatch.estimation.links import LinkStage

UP = np.array([0.0, 0.0, 1.0])


class AllUnits:
    def __init__(self, roster: Roster, config: EstimatorConfig, corrections: Corrections, run: str) -> None:
        self._roster, self._run, self._seq = roster, run, 0
        self.earth, self.signs = EarthStage(roster), SignJudge(roster)
        self.outputs, self.zeros = roster.table(Outputs), Zeros()
        self.turns = TurnWatch(roster, self._checksum_of)
        self.links: LinkStage | None = None
        self._revision_of_old_links = 0
        self._configure(config, corrections)
        self._set_frame()
        self._set_links()

    @property
    def revision(self) -> int:
        """Changes with the zeros, the learned links and the poses that events count from."""
        links = self._revision_of_old_links + (0 if self.links is None else self.links.revision)
        return self.zeros.revision + self.turns.revision + links

    def solve(
        self, now: float, reports: UnitReports, given: Reasons, is_remote: Mask
    ) -> tuple[Snapshot, Verdict]:
        """``given`` are the reasons that the units' own gateways have found."""
        ids, outputs, rest = self._roster.ids, self.outputs, reports.rest
        if some(corrected := self.earth.field.newly_corrected(reports.checks)):
            self.forget_fields(corrected)
        earth = self.earth.estimate(now, reports, given)
        sign_flags = self.signs.judge(now, earth, reports.sign_settled, is_remote)
        events = self._config.events and self.turns.update(now, earth, rest, self._config.events.turn_deg)
        estimates, links = earth.estimates, None
        if self.links is not None:
            linked = self.links.solve(now, estimates, self._references, earth.own.gravity / STANDARD_GRAVITY)
            estimates, links = linked.merged_with(estimates), linked.links
        framed, offline = self._frame.place(estimates, self._references), estimates.state == OFFLINE
        q = outputs.update(estimates, framed, offline)
        flags, sensor_flags = (
            ("no_reference",) if framed is None else framed.flags,
            estimates.flags | sign_flags,
        )
        if framed is None:
            sensor_flags |= FLAG["no_reference"]
        if self.zeros.attitudes:
            q, zeroed = self.zeros.apply(ids, q)
            sensor_flags |= zeroed * FLAG["zeroed"]
        reasons = together(earth.reasons, for_unexplained(sensor_flags & ~earth.explained)).in_order()
        figures = outputs.figures.T.copy()  # offline units keep theirs
        age_s, window_s = rest.age_s.copy(), rest.window_s.copy()
        if some(offline):
            age_s[np.isinf(age_s)], window_s[offline] = np.nan, 0.0
        snapshot = Snapshot(
            run=self._run,
            seq=self._seq,
            t=now,
            frame="reference" if len(self._references) else "enu",
            flags=(*flags, "too_many_sensors") if self._roster.overflowed else flags,
            ids=ids,
            state=estimates.state,
            q=outputs.continued(q),
            age_s=age_s,
            window_s=window_s,
            noise_deg=figures[0],
            tilt_deg=figures[1],
            heading_deg=figures[2],
            field_strength=np.exp(earth.signature.real),
            dip_deg=np.degrees(earth.signature.imag),
            sensor_flags=sensor_flags,
            solver=earth.solver,
            links=links,
            angles=self._angles(estimates, q) if self._config.angles else None,
            events=tuple(events or ()),
            reasons=reasons,
            held_s=outputs.held_s(reasons, self._seq, now),
        )
        self._seq += 1
        return snapshot, earth.verdict

    def placement(self) -> tuple[Floats, Floats]:
        """As ``Pipeline.placement``."""
        q = self.outputs.q.copy()
        return q, quaternion.rotate(quaternion.multiply(q, quaternion.conjugate(self.outputs.earth_q)), UP)

    def reconfigure(self, config: EstimatorConfig, corrections: Corrections, altered: Mask) -> None:
        """Go on with other settings, which change the meaning of the ``altered`` units' readings."""
        old = self._config
        self._configure(config, corrections)
        self.earth.field.relearn(altered)
        self.signs.forget(altered)
        self.turns.check_corrections()
        if _frame_of(config) != _frame_of(old):
            self._set_frame()
        if (config.links, config.rigid) != (old.links, old.rigid):
            self._set_links()
        if self.links is not None and (remapped := _with_other_axes(config, old)):
            self.links.relearn(remapped)

    def forget_fields(self, rows: Mask) -> None:
        self.earth.field.relearn(rows)
        self.turns.forget_headings(rows)
        self.signs.forget(rows)

    def drop(self, names: Sequence[str]) -> None:
        """Drop what is kept of these units by name, before they leave the roster."""
        self.zeros.remove(names)
        self.turns.forget(names)
        if self.links is not None:
            self.links.relearn(names)

    def find_references(self) -> Floats:
        """Give each reference a row, and return their (M, 4) stated attitudes."""
        references = _references(self._config)
        rows = self._roster.enlist(references)
        self._references: Indices = rows[rows != NO_ROW]
        stated: Floats = np.array(list(references.values())).reshape(-1, 4)[rows != NO_ROW]
        return stated

    def _angles(self, estimates: Estimates, q: Floats) -> dict[str, Angle]:
        # In the earth's frame the references' errors play no part, and in the published one links may help.
        bounds_deg = [
            figures[:, 1:] for figures in (accuracy.published(estimates.variance), self.outputs.figures)
        ]
        return measure_angles(self._config.angles, self._roster.row, estimates.state, q, bounds_deg)

    def _checksum_of(self, name: str) -> int:
        return self._corrections.checksum(name)

    def _configure(self, config: EstimatorConfig, corrections: Corrections) -> None:
        self._config, self._corrections = config, corrections
        self.signs.configure(sign_facts(config.field, config.sensors), corrections)
        self.earth.configure(
            min_s=config.window.min_s,
            window=window_hops(config),
            gravity_weight=config.solver.gravity_weight,
            site=Site(site_dip_rad(config), config.field.strength),
        )

    def _set_frame(self) -> None:
        stated = self.find_references()
        self._frame = (
            ReferenceFrame(stated) if len(stated) else EarthFrame(self._config.field.declination_deg)
        )
        self.outputs.forget_attitudes()

    def _set_links(self) -> None:
        config, earlier, self.links = self._config, self.links, None
        self._revision_of_old_links += 0 if earlier is None else earlier.revision + 1
        if config.links or config.rigid:
            from starwatch.estimation.links import Link, LinkStage

            links = [Link(link.a, link.b, np.array(link.q.unit()), link.sigma_deg) for link in config.links]
            self.links = LinkStage(links, [body.sensors for body in config.rigid])
            if earlier is not None:
                self.links.take_over(earlier)


def _with_other_axes(config: EstimatorConfig, old: EstimatorConfig) -> list[str]:
    """The sensors whose own axes, which are those of the accelerometer, have been mapped anew."""

    def axes(of: EstimatorConfig, name: str) -> Floats:
        return axis_matrix(of.sensors[name].accel_axes if name in of.sensors else "x,y,z")

    return [name for name in config.sensors | old.sensors if (axes(config, name) != axes(old, name)).any()]


def _frame_of(config: EstimatorConfig) -> object:
    """What decides the published frame. References overrule the declination."""
    return _references(config) or config.field.declination_deg


def _references(config: EstimatorConfig) -> dict[str, list[float]]:
    return {name: sensor.reference.unit() for name, sensor in config.sensors.items() if sensor.reference}
