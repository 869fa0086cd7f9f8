"""Eight real chips on one board, and a yardstick for their links that owes nothing to our own fit."""

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch import Batch, EstimatorConfig, Pipeline, snapshots

IDS = tuple("12345678")


class Board:
    """The log has twenty rests of about 24 s, and then 100 s of violent swinging."""

    def __init__(self, data):
        rows = np.loadtxt(data / "board" / "eight_chips.csv.gz", delimiter=",", skiprows=1)
        chip, accel, gyro = rows[:, 1].astype(np.intp) - 1, rows[:, 2:5], rows[:, 5:8]
        self.batch = Batch(IDS, chip, rows[:, 0], accel, np.full_like(accel, np.nan), gyro)
        rates = [gyro[chip == k] - gyro[chip == k].mean(axis=0) for k in range(len(IDS))]
        self.mounts = {name: Rotation.align_vectors(rates[0], rates[k])[0] for k, name in enumerate(IDS)}
        """Each chip's rates, fitted to the first one's over the whole log."""

    def with_short_rests(self, end_s):
        """The log up to then, without what is over two seconds from any turn."""
        first = self.batch.take(self.batch.sensor == 0)
        turning = np.linalg.norm(first.gyro - np.median(first.gyro, axis=0), axis=1) > 0.2
        step_s = np.diff(first.t).mean()
        kept = (np.convolve(turning, np.ones(round(4 / step_s)), "same") > 0) & (first.t < end_s)
        batch = self.batch.take(kept.repeat(len(IDS)))
        t = (np.arange(kept.sum()) * step_s).repeat(len(IDS))
        return Batch(IDS, batch.sensor, t, batch.accel, batch.mag, batch.gyro)

    def worst_error_deg(self, links):
        return max(
            np.degrees(
                (
                    _rotation(link["q"]).inv() * self.mounts[link["a"]].inv() * self.mounts[link["b"]]
                ).magnitude()
            )
            for link in links
        )


def run_as_one_body(batch):
    return list(snapshots([batch], Pipeline(EstimatorConfig.model_validate({"rigid": [{"sensors": IDS}]}))))


def _rotation(q):
    return Rotation.from_quat([q[part] for part in "xyzw"])
