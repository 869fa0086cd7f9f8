"""Random graphs of links with known truth, made with SciPy's rotations and none of our own code."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation


@dataclass
class Graph:
    a: np.ndarray
    b: np.ndarray
    q: np.ndarray
    truth: Rotation
    wrong: np.ndarray

    def solved(self, solution):
        """A solution's attitudes, in the order of ``truth``."""
        return Rotation.from_quat(solution.q[np.argsort(np.array(solution.ids, int))], scalar_first=True)

    def cost(self, attitudes, weight=1.0):
        r, links = attitudes.as_matrix(), Rotation.from_quat(self.q, scalar_first=True).as_matrix()
        return np.sum(weight * np.sum((r[self.b] - r[self.a] @ links) ** 2, axis=(1, 2)))

    def error_deg(self, solution):
        """The RMS error after the best common rotation."""
        offsets = self.solved(solution) * self.truth.inv()
        return np.degrees(np.sqrt(np.mean((offsets * offsets.mean().inv()).magnitude() ** 2)))


def measure(pairs, sigma_deg, seed=0, wrong_share=0.0):
    """Links between the (links, 2) pairs, with that RMS error angle, and a share of random ones."""
    generator = np.random.default_rng(seed)
    a, b = np.asarray(pairs).T
    truth = Rotation.random(max(a.max(), b.max()) + 1, generator)
    noise = generator.standard_normal((len(a), 3)) * np.radians(np.reshape(sigma_deg, (-1, 1))) / np.sqrt(3)
    q = (truth[a].inv() * truth[b] * Rotation.from_rotvec(noise)).as_quat(scalar_first=True)
    wrong = generator.permutation(len(a)) < round(wrong_share * len(a))
    q[wrong] = Rotation.random(len(a), generator).as_quat(scalar_first=True)[wrong]
    return Graph(a, b, q * generator.choice([-1, 1], (len(a), 1)), truth, wrong)


def chain(nodes):
    return np.stack([np.arange(nodes - 1), np.arange(1, nodes)], axis=1)


def ring(nodes):
    return np.vstack([chain(nodes), [nodes - 1, 0]])


def some_pairs(nodes, share, seed=0):
    pairs = np.transpose(np.triu_indices(nodes, 1))
    return np.random.default_rng(seed).permutation(pairs)[: round(share * len(pairs))]


def expander(nodes, links, seed=0):
    """A chain with random shortcuts, whose factorisation fills in."""
    generator = np.random.default_rng(seed)
    a = generator.integers(nodes, size=links - nodes + 1)
    return np.vstack(
        [chain(nodes), np.stack([a, (a + generator.integers(1, nodes, len(a))) % nodes], axis=1)]
    )


def grid(*shape, wrap=False):
    nodes = np.arange(np.prod(shape)).reshape(shape)
    pairs = []
    for axis in range(len(shape)):
        both = np.moveaxis(np.stack([nodes, np.roll(nodes, -1, axis)], axis=-1), axis, 0)
        pairs.append((both if wrap else both[:-1]).reshape(-1, 2))
    return np.vstack(pairs)
