import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from tests.support.tables import ACCEL, T, cells, one, read, save


def test_a_magnetometer_is_required_only_on_request(tmp_path, caplog):
    path = save(tmp_path, one("t,ax,ay,az", lambda k, a, m: cells([T[k], *a])))
    batch = read(path)
    assert batch.ids == ("trial",)
    np.testing.assert_array_equal(batch.accel, ACCEL[0])
    assert np.isnan(batch.mag).all()
    assert "--columns mx=NAME" in caplog.text
    with pytest.raises(InputError, match="no magnetometer columns"):
        open_recording(path, require=("accel", "mag"))


def test_a_board_of_chips_with_no_magnetometer(data, caplog):
    recording = open_recording(data / "board" / "eight_chips.csv.gz")
    assert len(recording.ids) == 8
    assert recording.file_units("1", "gyro") == (1, 0)
    assert "--gyro-unit" not in caplog.text


def test_an_axis_that_is_always_empty_is_announced(tmp_path, caplog):
    read(save(tmp_path, one("t,ax,ay,az,mx,my,mz", lambda k, a, m: cells([T[k], *a, *m[:2]]) + ",")))
    assert 'no magnetometer reading was found for "trial"' in caplog.text
