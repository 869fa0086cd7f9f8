"""Zip archives. Their members are read as streams, and none is written to disk under its name."""

import bz2
import contextlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from starwatch_drivers.common.wording import printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import Container, ReadJob
from starwatch_drivers.formats.input_file import Folder, InputFile, is_hidden
from starwatch_drivers.limits import MAX_ARCHIVE_MEMBERS, MAX_PACKING_RATIO, MAX_UNPACKED_BYTES

MAGIC = b"PK\x03\x04"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    ValueError,
    OverflowError,
    MemoryError,
)
_LZMA_PIECE_BYTES = 4096  # zipfile unpacks so many packed bytes at once, to at most 7,000 times their size
_ENCRYPTED = 1  # a member's flag
_MOST_LEVELS = 16  # of folders in a member's name; none so deep is ever searched


class ZipArchive(Container):
    suffixes = (".zip",)

    def recognises(self, file: InputFile) -> bool:
        return file.suffix == ".zip" or (file.head.startswith(MAGIC) and file.suffix != ".npz")

    def open(self, file: InputFile, job: ReadJob) -> Folder:
        with file.on_disk() as path:
            archive, packed_bytes = open_archive(path, file.path), path.stat().st_size
        members = archive.infolist()
        if len(members) > MAX_ARCHIVE_MEMBERS:
            raise InputError(
                f"{file.path}: it has {len(members):,} members, over the limit of {MAX_ARCHIVE_MEMBERS:,}. "
                "Unpack the recording, and name its folder."
            )
        job.unpacked_bytes.append(sum(member.file_size for member in members))
        if sum(job.unpacked_bytes) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{file.path}: unpacked it is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB for a "
                "recording's archives. Unpack the recording, and name its folder."
            )
        if job.unpacked_bytes[-1] > MAX_PACKING_RATIO * packed_bytes:
            raise InputError(
                f"{file.path}: unpacked it is over the limit of {MAX_PACKING_RATIO:,} times its size, as no "
                "recording is. If it is one, unpack it, and name its folder."
            )
        root = Folder(file.path, file.stem, "archive")
        folders = {root.path: root}
        for member in members:
            names = [name for name in member.filename.replace("\\", "/").split("/") if name.strip(".")]
            if member.is_dir() or not names or len(names) > _MOST_LEVELS or any(map(is_hidden, names)):
                continue
            folder = root
            for name in map(printable, names[:-1]):
                if (inner := folder.path / name) not in folders:
                    folders[inner] = Folder(inner, name)
                    folder.add(folders[inner])
                folder = folders[inner]
            shown = folder.path / printable(names[-1])
            folder.add(InputFile(shown, folder, partial(open_member, archive, member, shown)))
        return root


def open_archive(path: Path, shown: Path) -> zipfile.ZipFile:
    """It stays open for as long as a member may be read, even if it is a copy that is deleted."""
    with _reporting(shown):
        return zipfile.ZipFile(path)


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, shown: Path) -> io.BufferedReader:
    if member.flag_bits & _ENCRYPTED:
        raise InputError(f"{shown}: it is encrypted. Unpack the archive, and name its folder.")
    with _reporting(shown):
        return io.BufferedReader(_Member(_stream(archive, member), member, shown))


def _stream(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """zipfile unpacks all the bzip2 that it reads at once, which may be gigabytes. BZ2File does not."""
    if member.compress_type != zipfile.ZIP_BZIP2:
        return archive.open(member)
    packed = zipfile.ZipInfo(member.orig_filename)  # stored, and with no checksum; bzip2 has its own
    packed.header_offset, packed.flag_bits = member.header_offset, member.flag_bits
    packed.file_size = packed.compress_size = member.compress_size
    return bz2.BZ2File(archive.open(packed))


@contextlib.contextmanager
def _reporting(shown: Path) -> Iterator[None]:
    try:
        yield
    except NotImplementedError as error:
        raise InputError(f"{shown}: it is packed in a way that is not read ({error}). Unpack it.") from None
    except _DAMAGE as error:
        reason = printable(str(error)[:200])
        raise InputError(f"{shown}: the archive is damaged or cut short ({reason}). Copy it again.") from None


class _Member(io.RawIOBase):
    """A member's bytes, with damage reported as the user's input."""

    def __init__(self, stream: Any, member: zipfile.ZipInfo, shown: Path) -> None:
        self._stream, self._shown, self._left_bytes = stream, shown, member.file_size
        self._piece_bytes = _LZMA_PIECE_BYTES if member.compress_type == zipfile.ZIP_LZMA else None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _reporting(self._shown):
            count: int = self._stream.readinto1(memoryview(buffer)[: self._piece_bytes])
            self._left_bytes -= count
            if self._left_bytes < 0:
                raise ValueError("a member is longer than it says")
            return count

    def close(self) -> None:
        self._stream.close()
        super().close()
