"""One tick, beside other libraries on the same readings."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from bench import peers
from bench.measuring import median_ms, print_table
from starwatch import Pipeline
from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude.frame import fit_alignment
from starwatch.estimation.attitude.network import solve_network
from starwatch.estimation.attitude.triad import triad
from starwatch.pipeline.snapshot import encode
from starwatch.simulation import Scenario, random_units

CASES = (
    (9, "SciPy `align_vectors` per pair, then GTSAM Shonan", peers.scipy_then_shonan),
    (64, "the same", peers.scipy_then_shonan),
    (256, "batched NumPy SVD, then `eigh`", peers.svd_then_eigh),
)


def whole_ticks(units: int, ticks: int) -> tuple[float, float, list[np.ndarray]]:
    """Median ms from samples to a snapshot, and on to its JSON; and the last two ticks' mean readings."""
    scenario, pipeline = Scenario(random_units(units), ticks / 10), Pipeline()
    solving, encoding, readings = [], [], []
    for tick in range(ticks):
        batch = scenario.samples(tick / 10, (tick + 1) / 10)
        start = time.perf_counter()
        pipeline.feed(batch)
        snapshot = pipeline.tick((tick + 1) / 10)
        solved = time.perf_counter()
        encode(snapshot.to_message())
        encoding.append(time.perf_counter() - start)
        solving.append(solved - start)
        readings = [*readings[-1:], pipeline.means().table[:, means.VECTORS].reshape(-1, 2, 3)]
    return 1000 * statistics.median(solving[10:]), 1000 * statistics.median(encoding[10:]), readings


def pairs_and_solve(before: np.ndarray, vectors: np.ndarray) -> Callable[[], np.ndarray]:
    """What the peers do, warm-started from the tick before as in the daemon."""
    previous = triad(before)
    start = solve_network(previous.q, previous.dip, 100).eigenvector

    def work() -> np.ndarray:
        own = triad(vectors)
        return solve_network(own.q, own.dip, 100, start).q

    return work


def row(units: int, name: str, peer: Callable[[np.ndarray], np.ndarray]) -> list[object]:
    whole_ms, _, (before, vectors) = whole_ticks(units, 300)
    ours = pairs_and_solve(before, vectors)
    theirs = peer(vectors)
    apart = quat.angle_deg(quat.multiply(fit_alignment(theirs, ours()), theirs), ours()).max()
    if apart > 1e-3:
        raise SystemExit(f"{name} differs from us by {apart:.4f}°, so the times cannot be compared")
    our_ms, their_ms = median_ms(ours), median_ms(lambda: peer(vectors))
    whole = f"{whole_ms:.2f} ms ({their_ms / whole_ms:.0f}×)"
    return [units, name, f"{their_ms:.1f} ms", f"{our_ms:.3f} ms", f"{their_ms / our_ms:.0f}×", whole]


if __name__ == "__main__":
    header = ["Units", "Peer", "Its time", "Our pairs and solve", "Faster", "Our whole tick"]
    print_table(header, (row(*case) for case in CASES))
