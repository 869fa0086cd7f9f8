"""Tracking in motion against truth, beside VQF on the same samples: a row for each group of recordings."""

import argparse
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp
from vqf import VQF, offlineVQF

from bench.broad import Trial, errors_deg
from bench.calibration import DATA
from bench.carried import CarriedTrial
from bench.measuring import print_table
from bench.scoring import Published, Score
from starwatch import Batch, Pipeline, snapshots
from starwatch.estimation.states import STATE_NAMES, flag_names
from starwatch.replay.aligning.every_sample import every_sample
from starwatch.replay.offline import USUAL_RATE_HZ
from starwatch.replay.smoothing import smoothed

BROAD = "broad"
FEWEST_ATTITUDES_PER_S = 9.5
"""Of ten ticks. An estimator must not gain by keeping silent where it is hard."""
COLUMNS = (
    "Error",
    "VQF's",
    "Inside the bounds",
    "Median bounds",
    "Confidently wrong",
    "Warned",
    "`travelling`",
    "`field_uneven`",
    "`still`",
)


@dataclass(frozen=True)
class Contest:
    """A way to run starwatch, and the form of VQF that it is fair to compare it with."""

    smooth: bool = False
    every_sample: bool = False

    def ours(self, batch: Batch, in_microtesla: dict[str, bool]) -> Published:
        def new(kind: type[Pipeline]) -> Pipeline:
            pipeline = kind()
            pipeline.state_field_units(in_microtesla)
            return pipeline

        if self.smooth:
            pipeline = smoothed(lambda: [batch], new, rate_hz=USUAL_RATE_HZ, every_tick=False)
        else:
            pipeline = new(Pipeline)
        return (
            at_every_sample(batch, pipeline)
            if self.every_sample
            else Published.of(snapshots([batch], pipeline))
        )

    def vqf(
        self, gyro: np.ndarray, accel: np.ndarray, mag: np.ndarray | None, period_s: float
    ) -> dict[str, np.ndarray]:
        return (
            offlineVQF(gyro, accel, mag, period_s)
            if self.smooth
            else VQF(period_s).updateBatch(gyro, accel, mag)
        )


def at_every_sample(batch: Batch, pipeline: Pipeline) -> Published:
    parts = [
        part.take(np.isfinite(part.q[:, 0]))
        for part in every_sample([batch], pipeline, rate_hz=USUAL_RATE_HZ)
    ]
    t, q, tilt_deg, heading_deg, states, flags = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("t", "q", "tilt_deg", "heading_deg", "state", "flags")
    )
    words = [
        {STATE_NAMES[state], *flag_names(bits)} for state, bits in zip(states, flags.tolist(), strict=True)
    ]
    return Published(t, q, np.column_stack([tilt_deg, heading_deg]), words)


def published_by(contest: Contest, batch: Batch, in_microtesla: dict[str, bool]) -> Published:
    published = contest.ours(batch, in_microtesla)
    if len(published.t) < FEWEST_ATTITUDES_PER_S * batch.t[-1]:
        raise SystemExit(f"{batch.ids[0]} has only {len(published.t)} attitudes in {batch.t[-1]:.0f} s")
    return published


def vqf_at(t: np.ndarray, trial: CarriedTrial, contest: Contest) -> np.ndarray:
    """(n, 4) VQF's attitudes at these times. It needs evenly spaced samples, so they are interpolated."""
    batch = trial.batch
    period_s = float(np.median(np.diff(batch.t)))
    even = np.arange(0, batch.t[-1], period_s)
    gyro, accel, mag = (
        np.column_stack([np.interp(even, batch.t, axis) for axis in vectors.T])
        for vectors in (batch.gyro, batch.accel, batch.mag)
    )
    result = contest.vqf(gyro, accel, mag if trial.has_field else None, period_s)
    attitudes = Rotation.from_quat(result["quat9D" if trial.has_field else "quat6D"], scalar_first=True)
    # A rate stands for the period around its time, and VQF's attitude is that at the period's end.
    ends = even + period_s / 2
    return Slerp(ends, attitudes)(t.clip(ends[0], ends[-1])).as_quat(scalar_first=True)


def score_carried(path: Path, contest: Contest) -> Score:
    trial = CarriedTrial.load(path)
    ours = published_by(contest, trial.exported, {trial.name: True})
    return Score.of(ours, *(trial.errors_deg(ours.t, q) for q in (ours.q, vqf_at(ours.t, trial, contest))))


def score_broad(path: Path, contest: Contest) -> Score:
    """Where the data set says that the unit moves. Its truth shares the samples' clock."""
    trial = Trial.load(path)
    batch = trial.batch
    ours = published_by(contest, batch, {})
    errors, rows = errors_deg(ours.q, trial.truth_at(ours.t)), trial.nearest(ours.t)
    errors[~trial.moving[rows] | (ours.t >= batch.t[-1])] = np.nan
    peer = contest.vqf(batch.gyro, batch.accel, batch.mag, batch.t[1])["quat9D"]
    return Score.of(ours, errors, errors_deg(peer[rows], trial.truth[rows]))


def groups() -> dict[str, list[Path]]:
    """The trials of each group that is there."""
    found = {folder.name: sorted(folder.glob("*.npz")) for folder in sorted(DATA.glob("motion/*"))}
    found[BROAD] = sorted(DATA.glob("broad/trials/*.mat"))
    return {name: paths for name, paths in found.items() if paths}


def cells(score: Score) -> list[str]:
    def pair(values: np.ndarray, form: str) -> str:
        return " / ".join(map(form.format, values))

    return [
        pair(score.error_deg, "{:.2f}°"),
        pair(score.vqf_error_deg, "{:.2f}°"),
        pair(score.inside, "{:.0%}"),
        pair(score.bounds_deg, "{:.1f}°"),
        f"{score.confidently_wrong:.1%}",
        *(f"{share:.0%}" for share in (score.warned, score.travelling, score.field_uneven, score.still)),
    ]


def rows_of(group: str, paths: Sequence[Path], contest: Contest, *, each: bool) -> Iterator[list[str]]:
    # In a mixed group, a trial with no field has a heading bound of 180°, which would swamp a mean.
    score, pool_bounds = (score_broad, np.mean) if group == BROAD else (score_carried, np.median)
    scores = []
    for path in paths:
        scores.append(score(path, contest))
        if each:
            yield [f"{group}/{path.stem}", *cells(scores[-1])]
    yield [f"{group} ({len(paths)})", *cells(Score.pooled(scores, pool_bounds))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench tracking", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="by default, all")
    parser.add_argument("--each", action="store_true", help="also print a row for each trial")
    parser.add_argument("--smooth", action="store_true", help="smooth, beside VQF's offline form")
    parser.add_argument("--every-sample", action="store_true", help="score each sample, not each snapshot")
    options, found = parser.parse_intermixed_args(), groups()
    if not found:
        parser.error(f"there are no recordings in {DATA}. Set STARWATCH_DATA to their folder.")
    if unknown := set(options.groups) - set(found):
        parser.error(f"there is no group {min(unknown)!r} in {DATA}. Choose from {', '.join(found)}.")
    logging.disable(logging.WARNING)  # advice would break up the table, whose "Warned" counts its flags
    print("Errors are RMS, in total / in tilt. Bounds are those of tilt / heading.\n")
    chosen, contest = options.groups or found, Contest(options.smooth, options.every_sample)
    rows = (row for group in chosen for row in rows_of(group, found[group], contest, each=options.each))
    print_table(["Group (trials)", *COLUMNS], rows)


if __name__ == "__main__":
    main()
