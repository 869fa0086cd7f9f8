"""Files of lines that were saved from a serial monitor."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch_drivers.errors import InputError
from tests.support.boards import CASES, OTHERS, WITHOUT_A_FIELD, G, error_deg, printed
from tests.support.live_cases import CASE_FOLDER, TILTED
from tests.support.tables import read, save

MONITOR = CASE_FOLDER / "serial_monitor.txt"


def test_a_monitors_file_asks_for_its_rate_and_is_then_read(caplog):
    with pytest.raises(InputError, match=r"no time\. Give the samples a second with --rate\.$"):
        read(MONITOR)
    batch = read(MONITOR, {"rate_hz": 10})
    assert (len(batch), batch.t[-1]) == (31, pytest.approx(3))
    assert batch.accel[0] == pytest.approx(np.array([2849, 5517, 15172]) * G / 16384)
    assert error_deg(batch, Rotation.from_euler("ZYX", [30, -10, 20], degrees=True)) < 1
    assert "16384 counts per g. If wrong, give --accel-unit" in caplog.text
    assert read(MONITOR, {"rate_hz": 10, "accel_unit": 16000}).accel[0, 0] == pytest.approx(2849 * G / 16000)


@pytest.mark.parametrize("layout", sorted({*CASES, *OTHERS} - {"json", "unknown_keys"}))
def test_what_scan_reads_from_a_board_is_read_from_its_file(layout, tmp_path):
    data = printed(layout, TILTED, np.random.default_rng(0), 20)
    batch = read(save(tmp_path, data, "board.txt"), {"rate_hz": 10})
    assert (len(batch), np.isnan(batch.mag).all()) == (20, layout in WITHOUT_A_FIELD)
    assert error_deg(batch, TILTED) < 1


@pytest.mark.parametrize("name", ["coloured_log_braces", "nan_line_as_heading", "raw_beside_calibrated"])
def test_lines_that_could_pass_for_a_table_are_not_taken_for_one(name):
    assert error_deg(read(CASE_FOLDER / f"{name}.txt", {"rate_hz": 10}), TILTED) < 1


def test_a_labelled_time_is_used_and_a_damaged_line_is_counted(tmp_path, caplog):
    lines = [f"millis={5000 + 40 * k} ax=0.{k % 3} ay=0.{k % 4} az=9.8{k % 5}" for k in range(20)]
    batch = read(save(tmp_path, [*lines[:4], lines[4][:-9], *lines[5:]]))
    assert (len(batch), np.ptp(batch.t)) == (19, pytest.approx(0.76))
    assert "skipped 1 row, the first at line 5" in caplog.text


def test_lines_that_cannot_be_used_are_refused_with_the_reason():
    with pytest.raises(InputError, match="z axis of its acceleration is stuck at -2048"):
        read(CASE_FOLDER / "stuck_z.txt", {"rate_hz": 2})
