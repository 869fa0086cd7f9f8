"""Surveyed units whose estimates are made by hand, so that a test decides every unit's error."""

import time

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch.estimation.estimates import Estimates
from starwatch.estimation.links import Link, LinkStage
from starwatch.estimation.states import OFFLINE, STILL, flag_names


def about(axis, degrees):
    return Rotation.from_euler(axis, np.reshape(degrees, (-1, 1)), degrees=True)


class Site:
    def __init__(self, pairs, sigma_deg=0.1, wrong=None):
        """``wrong`` maps a link's number to its error, as a rotation in the world."""
        self.size = np.max(pairs) + 1
        self.truth = Rotation.random(self.size, 1)
        errors = np.zeros((len(pairs), 3))
        for number, error in (wrong or {}).items():
            errors[number] = error.as_rotvec()
        a, b = np.transpose(pairs)
        q = (self.truth[a].inv() * Rotation.from_rotvec(errors) * self.truth[b]).as_quat(scalar_first=True)
        self.stage = LinkStage(
            [Link(str(i), str(j), link, sigma_deg) for i, j, link in zip(a, b, q, strict=True)], []
        )
        self.now = 0.0

    def tick(self, heading_deg=0, tilt_deg=0, state=STILL, compass=True, calibrated=False, references=()):
        def each(value):
            return np.broadcast_to(value, self.size).copy()

        own = about("z", each(heading_deg)) * about("x", each(tilt_deg)) * self.truth
        self.before = own.as_quat(scalar_first=True)
        self.estimates = Estimates(
            ids=tuple(map(str, range(self.size))),
            state=each(state),
            q=self.before.copy(),
            has_tilt=each(state) != OFFLINE,
            has_heading=each(compass),
            variance=np.tile(np.radians([0.01, 0.02, 0.5, 1.5]) ** 2, (self.size, 1)),
            up=own.inv().apply([0, 0, 1]),
            rest_s=each(5.0),
            accel_calibrated=each(calibrated),
            flags=each(np.int64(0)),
        )
        self.now += 0.1
        started = time.process_time()
        self.links = self.stage.apply(self.now, self.estimates, np.array(references, np.intp))
        self.seconds = time.process_time() - started
        error = Rotation.from_quat(self.estimates.q, scalar_first=True) * self.truth.inv()
        self.error_deg = error.as_rotvec(degrees=True)
        return self.error_deg

    def flags(self, row):
        return flag_names(int(self.estimates.flags[row]))

    def statuses(self):
        return [link["status"] for link in self.links]
