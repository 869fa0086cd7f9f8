"""A bag's messages in the order they were written, from any of its three kinds of file.

They are read straight through, without the index. So memory does not grow with the bag, and one that a crash
left without its index is read up to the cut.
"""

import bz2
import contextlib
import io
import sqlite3
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Message, Schema

from starwatch_drivers.formats import mcap_format
from starwatch_drivers.formats.mcap_records import MAX_RECORD_BYTES, parsed

DAMAGE = (
    *(ValueError, KeyError, EOFError, OSError, OverflowError, MemoryError, struct.error),
    *(RuntimeError, McapError, sqlite3.Error, zstandard.ZstdError),  # lz4 raises the first
)
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ROS1_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = 2, 3, 5, 7  # the kinds of ROS 1 record


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    type: str
    definition: str
    """Empty in ROS 2 bags from before Iron."""
    encoding: str
    """Of the definition: ros1msg, ros2msg or ros2idl."""


class Stored(NamedTuple):
    topic: Topic
    t_ns: int
    """When the bag got it."""
    data: bytes


class Storage:
    def __init__(self, path: Path, is_wanted: Callable[[Topic], bool]) -> None:
        self._path, self._is_wanted = path, is_wanted
        self.kind = "ROS bag"
        self.is_whole = True
        """False once something was found damaged or cut."""

    def messages(self) -> Iterator[Stored]:
        """Those of the wanted topics, as far as they can be read."""
        try:
            with self._path.open("rb") as file:
                magic = file.read(len(_ROS1_MAGIC))
                if magic == _ROS1_MAGIC:
                    yield from self._ros1(file)
                elif magic.startswith(mcap_format.MAGIC):
                    yield from self._mcap(file)
                else:
                    yield from self._sqlite()
        except DAMAGE:
            self.is_whole = False

    def _ros1(self, file: BinaryIO) -> Iterator[Stored]:
        self.kind = "ROS 1 bag"
        topics: dict[bytes, Topic | None] = {}
        for fields, size in _ros1_records(file):
            if fields["op"][0] == _BAG_HEADER:
                index_at = int.from_bytes(fields["index_pos"], "little")
                self.is_whole &= 0 < index_at <= self._path.stat().st_size
            elif fields["op"][0] == _CHUNK:
                try:
                    yield from self._ros1_chunk(fields, file.read(size), topics)
                except DAMAGE:
                    self.is_whole = False
            else:  # the chunk that was being written has a size of 0, and its records follow it
                yield from self._ros1_record(fields, file, size, topics)

    def _ros1_chunk(
        self, fields: dict[str, bytes], data: bytes, topics: dict[bytes, Topic | None]
    ) -> Iterator[Stored]:
        if fields["compression"] == b"bz2":
            data = bz2.BZ2Decompressor().decompress(data, MAX_RECORD_BYTES)
        elif fields["compression"] == b"lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(
                data, min(_number(fields["size"]), MAX_RECORD_BYTES)
            )
        chunk = io.BytesIO(data)
        for inner, size in _ros1_records(chunk):
            yield from self._ros1_record(inner, chunk, size, topics)

    def _ros1_record(
        self, fields: dict[str, bytes], file: BinaryIO, size: int, topics: dict[bytes, Topic | None]
    ) -> Iterator[Stored]:
        if fields["op"][0] == _MESSAGE:
            if topic := topics.get(fields["conn"]):
                seconds, nanoseconds = struct.unpack("<II", fields["time"])
                yield Stored(topic, seconds * 10**9 + nanoseconds, _exactly(file, size))
        elif fields["op"][0] == _CONNECTION and fields["conn"] not in topics:
            about = _ros1_fields(_exactly(file, size))
            texts = (fields["topic"], about["type"], about["message_definition"])
            name, kind, definition = (text.decode(errors="replace") for text in texts)
            topics[fields["conn"]] = self._if_wanted(Topic(name, kind, definition, "ros1msg"))

    def _mcap(self, file: BinaryIO) -> Iterator[Stored]:
        self.kind = "ROS bag in MCAP"
        schemas: dict[int, Schema] = {}
        topics: dict[int, Topic | None] = {}
        for opcode, _, length in mcap_format.whole_records(file):
            if opcode == Opcode.DATA_END:
                return
            try:
                records = parsed(opcode, file.read(length) if length <= MAX_RECORD_BYTES else b"")
            except DAMAGE:
                self.is_whole = False
                continue
            for record in records:
                if isinstance(record, Message):
                    if topic := topics.get(record.channel_id):
                        yield Stored(topic, record.log_time, record.data)
                elif isinstance(record, Schema):
                    schemas[record.id] = record
                elif isinstance(record, Channel) and record.id not in topics and record.schema_id in schemas:
                    schema = schemas[record.schema_id]
                    found = Topic(
                        record.topic, schema.name, schema.data.decode(errors="replace"), schema.encoding
                    )
                    topics[record.id] = self._if_wanted(found)
        self.is_whole = False

    def _sqlite(self) -> Iterator[Stored]:
        self.kind = "ROS 2 bag in SQLite"
        # A crash leaves the last messages in the write-ahead log, which an immutable database does not read.
        pending = self._path.with_name(f"{self._path.name}-wal")
        self.is_whole = not (pending.is_file() and pending.stat().st_size)
        address = f"{self._path.absolute().as_uri()}?immutable=1"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # SQLite then reads a cut file up to the cut
            definitions = {}
            if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
                query = "SELECT topic_type, encoded_message_definition, encoding FROM message_definitions"
                definitions = {
                    kind: (str(text), str(encoding)) for kind, text, encoding in database.execute(query)
                }
            topics = {}
            for number, name, kind in database.execute("SELECT id, name, type FROM topics").fetchall():
                if topic := self._if_wanted(
                    Topic(str(name), str(kind), *definitions.get(kind, ("", "ros2msg")))
                ):
                    topics[int(number)] = topic
            wanted = ",".join(map(str, topics))
            query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted})"
            for number, t_ns, data in database.execute(query):
                if isinstance(t_ns, int) and isinstance(data, bytes):
                    yield Stored(topics[number], t_ns, data)
                else:
                    self.is_whole = False

    def _if_wanted(self, topic: Topic) -> Topic | None:
        return topic if self._is_wanted(topic) else None


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _exactly(file: BinaryIO, size: int) -> bytes:
    if size > MAX_RECORD_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _ros1_records(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], int]]:
    """Each record's header, and the size of its data, at which the file then stands."""
    while start := file.read(4):
        fields = _ros1_fields(_exactly(file, _number(start)))
        size = _number(_exactly(file, 4))
        if len(fields["op"]) != 1 or size > MAX_RECORD_BYTES:
            raise ValueError("not a record")
        end = file.tell() + size
        yield fields, size
        file.seek(end)


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + _number(data[at : at + 4])
        name, is_field, value = data[at + 4 : end].partition(b"=")
        if not is_field:
            raise ValueError("not a field")
        fields[name.decode()], at = value, end
    return fields
