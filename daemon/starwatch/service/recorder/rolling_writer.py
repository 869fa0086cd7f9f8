"""Writing one file after another. Everything here runs in the recorder's thread, and may raise OSError."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from starwatch.config.record import RecordSettings
from starwatch.exports.foxglove import CHUNK_BYTES, McapWriter
from starwatch.pipeline.snapshot import encode
from starwatch.replay.setups import Setup
from starwatch.service.recorder.folder import Folder, lock, seal
from starwatch_drivers.formats import mcap_format as fmt
from starwatch_drivers.samples import Batch

_TOPICS = (fmt.INFO, fmt.SETUP, fmt.SAMPLES, fmt.TICKS, fmt.ATTITUDES, fmt.TRANSFORMS)
_HEADROOM = 1.3  # a file passes its limit by its last chunk and its index


@dataclass(frozen=True, slots=True)
class Tick:
    """One turn of the solver loop, which never straddles two files."""

    batch: Batch
    unix_offset_s: float
    payload: bytes
    message: Mapping[str, Any] | None
    now_s: float
    setup: Setup | None
    """In force from this tick on. Each tick has it, so that a dropped one loses no change."""
    removed: tuple[str, ...] = ()
    """The units that the pipeline dropped just before it."""

    @property
    def size_bytes(self) -> int:
        return 500 + 90 * len(self.batch) + 6 * len(self.payload)  # the message as objects is the most


@dataclass(slots=True)
class _Open:
    path: Path
    hidden: Path | None
    """Its name until its first ticks are written, so that every file that a crash leaves can be replayed."""
    file: BinaryIO
    writer: McapWriter
    began_s: float

    def flush(self) -> None:
        self.file.flush()
        if self.hidden:
            self.hidden.rename(self.path)
            self.hidden = None


class RollingWriter:
    def __init__(self, settings: RecordSettings, run: str, info: Mapping[str, Any]) -> None:
        self.folder = Folder(settings)
        self._settings, self._run, self._info = settings, run, encode(info)
        self._open: _Open | None = None
        self._number = 0
        self._setup: Setup | None = None

    def position(self) -> tuple[Path | None, int]:
        """The open file, and the bytes in all the files."""
        current = self._open
        if current is None:
            return None, self.folder.stored_bytes
        return current.path, self.folder.stored_bytes + current.writer.size_bytes

    def write(self, tick: Tick) -> None:
        unix_s = tick.now_s + tick.unix_offset_s
        if self._open and (
            self._open.writer.size_bytes >= self.folder.file_limit_bytes
            or tick.now_s - self._open.began_s >= self._settings.max_file_s
        ):
            self.close()
        if self._open is None:
            self._open, self._setup = self._begin(tick.now_s, unix_s), None
        writer = self._open.writer
        if tick.setup and (tick.setup is not self._setup or tick.removed):
            removed = {"removed": tick.removed} if tick.removed else {}
            writer.add(fmt.SETUP, unix_s, encode(tick.setup.to_message() | removed))
            self._setup = tick.setup
        if len(tick.batch):
            writer.add(fmt.SAMPLES, unix_s, fmt.encode_samples(tick.batch, tick.unix_offset_s))
        if tick.message is not None:
            writer.add(fmt.TICKS, unix_s, encode({"now_s": tick.now_s, "t": tick.message["t"]}))
            writer.add_snapshot(tick.payload, tick.message)

    def _begin(self, now_s: float, unix_s: float) -> _Open:
        limit_bytes = self.folder.file_limit_bytes
        self.folder.make_room(int(limit_bytes * _HEADROOM))
        self.folder.check_space()
        path = self.folder.next_path(unix_s)
        hidden = path.with_name(f".{path.stem}.{os.getpid()}.part")
        file = hidden.open("wb")
        self._number += 1
        metadata = {"run": self._run, "file": str(self._number)}
        self._open = current = _Open(
            path, hidden, file, McapWriter(file, metadata, min(CHUNK_BYTES, limit_bytes // 2)), now_s
        )
        lock(file)
        current.writer.declare(_TOPICS)
        current.writer.add(fmt.INFO, unix_s, self._info)
        return current

    def flush(self) -> None:
        """Hand everything to the kernel, where it outlives the process."""
        if self._open is None:
            return
        self._open.writer.end_chunk()
        self._open.flush()
        if os.fstat(self._open.file.fileno()).st_nlink == 0:
            self.close()  # someone deleted it, so the next tick begins another
        else:
            self.folder.check_space()

    def close(self) -> None:
        if self._open is not None:
            self._open.writer.finish()
            self._open.flush()
            os.fsync(self._open.file.fileno())
            self._open.file.close()
            self.folder.stored_bytes += self._open.writer.size_bytes
            self._open = None

    def set_aside(self) -> None:
        """After a failure, keep what was written of the open file."""
        current, self._open = self._open, None
        if current is not None:
            with contextlib.suppress(OSError):
                current.file.close()
            with contextlib.suppress(OSError):
                if current.hidden:
                    current.hidden.unlink()
                else:
                    seal(current.path)
