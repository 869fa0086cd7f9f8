"""One tick's attitudes from the links and from what each unit makes of gravity and its field.

All of a unit's field pairs share that unit's one error, so they enter once, as a prior on its attitude. Seen
from the earth's frame the prior splits into tilt, which gravity alone decides, and heading. The links split
the same way, so no error of the field can reach a tilt.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion
from starwatch.estimation.estimates import HEADING, NOISE_HEADING, NOISE_TILT, TILT, UNKNOWN_VARIANCE
from starwatch.estimation.links.heading_vote import HeadingVote, choose_voters
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.topology import Solver, Topology
from starwatch_drivers.samples import Floats, Indices, Mask

FINEST_VARIANCE = 1e-10
"""Keeps the weight of a noise-free unit finite."""
SMALL_STEP_RAD = 3e-4
"""The error that is left after a step is about its square."""
MAX_STEPS = 12
_TOWARDS_UP = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 0.0]])
"""Takes a direction v to the x and y of v × z, the small turn that would make it vertical."""


@dataclass(frozen=True, slots=True)
class FusedErrors:
    """Of the members' fused tilts, or of their headings."""

    noise_samples: Floats
    """(members, samples) what independent noise in the units does to each."""
    variance: Floats
    """(members,) with everything included."""

    @property
    def noise_variance(self) -> Floats:
        return np.asarray(np.vecdot(self.noise_samples, self.noise_samples))


@dataclass(frozen=True, slots=True)
class Fused:
    """A row for each member of the topology."""

    topology: Topology
    q: Floats
    voted: Mask
    """The member's own heading had a part in it."""
    carried: Mask
    """Its body moves, and follows the gyroscope of one of its members."""
    tilt: FusedErrors
    heading: FusedErrors

    @property
    def variance(self) -> Floats:
        """(members, 4) as in ``Estimates``."""
        variance = np.empty((len(self.q), 4))
        variance[:, NOISE_TILT], variance[:, TILT] = self.tilt.noise_variance, self.tilt.variance
        variance[:, NOISE_HEADING], variance[:, HEADING] = self.heading.noise_variance, self.heading.variance
        return variance

    def variance_relative_to(self, anchors: Indices) -> Floats:
        """(members, 4) relative to the mean of some members of one component. NaN outside it.

        It is the lesser of two bounds: that of independent attitudes, and that of the links between them.
        """
        relative = self.variance
        relative += relative[anchors].max(axis=0)
        of_links = self.topology.path_variance(int(anchors[0]))
        of_links = of_links + of_links[anchors].max()
        for errors, noise, total in ((self.tilt, NOISE_TILT, TILT), (self.heading, NOISE_HEADING, HEADING)):
            apart = errors.noise_samples - errors.noise_samples[anchors].mean(axis=0)
            relative[:, noise] = np.vecdot(apart, apart)
            relative[:, total] = np.minimum(relative[:, total], of_links + relative[:, noise])
        relative[self.topology.component != self.topology.component[anchors[0]]] = np.nan
        return relative


class Fusion:
    """Solves one topology by Gauss-Newton, each tick starting from the last one's turns and weights."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._body_turn = np.tile(quaternion.IDENTITY, (topology.bodies, 1))
        """(bodies, 4) a member's attitude is its body's turn times its relative attitude."""
        self._vote = HeadingVote(topology)

    def solve(self, units: LinkedUnits, previous_q: Floats) -> Fused:
        """``previous_q`` (units, 4) keeps the heading of a component that has none to go by."""
        topology, members = self._topology, self._topology.members
        variance, up = units.variance[members], units.up[members]
        # Through a surveyed link, a moving unit would reach sensors outside its body.
        heard = np.where(topology.among_bodies, units.resting[members], units.online[members])
        voting, no_heading = choose_voters(topology, units, heard)
        own_q = np.where(no_heading[:, None], previous_q[members], units.q[members])
        floor = topology.mount_variance + FINEST_VARIANCE
        tilt_variance = variance[:, TILT] + floor
        heading_variance = np.where(no_heading, UNKNOWN_VARIANCE, variance[:, HEADING] + floor)
        # In motion an accelerometer alone is tens of degrees off, and all those on a body are off together.
        carried = topology.on_body_with(heard & units.tracked_in_motion[members])
        tilt_weight = (heard & ~(carried & units.coarse[members])) / tilt_variance
        solve_tilt = topology.solver(tilt_weight)

        self._level(units.q[members], up, tilt_weight)
        for _ in range(MAX_STEPS):
            q = self._attitudes()
            tilt_rad = quaternion.rotate(q, up) @ _TOWARDS_UP
            vote = self._vote.count(_heading_to(own_q, q), heading_variance, voting)
            solve_heading = topology.solver(vote.weight)
            # Each body turns against the others until the pulls of its members and of its links balance.
            step_rad = np.zeros((topology.bodies, 3))
            if len(topology.between_bodies.a):
                pulls = np.column_stack([tilt_weight[:, None] * tilt_rad, vote.weight * vote.residual_rad])
                pulls = topology.sum_over_body @ pulls - self._pull_of_links()
                step_rad = np.hstack([solve_tilt(pulls[:, :2]), solve_heading(pulls[:, 2:])])
                self._body_turn = quaternion.multiply(_small_rotation(step_rad), self._body_turn)
            self._turn_components(_about_vertical(vote.turn_rad))
            if np.abs(step_rad).max() < SMALL_STEP_RAD:
                break

        # A member that ends further from its own gravity than its variance allows was too sure of itself.
        seen_tilt_variance = np.maximum(tilt_variance, np.vecdot(tilt_rad, tilt_rad) / 2)
        seen_heading_variance = heading_variance + self._vote.extra_variance
        heading_noise = variance[:, NOISE_HEADING] * ~no_heading
        return Fused(
            topology,
            self._attitudes(),
            voted=voting & ~no_heading,
            carried=carried,
            tilt=self._errors(solve_tilt, tilt_weight, variance[:, NOISE_TILT], seen_tilt_variance),
            heading=self._errors(solve_heading, vote.weight, heading_noise, seen_heading_variance),
        )

    def _attitudes(self) -> Floats:
        return quaternion.multiply(self._body_turn[self._topology.body], self._topology.relative_q)

    def _turn_components(self, turn: Floats) -> None:
        of_body = turn[self._topology.component_of_body]
        self._body_turn = quaternion.normalize(quaternion.multiply(of_body, self._body_turn))

    def _level(self, own_q: Floats, up: Floats, weight: Floats) -> None:
        """Turn each component as a whole until its mean gravity is vertical, however far it has moved."""
        topology, q = self._topology, self._attitudes()
        # First to the attitude of its weightiest member, so that what is left is never a half turn.
        leader: Indices = np.zeros(topology.components, np.intp)
        by_weight = np.argsort(weight)
        leader[topology.component[by_weight]] = by_weight
        rough = quaternion.multiply(own_q[leader], quaternion.conjugate(q[leader]))
        ups = weight[:, None] * quaternion.rotate(q, up)
        mean_up = quaternion.rotate(rough, np.column_stack([topology.component_sums(axis) for axis in ups.T]))
        # The shortest arc to the vertical, not normalised. It is the identity if no member has weight.
        arc = np.zeros_like(rough)
        arc[:, 0], arc[:, 1:3] = quaternion.norm(mean_up) + mean_up[:, 2] + 1e-30, mean_up @ _TOWARDS_UP
        self._turn_components(quaternion.multiply(arc, rough))

    def _pull_of_links(self) -> Floats:
        """(bodies, 3) the surveyed links' share of the gradient."""
        graph = self._topology.between_bodies
        residuals = graph.residuals(self._body_turn)
        pull = residuals[:, 1:] * np.copysign(2 * graph.weight, residuals[:, 0])[:, None]
        return np.asarray(self._topology.sum_over_links @ pull)

    def _errors(self, solve: Solver, weight: Floats, noise_variance: Floats, variance: Floats) -> FusedErrors:
        """What the (members,) own variances, and those of the links, become in the solution.

        Neighbours err alike, since they share a room and a make. So their errors are averaged, not their
        variances, and a hundred linked units claim no better a heading than one.
        """
        topology = self._topology
        causes = np.column_stack([np.sqrt(variance), np.sqrt(noise_variance)[:, None] * topology.unit_noise])
        effects = solve(topology.sum_over_body @ (weight[:, None] * causes))[topology.body]
        shared_error, noise_samples = effects[:, 0], effects[:, 1:]
        of_links = solve(topology.link_noise)
        total = shared_error**2 + np.vecdot(of_links, of_links)[topology.body] + topology.mount_variance
        total = np.maximum(total, np.vecdot(noise_samples, noise_samples))
        return FusedErrors(noise_samples, np.minimum(total, UNKNOWN_VARIANCE))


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
