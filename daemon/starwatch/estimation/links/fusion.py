"""One tick's attitudes from the links and from what each unit makes of gravity and its field.

All of a unit's field pairs share that unit's one error, so they enter once, as a prior on its attitude. Seen
from the earth's frame the prior splits into tilt, which gravity alone decides, and heading. The links split
the same way, so no error of the field can reach a tilt.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, NOISE_TILT, TILT, UNKNOWN_VARIANCE
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.topology import Solver, Topology
from starwatch_drivers.samples import Floats, Indices, Mask

TAILS = 1.5
"""Degrees of freedom of the headings' Student t. Above 1 it has one optimum; below 2, two outvote a third."""
USEFUL_VARIANCE = float(np.radians(30) ** 2)
FINEST_VARIANCE = 1e-10
SETTLED_RAD = 2e-5
SMALL_STEP_RAD = 3e-4
MAX_STEPS = 12
MAX_REWEIGHTINGS = 20
_TOWARDS_UP = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 0.0]])  # v ↦ the x and y of v × z


@dataclass(frozen=True, slots=True)
class Fused:
    """A row for each member of the layout."""

    q: Floats
    variance: Floats
    """(members, 4) as in ``Estimates``."""
    borrowed: Mask
    """The member's own field had no part in its heading."""
    noise: tuple[Floats, Floats]
    """(members, probes) what independent noise in the units does to tilt and to heading."""

    def relative_variance(self, layout: Topology, anchors: Indices) -> Floats:
        """(members, 4) relative to the mean of some members of one component, and of use only within it."""
        relative: Floats = self.variance + self.variance[anchors].max(axis=0)
        path = layout.path_variance(int(anchors[0]))
        path = path + path[anchors].max()
        for response, noise, total in zip(
            self.noise, (NOISE_TILT, NOISE_HEADING), (TILT, HEADING), strict=True
        ):
            apart = response - response[anchors].mean(axis=0)
            relative[:, noise] = np.vecdot(apart, apart)
            relative[:, total] = np.minimum(relative[:, total], path + relative[:, noise])
        return relative


class Fusion:
    """Solves one layout, each tick starting from the last one's strain and weights."""

    def __init__(self, layout: Topology) -> None:
        self.layout = layout
        self._turn = np.tile(quaternion.IDENTITY, (layout.nodes, 1))
        """(nodes, 4) a member's attitude is its node's turn times its shape."""
        self._trust = np.ones(len(layout.members))
        self._scatter = np.zeros(layout.components)
        """(components,) the variance by which the headings disagree beyond their own."""

    def solve(self, units: LinkedUnits, previous_q: Floats) -> Fused:
        """``previous_q`` (units, 4) keeps the heading of a component that has no compass."""
        layout, members = self.layout, self.layout.members
        variance, up = units.variance[members], units.up[members]
        # Through a spring, a moving unit would reach sensors outside its body.
        heard = np.where(layout.sprung, units.resting[members], units.online[members])
        voting, blind = self._voters(units, heard, variance[:, HEADING])
        own = np.where(blind[:, None], previous_q[members], units.q[members])
        floor = layout.mount_variance + FINEST_VARIANCE
        tilt_variance = variance[:, TILT] + floor
        heading_variance = np.where(blind, UNKNOWN_VARIANCE, variance[:, HEADING] + floor)
        tilt_weight = heard / tilt_variance
        solve_tilt = layout.solver(tilt_weight)

        self._level(units.q[members], up, tilt_weight)
        for _ in range(MAX_STEPS):
            q = self._attitudes()
            tilt = quaternion.rotate(q, up) @ _TOWARDS_UP
            shift, heading, weight = self._vote(_heading_to(own, q), heading_variance, voting)
            solve_heading = layout.solver(weight)
            step = np.zeros((layout.nodes, 3))
            if len(layout.springs.a):
                strain = self._strain()
                step[:, :2] = solve_tilt(layout.gather @ (tilt_weight[:, None] * tilt) - strain[:, :2])
                step[:, 2:] = solve_heading(layout.gather @ (weight * heading)[:, None] - strain[:, 2:])
                self._turn = quaternion.multiply(_small_rotation(step), self._turn)
            self._turn_components(_about_vertical(shift))
            if np.abs(step).max() < SMALL_STEP_RAD:
                break

        tilt_doubt = np.maximum(tilt_variance, np.vecdot(tilt, tilt) / 2)
        heading_doubt = heading_variance + self._scatter[layout.component]
        fused = np.empty_like(variance)
        tilt_noise, fused[:, NOISE_TILT], fused[:, TILT] = self._propagate(
            solve_tilt, tilt_weight, variance[:, NOISE_TILT], tilt_doubt
        )
        heading_noise, fused[:, NOISE_HEADING], fused[:, HEADING] = self._propagate(
            solve_heading, weight, variance[:, NOISE_HEADING] * ~blind, heading_doubt
        )
        return Fused(self._attitudes(), fused, blind | ~voting, (tilt_noise, heading_noise))

    def _sums(self, values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(self.layout.component, values, self.layout.components), np.float64)

    def _voters(self, units: LinkedUnits, heard: Mask, variance: Floats) -> tuple[Mask, Mask]:
        """The members whose headings count, and those whose component has none at all."""
        members, component = self.layout.members, self.layout.component
        able = heard & units.has_heading[members]
        sound = able & ~units.disturbed[members] & (variance < USEFUL_VARIANCE)
        blind = (self._sums(able) == 0)[component]
        return np.where((self._sums(sound) > 0)[component], sound, able | (blind & heard)), blind

    def _attitudes(self) -> Floats:
        return quaternion.multiply(self._turn[self.layout.node], self.layout.shape)

    def _turn_components(self, turn: Floats) -> None:
        self._turn = quaternion.normalize(quaternion.multiply(turn[self.layout.node_component], self._turn))

    def _level(self, own: Floats, up: Floats, weight: Floats) -> None:
        """Turn each component as a whole until its mean gravity is vertical, however far it has moved."""
        layout, q = self.layout, self._attitudes()
        leader: Indices = np.zeros(layout.components, np.intp)
        order = np.argsort(weight)
        leader[layout.component[order]] = order
        rough = quaternion.multiply(own[leader], quaternion.conjugate(q[leader]))
        x, y, z = (weight[:, None] * quaternion.rotate(q, up)).T
        mean = quaternion.rotate(rough, np.array([self._sums(x), self._sums(y), self._sums(z)]).T)
        swing = np.zeros_like(rough)
        swing[:, 0], swing[:, 1:3] = quaternion.norm(mean) + mean[:, 2] + 1e-30, mean @ _TOWARDS_UP
        self._turn_components(quaternion.multiply(swing, rough))

    def _vote(self, heading: Floats, variance: Floats, voting: Mask) -> tuple[Floats, Floats, Floats]:
        """Each component's robust mean of the headings, what is left of each, and each one's weight."""
        component, sums = self.layout.component, self._sums
        weight = voting * self._trust / (variance + self._scatter[component])
        shift = np.arctan2(sums(weight * np.sin(heading)), sums(weight * np.cos(heading)))
        heading = (heading - shift[component] + np.pi) % (2 * np.pi) - np.pi
        for _ in range(MAX_REWEIGHTINGS):
            square, precision = heading**2, voting / (variance + self._scatter[component])
            self._trust = (TAILS + 1) / (TAILS + square * precision)
            weight, say = self._trust * precision, precision**2
            scatter = np.maximum(sums(say * (self._trust * square - variance)), 0) / (sums(say) + 1e-300)
            step = sums(weight * heading) / (sums(weight) + 1e-300)
            shift += step
            heading -= step[component]
            change = np.abs(step) + np.abs(np.sqrt(scatter) - np.sqrt(self._scatter)) / 10
            self._scatter = scatter
            if change.max() < SETTLED_RAD:
                break
        return shift, heading, weight

    def _strain(self) -> Floats:
        """(nodes, 3) the springs' share of the gradient."""
        springs = self.layout.springs
        residuals = springs.residuals(self._turn)
        pull = residuals[:, 1:] * np.copysign(2 * springs.weight, residuals[:, 0])[:, None]
        return np.asarray(self.layout.spread @ pull)

    def _propagate(
        self, solve: Solver, weight: Floats, noise: Floats, doubt: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The response to the units' noise, its variance, and the variance with everything included.

        Neighbours err alike, since they share a room and a make. So their errors are averaged, not their
        variances, and a hundred linked units claim no better a heading than one.
        """
        layout = self.layout
        causes = np.column_stack([np.sqrt(doubt), np.sqrt(noise)[:, None] * layout.probes])
        effects = solve(layout.gather @ (weight[:, None] * causes))[layout.node]
        of_links = solve(layout.link_probes)
        response = effects[:, 1:]
        of_noise = np.vecdot(response, response)
        total = effects[:, 0] ** 2 + np.vecdot(of_links, of_links)[layout.node] + layout.mount_variance
        return response, of_noise, np.minimum(np.maximum(total, of_noise), UNKNOWN_VARIANCE)


def _heading_to(target: Floats, q: Floats) -> Floats:
    """The turn about the vertical that takes q nearest to the target."""
    error = quaternion.multiply(target, quaternion.conjugate(q))
    return np.asarray(2 * np.arctan2(error[:, 3], error[:, 0]))


def _about_vertical(angle_rad: Floats) -> Floats:
    q = np.zeros((len(angle_rad), 4))
    q[:, 0], q[:, 3] = np.cos(angle_rad / 2), np.sin(angle_rad / 2)
    return q


def _small_rotation(vector_rad: Floats) -> Floats:
    """Not normalised, and right to second order."""
    return np.column_stack([np.ones(len(vector_rad)), vector_rad / 2])
