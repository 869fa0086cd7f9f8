"""One pass over a bag, which puts every stream's readings in the spool and keeps a sample of each."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zstandard

from starwatch_drivers.common import text_files
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.bags.messages import Decoder, Reading, decoder_for
from starwatch_drivers.formats.bags.pairing import Stream
from starwatch_drivers.formats.bags.storage import ZSTD_MAGIC, Storage, Topic
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile, scratch_copy
from starwatch_drivers.formats.spool import Stored
from starwatch_drivers.limits import MAX_SENSORS, MAX_UNPACKED_BYTES
from starwatch_drivers.samples import Floats

STREAM, STAMP, BAG_TIME, FIRST, SECOND = 0, 1, 2, slice(3, 6), slice(6, 9)
"""The columns of a row. The vectors are acceleration and rate, or the field and NaNs."""
_BLOCK_ROWS = 4096
_SAMPLE_ROWS = 2048  # the first of each stream
_MOST_STREAMS = 2 * MAX_SENSORS


class Gathering:
    def __init__(self, file: InputFile, job: ReadJob) -> None:
        self._file, self._job = file, job
        self.streams: list[Stream] = []
        self.samples: list[Floats] = []
        """The first rows of each stream."""
        self.with_rates: set[Stream] = set()
        """Those whose angular rate is not always zero, as a driver without a gyroscope leaves it."""
        self.blocks: list[Stored] = []
        self.topics: dict[str, str] = {}
        """Every topic's type."""
        self.undefined: dict[str, str] = {}
        """The types of the topics that could not be looked into."""
        self.bad_messages = 0
        self._numbers: dict[tuple[str, str, str, bool], int] = {}
        self._decoders: dict[Topic, Decoder] = {}
        with _unpacked(file) as path:
            self.storage = Storage(path, self._is_wanted)
            self._gather()

    def _is_wanted(self, topic: Topic) -> bool:
        self.topics[topic.name] = topic.type
        try:
            decoder = decoder_for(topic, {} if topic.definition else _message_files(self._file))
        except Exception:  # a missing definition, or whatever the library's parser raises for a bad one
            self.undefined[topic.name] = topic.type
            return False
        if decoder:
            self._decoders[topic] = decoder
        return decoder is not None

    def _gather(self) -> None:
        rows: list[tuple[float, ...]] = []
        count = 0
        for topic, t_ns, data in self.storage.messages():
            try:
                readings = list(self._decoders[topic](data))
            except Exception:  # generated code raises whatever its unpacking meets
                self.bad_messages += 1
                continue
            rows += [(self._number(topic, each), each.stamp_s, t_ns / 1e9, *each.values) for each in readings]
            if len(rows) >= _BLOCK_ROWS:
                count += self._keep(rows)
                self._job.progress(self._file.path, count)
        self._job.progress(self._file.path, count + self._keep(rows))

    def _number(self, topic: Topic, reading: Reading) -> int:
        key = (topic.name, reading.place, reading.frame, reading.is_imu)
        if key not in self._numbers and len(self.streams) >= _MOST_STREAMS:
            key = (topic.name, reading.place, "", reading.is_imu)
        if key not in self._numbers:
            self._numbers[key] = len(self.streams)
            self.streams.append(Stream(*key))
            self.samples.append(np.empty((0, SECOND.stop)))
        return self._numbers[key]

    def _keep(self, rows: list[tuple[float, ...]]) -> int:
        """Move the rows to the spool. Returns their number."""
        if not rows:
            return 0
        block = np.array(rows)
        rows.clear()
        self.blocks.append(self._job.spool.put(block))
        turning = np.unique(block[np.nan_to_num(block[:, SECOND]).any(axis=1), STREAM]).astype(int)
        self.with_rates.update(self.streams[number] for number in turning)
        for number in np.unique(block[:, STREAM]).astype(int).tolist():
            if (room := _SAMPLE_ROWS - len(self.samples[number])) > 0:
                own = block[block[:, STREAM] == number][:room]
                self.samples[number] = np.concatenate([self.samples[number], own])
        return len(block)


def _message_files(file: InputFile) -> dict[str, str]:
    beside = (each for each in file.folder.by_stem.values() if each.suffix == ".msg")
    return {each.stem: "".join(text for _, text in each.blocks()) for each in beside}


@contextlib.contextmanager
def _unpacked(file: InputFile) -> Iterator[Path]:
    """ROS 2 can compress each of a bag's files as a whole."""
    with file.on_disk() as path:
        if not file.head.startswith(ZSTD_MAGIC):
            yield path
        else:
            with scratch_copy(_decompressed(path, file.path)) as copy:
                yield copy


def _decompressed(path: Path, shown: Path) -> Iterator[bytes]:
    total = 0
    with path.open("rb") as packed, contextlib.suppress(zstandard.ZstdError):  # what is left shows the cut
        for piece in zstandard.ZstdDecompressor().read_to_iter(packed, write_size=text_files.CHUNK_BYTES):
            total += len(piece)
            if total > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{shown}: unpacked it is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Unpack it "
                    "with zstd -d."
                )
            yield piece
