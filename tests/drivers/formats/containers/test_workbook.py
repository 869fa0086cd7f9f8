from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.containers import workbook as reader
from tests.support.tables import ACCEL, COUNT, MAG, T, assert_true_values, cells, one, plain_lines, read, save
from tests.support.workbooks import SUFFIXES, as_cells, workbook

HEADER = "t,ax,ay,az,mx,my,mz"
TEXT = one(HEADER, lambda k, a, m: cells([T[k], *a, *m]))
ACCELEROMETER = as_cells(one("Time (s),X (m/s^2),Y (m/s^2),Z (m/s^2)", lambda k, a, m: cells([T[k], *a])))
MAGNETOMETER = as_cells(one("Time (s),X (µT),Y (µT),Z (µT)", lambda k, a, m: cells([T[k], *m])))
START = datetime(2024, 3, 30, 23, 59, 59)


def with_times(stamp):
    return [HEADER.split(","), *([stamp(k), *ACCEL[0, k], *MAG[0, k]] for k in range(COUNT))]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "sheets",
    [
        {"Tabelle1": as_cells(TEXT), "Notes": [["by the window"]]},
        {
            "Accelerometer": ACCELEROMETER,
            "Magnetometer": MAGNETOMETER,
            "Metadata Time": [["event"], ["START"]],
        },
    ],
    ids=["one table", "a sheet for each quantity"],
)
def test_each_kind_of_workbook(tmp_path, caplog, suffix, sheets):
    assert_true_values(read(workbook(tmp_path / f"walk{suffix}", sheets)), ["walk"])
    assert not caplog.messages


FORMS = {
    "below a title": [["Trial 3"], [], *([None, None, *row] for row in as_cells(TEXT))],
    "numbers as text": [line.replace(",", ";").replace(".", ",").split(";") for line in TEXT.splitlines()],
    "whole lines in one cell": [[line] for line in TEXT.splitlines()],
    "durations": with_times(lambda k: timedelta(seconds=T[k])),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_ways_that_people_fill_a_sheet(tmp_path, caplog, form):
    assert_true_values(read(workbook(tmp_path / "walk.xlsx", {"data": FORMS[form]})), ["walk"])
    assert not caplog.messages


def test_dates_across_midnight(tmp_path, caplog):
    path = workbook(tmp_path / "walk.xlsx", {"data": with_times(lambda k: START + timedelta(seconds=T[k]))})
    assert_true_values(read(path), ["walk"], START.replace(tzinfo=UTC).timestamp())
    assert not caplog.messages


def test_a_workbook_for_each_quantity(tmp_path):
    (tmp_path / "hip").mkdir()
    for name, rows in [("Accelerometer", ACCELEROMETER), ("Magnetometer", MAGNETOMETER)]:
        workbook(tmp_path / "hip" / f"{name}.xls", {"Raw Data": rows})
    assert_true_values(read(tmp_path), ["hip"])


def test_text_that_is_called_a_workbook(tmp_path):
    assert_true_values(read(save(tmp_path, plain_lines(), "trial.xls")), ["a", "b"])


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "walk.xlsx")
    with pytest.raises(InputError, match=r"walk\.xlsx: the workbook cannot be read.*as CSV"):
        read(tmp_path / "walk.xlsx")


def test_the_limit_on_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_UNPACKED_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit for a workbook"):
        read(workbook(tmp_path / "walk.xlsx", {"data": as_cells(TEXT)}))


def test_a_workbook_is_read_beside_a_table_whose_name_only_begins_with_its_own(tmp_path):
    workbook(tmp_path / "left.xlsx", {"data": as_cells(TEXT)})
    (tmp_path / "left_foot.csv").write_text(TEXT)
    assert len(read(tmp_path).ids) == 2
