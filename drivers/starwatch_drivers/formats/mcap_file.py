"""Reading the daemon's own recordings, finished or not."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import orjson
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, McapRecord, Message, Metadata
from zstandard import ZstdError

from starwatch_drivers.common.wording import counted, printable
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import mcap_format as fmt
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.mcap_records import MAX_RECORD_BYTES, parsed
from starwatch_drivers.formats.recorded_file import BatchFile
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.run_log import Event, Fed, SetUp, Ticked, signs_in
from starwatch_drivers.formats.spool import Chunk
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import Batch, Indices

_DAMAGE = (McapError, ValueError, struct.error, ZstdError, OverflowError, MemoryError)


class McapFile(BatchFile):
    def __init__(self, file: InputFile, job: ReadJob) -> None:
        super().__init__(file, job.spool)
        self.run_log = self
        self.run, self.number = "", 0
        self.first_setup: dict[str, Any] | None = None
        self._damaged, self._finished, self._spooled = 0, False, False
        self._signs: dict[str, Sign] = {}
        samples = 0
        for batch in self._unix_batches():
            self.survey(batch)
            samples += len(batch)
            job.progress(self.path, samples)
        for name, span in self.sensors.items():
            span.sign = self._signs.get(name)
        if not samples:
            raise NotARecordingError(
                f"{self.path}: it holds no samples. Name a file that starwatch run recorded while units were "
                "sending; an export or a hub's recording has attitudes only.",
                is_table=True,
            )
        self.facts["format"] = f"starwatch MCAP, file {self.number} of run {printable(self.run)}"
        if not self._finished:
            self.warnings.append("it is still open or was cut short, and is read as far as it goes")
        if self._damaged:
            self.warnings.append(f"skipped {counted(self._damaged, 'damaged record')}")

    def chunks(self, ids: tuple[str, ...], index: Indices) -> Iterator[Chunk]:
        # A replay goes through the events, and needs no copy on disk.
        if not self._spooled:
            self._spooled = True
            for batch in self._unix_batches():
                known = [name in self.sensors for name in batch.ids]  # the file may have grown since
                if len(batch := batch.take(np.array(known)[batch.sensor])):
                    self.store(batch)
        return super().chunks(ids, index)

    def _unix_batches(self) -> Iterator[Batch]:
        offset_s, waiting = None, []
        for event in self.events():
            if isinstance(event, SetUp):
                self.first_setup = self.first_setup or event.message
                self._signs |= signs_in(event.message)
            elif isinstance(event, Fed):
                # A step back of the wall clock is not followed: two stretches of samples would mingle.
                if offset_s is None or event.unix_offset_s > offset_s + 0.1:
                    offset_s = event.unix_offset_s
                waiting.append(replace(event.batch, t=event.batch.t + offset_s))
                if len(waiting) == 50:
                    yield Batch.join(waiting)
                    waiting = []
        if waiting:
            yield Batch.join(waiting)

    def events(self) -> Iterator[Event]:
        topics: dict[int, str] = {}
        for record in self._records():
            if isinstance(record, Channel):
                topics[record.id] = record.topic
            elif isinstance(record, Message):
                try:
                    event = _event(topics.get(record.channel_id), record.data)
                except (ValueError, KeyError, TypeError):
                    self._damaged += 1
                    continue
                if event:
                    yield event

    def _records(self) -> Iterator[McapRecord]:
        try:
            with self.input.on_disk() as path, path.open("rb") as file:
                if (magic := file.read(len(fmt.MAGIC))) != fmt.MAGIC:
                    if fmt.MAGIC.startswith(magic):
                        raise NotARecordingError(
                            f"{self.path}: the file is empty. Name another.", is_suspect=True
                        )
                    raise InputError(
                        f"{self.path}: this is not an MCAP file. Check that it is the right one."
                    )
                yield from self._ours(file)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be read ({error.strerror}). Copy it, and try again."
            ) from None

    def _ours(self, file: BinaryIO) -> Iterator[McapRecord]:
        checked = False
        for opcode, _, length in fmt.whole_records(file):
            if opcode == Opcode.DATA_END:
                self._finished = True
                return
            if opcode in (Opcode.CHUNK, Opcode.MESSAGE) and not checked:
                raise InputError(
                    f"{self.path}: this MCAP file was not recorded by starwatch or ROS. Export its IMU and "
                    "magnetometer topics as CSV, and replay those."
                )
            try:
                records = parsed(opcode, file.read(length) if length <= MAX_RECORD_BYTES else b"")
            except _DAMAGE:
                self._damaged += 1
                continue
            for record in records:
                if isinstance(record, Metadata) and record.name == fmt.METADATA:
                    self._read_metadata(record.metadata)
                    checked = True
                yield record

    def _read_metadata(self, metadata: dict[str, str]) -> None:
        if (version := metadata.get("format_version", "")) != str(fmt.VERSION):
            raise InputError(
                f"{self.path}: its format is version {printable(version[:20])}, and this starwatch reads "
                f"version {fmt.VERSION}. Upgrade starwatch."
            )
        number = metadata.get("file", "")[:18]
        self.run, self.number = metadata.get("run", ""), int(number) if number.isdecimal() else 0


def _event(topic: str | None, payload: bytes) -> Event | None:
    if topic == fmt.SAMPLES:
        return Fed(*fmt.decode_samples(payload))
    if topic == fmt.TICKS:
        tick = orjson.loads(payload)
        return Ticked(float(tick["now_s"]), float(tick["t"]))
    return SetUp(dict(orjson.loads(payload))) if topic == fmt.SETUP else None
