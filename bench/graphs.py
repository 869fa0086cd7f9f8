"""The graph solver beside GTSAM's Shonan averaging, its warm start, its robust mode, and learned links.

Times are CPU seconds on one thread, and the best of a few runs where a run is short.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.graph import solve_graph
from starwatch.estimation.states import FLAG
from starwatch.graph_files import GraphFile, read_graph
from starwatch.pipeline import Pipeline
from starwatch.replay.offline import snapshots
from tests.estimation.links.board import Board, run_as_one_body
from tests.estimation.links.rig import POSES, Rig, real_log, through
from tests.estimation.links.site import Site
from tests.support.graphs import chain, expander, grid, measure, some_pairs

DATA = Path(os.environ.get("STARWATCH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
PUBLIC_GRAPHS = ("tinyGrid3D", "smallGrid3D", "sphere2500", "parking-garage")
SHONAN_GRAPHS = ("smallGrid3D", "sphere2500")  # parking-garage would add too long a wait


def _timed(job: Callable[[], Any], budget_s: float = 1.0) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < 5 and sum(times) < budget_s:
        started = time.process_time()
        result = job()
        times.append(time.process_time() - started)
    return min(times), result


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def _shonan(graph: GraphFile, *, chordal: bool) -> tuple[float, float]:
    """Seconds and cost. Its start and certificate are timed; turning the links into its objects is not."""
    import gtsam

    a, b = np.array(graph.a, int), np.array(graph.b, int)
    links = Rotation.from_quat(graph.q, scalar_first=True).as_matrix()
    measurements, poses = [], gtsam.NonlinearFactorGraph()
    for i, j, link in zip(a.tolist(), b.tolist(), map(gtsam.Rot3, links), strict=True):
        measurements.append(gtsam.BinaryMeasurementRot3(i, j, link, gtsam.noiseModel.Unit.Create(3)))
        poses.add(
            gtsam.BetweenFactorPose3(i, j, gtsam.Pose3(link, np.zeros(3)), gtsam.noiseModel.Unit.Create(6))
        )
    poses.addPriorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Unit.Create(6))

    def run() -> Any:
        settings = gtsam.ShonanAveragingParameters3(gtsam.LevenbergMarquardtParams.CeresDefaults())
        shonan = gtsam.ShonanAveraging3(measurements, settings)
        start = (
            gtsam.InitializePose3.initializeOrientations(poses) if chordal else shonan.initializeRandomly()
        )
        return shonan.run(start, 3, 10)[0]  # it raises unless it has certified its result

    # Its time varies severalfold with the random start, and the luckiest of three counts.
    seconds, values = min((_timed(run, 0.1) for _ in range(3)), key=lambda result: result[0])
    r = np.array([values.atRot3(node).matrix() for node in range(max(a.max(), b.max()) + 1)])
    return seconds, float(np.sum((r[b] - r[a] @ links) ** 2))


def shonan_table(data: Path = DATA) -> str:
    """Unweighted, with the certificate on both sides. A second table has the graphs without Shonan."""
    rows, alone = [], []
    for name in PUBLIC_GRAPHS:
        graph = read_graph(data / "graphs" / f"{name}.g2o", weighted=False)
        seconds, solution = _timed(partial(solve_graph, graph.a, graph.b, graph.q))
        row = [name, len(graph.a), f"{seconds:.3f}", f"{solution.cost:.7g}", solution.certified]
        if name not in SHONAN_GRAPHS:
            alone.append(row)
            continue
        for chordal in (False, True):
            theirs, cost = _shonan(graph, chordal=chordal)
            row += [f"{theirs:.3f} ({theirs / seconds:.1f}×)", f"{cost:.7g}"]
        rows.append(row)
    shonan = ["Shonan, random start, s", "its cost", "Shonan, chordal start, s", "its cost"]
    ours = ["Graph", "Links", "Seconds", "Cost", "Certified"]
    return _table([*ours, *shonan], rows) + "\n\n" + _table(ours, alone)


def size_table() -> str:
    """From nothing, and from the solution of the same links before 0.1° of new noise."""
    rows = []
    for name, pairs, sigma_deg in (
        ("random, 6,000 nodes", expander(6000, 17000), 2),
        ("random, 6,000 nodes", expander(6000, 17000), 45),
        ("cube, 5,832 nodes", grid(18, 18, 18), 2),
        ("cube, 5,832 nodes", grid(18, 18, 18), 40),
        ("cube, 5,832 nodes", grid(18, 18, 18), 60),
        ("torus, 6,006 nodes", grid(77, 78, wrap=True), 15),
        ("torus, 6,006 nodes", grid(77, 78, wrap=True), 30),
    ):
        graph = measure(pairs, sigma_deg)
        earlier = solve_graph(graph.a, graph.b, graph.q)
        noise = Rotation.from_rotvec(np.random.default_rng(1).normal(0, 0.1 / 3**0.5, (len(pairs), 3)), True)
        q = (Rotation.from_quat(graph.q, scalar_first=True) * noise).as_quat(scalar_first=True)
        cold_s, cold = _timed(partial(solve_graph, graph.a, graph.b, q))
        warm_s, warm = _timed(partial(solve_graph, graph.a, graph.b, q, start=earlier.attitudes))
        times = [f"{cold_s:.2f} ({cold.iterations})", f"{warm_s:.2f} ({warm.iterations})"]
        rows.append([name, len(pairs), f"{sigma_deg}°", *times, cold.certified])
    return _table(["Graph", "Links", "Noise", "Cold, s (steps)", "Warm, s (steps)", "Certified"], rows)


def momentum_table() -> str:
    """What the steps with momentum are worth where heavy noise makes the cost rough."""
    rows = []
    for name, pairs in (
        ("cube, 5,832 nodes", grid(18, 18, 18)),
        ("random, 6,000 nodes", expander(6000, 17000)),
    ):
        graph = measure(pairs, 90)
        with_s, solution = _timed(partial(solve_graph, graph.a, graph.b, graph.q))
        with patch("starwatch.estimation.graph.optimum.coast", lambda _, q: q):
            without_s, plain = _timed(partial(solve_graph, graph.a, graph.b, graph.q))
        rows.append([name, f"{with_s:.2f}", f"{solution.cost:.0f}", f"{without_s:.2f}", f"{plain.cost:.0f}"])
    return _table(["Graph, 90° of noise", "Seconds", "Cost", "Without momentum, s", "its cost"], rows)


def robust_table(seeds: int = 10) -> str:
    """100 nodes and 30% of their pairs, with 1° of noise. The worst of the seeds."""
    rows = []
    for share in (0.2, 0.5):
        errors, found, accused = [], [], []
        for seed in range(seeds):
            graph = measure(some_pairs(100, 0.3, seed), 1.0, seed, wrong_share=share)
            solution = solve_graph(graph.a, graph.b, graph.q, robust=True)
            errors.append(graph.error_deg(solution))
            found.append(solution.is_outlier[graph.wrong].mean())
            accused.append(solution.is_outlier[~graph.wrong].mean())
        rows.append([f"{share:.0%}", f"{max(errors):.2f}°", f"{min(found):.1%}", f"{max(accused):.2%}"])
    return _table(["Wrong links", "RMS error", "Wrong ones named", "Good ones named"], rows)


def rigid_table(seeds: int = 10) -> str:
    """Three simulated units on one body, through the whole pipeline."""
    posed = partial(Rig, through(POSES[:3]), 12, rate_hz=100, field_difference=0.2, lever_m=0.06)
    rows = []
    for name, make in (
        ("three poses, exact accelerometers", posed),
        ("three poses, 20 mg offsets", partial(posed, offset_g=0.02, scale_error=0.01)),
        ("10 s by hand, 20 mg offsets, gyroscopes", real_log),
        ("10 s by hand, 20 mg offsets, no gyroscopes", partial(real_log, has_gyro=False)),
    ):
        errors, sigmas = [], []
        for seed in range(seeds):
            rig = make(seed=seed)
            pipeline = Pipeline(EstimatorConfig.model_validate({"rigid": [{"sensors": rig.ids}]}))
            *_, last = snapshots([rig.batch()], pipeline)
            errors += [rig.link_error_deg(link) for link in last.links]
            sigmas += [link["sigma_deg"] for link in last.links]
        angles = (np.sqrt(np.mean(np.square(errors))), max(errors), np.median(sigmas))
        rows.append([name, f"{len(errors)} of {3 * seeds}", *(f"{angle:.2f}°" for angle in angles)])
    return _table(["Motion and sensors", "Links learned", "RMS error", "Worst", "Median sigma_deg"], rows)


def board_table(data: Path = DATA) -> str:
    """Eight real chips on one board, against a fit of their angular rates."""
    board, rows = Board(data), []
    for name, batch in (("used", board.batch), ("left out", replace(board.batch, gyro=None))):
        ticks = run_as_one_body(batch)
        links = np.array([len(tick.links) for tick in ticks])
        dropped = -np.minimum(np.diff(links), 0).sum()
        remounted = sum((tick.sensor_flags & FLAG["rigid_remounted"]).any() for tick in ticks)
        worst_deg = board.worst_error_deg(ticks[-1].links)
        rows.append([name, f"{ticks[links.argmax()].t} s", dropped, remounted, f"{worst_deg:.2f}°"])
    header = [
        "Gyroscopes",
        f"All {links.max()} links by",
        "Links dropped",
        "Snapshots with `rigid_remounted`",
    ]
    return _table([*header, "Worst link at the end"], rows)


def tick_table() -> str:
    """What surveyed links add to a tick, on the first (cold) and on later ones (warm)."""
    rows = []
    for name, pairs in (
        ("9 in a chain", chain(9)),
        ("256 in a grid", grid(16, 16)),
        ("4,096 in a grid", grid(64, 64)),
    ):
        site, generator = Site(pairs), np.random.default_rng(0)
        errors_deg, times_ms = generator.normal(0, 2, site.size), []
        for _ in range(12 if site.size > 1000 else 200):
            site.tick(heading_deg=errors_deg + generator.normal(0, 0.003, site.size), references=[0])
            times_ms.append(1e3 * site.seconds)
        rows.append([name, len(pairs), f"{times_ms[0]:.1f}", f"{np.mean(times_ms[1:]):.1f}"])
    return _table(["Units", "Links", "Cold, ms", "Warm, ms"], rows)


def tables(data: Path = DATA) -> dict[str, str]:
    """Every table, by its title."""
    return {
        "Beside Shonan averaging": shonan_table(data),
        "Large graphs": size_table(),
        "Momentum": momentum_table(),
        "Wrong links": robust_table(),
        "Learned links": rigid_table(),
        "A real board": board_table(data),
        "Links in a tick": tick_table(),
    }


if __name__ == "__main__":
    print("\n\n".join(f"### {title}\n\n{table}" for title, table in tables().items()))
