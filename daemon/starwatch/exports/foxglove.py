"""Snapshots as MCAP, with the frame transforms that Foxglove draws."""

import io
from collections.abc import Container, Iterable, Mapping
from typing import Any, BinaryIO

from mcap.writer import Writer

from starwatch import __version__
from starwatch.pipeline.snapshot import Snapshot, encode
from starwatch_drivers.formats import mcap_format as fmt

WORLD = "world"
CHUNK_BYTES = 1 << 20


def _object(properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _numbers(names: Iterable[str], kind: str = "number") -> dict[str, Any]:
    return _object({name: {"type": kind} for name in names})


_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_TRANSFORM = {
    "timestamp": _numbers(["sec", "nsec"], "integer") | {"title": "time"},
    "parent_frame_id": _TEXT,
    "child_frame_id": _TEXT,
    "translation": _numbers("xyz"),
    "rotation": _numbers("xyzw"),
}
_SCHEMAS = {
    fmt.TRANSFORMS: (
        "foxglove.FrameTransforms",
        _object({"transforms": {"type": "array", "items": _object(_TRANSFORM)}}),
    ),
    fmt.ATTITUDES: (
        "starwatch.Snapshot",
        _object({"seq": {"type": "integer"}, "t": _NUMBER, "frame": _TEXT, "sensors": {"type": "object"}}),
    ),
    fmt.SAMPLES: ("starwatch.Samples", _object({"t": {"type": "array", "items": _NUMBER}})),
    fmt.TICKS: ("starwatch.Tick", _numbers(["now_s", "t"])),
    fmt.SETUP: ("starwatch.Setup", {"type": "object"}),
    fmt.INFO: ("starwatch.Info", {"type": "object"}),
}
_ORIGIN = {"x": 0.0, "y": 0.0, "z": 0.0}


class _Counted(io.BufferedIOBase):
    """The writer asks where it is, which a pipe cannot say."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, 0

    def write(self, data: Any, /) -> int:
        self._file.write(data)
        self._size += len(data)
        return len(data)

    def tell(self) -> int:
        return self._size


class McapWriter:
    """The daemon's topics in one file. It never flushes or closes the file itself."""

    def __init__(self, file: BinaryIO, metadata: Mapping[str, str], chunk_bytes: int = CHUNK_BYTES) -> None:
        self._counted = _Counted(file)
        self._writer = Writer(self._counted, chunk_size=chunk_bytes)  # type: ignore[arg-type]
        self._writer.start(library=f"starwatch {__version__}")
        self._writer.add_metadata(fmt.METADATA, {"format_version": str(fmt.VERSION), **metadata})
        self._channels: dict[str, int] = {}
        self._frames: dict[str, str] = {}
        self._taken_frames = {WORLD}

    @property
    def size_bytes(self) -> int:
        return self._counted.tell()

    def declare(self, topics: Iterable[str]) -> None:
        """Name the topics, before their first messages."""
        for topic in topics:
            name, schema = _SCHEMAS[topic]
            schema_id = self._writer.register_schema(name, "jsonschema", encode({"title": name} | schema))
            self._channels[topic] = self._writer.register_channel(topic, "json", schema_id)

    def add(self, topic: str, t: float, payload: bytes, sequence: int = 0) -> None:
        time_ns = _nanoseconds(t)
        self._writer.add_message(self._channels[topic], time_ns, payload, time_ns, sequence % (1 << 32))

    def add_snapshot(self, payload: bytes, message: Mapping[str, Any], shift_s: float = 0.0) -> None:
        t = message["t"] + shift_s
        self.add(fmt.ATTITUDES, t, payload, message["seq"])
        stamp = dict(zip(("sec", "nsec"), divmod(_nanoseconds(t), 10**9), strict=True))
        transforms = [
            {
                "timestamp": stamp,
                "parent_frame_id": WORLD,
                "child_frame_id": self._frames.get(name) or self._name_frame(name, message["sensors"]),
                "translation": _ORIGIN,
                "rotation": entry["q"],
            }
            for name, entry in message["sensors"].items()
            if entry["q"]
        ]
        if transforms:
            self.add(fmt.TRANSFORMS, t, encode({"transforms": transforms}), message["seq"])

    def _name_frame(self, name: str, units: Container[str]) -> str:
        """A unit's frame is its id, with ``_imu`` added for as long as that is the world's or another's."""
        frame = name
        while frame in self._taken_frames or (frame != name and frame in units):
            frame += "_imu"
        self._frames[name] = frame
        self._taken_frames.add(frame)
        return frame

    def end_chunk(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]

    def finish(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]


def _nanoseconds(t: float) -> int:
    return min(max(round(t * 1e6), 0) * 1000, (1 << 64) - 1)


def write_mcap(snapshots: Iterable[Snapshot], file: BinaryIO, start_s: float) -> None:
    """MCAP has no time before zero, so a recording with a negative ``start_s`` is moved to begin there."""
    writer = McapWriter(file, {})
    writer.declare([fmt.ATTITUDES, fmt.TRANSFORMS])
    for snapshot in snapshots:
        message = snapshot.to_message()
        writer.add_snapshot(encode(message), message, max(-start_s, 0.0))
    writer.finish()
