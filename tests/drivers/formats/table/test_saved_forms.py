"""One recording, saved in the ways that people and programs save it, and damaged as files get damaged."""

import gzip
import os
import random
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from tests.support.tables import ACCEL, COUNT, MAG, PLAIN, assert_true_values, plain_lines, read, save

IDS = ("Hüfte", "b.1")
LINES = plain_lines(IDS)
HEADER, *ROWS = LINES
TEXT = "\n".join(LINES) + "\n"


def each_cell(change, separator=","):
    return [separator.join(change(cell) for cell in line.split(",")) for line in LINES]


def comma(cell):
    return cell if cell in IDS else cell.replace(".", ",")


FORMS = {
    "clean": TEXT,
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows-1252": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "CR CR LF": TEXT.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(TEXT.encode()),
    "no final newline": TEXT[:-1],
    "zeros after a power cut": TEXT + "\0" * 3000,
    "tabs": each_cell(str, "\t"),
    "blanks": each_cell(str, "  "),
    "semicolons and decimal commas": each_cell(comma, ";"),
    "quoted decimal commas": each_cell(lambda cell: f'"{comma(cell)}"'),
    "quotes": each_cell(lambda cell: f'"{cell}"'),
    "quotes after blanks": each_cell(lambda cell: f'"{cell}"', ", "),
    "whole rows in quotes": [f'"{line}"' for line in LINES],
    "padding": each_cell(lambda cell: f" {cell}\xa0"),
    "a real minus sign": TEXT.replace("-", "−"),
    "negatives in brackets": each_cell(lambda cell: f"({cell[1:]})" if cell[0] == "-" else cell),
    "a decomposed accent": TEXT.replace("ü", "u\u0308", 9),
    "upper case": [HEADER.upper(), *ROWS],
    "titles": ["sep=,", "Trial 3, 12, 14, 2024", "", "# by the window; x, y, z", *LINES],
    "comments": [HEADER, "# began", *ROWS[:50], "// paused, 1, 2, 3", f"#{ROWS[3]}", *ROWS[50:], "# end"],
    "empty rows": ["", ",,,,,,,", HEADER, ",,,,,,,", *ROWS[:9], "", "  ", *ROWS[9:], ",,,,,,,", ""],
    "a repeated header": [*LINES[:101], "\ufeff" + HEADER, *LINES[101:]],
    "extra columns": [f"note,{HEADER},temp", *(f'"a, b",{row},21.5' for row in ROWS)],
    "a note of two lines": [f"note,{HEADER}", f'"one\n\ntwo",{ROWS[0]}', *(f",{row}" for row in ROWS[1:])],
    "trailing commas": [HEADER, *(f"{row}," for row in ROWS)],
    "empty columns": [f",{line},," for line in LINES],
    "grouped by sensor": [HEADER, *ROWS[1::2], *ROWS[::2]],
    "newest first": [HEADER, *ROWS[::-1]],
    "shuffled": [HEADER, *random.Random(0).sample(ROWS, len(ROWS))],
    "halves swapped": [HEADER, *ROWS[COUNT:], *ROWS[:COUNT]],
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_result_and_no_warning(tmp_path, caplog, form):
    assert_true_values(read(save(tmp_path, FORMS[form])), IDS, rtol=0)
    assert not caplog.messages


def test_another_code_page_is_noticed_and_can_be_named(tmp_path, caplog):
    ids = ("бедро", "колено")
    path = save(tmp_path, "\n".join(plain_lines(ids)).encode("cp1251"))
    read(path)
    assert "--encoding" in caplog.text
    assert_true_values(read(path, {"encoding": "cp1251"}), ids)


def test_names_in_any_script_raise_no_doubt(tmp_path, caplog):
    read(save(tmp_path, plain_lines(["Bôdö-Doçvönâ", "колено 手首"])))
    assert not caplog.messages


def test_a_misspelt_id_is_pointed_out(tmp_path, caplog):
    read(save(tmp_path, [*LINES, ROWS[-1].replace("b.1", "B.1")]))
    assert 'hardly any rows name "B.1"' in caplog.text


def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=(TEXT,), daemon=True)
    writer.start()
    assert_true_values(read(tmp_path / "pipe"), IDS)


@pytest.mark.parametrize("blank", [",,,", ",NA,NA,NA", ", , , ", ""])
@pytest.mark.parametrize("every", [4, 100])
def test_a_slower_magnetometer(tmp_path, caplog, blank, every):
    rows = [row if k // 2 % every == 3 else row.rsplit(",", 3)[0] + blank for k, row in enumerate(ROWS)]
    batch = read(save(tmp_path, [HEADER, *rows]))
    own = batch.take(batch.sensor == 0)
    np.testing.assert_array_equal(own.accel, ACCEL[0])
    np.testing.assert_array_equal(own.mag[3::every], MAG[0, 3::every])
    assert np.isnan(np.delete(own.mag, np.s_[3::every], axis=0)).all()
    assert not caplog.messages


@pytest.mark.parametrize("lost", range(2, len(ROWS[-1]) + 1, 3))
def test_a_cut_last_line_costs_only_itself(tmp_path, caplog, lost):
    batch = read(save(tmp_path, TEXT[:-lost]))
    assert (batch.ids, len(batch)) == (IDS, len(ROWS) - 1)
    assert f"skipped 1 row, the first at line {len(LINES)} " in caplog.text


def test_a_cut_archive_is_read_up_to_the_cut(tmp_path, caplog):
    batch = read(save(tmp_path, gzip.compress(TEXT.encode())[:-900], "trial.csv.gz"))
    count = (batch.sensor == 0).sum()
    assert COUNT * 0.8 < count < COUNT
    np.testing.assert_array_equal(batch.mag[batch.sensor == 0], MAG[0, :count])
    assert "archive is cut short" in caplog.text


def test_bad_rows_are_counted_in_one_warning(tmp_path, caplog):
    bad = [
        "0.5,ghost,1,2,oops,4,5,6",
        "0.5,ghost,1,2,3,4,5,6,7",
        "0.5,ghost,1,2,3,4,5",
        "0.5,ghost",
        ",ghost,1,2,3,4,5,6",
        "0.5,,1,2,3,4,5,6",
        '0.5,"ghost,1,2,3,4,5,6',
        "device reconnected",
        "#DIV/0!,ghost,1,2,3,4,5,6",
    ]
    lines = list(LINES)
    for at, row in enumerate(bad):
        lines.insert(40 + 3 * at, row)
    assert_true_values(read(save(tmp_path, lines)), IDS)
    (warning,) = caplog.messages
    assert 'skipped 9 rows, the first at line 41 ("az" is "oops")' in warning


@pytest.mark.parametrize("ending", ["", ","], ids=["in bulk", "row by row"])
@pytest.mark.parametrize("nan", ["nan", "NaN", "-nan"])
def test_a_vector_written_as_nan_is_unusable_and_an_empty_one_absent(tmp_path, nan, ending):
    void = ",".join([nan] * 3)
    rows = [
        f"3.00,nan,{void},4,5,6",
        f"3.01,nan,1,2,9,{void}",
        f"3.02,nan,{void},{void}",
        "3.03,nan,1,2,9,,,",
    ]
    batch = read(save(tmp_path, [*plain_lines(), *(row + ending for row in rows)]))
    own = batch.take(batch.sensor == batch.ids.index("nan"))
    assert np.isinf(own.accel).all(axis=1).tolist() == [True, False, True, False]
    assert np.isinf(own.mag).all(axis=1).tolist() == [False, True, True, False]
    assert np.isnan(own.mag[3]).all()


def test_a_vector_that_is_partly_missing_or_absurd_is_marked_unusable(tmp_path):
    rows = ["3.00,a,nan,2,9,4,5,6", "3.01,a,1,2,9,4,,6", "3.02,a,1e300,2,9,inf,5,6"]
    batch = read(save(tmp_path, [*plain_lines(), *rows])).take(slice(-3, None))
    assert np.isinf(batch.accel).all(axis=1).tolist() == [True, False, True]
    assert np.isinf(batch.mag).all(axis=1).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff\n \n", "is empty"),
        (PLAIN + "\n", "line 1 is a header, but no rows"),
        (random.Random(0).randbytes(5000), "line 1 holds binary data.*--protocol"),
        (bytes(5000), "binary data"),
        (b"PK\x03\x04rest", "the archive is damaged or cut short"),
        ('{"t": 0, "ax": 0, "ay": 0, "az": 9.8}\n', "this is JSON"),
        ("Dear diary,\nnothing.\n", 'line 1 is "Dear diary,"'),
        (TEXT + "7" * (2 << 20), f"line {len(LINES) + 1} is longer than the limit of 1 MiB"),
        ("t,mx,my,mz\n0,0,20,-40\n", 'line 1 has no accelerometer columns; found "t", "mx"'),
        ([PLAIN, *(f"0,s{n},0,0,9.8,1,2,3" for n in range(4097))], "more than 4,096 sensors"),
        ([PLAIN, f"0,{'n' * 300},0,0,9.8,1,2,3"], "longer than the limit of 256"),
        ([*LINES, "t,sensor,mx,my,mz,ax,ay,az", *ROWS], f"line {len(LINES) + 1} begins a second table"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"trial\.csv: .*{message}"):
        read(save(tmp_path, content))


def test_a_missing_file_and_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="found no recording in this folder"):
        read(tmp_path)


def test_two_trials_are_not_mingled_but_two_halves_are_joined(tmp_path):
    whole = save(tmp_path, LINES)
    halves = [
        save(tmp_path, [HEADER, *rows], f"{n}.csv") for n, rows in enumerate([ROWS[COUNT:], ROWS[:COUNT]])
    ]
    assert_true_values(read([*halves, halves[0]]), IDS)
    with pytest.raises(InputError, match="separate trials"):
        read([whole, halves[0]])


def test_a_long_grouped_file_comes_back_in_order_in_bounded_batches(tmp_path):
    count = 25_000
    rows = (f"{k / 200},{name},0,0,9.8,{k},1,2" for name in (2, 10, 1) for k in range(count))
    recording = open_recording(save(tmp_path, [PLAIN, *rows]))
    batches = list(recording.batches())
    assert recording.ids == ("1", "2", "10")
    assert max(map(len, batches)) < count
    np.testing.assert_array_equal(np.concatenate([b.mag[:, 0] for b in batches]), np.arange(count).repeat(3))


@given(
    st.lists(st.tuples(st.integers(0, 1500), st.sampled_from([*'",;\n\0-.e #:', "", "9e99", "1e308", "é"])))
)
def test_damage_anywhere_is_read_or_refused_but_never_a_crash(tmp_path_factory, edits):
    text = TEXT[:1500]
    for at, replacement in edits:
        text = text[:at] + replacement + text[at + 1 :]
    try:
        batch = read(save(tmp_path_factory.mktemp("damage"), text))
    except InputError:
        return
    assert np.isfinite(batch.t).all()
    assert (np.diff(batch.t) >= 0).all()


@pytest.mark.parametrize(
    ("delimiter", "ending"), [(",", ","), (",", ";"), (" ", ","), ("\t", ";"), (";", ";")]
)
def test_three_bare_columns_whose_rows_end_in_a_mark(tmp_path, caplog, delimiter, ending):
    path = save(tmp_path, [delimiter.join(map(str, row)) + ending for row in MAG[0]])
    (batch,) = open_recording(path, require=["mag"]).batches()
    np.testing.assert_array_equal(batch.mag, MAG[0])
    assert not caplog.messages


def test_a_serial_monitors_stamps_are_a_column_of_their_own(tmp_path):
    lines = [f"10:20:58.{k // 8:03} -> {line}" for k, line in enumerate(plain_lines())]
    assert_true_values(read(save(tmp_path, lines)), ["a", "b"])


@pytest.mark.parametrize("first", ["415,19.648,", "n/a,-8.415,19.648,", "Compass test,,,"])
def test_a_title_or_a_damaged_first_row_is_no_header(tmp_path, first):
    path = save(tmp_path, [first, *(",".join(map(str, row)) + "," for row in MAG[0])])
    (batch,) = open_recording(path, require=["mag"]).batches()
    np.testing.assert_array_equal(batch.mag, MAG[0])
