"""The common heading of each component: a robust mean of what its members' own fields say."""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation.estimates import HEADING
from starwatch.estimation.links.linked_units import LinkedUnits
from starwatch.estimation.links.topology import Topology
from starwatch.estimation.links.tuning import TUNING
from starwatch_drivers.samples import Floats, Mask

SETTLED_RAD = 2e-5
"""About 0.001°, which is below the noise of any mean."""
MAX_REWEIGHTINGS = 20
TINY = 1e-300
"""Added to the weights of a component, which may have no voter."""


@dataclass(frozen=True, slots=True)
class Vote:
    turn_rad: Floats
    """(components,) about the vertical, to the common heading."""
    residual_rad: Floats
    """(members,) from there to each one's own heading."""
    weight: Floats
    """(members,) in 1 / rad²."""


def choose_voters(topology: Topology, units: LinkedUnits, heard: Mask) -> tuple[Mask, Mask]:
    """(members,) those whose headings count, and those whose component has no heading to go by at all.

    In each component, the best class that it has among the ``heard`` members does the voting.
    """
    members = topology.members
    compass, gyro_only = units.has_heading[members], units.gyro_only[members]
    useful = units.variance[members, HEADING] < TUNING.useful_heading_rad**2
    sound = compass & useful & ~units.disturbed[members]
    classes = [
        sound & ~units.coarse[members],  # a clean field, at rest or tracked
        useful & units.tracked[members],  # a heading that a gyroscope has carried from such a field
        sound,
        compass,
        gyro_only,  # no north, but the body's turns
        np.ones_like(heard),  # nothing: each keeps the heading that it had
    ]
    rank = np.where(heard, np.argmax(classes, axis=0), len(classes))
    best = np.full(topology.components, len(classes))
    np.minimum.at(best, topology.component, rank)
    return heard & (rank == best[topology.component]), best[topology.component] >= len(classes) - 1


class HeadingVote:
    """Fits a Student t to the headings by reweighting, each time from the weights of the last."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._trust = np.ones(len(topology.members))
        """(members,) falls towards zero for one that is far from the others."""
        self._extra_variance = np.zeros(topology.components)

    @property
    def extra_variance(self) -> Floats:
        """(members,) by how much the headings of its component disagree beyond their own variances."""
        return self._extra_variance[self._topology.component]

    def count(self, heading_rad: Floats, variance: Floats, voting: Mask) -> Vote:
        """All three are (members,). A heading is the turn from the present attitude to the member's own."""
        component, sums = self._topology.component, self._topology.component_sums
        weight = voting * self._trust / (variance + self.extra_variance)
        turn = np.arctan2(sums(weight * np.sin(heading_rad)), sums(weight * np.cos(heading_rad)))
        residual = (heading_rad - turn[component] + np.pi) % (2 * np.pi) - np.pi
        for _ in range(MAX_REWEIGHTINGS):
            precision = voting / (variance + self.extra_variance)
            self._trust = (TUNING.heading_tails + 1) / (TUNING.heading_tails + residual**2 * precision)
            weight = self._trust * precision
            # The likeliest extra variance is the mean excess, weighted by the squared precisions.
            excess = sums(precision**2 * (self._trust * residual**2 - variance))
            extra_variance = np.maximum(excess, 0) / (sums(precision**2) + TINY)
            step = sums(weight * residual) / (sums(weight) + TINY)
            turn += step
            residual -= step[component]
            # The scatter only sets the weights, so it need settle only a tenth as well.
            change = np.abs(step) + np.abs(np.sqrt(extra_variance) - np.sqrt(self._extra_variance)) / 10
            self._extra_variance = extra_variance
            if change.max() < SETTLED_RAD:
                break
        return Vote(turn, residual, weight)
