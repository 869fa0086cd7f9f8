"""How good calibrations are: on public recordings, and on simulated units through ``starwatch replay``."""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.programs import output_of
from tests.support.sweeps import Unit, random_poses, tour, write_csv

DATA = Path(os.environ.get("STARWATCH_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
OPTICAL_HARD_IRON_UT = (-1.62, 0.44, 13.44)
"""Of magnet_attached.csv from 52 to 90 s, regressed on the optical truth."""
PUBLISHED_GRAVITY = 9.81
"""The value with which imucal's fit was made."""


def _fit(path: Path, *options: object) -> dict[str, np.ndarray]:
    entry = json.loads(output_of("calibrate", path, *options, "--format", "json"))[path.stem]
    return {key: np.array(entry[key]) for key in ("offset", "matrix", "strength")}


def compass_spread(data: Path) -> tuple[float, float]:
    """The field strength's standard deviation over its mean, before and after, with no sample left out."""
    path = data / "calibration" / "hmc5883l_compass.csv"
    raw, fit = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], _fit(path, "--kind", "mag")
    before, after = (np.linalg.norm(v, axis=1) for v in (raw, (raw - fit["offset"]) @ fit["matrix"].T))
    return before.std() / before.mean(), after.std() / after.mean()


def hard_iron_miss_ut(data: Path) -> float:
    fit = _fit(data / "broad" / "magnet_attached.csv", "--kind", "mag", "--start", 52, "--end", 90)
    return float(np.linalg.norm(fit["offset"] - OPTICAL_HARD_IRON_UT))


def six_faces_miss(data: Path) -> tuple[float, float]:
    """The worst axis's offset in g and its scale as a fraction, against the published fit."""
    published = json.loads((data / "calibration" / "six_faces.published.json").read_text())
    fit = _fit(data / "calibration" / "six_faces.csv", "--kind", "accel")
    per_g = np.diag(published["K_a"]) * PUBLISHED_GRAVITY
    scales = fit["strength"] / fit["matrix"].diagonal()
    return np.abs((fit["offset"] - published["b_a"]) / per_g).max(), np.abs(scales / per_g - 1).max()


def simulated_errors_deg(
    folder: Path, *, units: int, poses: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors before and after, and the heading bounds after, in poses that the calibration did not see."""
    imperfect = {str(seed): Unit.typical(seed) for seed in range(units)}
    sweeps = {
        name: unit.read(tour(random_poses(24, int(name)), rest_s=2)) for name, unit in imperfect.items()
    }
    output_of("calibrate", write_csv(folder / "sweep.csv", sweeps), "--output", folder / "calibration.json")
    truth = {name: random_poses(poses, 1000 + int(name)) for name in imperfect}
    trials = {name: unit.read(tour(truth[name], rest_s=6)) for name, unit in imperfect.items()}
    trial = write_csv(folder / "trial.csv", trials)

    def replayed(*options: object) -> np.ndarray:
        lines = output_of("replay", trial, "--format", "jsonl", *options).splitlines()
        snapshots = {round(10 * snapshot["t"]): snapshot["sensors"] for snapshot in map(json.loads, lines)}
        rows = []
        for pose in range(poses):
            for name, sensor in snapshots[70 * pose + 59].items():
                miss = Rotation.from_quat([sensor["q"][part] for part in "xyzw"]) * truth[name][pose].inv()
                rows.append((np.degrees(miss.magnitude()), sensor["accuracy_deg"]["heading"]))
        return np.transpose(rows)

    after, bounds = replayed("--calibration", folder / "calibration.json")
    return replayed()[0], after, bounds


def table(data: Path = DATA) -> str:
    """The figures as Markdown. Without the public recordings, only the simulated ones."""
    rows = []
    if data.is_dir():
        (before, after), (offset_g, scale) = compass_spread(data), six_faces_miss(data)
        rows += [
            (
                "Compass sweep: spread of the field strength",
                f"{before:.1%} before, {after:.2%} after",
            ),
            (
                "BROAD, magnet attached: hard iron against optical",
                f"{hard_iron_miss_ut(data):.2f} µT",
            ),
            ("Six faces: worst offset against the published fit", f"{1000 * offset_g:.1f} mg"),
            ("Six faces: worst scale against the published fit", f"{scale:.2%}"),
        ]
    with tempfile.TemporaryDirectory() as folder:
        raw, corrected, bounds = simulated_errors_deg(Path(folder), units=8, poses=6)
    rows += [
        (
            "8 simulated units in 6 new poses, before: median, worst",
            f"{np.median(raw):.0f}°, {raw.max():.0f}°",
        ),
        ("The same after: median, worst", f"{np.median(corrected):.3f}°, {corrected.max():.3f}°"),
        ("The same after: median heading bound", f"{np.median(bounds):.2f}°"),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [("Calibration", "Result"), ("---",) * 2, *rows])


if __name__ == "__main__":
    print(table())
