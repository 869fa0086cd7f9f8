import numpy as np
import pytest

from starwatch.estimation.calibration import readings
from starwatch.estimation.calibration.magnetometer import fit_magnetometer
from starwatch_drivers.samples import Batch
from tests.support.sweeps import Unit, tumble


def batch(t, values, ids=("a",)):
    return Batch(ids, np.arange(len(t)) % len(ids), np.asarray(t, float), values, values)


def test_unusable_vectors_and_other_sensors_are_left_out():
    values = np.array([[1, 2, 3], [np.nan] * 3, [1, np.inf, 0], [0, 0, 1e-200], [1e300, 1, 1], [4, 5, 6]])
    gathered = readings.ReadingCollector(["b"])
    gathered.add(batch(np.arange(12), values.repeat(2, axis=0), ("a", "b")))
    gathered.add(Batch.empty())
    assert (gathered.ids, list(gathered.seen)) == (["b"], ["a", "b"])
    assert gathered.of_unit("b").mag.t.tolist() == [1, 11]


def test_a_short_sweep_outlives_a_long_rest_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(readings, "MOST_PER_SERIES", 8000)
    unit = Unit.typical(0)
    sweep = unit.read(tumble(15)).mag.values
    values = np.vstack([sweep, sweep[-1] + unit.random.normal(0, 0.1, (150_000, 3))])
    gathered = readings.ReadingCollector()
    for rows in np.array_split(np.arange(len(values)), 300):
        gathered.add(batch(rows / 200, values[rows]))
    series = gathered.of_unit("a").mag
    assert len(series) <= 8000
    assert (series.t < 15).sum() > 2000
    assert fit_magnetometer(series).affine.offset == pytest.approx(unit.hard_iron, abs=0.05)
