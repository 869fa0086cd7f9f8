"""Aligned samples, against what the rig's units really underwent."""

import re
import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Aligned, Batch, EstimatorConfig, Pipeline, align
from starwatch.estimation.states import MOVING, STILL
from tests.conftest import ROOT
from tests.support.programs import output_of
from tests.support.rig import FIELD, GRAVITY, POSE, Unit, ramp, record, rotation, table, turn


def aligned(batch, **config):
    return Aligned.join(align([batch], Pipeline(EstimatorConfig.model_validate(config))))


def error_deg(samples, truth):
    return np.degrees((rotation(samples.q) * truth.inv()).magnitude())


def test_every_sample_comes_once_and_in_order_however_the_input_is_cut():
    late, gappy = Unit(sends=lambda t: t > 27), Unit(sends=lambda t: (t < 3) | (t > 33))
    batch = record([gappy, late, Unit(sends=lambda t: (t < 8) | (t > 22))], 45, rate=25)
    parts = list(align(batch.take(slice(k, k + 37)) for k in range(0, len(batch), 37)))
    cut, whole = Aligned.join(parts), aligned(batch)
    assert len(parts) > 2
    assert cut.t.tolist() == batch.t.tolist()
    assert [cut.ids[k] for k in cut.sensor] == [batch.ids[k] for k in batch.sensor]
    assert np.array_equal(cut.accel, whole.accel)
    assert np.abs(cut.accel).max() < 0.1


def test_it_streams():
    batch, fed = record([Unit()], 60, rate=25), []

    def batches():
        for second in range(60):
            fed.append(second)
            yield batch.take(slice(25 * second, 25 * second + 25))

    next(align(batches()))
    assert len(fed) < 25


@pytest.mark.parametrize(("start_s", "gyro"), [(0, False), (3, False), (3, True)])
def test_a_wave_keeps_its_direction_at_nine_units_in_random_poses(start_s, gyro):
    direction = np.array([0.6, -0.48, 0.64])

    def shaken(delay_s):
        return lambda t: (
            GRAVITY + np.outer(np.sin(2 * np.pi * 2.3 * (t - delay_s)) * (t > start_s), 0.98 * direction)
        )

    units = [
        Unit(pose, force=shaken(0.05 * k), gyro=gyro) for k, pose in enumerate(Rotation.random(9, start_s))
    ]
    samples = aligned(record(units, 13, rate=100))
    for name in samples.ids:
        accel = samples.of(name).accel
        line = np.linalg.svd(accel, full_matrices=False).Vh[0]
        assert np.degrees(np.arccos(abs(line @ direction))) < 0.5
        assert np.linalg.norm(accel.mean(axis=0)) < 0.02


def test_the_manuals_example_finds_the_polarisation(tmp_path, monkeypatch, capsys):
    manual = (ROOT / "docs/aligning.md").read_text()
    simulate = manual.split("```sh\nstarwatch ")[1].split("#")[0].split()
    monkeypatch.chdir(tmp_path)
    output_of(*simulate)
    (tmp_path / "example.py").write_text(manual.split("```python")[1].split("```")[0])
    runpy.run_path("example.py")
    found = np.array(re.findall(r"bearing (\S+), elevation (\S+)", capsys.readouterr().out), float)
    assert found == pytest.approx(np.tile([60, 20], (9, 1)), abs=0.3)
    assert (tmp_path / "polarisation.png").read_bytes().startswith(b"\x89PNG")


def test_a_rest_has_its_attitude_from_its_first_sample_on():
    samples = aligned(record([Unit(lambda t: turn("x", 40 * ramp(t, 6, 7)) * POSE)], 14))
    first, second = samples.take(samples.t < 5.8), samples.take(samples.t > 7.3)
    assert error_deg(first, POSE).max() < 0.03
    assert error_deg(second, turn("x", 40) * POSE).max() < 0.03
    assert set(first.state) | set(second.state) == {STILL}
    assert set(samples.state[abs(samples.t - 6.5) < 0.3]) == {MOVING}
    assert first.mag.mean(axis=0) == pytest.approx(FIELD, abs=0.02)
    assert np.isnan(samples.gyro).all()


def test_gravity_is_removed_in_a_tilted_frame_despite_a_zero_and_a_scale_error():
    frame = turn("y", 70)
    config = EstimatorConfig.model_validate({"sensors": {"1": {"reference": table(frame * POSE)}}})
    pipeline = Pipeline(config)
    pipeline.restore_state({"zeros": {"2": [0, 1, 0, 0]}, "links": {}})
    batch = record([Unit(), Unit(turn("x", 120), force=1.03 * GRAVITY)], 3)
    second = Aligned.join(align([batch], pipeline)).of("2")
    assert np.abs(second.accel.mean(axis=0)).max() < 0.005
    assert second.mag.mean(axis=0) == pytest.approx(frame.apply(FIELD), abs=0.05)


def test_axis_maps_are_applied():
    batch = record([Unit()], 2)
    swapped = Batch(batch.ids, batch.sensor, batch.t, batch.accel, batch.mag[:, [1, 0, 2]] * [1, 1, -1])
    assert np.array_equal(aligned(swapped, sensors={"1": {"mag_axes": "y,x,-z"}}).mag, aligned(batch).mag)


def test_a_clipped_vector_and_a_missing_frame_give_nan_and_lose_no_row():
    batch = record([Unit()], 2)
    batch.accel[100, 0] = np.inf
    samples = aligned(batch)
    assert np.flatnonzero(np.isnan(samples.accel).any(axis=1)).tolist() == [100]
    assert np.isfinite(samples.mag).all()
    frameless = aligned(batch, sensors={"absent": {"reference": table(POSE)}})
    assert len(frameless) == len(batch)
    assert np.isnan(frameless.accel).all()


def test_nothing_gives_nothing():
    assert list(align([])) == []


@pytest.mark.parametrize("rate_hz", [10, 25])
def test_a_tracked_unit_has_the_attitude_of_each_samples_own_time(rate_hz):
    def attitude(t):
        swings = np.sin(2 * np.pi * np.multiply.outer(t, [1.3, 0.9, 2.1])) * [0.7, 0.9, 0.3]
        return Rotation.from_rotvec(swings * ramp(t, 4, 5)[..., None] ** 2) * POSE

    pipeline = Pipeline(EstimatorConfig.model_validate({"solver": {"rate_hz": rate_hz}}))
    samples = Aligned.join(align([record([Unit(attitude, gyro=True)], 12)], pipeline, rate_hz=rate_hz))
    swinging = samples.take(samples.t > 5)
    assert error_deg(swinging, attitude(swinging.t)).max() < 0.5
    assert np.abs(swinging.accel).max() < 0.15
    true_rate = (attitude(swinging.t + 1e-4) * attitude(swinging.t).inv()).as_rotvec() / 1e-4
    assert np.abs(swinging.gyro - true_rate).max() < 0.1


def test_a_slow_solver_gives_no_sample_in_motion_the_attitude_of_the_next_rest():
    def attitude(t):
        return turn("x", 40 * ramp(t, 5.5, 6.3)) * POSE

    samples = Aligned.join(align([record([Unit(attitude)], 9, rate=50)], rate_hz=1))
    still = samples.take(samples.state == STILL)
    assert (error_deg(still, attitude(still.t)) < still.tilt_deg).all()


def test_a_vector_of_zeros_is_no_reading():
    batch = record([Unit(gyro=True)], 2)
    batch.accel[100] = batch.mag[101] = batch.gyro[102] = 0
    samples = aligned(batch)
    missing = [np.flatnonzero(np.isnan(v[:, 0])).tolist() for v in (samples.accel, samples.mag, samples.gyro)]
    assert missing == [[100], [101], []]
