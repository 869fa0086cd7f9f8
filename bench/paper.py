"""The paper's figures: output error and criterion against input error, its two bounds, and its experiment.

With ``--plot FILE`` it also draws the curves.
"""

import argparse
from pathlib import Path

import numpy as np

from bench.measuring import print_table
from starwatch import EstimatorConfig, Pipeline, svdq
from starwatch.estimation import means
from starwatch.estimation import quaternion as quat
from starwatch.estimation.attitude import power
from starwatch.simulation import Scenario, paper_rig

SIZES = (9, 20)
TRIALS = 1000


def links_of(q: np.ndarray) -> np.ndarray:
    return quat.relative(q[:, None], q[None])


def relative_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The paper's e(X)."""
    return float(np.linalg.norm(quat.nearest_sign(estimate, truth) - truth) / np.linalg.norm(truth))


def trial(size: int, noise: float, rng: np.random.Generator) -> tuple[float, float, float, bool, bool]:
    """e(O), e(Q), the criterion, and whether the bounds of Weyl and of Davis and Kahan hold."""
    q = quat.normalize(rng.normal(size=(size, 4)))
    a, b = np.triu_indices(size, 1)
    links = links_of(q)
    links[a, b] = quat.normalize(links[a, b] + rng.normal(0, noise, (len(a), 4)))
    links[b, a] = quat.conjugate(links[a, b])
    error_in = relative_error(links, links_of(q))
    eigenvector, _ = power.leading_eigenvector(links)
    solved = quat.conjugate(quat.normalize(eigenvector))
    solved = quat.multiply(quat.multiply(q[0], quat.conjugate(solved[0])), solved)

    values = np.linalg.eigvalsh(power.complex_form(links))[::-2] / size
    weyl = 1 - error_in <= values[0] <= 1 + 1e-12 and np.abs(values[1:]).max() <= error_in
    cosine = np.linalg.norm(quat.multiply(q, eigenvector).sum(axis=0)) / np.sqrt(size)
    davis_kahan = np.sqrt(max(0.0, 1 - cosine**2)) <= error_in / (1 - 2 * error_in)
    return (
        error_in,
        relative_error(solved, q),
        relative_error(links_of(solved), links) ** 2,
        weyl,
        davis_kahan,
    )


def slope(trials: np.ndarray) -> float:
    return float(trials[:, 0] @ trials[:, 1] / (trials[:, 0] @ trials[:, 0]))


def experiment(seed: int) -> tuple[float, float, float, float]:
    """Nine units for 5 s with unit 1 the reference: the RMS error and ``noise_deg``, e(O) and e(Q)."""
    scenario = Scenario(paper_rig(), 5, seed=seed)
    truth = scenario.truth(0)
    pipeline = Pipeline(
        EstimatorConfig.model_validate(
            {"sensors": {"1": {"reference": dict(zip("wxyz", truth[0], strict=True))}}}
        )
    )
    pipeline.feed(scenario.samples(0, 5))
    snapshot = pipeline.tick(5)
    vectors = pipeline.means().table[:, means.VECTORS].reshape(-1, 2, 3)
    error_in = relative_error(svdq(vectors[:, None], vectors[None], [100, 1]), links_of(truth))
    error, noise = (
        np.sqrt(np.mean(deg[1:] ** 2)) for deg in (quat.angle_deg(snapshot.q, truth), snapshot.noise_deg)
    )
    return error, noise, error_in, relative_error(snapshot.q, truth)


def plot(results: dict[int, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), dpi=110, layout="constrained")
    errors, criteria = figure.subplots(1, 2)
    line = np.linspace(0, 10)
    for (size, trials), colour, marker in zip(results.items(), ("#0072b2", "#d55e00"), "o^", strict=True):
        points = {"s": 5, "color": colour, "marker": marker, "alpha": 0.5, "linewidths": 0}
        errors.scatter(100 * trials[:, 0], 100 * trials[:, 1], **points)
        errors.plot(
            line, slope(trials) * line, color=colour, label=f"{size} units: slope {slope(trials):.2f}"
        )
        criteria.scatter(100 * trials[:, 0], 100 * trials[:, 2], label=f"{size} units", **points)
    criteria.plot(line, line**2 / 100, "k--", linewidth=0.8, label="e(O)²")
    for axes, label in ((errors, "output error e(Q), %"), (criteria, "criterion C1 / N², %")):
        axes.set(xlabel="input error e(O), %", ylabel=label, xlim=(0, 10), ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, markerscale=3)
    figure.savefig(path, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE")
    picture = parser.parse_args().plot
    rng = np.random.default_rng(0)
    results = {
        n: np.array([trial(n, noise, rng) for noise in np.linspace(1e-3, 0.06, TRIALS)]) for n in SIZES
    }
    rows = [
        [
            n,
            f"{slope(t):.2f}",
            f"{np.sqrt(2 / n):.2f}",
            f"{np.mean(t[:, 2] / t[:, 0] ** 2):.2f}",
            *(f"{t[:, k].sum():.0f} of {TRIALS}" for k in (3, 4)),
        ]
        for n, t in results.items()
    ]
    print_table(
        ["Units", "Slope of e(Q) on e(O)", "√(2/N)", "Criterion / e(O)²", "Weyl holds", "Davis-Kahan holds"],
        rows,
    )
    error, noise, error_in, error_out = np.sqrt(
        np.mean(np.square([experiment(seed) for seed in range(100)]), axis=0)
    )
    row = [
        f"{error:.4f}°",
        f"{noise:.4f}°",
        f"{error_in:.1e}",
        f"{error_out:.1e}",
        f"{error_out / error_in:.2f}",
    ]
    print_table(
        ["RMS error, 100 runs of the experiment", "`noise_deg`", "e(O)", "e(Q)", "e(Q) / e(O)"], [row]
    )
    if picture:
        plot(results, picture)
    if not all(trials[:, 3:].all() for trials in results.values()):
        raise SystemExit("a bound does not hold")


if __name__ == "__main__":
    main()
