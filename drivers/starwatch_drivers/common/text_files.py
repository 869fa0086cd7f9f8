"""Text files as people save them: in any encoding, with any line ending, compressed or not."""

import codecs
import gzip
import logging
import zlib
from collections.abc import Callable, Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path

from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_LINE_BYTES, MAX_UNPACKED_BYTES

__all__ = ["blocks", "chunks", "lines", "read_text"]

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 18
_SNIFFED = 4096
_GZIP = b"\x1f\x8b\x08"
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file. Export it as CSV",
    b"MATLAB ": "a MATLAB file. Export it as CSV",
    b"\xfd7zXZ": "an xz archive. Unpack it; only gzip is read directly",
    b"\x28\xb5\x2f\xfd": "a zstd archive. Unpack it; only gzip is read directly",
}
_CONTROLS = frozenset(map(chr, [*range(1, 9), *range(14, 26), *range(28, 32)]))

Opener = Callable[[], BufferedReader]
"""Opens a file that is not on disk under its path, such as a member of an archive."""


class BinaryFileError(InputError):
    """A file that should be text is not."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("starwatch-1252", _as_windows_1252)


def chunks(
    path: Path,
    size_bytes: int = CHUNK_BYTES,
    on_cut: Callable[[], None] | None = None,
    opener: Opener | None = None,
    *,
    member_limit_bytes: int = MAX_UNPACKED_BYTES,
) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzip. A cut archive is an error without ``on_cut``."""
    try:
        with opener() if opener else Path(path).open("rb") as file:
            if file.peek(len(_GZIP)).startswith(_GZIP):
                unpacked = _unpacked(path, gzip.GzipFile(fileobj=file), size_bytes, on_cut)
                # An archive's own limit counts a gzipped member only at its packed size.
                yield from _at_most(path, unpacked, member_limit_bytes) if opener else unpacked
            else:
                yield from iter(lambda: file.read(size_bytes), b"")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path and its permissions.") from None


def _at_most(path: Path, pieces: Iterator[bytes], limit_bytes: int) -> Iterator[bytes]:
    total = 0
    for piece in pieces:
        total += len(piece)
        if total > limit_bytes:
            raise InputError(
                f"{path}: unpacked it is over the limit of {limit_bytes:,} bytes. Unpack it first."
            )
        yield piece


def _unpacked(
    path: Path, archive: gzip.GzipFile, size_bytes: int, on_cut: Callable[[], None] | None
) -> Iterator[bytes]:
    # read() would discard what it had unpacked before it met the cut.
    pending = bytearray()
    try:
        while piece := archive.read1(size_bytes - len(pending)):
            pending += piece
            if len(pending) == size_bytes:
                yield bytes(pending)
                pending.clear()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        if on_cut is None or not isinstance(error, EOFError):
            raise InputError(f"{path}: the gzip archive is damaged ({error}). Copy it again.") from None
        on_cut()
    if pending:
        yield bytes(pending)


def _encoding(head: bytes, stated: str | None) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:_SNIFFED:2].count(0), head[1:_SNIFFED:2].count(0)
    if max(even, odd) > min(len(head), _SNIFFED) / 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return stated or "utf-8"


def _decoded(path: Path, source: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    head = next(source, b"")
    for magic, what in _CONTAINERS.items():
        if head.startswith(magic) and (magic != b"MATLAB " or b"MAT-file" in head[:32]):
            raise InputError(f"{path}: this is not text but {what}.")
    name = _encoding(head, encoding)
    decoder = codecs.getincrementaldecoder(name)("starwatch-1252" if name == "utf-8" else "replace")
    text = decoder.decode(head).lstrip("\ufeff")
    # A logger that loses power leaves zeros after its last line, and that is still text.
    start = text[:_SNIFFED].rstrip("\0") or text[:1]
    if (sum(char in _CONTROLS for char in start) + start.count("\0")) * 50 > len(start):
        raise BinaryFileError(f"{path}: line 1 holds binary data, not text. Check that it is the right file.")
    yield text
    yield from map(decoder.decode, source)
    yield decoder.decode(b"", final=True)


def _with_plain_endings(pieces: Iterator[str]) -> Iterator[str]:
    held = ""
    for piece in pieces:
        text = held + piece
        # A line ending may straddle two pieces. Python's csv module on Windows makes it \r\r\n.
        held = "\r\r" if text.endswith("\r\r") else "\r" if text.endswith("\r") else ""
        text = text[: len(text) - len(held)]
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        yield text
    yield "\n" * len(held)


def blocks(
    path: Path,
    *,
    encoding: str | None = None,
    size_bytes: int = CHUNK_BYTES,
    on_cut: Callable[[], None] | None = None,
    opener: Opener | None = None,
) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with its first line's number. Only the last may lack its final newline.

    Without a byte-order mark or ``encoding``, bytes that are not UTF-8 are taken for Windows-1252.
    """
    number, rest = 1, ""
    source = chunks(path, min(size_bytes, MAX_LINE_BYTES), on_cut, opener)
    for piece in chain(_with_plain_endings(_decoded(path, source, encoding)), [None]):
        text = rest + (piece or "")
        first_end = text.find("\n")
        if (len(text) if first_end < 0 else first_end) > MAX_LINE_BYTES:
            raise InputError(
                f"{path}: line {number} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Check that it is the right file, and that its lines end in a newline."
            )
        end = len(text) if piece is None else text.rfind("\n") + 1
        whole, rest = text[:end], text[end:]
        if whole:
            yield number, whole
            number += whole.count("\n")


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line without its ending, numbered from 1."""
    for first, block in blocks(path):
        yield from enumerate(block.removesuffix("\n").split("\n"), first)


def read_text(path: Path, limit_bytes: int) -> str:
    """The whole file, with every line ending as a newline."""

    def bounded() -> Iterator[bytes]:
        total = 0
        for chunk in chunks(path):
            total += len(chunk)
            if total > limit_bytes:
                limit = (
                    f"{limit_bytes >> 20} MiB" if limit_bytes % (1 << 20) == 0 else f"{limit_bytes:,} bytes"
                )
                raise InputError(
                    f"{path}: it is larger than the limit of {limit}. Check that it is the right file."
                )
            yield chunk

    raw = b"".join(bounded())
    if _encoding(raw[:1024], None) == "utf-8":
        _warn_of_code_page(path, raw)
    return "".join(_with_plain_endings(_decoded(path, iter([raw]), None)))


def _warn_of_code_page(path: Path, raw: bytes) -> None:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        log.warning(
            "%s, line %d: it is not UTF-8, and is read as Windows-1252. If that garbles it, save it as UTF-8",
            path,
            raw.count(b"\n", 0, error.start) + 1,
        )
