"""Tracking in particular cases, beside VQF and imufusion: rests, spoilt rests, cheap units and worn ones."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import imufusion
import numpy as np
from scipy.ndimage import label
from scipy.spatial.transform import Rotation
from vqf import VQF

from bench.broad import Trial, errors_deg
from bench.calibration import DATA
from bench.measuring import print_table
from bench.scoring import rms
from starwatch import Batch, EstimatorConfig, Pipeline, open_recording, snapshots
from starwatch.estimation.states import MOVING
from starwatch_drivers.samples import STANDARD_GRAVITY
from tests.support.motion import Hand, Imu
from tests.support.programs import STARWATCH

UNTRACKED = EstimatorConfig.model_validate({"tracking": {"enabled": False}})
NORTH_TO_ENU = Rotation.from_euler("z", 90, degrees=True)


def vqf(batch: Batch, period_s: float) -> np.ndarray:
    return VQF(period_s).updateBatch(*map(np.ascontiguousarray, (batch.gyro, batch.accel, batch.mag)))[
        "quat9D"
    ]


def fusion(batch: Batch, period_s: float) -> np.ndarray:
    """With its bias estimator, and its rejection of accelerations and magnets at 10° for up to 5 s."""
    ahrs, bias = imufusion.Ahrs(), imufusion.Bias()
    bias.set_settings(imufusion.BiasSettings(sample_rate=1 / period_s))
    rejection = {"acceleration_rejection": 10, "magnetic_rejection": 10, "rejection_timeout": 5}
    ahrs.set_settings(imufusion.AhrsSettings(1 / period_s, imufusion.CONVENTION_NWU, gain=0.5, **rejection))
    samples = zip(np.degrees(batch.gyro), batch.accel / STANDARD_GRAVITY, batch.mag, strict=True)
    q = [ahrs.update(bias.update(gyro), *vectors).get_quaternion().copy() for gyro, *vectors in samples]
    return (NORTH_TO_ENU * Rotation.from_quat(q, scalar_first=True)).as_quat(scalar_first=True)


def ours(batch: Batch, config: EstimatorConfig | None = None) -> tuple[np.ndarray, ...]:
    """One unit's times, states, attitudes and (n, 2) bounds."""
    run = [s for s in snapshots([batch], Pipeline(config)) if s.t < batch.t[-1]]
    columns = ((s.t, s.state[0], s.q[0], (s.tilt_deg[0], s.heading_deg[0])) for s in run)
    return tuple(map(np.array, zip(*columns, strict=True)))


def trial_figures(trial: Trial) -> list[float]:
    t, state, q, _ = ours(trial.batch)
    errors, rows = errors_deg(q, trial.truth_at(t)), trial.nearest(t)
    moving = trial.moving[rows] & np.isfinite(errors[:, 0])
    resting = ~trial.moving[rows] & (state != MOVING)
    peers = [
        errors_deg(peer(trial.batch, trial.batch.t[1])[rows], trial.truth[rows]) for peer in (vqf, fusion)
    ]
    untracked = errors_deg(ours(trial.batch, UNTRACKED)[2], trial.truth_at(t))
    return [
        *(figure for each in (errors, *peers, untracked) for figure in rms(each[moving])[:2]),
        *(rms(each[resting])[0] for each in (errors, *peers, untracked)),
    ]


def whole_trials(trials: list[Trial]) -> None:
    figures = np.array([trial_figures(trial) for trial in trials])
    mean, names = figures.mean(axis=0), ["starwatch", "VQF", "imufusion", "starwatch, tracking off"]
    rows = [
        [what, *(f"{value:.2f}°" for value in values)]
        for what, values in (
            ("In motion", mean[0:8:2]),
            ("Its tilt alone", mean[1:8:2]),
            ("At rest", mean[8:12]),
        )
    ]
    print_table([f"Mean RMS error of {len(trials)} trials", *names], rows)


def spoilt_rests(trial: Trial) -> list[str]:
    """15 µT towards the east at every rest but the first."""
    later_rests = label(~trial.moving)[0] > 1
    filled = np.maximum.accumulate(np.isfinite(trial.truth[:, 0]) * np.arange(len(trial.truth)))
    truth = Rotation.from_quat(trial.truth[filled[later_rests]], scalar_first=True)
    batch = replace(trial.batch, mag=trial.batch.mag.copy())
    batch.mag[later_rests] += truth.inv().apply([15, 0, 0])
    cells = []
    for config in (None, UNTRACKED):
        t, _, q, _ = ours(batch, config)
        rows = trial.nearest(t)
        cells.append(errors_deg(q, trial.truth_at(t))[later_rests[rows], 2])
    cells[1:1] = [errors_deg(peer(batch, batch.t[1]), trial.truth)[later_rests, 2] for peer in (vqf, fusion)]
    return [trial.name, *(f"{rms(errors):.2f}° / {np.nanmax(errors):.1f}°" for errors in cells)]


def cheap_unit(vigour: float) -> list[str]:
    """Four units for two minutes each. The peers get each lost sample filled in."""
    errors, inside = [], []
    for seed in range(4):
        hand = Hand(((5, 999),), seed, vigour)
        batch = Imu(hand, 50, bias_deg_s=1, scale=0.02, skew_deg=1, loss=0.02).read("1", 120)
        t, _, q, bounds = ours(batch)
        mine = errors_deg(q, hand.attitude(t).as_quat(scalar_first=True))[t > 5]
        even = np.arange(batch.t[0], batch.t[-1], 0.02)
        vectors = (
            np.column_stack([np.interp(even, batch.t, axis) for axis in v.T])
            for v in (batch.accel, batch.mag, batch.gyro)
        )
        filled, truth = (
            Batch(batch.ids, batch.sensor, even, *vectors),
            hand.attitude(even).as_quat(scalar_first=True),
        )
        errors.append(
            [
                rms(mine)[0],
                *(rms(errors_deg(peer(filled, 0.02), truth)[even > 5])[0] for peer in (vqf, fusion)),
            ]
        )
        inside.append((mine[:, 1:] <= bounds[t > 5]).mean(axis=0))
    return [
        *(f"{error:.2f}°" for error in np.mean(errors, axis=0)),
        *(f"{100 * share:.0f}%" for share in np.mean(inside, axis=0)),
    ]


def xsens_rows(folder: Path) -> list[list[str]]:
    """The exported .sto against the vendor's own orientation, which is no independent truth."""
    paths, output = sorted((DATA / "xsens").glob("MT_*.txt")), folder / "xsens.sto"
    subprocess.run(
        [*STARWATCH, "replay", *paths, "--solver-rate", "100", "-o", output], check=True, capture_output=True
    )
    header, *lines = (line.split("\t") for line in output.read_text().split("endheader\n")[1].splitlines())
    whole = Batch.join(list(open_recording(paths).batches()))
    rows = []
    for column, name in enumerate(header[1:], start=1):
        sensor = next(sensor for sensor, known in enumerate(whole.ids) if known in name)
        batch = whole.take(whole.sensor == sensor)
        path = next(path for path in paths if whole.ids[sensor] in path.name)
        matrices = np.genfromtxt(path, delimiter="\t", skip_header=6)[:, -9:].reshape(-1, 3, 3).mT
        vendor = (NORTH_TO_ENU * Rotation.from_matrix(matrices)).as_quat(scalar_first=True)
        t = np.array([float(line[0]) for line in lines])
        q = np.array([line[column].split(",") for line in lines], np.float64)
        at = np.minimum(np.searchsorted(batch.t, t - 0.005), len(batch) - 1)
        others = (peer(batch, 0.01)[at] for peer in (vqf, fusion))
        figures = (rms(errors_deg(each, vendor[at])[t > 1]) for each in (q, *others))
        rows.append([whole.ids[sensor], *(f"{total:.2f}° / {tilt:.2f}°" for total, tilt, _ in figures)])
    return rows


def main() -> None:
    trials = [Trial.load(path) for path in sorted((DATA / "broad" / "trials").glob("*.mat"))]
    names = ["starwatch", "VQF", "imufusion"]
    whole_trials(trials)
    rows = (spoilt_rests(trial) for trial in trials if trial.name in ("05", "09"))
    print_table(["Heading at spoilt rests, RMS / largest", *names, "starwatch, tracking off"], rows)
    rows = ([what, *cheap_unit(vigour)] for what, vigour in (("Gentle", 0.3), ("Brisk", 1)))
    print_table(["A cheap unit", *names, "Within tilt bound", "Within heading bound"], rows)
    with tempfile.TemporaryDirectory() as folder:
        print_table(["From the vendor, RMS in all / in tilt", *names], xsens_rows(Path(folder)))


if __name__ == "__main__":
    main()
