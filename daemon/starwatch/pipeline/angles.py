"""The rotations between named pairs of units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from starwatch.config.estimator import AngleSettings
from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import OFFLINE
from starwatch_drivers.samples import Floats, Indices


@dataclass(frozen=True, slots=True)
class Angle:
    """The rotation from unit ``a`` to unit ``b``. It has either its figures or flags that say why not."""

    a: str
    b: str
    q: tuple[float, float, float, float] | None = None
    """conj(q_a) q_b of the published attitudes, as w, x, y, z with w ≥ 0."""
    angle_deg: float | None = None
    accuracy_deg: float | None = None
    """The 95% bound on the angle of the error in ``q``, and so on the error in ``angle_deg``."""
    flags: tuple[str, ...] = ()

    def to_message(self) -> dict[str, Any]:
        return {
            "a": self.a,
            "b": self.b,
            "q": self.q and dict(zip("wxyz", self.q, strict=True)),
            "angle_deg": self.angle_deg,
            "accuracy_deg": self.accuracy_deg,
            "flags": list(self.flags),
        }


def measure_angles(
    wanted: Sequence[AngleSettings],
    row_of: Mapping[str, int],
    state: Indices,
    q: Floats,
    bounds_deg: Sequence[Floats],
) -> dict[str, Angle]:
    """Each angle by its name, from the (N, 4) published attitudes.

    ``bounds_deg`` holds every unit's (N, 2) bounds on tilt and heading, once for each frame in which they are
    known. An angle is the same in any frame, so the frame in which its two units are known best counts.
    """
    flags = {angle.name: _why_not((angle.a, angle.b), row_of, state, q) for angle in wanted}
    angles = {angle.name: Angle(angle.a, angle.b, flags=flags[angle.name]) for angle in wanted}
    measurable = [angle for angle in wanted if not flags[angle.name]]
    if not measurable:
        return angles
    a, b = np.array([(row_of[angle.a], row_of[angle.b]) for angle in measurable]).T
    relative = quat.nearest_sign(quat.relative(q[a], q[b]), quat.IDENTITY)
    # The two units' errors are taken as independent, and tilt and heading are at right angles.
    squares = np.square(bounds_deg).sum(axis=2)
    accuracy_deg = np.minimum(np.sqrt(np.fmin.reduce(squares[:, a] + squares[:, b])), 180.0)
    figures = zip(
        (relative.round(9) + 0.0).tolist(),
        quat.angle_deg(q[a], q[b]).round(5).tolist(),
        accuracy_deg.round(5).tolist(),
        strict=True,
    )
    for angle, (rotation, angle_deg, bound_deg) in zip(measurable, figures, strict=True):
        angles[angle.name] = Angle(angle.a, angle.b, tuple(rotation), angle_deg, bound_deg)
    return angles


def _why_not(ends: Sequence[str], row_of: Mapping[str, int], state: Indices, q: Floats) -> tuple[str, ...]:
    flags = []
    for name in ends:
        if name not in row_of:
            flags.append("unit_unknown")
        elif state[row_of[name]] == OFFLINE:
            flags.append("unit_offline")
        elif np.isnan(q[row_of[name], 0]):
            flags.append("unit_has_no_attitude")
    return tuple(dict.fromkeys(flags))
