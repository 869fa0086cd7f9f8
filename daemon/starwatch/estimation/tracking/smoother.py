"""The filter run backwards, after Rauch, Tung and Striebel, on the mixture's mean and covariance.

With s the smoothed state less the filtered one, and Δ the same for the covariance, each step gives

    s before = G (s + c)
    Δ before = G (Δ + E) Gᵀ + F

where c and E are what its measurement changed. That is linear in s and Δ. So a block of steps can be run
backwards as soon as it ends, with its last s and Δ left open, and only its result needs to be kept. Once the
recording has ended, one short pass over the blocks fills those in.
"""

from dataclasses import dataclass

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.estimation.read_only import read_only
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking.bank import Mixtures
from starwatch.estimation.tracking.model import ATTITUDE, STATES
from starwatch_drivers.samples import Floats, Mask


@read_only
class Restart(Rows):
    """What was done to each filter between two steps, besides filtering."""

    forgotten: Mask = column(False, STATES)
    """The states that were taken anew."""
    jump: Floats = column(quat.IDENTITY)
    """The turn, in the earth's axes, from the old attitude to the new one."""
    carried: Mask = column(False)
    """The old attitude was a first guess, so the new one holds for the time before as well."""
    attitude_variance: Floats = column(0.0, 3)
    """By how much that has grown."""


@read_only
class Transition:
    """One step of some filters."""

    restart: Restart
    mixtures: Mixtures


@dataclass(slots=True)
class Backwards(Rows):
    """Each filter's s and Δ at some step, from those at a later one: ``gain · s + shift``, and so on."""

    gain: Floats = column(np.eye(STATES))
    shift: Floats = column(0.0, STATES)
    change: Floats = column(0.0, STATES, STATES)

    def step_back(self, transition: Transition) -> None:
        restart, step = transition.restart, transition.mixtures
        # Scaled to ones on the diagonal, since the states' sizes span many orders of magnitude.
        scale = 1 / np.sqrt(step.predicted_covariance.diagonal(0, 1, 2) + 1e-20)[:, None]
        scaled = step.predicted_covariance * scale * scale.mT + 1e-9 * np.eye(STATES)
        gain = np.linalg.solve(scaled, (step.cross * scale).mT).mT * scale
        carried = restart.carried.nonzero()[0]
        turned_back = quat.to_matrix(restart.jump[carried]).mT @ gain[carried, ATTITUDE]
        gain *= ~restart.forgotten[..., None]
        gain[carried, ATTITUDE] = turned_back

        self.gain = gain @ self.gain
        self.shift = np.vecdot(gain, (self.shift + step.state - step.predicted_state)[:, None])
        self.change = gain @ (self.change + step.covariance - step.predicted_covariance) @ gain.mT
        self.change[carried, ATTITUDE, ATTITUDE] += restart.attitude_variance[carried, None] * np.eye(3)

    def of_attitude(self) -> tuple[Floats, Floats, Floats]:
        """All that a tick needs: the attitude's rows of the gain and of the shift, and its variances."""
        return self.gain[:, ATTITUDE], self.shift[:, ATTITUDE], self.change.diagonal(0, 1, 2)[:, ATTITUDE]

    def applied_to(self, shift: Floats, change: Floats) -> tuple[Floats, Floats]:
        return np.vecdot(
            self.gain, shift[:, None]
        ) + self.shift, self.gain @ change @ self.gain.mT + self.change
