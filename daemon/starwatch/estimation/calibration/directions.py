"""Directions in a unit's own axes: which were visited, which were not, and what they are called."""

import itertools

import numpy as np

from starwatch.estimation.quaternion import normalize
from starwatch_drivers.samples import Floats, Indices

CELLS = 96
REACH_DEG = 20.0
"""A reading covers the directions this near to it. An ellipsoid has no finer detail."""
FACE_REACH_DEG = 30.0
"""How near to an axis a unit is laid or pointed by eye."""


def _spiral(count: int) -> Floats:
    z = 1 - (2 * np.arange(count) + 1) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])


EVEN = _spiral(200)
"""(200, 3) directions spread evenly over the sphere."""
FACES = np.array([sign * axis for axis in np.eye(3) for sign in (1, -1)])
_NAMED = normalize(np.array([v for v in itertools.product((0.0, 1.0, -1.0), repeat=3) if any(v)]))


def cell_of(vectors: Floats) -> Indices:
    """Which of the 4 × 4 squares on a cube's faces each of the (..., 3) vectors points through."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    longest = np.maximum(np.maximum(abs(x), abs(y)), np.maximum(abs(z), 1e-300))
    on_x, on_y = abs(x) == longest, abs(y) == longest
    face = np.where(on_x, x > 0, np.where(on_y, 2 + (y > 0), 4 + (z > 0)))
    # An axis points through the middle of a square, so that a rest on a face stays in one cell.
    row = np.digitize(np.where(on_x, y, x) / longest, (-0.6, -0.2, 0.3))
    column = np.digitize(np.where(on_x | on_y, z, y) / longest, (-0.6, -0.2, 0.3))
    cells: Indices = face * 16 + row * 4 + column
    return cells


def even_weights(cells: Indices, *, shares: int) -> Floats:
    """(n,) weights under which no cell counts for more than one of so many shares, or than a brief visit.

    A unit that lies still for an hour then weighs no more than a pose that it passed through.
    """
    _, index, counts = np.unique(cells, return_inverse=True, return_counts=True)
    cap, visit = float(counts.max()), float(np.clip(len(cells) / 100, 1, 30))
    while (lower := max(visit, np.minimum(counts, cap).sum() / shares)) < 0.95 * cap:
        cap = lower
    weights: Floats = np.minimum(1.0, cap / counts)[index]
    return weights


def cubes_of(points: Floats, size: float) -> Indices:
    """A number for the cube of that size in which each of the (n, d) points lies."""
    steps = np.clip(np.round(points / size), -500, 500).astype(np.intp)
    cubes: Indices = steps @ 1024 ** np.arange(points.shape[1])
    return cubes


def gaps_deg(targets: Floats, visited: Floats) -> Floats:
    """The angle from each of the (k, 3) targets to the nearest of the (n, 3) visited directions."""
    _, distinct = np.unique(cubes_of(visited, 0.04), return_index=True)
    gaps: Floats = np.degrees(np.arccos(np.clip((targets @ visited[distinct].T).max(1, initial=-1), -1, 1)))
    return gaps


def coverage(visited: Floats) -> float:
    """The share of the sphere within reach of the (n, 3) directions."""
    return float(np.mean(gaps_deg(EVEN, visited) <= REACH_DEG))


def missing_faces(visited: Floats) -> list[str]:
    return [name_of(face) for face in FACES[gaps_deg(FACES, visited) > FACE_REACH_DEG]]


def missing(visited: Floats) -> list[str]:
    """The unvisited faces or, once there is none, up to four edges and corners, the farthest first."""
    gaps = gaps_deg(_NAMED, visited)
    farthest = [row for row in np.argsort(-gaps)[:4] if gaps[row] > FACE_REACH_DEG]
    return missing_faces(visited) or [name_of(_NAMED[row]) for row in farthest]


def name_of(direction: Floats) -> str:
    """The nearest face, edge or corner, such as ``+z`` or ``+x-y``."""
    nearest = _NAMED[np.argmax(_NAMED @ direction)]
    return "".join(
        f"{'+' if part > 0 else '-'}{axis}" for axis, part in zip("xyz", nearest, strict=True) if part
    )


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
