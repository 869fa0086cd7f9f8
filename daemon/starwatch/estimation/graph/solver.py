"""The library call: named nodes, sigmas and references in; attitudes and their diagnosis out."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion
from starwatch.estimation.graph.link_graph import LinkGraph, angles_rad, squared_chords
from starwatch.estimation.graph.optimum import find_optimum
from starwatch.estimation.graph.robust import find_outliers
from starwatch.estimation.graph.wahba import nearest_rotation
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_LINKS
from starwatch_drivers.samples import Floats, Indices, Mask

UNIT_LENGTH_TOLERANCE = 0.02
WIDEST_WEIGHT_GAP = 1e8
HARMLESS_DEG = (0.01, 3.0)  # a residual within three sigmas (else 1°), kept to this range, is never wrong


@dataclass(frozen=True, slots=True)
class Component:
    """Nodes that links join. Without a reference it is unanchored, and its first node has the identity."""

    ids: tuple[str, ...]
    references: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class GraphSolution:
    """The attitudes, and how far they can be trusted."""

    ids: tuple[str, ...]
    """The nodes, in the order in which the links first name them."""
    q: Floats
    """(nodes, 4) w, x, y, z; node to world."""
    cost: float
    """Σ‖R_b − R_a R_ab‖²_F over every link, with no weights."""
    objective: float
    """What was minimised: the same sum over the links in use, each divided by its sigma_deg squared."""
    certified: bool
    """The objective is proved to be within a millionth of its global minimum."""
    converged: bool
    iterations: int
    residual_deg: Floats
    """(links,) the angle by which each link differs from the solution."""
    is_outlier: Mask
    """(links,) set aside by the robust mode."""
    components: tuple[Component, ...]
    reference_residual_deg: dict[str, float]
    """How far each reference ended from its stated attitude."""

    @property
    def attitudes(self) -> dict[str, Floats]:
        return dict(zip(self.ids, self.q, strict=True))


def solve_graph(
    a: Iterable[Hashable],
    b: Iterable[Hashable],
    q: ArrayLike,
    sigma_deg: ArrayLike | None = None,
    *,
    references: Mapping[str, ArrayLike] | None = None,
    robust: bool = False,
    start: Mapping[str, ArrayLike] | None = None,
) -> GraphSolution:
    """The attitudes that best fit links conj(q_a) q_b = q, given as (links, 4) w, x, y, z.

    ``a`` and ``b`` name each link's ends; names become strings. ``sigma_deg`` is the RMS error angle of each
    link or of all. Each component is turned as a whole to fit its ``references``. ``robust`` sets wrong links
    aside. ``start`` takes the ``attitudes`` of an earlier solution, and only saves time.
    """
    index, ends = _number_nodes(a, b)
    link_q = _unit_quaternions(q, range(len(ends)), "link")
    sigma = _sigmas(sigma_deg, len(ends))
    stated = _references(references or {}, index)
    graph = used = LinkGraph(len(index), ends[:, 0], ends[:, 1], link_q, _weights(sigma))
    wrong, first = np.zeros(len(ends), np.bool_), _warm_start(graph, index, start)
    if robust and graph.loops:
        harmless_deg = np.clip(sigma if sigma_deg is None else 3 * sigma, *HARMLESS_DEG)
        wrong, first = find_outliers(graph, np.radians(harmless_deg))
        used = graph.part(~wrong)
    optimum = find_optimum(used, first)
    rows = np.array([index[name] for name in stated], np.intp)
    targets = np.array(list(stated.values())).reshape(-1, 4)
    attitudes = _anchored(graph, optimum.q, rows, targets)
    residuals = graph.residuals(attitudes)
    chords = squared_chords(residuals)
    return GraphSolution(
        ids=tuple(index),
        q=attitudes,
        cost=float(chords.sum()),
        objective=float(np.sum(chords[~wrong] / sigma[~wrong] ** 2)),
        certified=optimum.certified,
        converged=optimum.converged,
        iterations=optimum.iterations,
        residual_deg=np.degrees(angles_rad(residuals)),
        is_outlier=wrong,
        components=_components(graph, index, stated),
        reference_residual_deg=dict(
            zip(stated, quaternion.angle_deg(attitudes[rows], targets).tolist(), strict=True)
        ),
    )


def _number_nodes(a: Iterable[Hashable], b: Iterable[Hashable]) -> tuple[dict[str, int], Indices]:
    starts, stops = list(map(str, a)), list(map(str, b))
    if len(starts) != len(stops):
        raise InputError(f"a names {len(starts)} nodes and b names {len(stops)}; give one of each per link")
    if not 0 < len(starts) <= MAX_LINKS:
        raise InputError(f"there are {len(starts):,} links; give between 1 and {MAX_LINKS:,}")
    names = list(chain.from_iterable(zip(starts, stops, strict=True)))
    index = {name: row for row, name in enumerate(dict.fromkeys(names))}
    ends = np.fromiter(map(index.__getitem__, names), np.intp, len(names)).reshape(-1, 2)
    for link in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
        raise InputError(f"link {link} joins {starts[link]!r} to itself; a link needs two different nodes")
    return index, ends


def _unit_quaternions(values: Any, names: Sequence[Hashable], what: str) -> Floats:
    try:
        q, count = np.asarray(values, np.float64), len(names)
    except (TypeError, ValueError):
        raise InputError(f"the {what} quaternions are not all four numbers; give w, x, y, z") from None
    if q.shape != (count, 4):
        raise InputError(f"the {what} quaternions have shape {q.shape}; give ({count}, 4), as w, x, y, z")
    length = np.hypot.reduce(q, axis=1)
    for row in np.flatnonzero(~(np.abs(length - 1) <= UNIT_LENGTH_TOLERANCE))[:1]:
        raise InputError(
            f"{what} {names[row]!r} has a quaternion of length {length[row]:.4g}; a rotation has length 1"
        )
    return np.asarray(q / length[:, None])


def _sigmas(sigma_deg: ArrayLike | None, count: int) -> Floats:
    sigma = np.asarray(1.0 if sigma_deg is None else sigma_deg, np.float64)
    if sigma.shape not in ((), (count,)):
        raise InputError(f"sigma_deg has shape {sigma.shape}; give one number, or one for each of the links")
    sigma = np.broadcast_to(sigma, count)
    for link in np.flatnonzero(~((sigma > 0) & (sigma < np.inf)))[:1]:
        raise InputError(f"link {link} has a sigma_deg of {sigma[link]:g}; give a positive number")
    return np.clip(sigma, 1e-30, 1e30)


def _weights(sigma: Floats) -> Floats:
    """1 / sigma², at most one. A link that dwarfs the next is as good as exact, so vast gaps are narrowed."""
    levels, level = np.unique(-2 * np.log(sigma), return_inverse=True)
    heights = np.cumsum(np.minimum(np.diff(levels, prepend=levels[0]), np.log(WIDEST_WEIGHT_GAP)))
    return np.asarray(np.exp(heights - heights[-1])[level])


def _references(references: Mapping[str, ArrayLike], index: Mapping[str, int]) -> dict[str, Floats]:
    names = list(map(str, references))
    for name in names:
        if name not in index:
            examples = ", ".join(repr(known) for known, _ in zip(index, range(5), strict=False))
            raise InputError(f"no link names the reference {name!r}; choose a node such as {examples}")
    values = list(references.values()) if names else np.empty((0, 4))
    return dict(zip(names, _unit_quaternions(values, names, "reference"), strict=True))


def _warm_start(
    graph: LinkGraph, index: Mapping[str, int], start: Mapping[str, ArrayLike] | None
) -> Floats | None:
    """The given attitudes. A node that has none takes it from a neighbour, or else the start is cold."""
    given = {str(name): q for name, q in (start or {}).items() if str(name) in index}
    if not given:
        return None
    q = np.full((graph.size, 4), np.nan)
    q[[index[name] for name in given]] = _unit_quaternions(list(given.values()), list(given), "start")
    for near, far, link in (
        (graph.a, graph.b, graph.link_q),
        (graph.b, graph.a, quaternion.conjugate(graph.link_q)),
    ):
        new = np.isnan(q[far, 0]) & ~np.isnan(q[near, 0])
        q[far[new]] = quaternion.multiply(q[near[new]], link[new])
    return None if np.isnan(q).any() else q


def _anchored(graph: LinkGraph, q: Floats, rows: Indices, targets: Floats) -> Floats:
    """Each component turned to fit its references best, or else to give its first node the identity."""
    turn = quaternion.conjugate(q[graph.best_in_component(np.zeros(graph.size))])
    tied, which = np.unique(graph.component[rows], return_inverse=True)
    votes = np.zeros((len(tied), 3, 3))
    np.add.at(votes, which, quaternion.to_matrix(quaternion.multiply(targets, quaternion.conjugate(q[rows]))))
    turn[tied] = nearest_rotation(votes)
    turned = quaternion.normalize(quaternion.multiply(turn[graph.component], q))
    like = np.tile(quaternion.IDENTITY, (graph.size, 1))
    like[rows] = targets
    return quaternion.nearest_sign(turned, like)


def _components(
    graph: LinkGraph, index: Mapping[str, int], stated: Mapping[str, Floats]
) -> tuple[Component, ...]:
    members: dict[int, list[str]] = {}
    for name, label in zip(index, graph.component.tolist(), strict=True):
        members.setdefault(label, []).append(name)
    return tuple(
        Component(tuple(names), tuple(name for name in names if name in stated)) for names in members.values()
    )
