"""A small recording with known values, to be written in many layouts and read back."""

import numpy as np

from starwatch_drivers.recordings import ReadOptions, open_recording
from starwatch_drivers.samples import Batch

G = 9.80665
COUNT, RATE_HZ = 300, 100
T = np.arange(COUNT) / RATE_HZ
PLAIN = "t,sensor,ax,ay,az,mx,my,mz"

_noise = np.random.default_rng(0).normal(size=(2, 2, COUNT, 3))
ACCEL = (np.array([[[3.0, -4.0, 8.4]], [[-9.0, 2.0, 3.3]]]) + 0.02 * _noise[0]).round(4)
MAG = (np.array([[[11.0, 22.0, -41.0]], [[35.0, -30.0, 12.0]]]) + 0.2 * _noise[1]).round(3)


def cells(values, separator=","):
    return separator.join(f"{value:.12g}" for value in values)


def xyz(*patterns, separator=","):
    """Three names for each pattern, with the axis for @ in lower case and for § in upper."""
    return separator.join(p.replace("@", a).replace("§", a.upper()) for p in patterns for a in "xyz")


def one(header, row, count=COUNT):
    """A table of the first sensor. ``row`` is given the row's number, its acceleration and its field."""
    return header + "\n" + "".join(f"{row(k, ACCEL[0, k], MAG[0, k])}\n" for k in range(count))


def wide(header, row):
    """A table of both sensors side by side. ``row`` is given (2, 3) accelerations and fields."""
    return header + "\n" + "".join(f"{row(k, ACCEL[:, k], MAG[:, k])}\n" for k in range(COUNT))


def plain_lines(ids=("a", "b")):
    """The plain form, with both sensors taking turns."""
    rows = (
        f"{T[k]:.2f},{name}," + ",".join(f"{value:.4f}" for value in [*ACCEL[at, k], *MAG[at, k]])
        for k in range(COUNT)
        for at, name in enumerate(ids)
    )
    return [PLAIN, *rows]


def save(folder, content, name="trial.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    text = "\n".join(content) + "\n" if isinstance(content, list) else content
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def read(paths, options=None):
    return Batch.join(list(open_recording(paths, ReadOptions(**options or {})).batches()))


def assert_true_values(batch, ids, start_s=0.0, rtol=1e-7):
    """The batch holds these sensors, and all their values in a batch's units."""
    assert sorted(batch.ids) == sorted(ids)
    assert (np.diff(batch.t) >= 0).all()
    for at, name in enumerate(ids):
        own = batch.take(batch.sensor == batch.ids.index(name))
        for vectors, truth in ((own.accel, ACCEL[at]), (own.mag, MAG[at])):
            present = ~np.isnan(vectors[:, 0])
            np.testing.assert_allclose(vectors[present], truth, rtol=rtol)
            np.testing.assert_allclose(own.t[present] - start_s, T, atol=2e-5)
