"""The folder of recordings: names that sort by time, a cap on its size, and files that a crash left open."""

import contextlib
import errno
import fcntl
import logging
import os
import re
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

from mcap.opcode import Opcode

from starwatch.config.record import RecordSettings
from starwatch_drivers.formats import mcap_format as fmt

log = logging.getLogger(__name__)

MB = 1_000_000
_NAME = re.compile(r"starwatch-(\d{8}T\d{6}\.\d{3})Z\.mcap")
"""Only files with such a name are ever deleted or mended."""
_STAMP = "%Y%m%dT%H%M%S.%f"
# The end of the data with no checksum, and a footer that points to no summary.
_ENDING = b"".join(
    [
        fmt.RECORD_HEAD.pack(Opcode.DATA_END, 4),
        bytes(4),
        fmt.RECORD_HEAD.pack(Opcode.FOOTER, 20),
        bytes(20),
        fmt.MAGIC,
    ]
)


class Folder:
    def __init__(self, settings: RecordSettings) -> None:
        self.path = settings.dir
        self._settings = settings
        self.file_limit_bytes = int(min(settings.max_file_mb, settings.max_total_mb / 4) * MB)
        self.stored_bytes = 0
        """In the finished files, when room was last made."""
        self.deleted = 0

    def _recordings(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if _NAME.fullmatch(path.name) and path.is_file())

    def next_path(self, unix_s: float) -> Path:
        """A name from the time, but after every other, even if the clock was set back."""
        time = datetime.fromtimestamp(max(unix_s, 0), UTC)
        for newest in self._recordings()[-1:]:
            with contextlib.suppress(ValueError, OverflowError):
                last = datetime.strptime(newest.name, f"starwatch-{_STAMP}Z.mcap").replace(tzinfo=UTC)
                time = max(time, last + timedelta(milliseconds=1))
        return self.path / f"starwatch-{time.strftime(_STAMP)[:-3]}Z.mcap"

    def make_room(self, needed_bytes: int) -> None:
        """Delete the oldest recordings until this much more fits under the cap."""
        self.path.mkdir(parents=True, exist_ok=True)
        sizes = {}
        for path in self._recordings():
            with contextlib.suppress(FileNotFoundError):
                sizes[path] = path.stat().st_size
        self.stored_bytes = sum(sizes.values())
        for path, size in sizes.items():
            if self.stored_bytes + needed_bytes <= self._settings.max_total_mb * MB:
                return
            with contextlib.suppress(FileNotFoundError, BlockingIOError), path.open("rb") as file:
                lock(file)
                path.unlink()
                self.stored_bytes -= size
                self.deleted += 1

    def check_space(self) -> None:
        """Raises OSError once the disk is as full as recordings may make it."""
        disk = shutil.disk_usage(self.path)
        if disk.free < min(self._settings.min_free_mb * MB, disk.total / 10):
            raise OSError(errno.ENOSPC, f"the disk is nearly full, with {disk.free / MB:.1f} MB free")

    def mend(self) -> None:
        """Close the files that a crash left open, so that any MCAP tool reads them."""
        with contextlib.suppress(OSError):
            for path in self.path.glob(".starwatch-*.part"):
                with contextlib.suppress(OSError), path.open("rb") as file:
                    lock(file)
                    path.unlink()
            for path in self._recordings():
                with contextlib.suppress(OSError):
                    if seal(path):
                        log.warning("%s was left open, and has been closed after its last whole chunk", path)


def lock(file: BinaryIO) -> None:
    """Claim the file until it is closed. Raises BlockingIOError if another daemon is writing it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if isinstance(error, BlockingIOError):  # any other means that this file system has no locks
            raise


def seal(path: Path) -> bool:
    """End an unfinished file properly. Only a record that was cut, and so is unreadable, is given up."""
    with path.open("r+b") as file:
        lock(file)
        if file.read(len(fmt.MAGIC)) != fmt.MAGIC:
            return False
        size = file.seek(-len(fmt.MAGIC), os.SEEK_END)
        if size and file.read() == fmt.MAGIC:
            return False
        end = len(fmt.MAGIC)
        for opcode, offset, length in fmt.whole_records(file):
            if opcode == Opcode.DATA_END:
                break
            end = offset + length
        file.truncate(file.seek(end))
        file.write(_ENDING)
    return True
