"""Time and memory against the number of units, and what the warm start saves."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.spatial.transform import Rotation

from bench.measuring import median_ms, print_table
from bench.tick import whole_ticks
from starwatch import svdq
from starwatch.estimation.attitude import power
from starwatch.estimation.attitude.network import solve_network
from starwatch.estimation.attitude.triad import triad
from starwatch.simulation.scenario import FIELD_UT


def size_row(units: int) -> list[object]:
    solving_ms, encoding_ms, _ = whole_ticks(units, 70)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [units, f"{solving_ms:.2f} ms", f"{encoding_ms:.2f} ms", f"{peak_mb:.0f} MB"]


def warm_row(units: int, weight: float) -> list[object]:
    """Two ticks of units in a field that is 5% uneven, whose means move as those of 5 s windows do."""
    rng = np.random.default_rng(units)
    world = np.stack([np.tile([0, 0, 47.0], (units, 1)), FIELD_UT + rng.normal(0, 2.4, (units, 3))], axis=1)
    before = world @ Rotation.random(units, rng).as_matrix()
    after = before + rng.normal(0, 6e-4, before.shape)
    old, new = triad(before), triad(after)
    start = solve_network(old.q, old.dip, weight).eigenvector
    old_links, links = (
        power.with_agreeing_signs(svdq(v[:, None], v[None], [weight, 1])) for v in (before, after)
    )
    runs = [lambda s=s: solve_network(new.q, new.dip, weight, s).convergence for s in (None, start)]
    runs += [
        lambda s=s: power.leading_eigenvector(links, s)[1]
        for s in (None, power.leading_eigenvector(old_links)[0])
    ]
    return [
        units,
        f"{weight:g}:1",
        *(f"{run().iterations}, {median_ms(run, budget_s=0.3):.3f} ms" for run in runs),
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        rows = fresh.map(size_row, (9, 64, 256, 512, 1024, 2048, 4096))
        print_table(
            ["Units", "Samples to snapshot", "With its JSON", "Peak memory, with the simulator's"], rows
        )
    header = ["Units", "Weights", "Cold: iterations, time", "Warm", "Dense 2N×2N form, cold", "Dense, warm"]
    print_table(header, (warm_row(units, weight) for units in (9, 64, 256) for weight in (100, 1)))
