"""What decoding live streams costs: the worst step of each codec, and the two fast paths."""

import time
from collections.abc import Callable

import numpy as np

from bench.measuring import print_table
from starwatch_drivers.codecs.sw12 import CLOCK, feed_together
from starwatch_drivers.timing.stamps import Stamps
from tests.support.wire import PROTOCOLS, SYNCS, codec_for, spoken

STREAM_BYTES = 1 << 16  # more than any codec's slice


def cpu_ms(work: Callable[[], object], calls: int = 30) -> float:
    work()
    began = time.process_time()
    for _ in range(calls):
        work()
    return 1000 * (time.process_time() - began) / calls


def slice_ms(protocol: str, filler: bytes) -> float:
    codec = codec_for(protocol)
    stream = bytearray(filler * (1 + STREAM_BYTES // len(filler)))
    data = bytes(stream[: codec.slice_bytes_of(stream)])
    return cpu_ms(lambda: codec.feed(data))


def fast_paths(ports: int, units: int) -> list[str]:
    """For one tick at 10 Hz."""
    codecs = [codec_for("sw12") for _ in range(ports)]
    chunks = [b"".join(spoken("sw12", 20)[1]) * (units // ports)] * ports
    stamps, slot, counters = Stamps(), np.arange(units).repeat(20), np.arange(20.0)
    for _ in range(units):
        stamps.add(CLOCK)
    ticks = iter(range(0, 1 << 16, 20))
    times = (
        cpu_ms(lambda: feed_together(codecs, chunks)),
        cpu_ms(lambda: [codec.feed(chunk) for codec, chunk in zip(codecs, chunks, strict=True)]),
        cpu_ms(lambda: stamps.follow(slot, np.tile(counters + next(ticks), units))),
        cpu_ms(lambda: [stamps._follow_one(one, -1.0, counters.tolist(), False) for one in range(units)]),
    )
    return [f"{units} units on {ports} ports", *(f"{ms:.2f} ms" for ms in times)]


def main() -> None:
    rows = []
    for protocol in PROTOCOLS:
        sound = b"".join(spoken(protocol, 20)[1])
        rows.append([protocol, f"{max(slice_ms(protocol, filler) for filler in [*SYNCS, sound]):.2f} ms"])
    print_table(["Codec", "One slice of its worst input"], rows)
    header = ["One tick", "sw12, ports together", "port by port", "Stamps, as arrays", "one by one"]
    print_table(header, [fast_paths(9, 9), fast_paths(32, 512)])


if __name__ == "__main__":
    main()
