"""A simulated day of rest and motion. The errors of its last hours should be those of its first."""

from dataclasses import replace

import numpy as np

from bench.measuring import print_table
from starwatch import Batch, Pipeline, snapshots
from tests.support.motion import Hand, Imu, Result

HOURS, PERIOD_S = 24, 600
WARMING_RAD_S = np.radians(0.2)


class Routine(Hand):
    """Every ten minutes: a rest, three minutes of motion, the same again backwards, and a rest."""

    def attitude(self, t):
        return super().attitude(self._folded(t))

    def force(self, t):
        return super().force(self._folded(t))

    @staticmethod
    def _folded(t):
        return PERIOD_S / 2 - np.abs(np.asarray(t) % PERIOD_S - PERIOD_S / 2)


def day(imus: list[Imu]):
    """Ten minutes at a time. The bias follows the day's heat."""
    periods = [imu.read(str(number), PERIOD_S) for number, imu in enumerate(imus, start=1)]
    whole, rng = Batch.join(periods), np.random.default_rng(0)
    for start_s in range(0, HOURS * 3600, PERIOD_S):
        t = whole.t + start_s
        warming = WARMING_RAD_S * np.sin(2 * np.pi * t / 86400)[:, None]
        yield replace(whole, t=t, gyro=whole.gyro + warming + rng.normal(0, 1e-3, whole.gyro.shape))


def main() -> None:
    hand = Routine(((110, 290),), vigour=0.7)
    imus = {"Good": Imu(hand, 50), "Cheap": Imu(hand, 50, bias_deg_s=1, scale=0.02, skew_deg=1, loss=0.02)}
    run = list(snapshots(day(list(imus.values())), Pipeline(), rate_hz=1))[:-1]
    if not np.isfinite([snapshot.q for snapshot in run[1:]]).all():
        raise SystemExit("an attitude is not finite")
    rows = []
    for number, name in enumerate(imus, start=1):
        result = Result(run, hand, str(number))
        spans = [(3600 * hour, 3600 * (hour + 6)) for hour in range(0, HOURS, 6)]
        rows.append(
            [name, *(f"{result.rms(*span):.2f}°" for span in spans), f"{100 * result.covered():.1f}%"]
        )
    print_table(["RMS error", "Hours 0–6", "6–12", "12–18", "18–24", "Within bounds"], rows)


if __name__ == "__main__":
    main()
