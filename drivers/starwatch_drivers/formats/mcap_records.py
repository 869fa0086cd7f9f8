"""The records of any MCAP file, parsed one at a time so that damage costs only itself."""

import io

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, McapRecord, Message, Metadata, Schema
from mcap.stream_reader import breakup_chunk

MAX_RECORD_BYTES = 256 << 20


def parsed(opcode: int, content: bytes) -> list[McapRecord]:
    stream = ReadDataStream(io.BytesIO(content))
    if opcode == Opcode.CHUNK:
        chunk = Chunk.read(stream)
        if chunk.uncompressed_size > MAX_RECORD_BYTES:
            raise ValueError("an impossible size")
        return breakup_chunk(chunk, validate_crc=True)
    if opcode == Opcode.MESSAGE:
        return [Message.read(stream, len(content))]
    if opcode == Opcode.SCHEMA:
        return [Schema.read(stream)]
    if opcode == Opcode.CHANNEL:
        return [Channel.read(stream)]
    return [Metadata.read(stream)] if opcode == Opcode.METADATA else []
