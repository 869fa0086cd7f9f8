import gzip

import pytest

from starwatch_drivers.common import text_files as text
from starwatch_drivers.errors import InputError

LINES = ["name = 'Füße µT'", "", "second\x0c = 2", "last"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_every_encoding_and_ending_wherever_the_chunks_are_cut(tmp_path, encoding, ending):
    path = tmp_path / "file"
    path.write_bytes(ending.join(LINES).encode(encoding))
    assert list(text.lines(path)) == list(enumerate(LINES, 1))
    assert text.read_text(path, 1000) == "\n".join(LINES)
    for size in range(4, 24):
        assert "".join(block for _, block in text.blocks(path, size_bytes=size)) == "\n".join(LINES)


def test_the_limit_holds_for_what_an_archive_unpacks_to(tmp_path):
    path = tmp_path / "file.gz"
    path.write_bytes(gzip.compress(b"a\n" * (1 << 20)))
    assert len(text.read_text(path, 2 << 20)) == 2 << 20
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        text.read_text(path, 1 << 20)


def test_a_line_may_be_as_long_as_the_limit_and_no_longer(tmp_path):
    path = tmp_path / "file"
    path.write_text("a\n" + "b" * (1 << 20) + "\n" + "c" * ((1 << 20) + 1) + "\n")
    lines = text.lines(path)
    assert [len(next(lines)[1]) for _ in range(2)] == [1, 1 << 20]
    with pytest.raises(InputError, match="line 3 is longer"):
        next(lines)


def test_a_cut_archive_is_an_error(tmp_path):
    path = tmp_path / "file.gz"
    path.write_bytes(gzip.compress(b"1 2 3\n" * 100)[:-9])
    with pytest.raises(InputError, match="archive is damaged"):
        list(text.lines(path))


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), (".", "is a folder")])
def test_what_cannot_be_opened(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        text.read_text(tmp_path / name, 1000)


def test_a_gzipped_member_of_an_archive_has_the_archives_limit(tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(bytes(5000)))
    assert len(b"".join(text.chunks(path, member_limit_bytes=4000))) == 5000
    with pytest.raises(InputError, match="over the limit of 4,000 bytes"):
        list(text.chunks(path, opener=lambda: path.open("rb"), member_limit_bytes=4000))
