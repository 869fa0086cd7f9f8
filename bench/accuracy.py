"""Errors against optical truth, beside VQF and ahrs; the error bars in simulation; and calibration."""

import numpy as np
from ahrs.filters import Madgwick
from vqf import VQF

from bench import calibration
from bench.measuring import print_table
from starwatch import Batch, Pipeline, open_recording, snapshots
from starwatch.estimation import quaternion as quat
from starwatch.estimation.states import DISTURBED, MOVING, STILL
from starwatch.simulation import Scenario, Unit, random_units
from starwatch.simulation.scenario import COUNT, FIELD_UT
from starwatch_drivers.samples import STANDARD_GRAVITY

SPANS = (
    ("rests", 30, 35, "at rest"),
    ("rests", 70, 75.8, "at rest, after motion"),
    ("magnet_nearby", 30, 37, "at rest; a magnet arrives at 34 s"),
)
NORTH_TO_ENU = quat.from_rotation_vector([0, 0, np.pi / 2])


class Trial:
    """One BROAD file, with everybody's attitudes at our ticks."""

    def __init__(self, name: str) -> None:
        folder = calibration.DATA / "broad"
        batch = Batch.join(list(open_recording([folder / f"{name}.csv"]).batches()))
        self.ours = list(snapshots([batch], Pipeline()))
        self.t = np.array([snapshot.t for snapshot in self.ours])
        self.state = np.array([snapshot.state[0] for snapshot in self.ours])
        rows = np.searchsorted(batch.t, self.t) - 1
        truth = np.genfromtxt(folder / f"{name}.truth.csv", delimiter=",", skip_header=1)
        self.truth = truth[np.minimum(np.searchsorted(truth[:, 0], batch.t[rows]), len(truth) - 1), 1:5]
        period_s = float(np.mean(np.diff(batch.t)))
        gyro, accel, mag = map(np.ascontiguousarray, (batch.gyro, batch.accel, batch.mag))
        blind = Batch(batch.ids, batch.sensor, batch.t, accel, mag)
        start = quat.multiply(quat.conjugate(NORTH_TO_ENU), self.ours[0].q[0])
        madgwick = Madgwick(frequency=1 / period_s, gain=0.041)
        filtered = [start]
        for sample in zip(gyro, accel, mag, strict=True):
            filtered.append(madgwick.updateMARG(filtered[-1], *sample))
        self.attitudes = {
            "starwatch": np.array([snapshot.q[0] for snapshot in self.ours]),
            "without its gyroscope": np.array([snapshot.q[0] for snapshot in snapshots([blind], Pipeline())]),
            "VQF": VQF(period_s).updateBatch(gyro, accel, mag)["quat9D"][rows],
            "ahrs Madgwick": quat.multiply(NORTH_TO_ENU, np.array(filtered[1:])[rows]),
        }

    def errors(self, start: float, end: float) -> list[str]:
        within = (self.t >= start) & (self.t <= end + 1e-6)
        angles = (quat.angle_deg(q[within], self.truth[within]) for q in self.attitudes.values())
        return [f"{np.sqrt(np.nanmean(angle**2)):.2f}° / {np.nanmax(angle):.2f}°" for angle in angles]

    def bounds(self) -> list[str]:
        errors = np.stack(quat.tilt_and_heading_error_deg(self.attitudes["starwatch"], self.truth), axis=1)
        bounds = np.array([(snapshot.tilt_deg[0], snapshot.heading_deg[0]) for snapshot in self.ours])
        inside, known = (errors <= bounds).all(axis=1), np.isfinite(errors[:, 0])
        covered = [
            f"{100 * inside[known & group].mean():.0f}%"
            for group in (self.state != MOVING, self.state == MOVING)
        ]
        tilt, heading = np.median(bounds[self.state == STILL], axis=0)
        alarms = self.t[self.state == DISTURBED]
        return [*covered, f"{tilt:.1f}°, {heading:.1f}°", f"{alarms[0]:.1f} s" if len(alarms) else "never"]


def noise_row(noise_counts: float, window_s: float) -> list[object]:
    scenario, pipeline = Scenario(random_units(1000), window_s, noise_counts=noise_counts), Pipeline()
    pipeline.feed(scenario.samples(0, window_s))
    snapshot = pipeline.tick(window_s)
    error, predicted = (
        np.sqrt(np.mean(deg**2))
        for deg in (quat.angle_deg(snapshot.q, scenario.truth(0)), snapshot.noise_deg)
    )
    vectors = np.array([(0, 0, STANDARD_GRAVITY), FIELD_UT]) / COUNT / np.sqrt(noise_counts**2 + 1 / 12)
    information = 200 * window_s * sum(v @ v * np.eye(3) - np.outer(v, v) for v in vectors)
    bound = np.degrees(np.sqrt(np.trace(np.linalg.inv(information))))
    return [
        f"{noise_counts:g} counts",
        f"{window_s:g} s",
        f"{error:.4f}°",
        f"{error / predicted:.2f}",
        f"{error / bound:.2f}",
    ]


def ruined_field() -> str:
    dips = np.radians([-70, -35, 0, 35, 70])
    fields = 47 * np.stack([0 * dips, np.cos(dips), -np.sin(dips)], axis=1)
    scenario = Scenario(
        [Unit(u.id, u.q, field) for u, field in zip(random_units(5), fields, strict=True)], 20
    )
    run = list(snapshots([scenario.samples(0, 20)], Pipeline()))
    tilt = max(quat.tilt_and_heading_error_deg(s.q, scenario.truth(0))[0].max() for s in run)
    still = sum(np.count_nonzero(snapshot.state == STILL) for snapshot in run)
    return (
        f"Five units with dips from −70° to 70°: tilt within {tilt:.2f}°, and {still} entries are `still`.\n"
    )


def main() -> None:
    trials = {name: Trial(name) for name in ("rests", "magnet_nearby", "magnet_attached")}
    rows = (
        [f"`{name}` {start}–{end} s, {what}", *trials[name].errors(start, end)]
        for name, start, end, what in SPANS
    )
    print_table(["RMS / largest error", *trials["rests"].attitudes], rows)
    header = [
        "File",
        "Truth within both bounds, at rest",
        "In motion",
        "Median bounds when `still`",
        "First `disturbed`",
    ]
    print_table(header, ([f"`{name}`", *trial.bounds()] for name, trial in trials.items()))
    header = ["Noise", "Window", "RMS error of 1,000 units", "Over `noise_deg`", "Over the Cramér-Rao bound"]
    print_table(header, (noise_row(*case) for case in ((2, 5), (2, 0.5), (10, 5))))
    print(ruined_field())


if __name__ == "__main__":
    main()
