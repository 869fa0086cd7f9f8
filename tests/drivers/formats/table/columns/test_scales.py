import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch_drivers.errors import InputError
from tests.support.tables import ACCEL, COUNT, MAG, G, T, assert_true_values, cells, one, read, save

HEADER = "t,ax,ay,az,mx,my,mz"


def accel_counts(a):
    return (a / G * 1024).round() + 2048


def mag_counts(m):
    return (m * 20).round() + 2048


@pytest.mark.parametrize(
    "header", [HEADER, "t,ax (g),ay (g),az (g),mx,my,mz", "t,ax_mg,ay_mg,az_mg,mx,my,mz"]
)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"accel_unit": 1024}])
def test_counts_around_2048_are_refused_with_the_option(tmp_path, header, sign, options):
    table = one(header, lambda k, a, m: cells([T[k], *accel_counts(sign * np.abs(a)), *mag_counts(m)]))
    with pytest.raises(InputError, match=r"line 1.*raw counts around 2048.*--zero 2048 --accel-unit 1024"):
        read(save(tmp_path, table), options)


@pytest.mark.parametrize("options", [{"zero": 2048}, {"zero": 2048, "accel_unit": 1024}])
def test_counts_with_their_zero(tmp_path, options):
    table = one(HEADER, lambda k, a, m: cells([T[k], *accel_counts(a), *mag_counts(m)]))
    table += "3.00,4095,2048,2048,2048,0,2048\n"
    batch = read(save(tmp_path, table), options | {"mag_unit": 20})
    np.testing.assert_allclose(batch.accel[:-1], ACCEL[0], atol=G / 2048)
    np.testing.assert_allclose(batch.mag[:-1], MAG[0], atol=0.0251)
    assert np.isinf(batch.accel[-1]).all()
    assert np.isinf(batch.mag[-1]).all()


def test_counts_in_the_field_alone(tmp_path):
    path = save(tmp_path, one(HEADER, lambda k, a, m: cells([T[k], *a, *mag_counts(m)])))
    with pytest.raises(InputError, match="--mag-zero 2048"):
        read(path)
    np.testing.assert_allclose(read(path, {"mag_zero": 2048}).mag / 20, MAG[0], atol=0.0251)


@pytest.mark.parametrize("per_g", [1000, 256, 16384])
def test_signed_counts_are_read_with_a_warning(tmp_path, caplog, per_g):
    batch = read(save(tmp_path, one(HEADER, lambda k, a, m: cells([T[k], *a / G * per_g, *m]))))
    assert_true_values(batch, ["trial"])
    assert f"taken for {per_g} counts per g" in caplog.text


def test_a_unit_that_the_values_contradict(tmp_path, caplog):
    table = one("t,ax (g),ay (g),az (g),mx,my,mz", lambda k, a, m: cells([T[k], *a, *m]))
    assert_true_values(read(save(tmp_path, table)), ["trial"])
    assert "is marked g, but its values are in m/s²" in caplog.text


@pytest.mark.parametrize("scale", [1e-9, 0.01, 20, 50.01, 1000, 1e9])
def test_no_scale_of_the_field_is_refused(tmp_path, scale):
    field = np.array([30, 28, 32]) * scale
    batch = read(save(tmp_path, one(HEADER, lambda k, a, m: cells([T[k], *a, *field]))))
    np.testing.assert_allclose(batch.mag[0], field)


def test_a_dead_sensor_does_not_spoil_the_file(tmp_path):
    rows = [f"{t},{name},0,0,{z},1,2,3" for t in T for name, z in [("dead", 0), ("gone", "nan"), ("ok", 1)]]
    batch = read(save(tmp_path, ["t,sensor,ax,ay,az,mx,my,mz", *rows]))
    assert (batch.accel[batch.sensor == 2] == [0, 0, G]).all()


def fields_table(tmp_path, fields, unit=""):
    header = "t,ax,ay,az," + ",".join(f"m{axis}{unit}" for axis in "xyz")
    return save(tmp_path, one(header, lambda k, a, m: cells([T[k], *a, *fields[k]])))


def test_a_field_that_only_happens_to_lie_near_2048_is_read(tmp_path, caplog):
    turns = Rotation.from_rotvec(np.outer(np.linspace(-0.25, 0.25, COUNT), [1, -1, 0]))
    fields = turns.apply([1500, 1500, 2500]).round()
    np.testing.assert_array_equal(read(fields_table(tmp_path, fields)).mag, fields)
    assert not caplog.messages
    still = np.tile([2000, 2100, 1900], (COUNT, 1))
    np.testing.assert_allclose(read(fields_table(tmp_path, still, " (nT)")).mag, still / 1000)
    assert "--mag-zero 2048" in caplog.text


def test_counts_that_fill_their_range_show_their_zero_by_turning(tmp_path):
    fields = 2048 + Rotation.random(COUNT, rng=0).apply([0, 0, 1900])
    with pytest.raises(InputError, match="--mag-zero 2048"):
        read(fields_table(tmp_path, fields, " (uT)"))
