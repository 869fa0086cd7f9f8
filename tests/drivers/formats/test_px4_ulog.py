import numpy as np

from tests.support.tables import ACCEL, COUNT, MAG, T, read, save
from tests.support.ulogs import stamps, ulog


def old_log():
    """The field is read at a quarter of the rate, and is not there in the first four rows."""
    rows = np.arange(COUNT)
    fields = {
        "timestamp": stamps(1 + T),
        "gyro_rad": (MAG[1] / 1000).astype("f4"),
        "accelerometer_m_s2": ACCEL[0].astype("f4"),
        "magnetometer_timestamp_relative": np.where(rows < 4, 2**31 - 1, rows % 4 * -10_000).astype("i4"),
        "magnetometer_ga": (MAG[0, rows // 4 * 4] / 100).astype("f4"),
    }
    return ulog({"sensor_combined": fields})


def test_an_old_log_gives_each_field_once_at_its_own_time(tmp_path, caplog):
    batch = read(save(tmp_path, old_log(), "flight.ulg"))
    has_field = ~np.isnan(batch.mag[:, 0])
    np.testing.assert_allclose(batch.t[has_field], 1 + T[4::4])
    np.testing.assert_allclose(batch.mag[has_field], MAG[0, 4::4], rtol=1e-6)
    np.testing.assert_allclose(batch.accel[~has_field], ACCEL[0], rtol=1e-6)
    np.testing.assert_allclose(batch.gyro[~has_field], MAG[1] / 1000, rtol=1e-6)
    assert not caplog.messages


def test_a_cut_log_is_read_up_to_the_cut(tmp_path, caplog):
    batch = read(save(tmp_path, old_log()[:-100], "flight.ulg"))
    assert np.isfinite(batch.accel[:, 0]).sum() == COUNT - 2
    assert "cut short" in caplog.text


def test_damage_is_announced_and_never_printed(tmp_path, caplog, capsys):
    content = old_log()
    batch = read(save(tmp_path, content[:9000] + b"\xff" * 300 + content[9000:], "flight.ulg"))
    assert 1 <= batch.t.min() < batch.t.max() < 4
    assert "damaged" in caplog.text
    assert not capsys.readouterr().out
