"""False and missed ``turned`` events: over a simulated day, and in the long rests of the BROAD trials."""

import sys
from dataclasses import replace

import numpy as np
from scipy.io import loadmat

from bench.calibration import DATA
from bench.measuring import print_table
from starwatch import Batch, EstimatorConfig, Pipeline, snapshots
from starwatch.estimation import quaternion as quat
from starwatch.simulation import Magnet, Move, Scenario, Unit, random_units

SPELL_S = 600.0
LONG_REST_S = 10.0
SETTLING_S = 5.0
"""The event that reports the motion before a rest comes within this time of its start."""


def watching(turn_deg: float, rate_hz: float = 10.0) -> Pipeline:
    return Pipeline(
        EstimatorConfig.model_validate({"events": {"turn_deg": turn_deg}, "solver": {"rate_hz": rate_hz}})
    )


def troubled_spell(rig: list[Unit], number: int, gyro: bool) -> Batch:
    """Ten minutes in which each unit is bumped by up to 10° and back, and meets a magnet of 2 to 40 µT."""
    generator, events = np.random.default_rng(number), []
    for unit in rig:
        axis, direction = quat.normalize(generator.normal(size=(2, 3)))
        away = quat.multiply(quat.from_rotation_vector(axis * np.radians(generator.uniform(1, 10))), unit.q)
        bump_s = generator.uniform(20, 100)
        back_s = bump_s + generator.uniform(0.3, 1.5)
        field_ut = direction * np.exp(generator.uniform(np.log(2), np.log(40)))
        events += [
            Move(unit.id, bump_s, bump_s + 0.3, away),
            Move(unit.id, back_s, back_s + 0.3, unit.q),
            Magnet(unit.id, 300, generator.uniform(305, 400), field_ut, generator.uniform(0.3, 5)),
        ]
    batch = Scenario(rig, SPELL_S, rate_hz=25, seed=number, events=events, gyro=gyro).samples(0, SPELL_S)
    return replace(batch, t=batch.t + number * SPELL_S)


def at_rest(units: int, hours: float, rate_hz: float, gyro: bool) -> list[object]:
    rig, spells = random_units(units), round(3600 * hours / SPELL_S)
    batches = (troubled_spell(rig, number, gyro) for number in range(spells))
    events = sum(len(tick.events) for tick in snapshots(batches, watching(1.0, rate_hz), rate_hz=rate_hz))
    return [f"{units} for {hours:g} h", "yes" if gyro else "no", f"{rate_hz:g} Hz", units * spells, events]


def real_rests(path) -> list[object]:
    trial = loadmat(path, squeeze_me=True)
    accel, moving = trial["imu_acc"], trial["movement"].astype(bool)
    t = np.arange(len(accel)) / float(trial["sampling_rate"])
    batch = Batch(("imu",), np.zeros(len(t), np.intp), t, accel, trial["imu_mag"], trial["imu_gyr"])
    times_s = np.array([tick.t for tick in snapshots([batch], watching(2.0)) for _ in tick.events])
    edges = np.flatnonzero(np.diff(np.r_[False, ~moving, False])).reshape(-1, 2) - [0, 1]
    rests = [(start_s, end_s) for start_s, end_s in t[edges] if end_s - start_s >= LONG_REST_S]
    within = [s for start_s, end_s in rests for s in times_s if start_s + SETTLING_S < s < end_s]
    return [path.name[:2], len(rests), f"{np.diff(rests).sum():.0f}", len(within), len(times_s) - len(within)]


def main() -> None:
    if "rests" not in sys.argv:
        rows = (at_rest(*case) for case in ((48, 0.5, 10, False), (24, 0.5, 10, True), (1, 24, 1, False)))
        print_table(["Units", "Gyroscopes", "Solver", "Bumps, and as many magnets", "Events"], rows)
    trials = sorted((DATA / "broad" / "trials").glob("*.mat"))
    print_table(["Trial", "Long rests", "Seconds", "Events in them", "Other events"], map(real_rests, trials))


if __name__ == "__main__":
    main()
