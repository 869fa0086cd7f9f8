import struct
import zipfile

import pytest

from starwatch.exports.destination import refuse_overwriting
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.containers import zip_archive
from starwatch_drivers.recordings import open_recording
from tests.support.examples import ros1_bag
from tests.support.tables import T, assert_true_values, cells, one, plain_lines, read
from tests.support.workbooks import archive

PLAIN = "\n".join(plain_lines()) + "\n"
QUANTITIES = {
    "Accelerometer.csv": one("t,x,y,z", lambda k, a, m: cells([T[k], *a])),
    "Magnetometer.csv": one("t,x,y,z", lambda k, a, m: cells([T[k], *m])),
}


@pytest.mark.parametrize(
    ("inner", "sensor"), [("", "walk"), ("export/hip/", "hip"), ("export\\hip\\", "hip")]
)
def test_it_is_read_as_a_folder_is(tmp_path, caplog, inner, sensor):
    members = {inner + name: text for name, text in QUANTITIES.items()}
    members |= {"__MACOSX/._Accelerometer.csv": bytes(99), inner + "meta/time.csv": "event\nSTART\n"}
    assert_true_values(read(archive(tmp_path / "walk.zip", members)), [sensor])
    assert not caplog.messages


def test_no_member_is_written_under_its_name(tmp_path, monkeypatch):
    scratch = tmp_path / "a" / "scratch"
    scratch.mkdir(parents=True)
    bag = ros1_bag(tmp_path / "a")
    path = archive(tmp_path / "all.zip", {"../trial.csv": PLAIN, "/../../trial.bag": bag.read_bytes()})
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    before, seen = set(tmp_path.rglob("*")), set()
    open_recording(path, progress=lambda *_: seen.update(tmp_path.rglob("*")))
    assert {new.parent for new in seen - before} <= {scratch}
    assert not [new for new in seen - before if "trial" in new.name]
    assert set(tmp_path.rglob("*")) == before


def test_a_damaged_member_is_named(tmp_path):
    path = archive(tmp_path / "walk.zip", {"trial.csv": PLAIN}, zipfile.ZIP_STORED)
    path.write_bytes(path.read_bytes().replace(b"2.99,a", b"2.98,a"))
    with pytest.raises(InputError, match=r"walk\.zip/trial\.csv: the archive is damaged"):
        read(path)


def with_entry(path, offset, value):
    """Change a field of every member's entry in the archive's directory."""
    head, *entries = path.read_bytes().split(b"PK\x01\x02")
    entries = [entry[: offset - 4] + value + entry[offset - 4 + len(value) :] for entry in entries]
    path.write_bytes(b"PK\x01\x02".join([head, *entries]))
    return path


def test_an_encrypted_member_is_named(tmp_path):
    with pytest.raises(InputError, match=r"trial\.csv: it is encrypted"):
        read(with_entry(archive(tmp_path / "walk.zip", {"trial.csv": PLAIN}), 8, b"\x01"))


def test_the_limits(tmp_path, monkeypatch):
    path = archive(tmp_path / "walk.zip", {f"{n}.csv": "t" for n in range(9)})
    with pytest.raises(InputError, match="over the limit of 32 GiB"):
        read(with_entry(path, 24, struct.pack("<I", 4_000_000_000)))
    monkeypatch.setattr(zip_archive, "MAX_ARCHIVE_MEMBERS", 8)
    with pytest.raises(InputError, match="9 members, over the limit of 8"):
        read(path)


def test_archives_within_archives_end(tmp_path):
    content = archive(tmp_path / "0.zip", {"trial.csv": PLAIN}).read_bytes()
    for level in range(1, 5):
        content = archive(tmp_path / f"{level}.zip", {f"{level - 1}.zip": content}).read_bytes()
    assert_true_values(read(tmp_path / "3.zip"), ["a", "b"])
    with pytest.raises(InputError, match="too deep"):
        read(tmp_path / "4.zip")


def test_an_archive_is_not_overwritten_by_the_output(tmp_path):
    path = archive(tmp_path / "walk.zip", QUANTITIES)
    with pytest.raises(InputError, match="one of the input files"):
        refuse_overwriting(path, [file.path for file in open_recording(path).files])
