"""Layouts of virtual units."""

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch.simulation.scenario import Unit


def paper_rig() -> list[Unit]:
    """Nine units on the upper faces of a rhombicuboctahedron, each with z along its face's normal.

    Unit 1 lies level on top. Round it, square faces at 45° alternate with triangular ones at 54.7°.
    """
    units = [Unit("1", quat.IDENTITY)]
    for face in range(8):
        slope = np.arctan(np.sqrt(2)) if face % 2 else np.pi / 4
        turn = quat.from_rotation_vector([0, 0, face * np.pi / 4])
        units.append(Unit(str(face + 2), quat.multiply(turn, quat.from_rotation_vector([0, slope, 0]))))
    return units


def random_units(count: int, seed: int = 0) -> list[Unit]:
    """Units 1 to ``count``, in attitudes drawn evenly from all rotations."""
    attitudes = quat.normalize(np.random.default_rng(seed).standard_normal((count, 4)))
    return [Unit(str(number), q) for number, q in enumerate(attitudes, start=1)]
