"""The self-checks on whole BROAD trials: as they are, and with faults put into them."""

import logging
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.broad import Trial, errors_deg
from bench.measuring import print_table
from starwatch import Batch, Pipeline, snapshots
from starwatch.estimation.states import FLAG, MOVING

TRIALS = Path(os.environ.get("STARWATCH_DATA", "../shared/data")) / "broad" / "trials"
UNDISTURBED = ("01", "03", "05", "07", "09", "21", "25")
FAULTS = ("frozen", "axes_disagree", "gyro_disagrees")
WARNINGS = (*FAULTS, "heading_unverified", "needs_calibration", "field_changed", "field_differs")
GYRO_FAULTS = {"degrees for radians": 57.2958, "all signs reversed": -1.0, "one sign reversed": [1, -1, 1]}


@dataclass(frozen=True)
class Outcome:
    t: np.ndarray
    state: np.ndarray
    flags: np.ndarray
    error: np.ndarray
    """(n, 3) whole, tilt and heading."""
    bound: np.ndarray
    moving: np.ndarray

    def has(self, *names: str) -> np.ndarray:
        return self.flags & sum(FLAG[name] for name in names) != 0

    @property
    def outside(self) -> np.ndarray:
        return (self.error[:, 1:] > self.bound).any(axis=1)

    @property
    def last_rest(self) -> np.ndarray:
        return (self.t > self.t[self.moving][-1]) & (self.state != MOVING) & np.isfinite(self.error[:, 0])

    def delay_s(self, shown: np.ndarray) -> str:
        """From the first motion."""
        return f"{self.t[shown][0] - self.t[self.moving][0]:.0f}" if shown.any() else "never"


def outcome(trial: Trial, batch: Batch) -> Outcome:
    run = list(snapshots([batch], Pipeline()))
    t = np.array([s.t for s in run])
    return Outcome(
        t=t,
        state=np.array([s.state[0] for s in run]),
        flags=np.array([s.sensor_flags[0] for s in run]),
        error=errors_deg(np.array([s.q[0] for s in run]), trial.truth_at(t)),
        bound=np.array([(s.tilt_deg[0], s.heading_deg[0]) for s in run]),
        moving=trial.moving[trial.nearest(t)],
    )


def as_hobby_board(trial: Trial) -> Batch:
    """With the magnetometer's axes scrambled, and 30 µT of hard iron in a random direction."""
    rng = np.random.default_rng(int(trial.name))
    axes = np.roll(np.eye(3), rng.integers(3), axis=0)[rng.choice([[1, 0, 2], [1, 2, 0]])]
    axes = axes * rng.choice([-1, 1], 3)
    if abs(np.trace(axes)) == 3:
        axes = axes[[1, 0, 2]]
    iron = rng.standard_normal(3)
    return replace(trial.batch, mag=trial.batch.mag @ axes.T + 30 * iron / np.linalg.norm(iron))


def hobby_boards(trials: Sequence[Trial]) -> None:
    rows, errors, unwarned = [], [], []
    for trial in trials:
        seen = outcome(trial, as_hobby_board(trial))
        rest = seen.last_rest
        errors.append(np.median(seen.error[rest, 0]))
        unwarned.append((seen.outside & ~seen.has(*WARNINGS)).mean())
        settled = (seen.has("self_calibrated") & ~seen.has(*WARNINGS))[rest].mean()
        figures = f"{errors[-1]:.1f}", f"{np.median(seen.bound[rest, 1]):.1f}", f"{unwarned[-1]:.1%}"
        rows.append((trial.name, seen.delay_s(seen.has("self_calibrated")), f"{settled:.0%}", *figures))
    rows.append(("median; mean", "", "", f"{np.median(errors):.1f}", "", f"{np.mean(unwarned):.1%}"))
    header = (
        "Corrected after (s)",
        "Last rest: corrected and verified",
        "Its error (°)",
        "Its heading bound (°)",
    )
    print_table(("Hobby board", *header, "Outside the bound with no warning"), rows)


def as_recorded(trials: Sequence[Trial]) -> None:
    rows = []
    for trial in trials:
        seen = outcome(trial, trial.batch)
        rest = seen.last_rest
        rows.append(
            (
                trial.name,
                seen.delay_s(~seen.has("heading_unverified") & (seen.t > seen.t[seen.moving][0])),
                f"{seen.has('self_calibrated').mean():.0%}",
                int(seen.has(*FAULTS).sum()),
                f"{np.median(seen.error[rest, 0]):.1f}",
                f"{np.median(seen.bound[rest, 1]):.1f}",
                f"{(seen.state != MOVING)[seen.moving].mean():.1%}",
            )
        )
    header = "Verified after (s)", "Self-calibrated", "Snapshots with a fault", "Last rest: error (°)"
    print_table(("As recorded", *header, "Its heading bound (°)", "Motion taken for rest"), rows)


def wrong_gyroscopes(trials: Sequence[Trial]) -> None:
    rows = []
    for title, factor in GYRO_FAULTS.items():
        delays = []
        for trial in trials:
            early = trial.batch.take(trial.batch.t < trial.batch.t[trial.moving][0] + 30)
            seen = outcome(trial, replace(early, gyro=early.gyro * factor))
            delays.append(seen.delay_s(seen.has("gyro_disagrees")))
        rows.append((title, *delays))
    print_table(("Wrong gyroscope: flagged after (s), of 30", *(trial.name for trial in trials)), rows)


def slow_unit(trial: Trial) -> None:
    rows = trial.batch.take(slice(5000))
    started = time.process_time()
    states = [s.state[0] for s in snapshots([replace(rows, t=10.0 * np.arange(5000), gyro=None)], Pipeline())]
    figures = len(states), f"{np.mean(np.equal(states, 0)):.1%}", f"{time.process_time() - started:.1f}"
    print_table(
        ("A resting unit's readings, one in 10 s", "Snapshots", "Still", "CPU (s)"), [("5,000", *figures)]
    )


def main() -> None:
    logging.disable(logging.WARNING)
    trials = [Trial.load(path) for path in sorted(TRIALS.glob("*.mat"))]
    if not trials:
        print(f"Skipped: there are no BROAD trials in {TRIALS}. Set STARWATCH_DATA.")
        return
    undisturbed = [trial for trial in trials if trial.name in UNDISTURBED]
    hobby_boards(undisturbed)
    as_recorded(trials)
    wrong_gyroscopes(undisturbed)
    slow_unit(trials[0])


if __name__ == "__main__":
    main()
