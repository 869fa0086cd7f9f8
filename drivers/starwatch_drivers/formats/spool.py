"""A temporary file of parsed rows, and the merge that brings them back in order of time.

Each file is parsed once, into the spool. So its sensors, span and faults are known before the first sample
is given out, and rows in any order cost disk space instead of memory.
"""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch, Floats

BATCH_ROWS = 1 << 14
_IN_MEMORY_BYTES = 4 << 20

Stored = Callable[[], Floats]


def scratch_folder() -> str:
    # /tmp is in memory on many gateways, and /var/tmp is not.
    return (
        "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else tempfile.gettempdir()
    )


def no_space(error: OSError) -> InputError:
    return InputError(
        f"{scratch_folder()}: cannot hold the parsed recording ({error.strerror}). Free some space there, or "
        "set TMPDIR to another folder."
    )


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=scratch_folder())  # noqa: SIM115
        self._size = 0
        self.close = weakref.finalize(self, _discard, self._file)

    def put(self, array: NDArray[Any]) -> Stored:
        """Store an array of numbers. The result reads it back as floats."""
        offset, shape = self._size, array.shape
        try:
            self._file.seek(offset)
            self._size += self._file.write(np.asarray(array, np.float64).tobytes())
            self._file.flush()
        except OSError as error:
            raise no_space(error) from None
        return lambda: self._get(offset, shape)

    def _get(self, offset: int, shape: tuple[int, ...]) -> Floats:
        array = np.empty(shape)
        self._file.seek(offset)
        self._file.readinto(array.data)
        return array


def _discard(file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
    try:
        file.close()
    except OSError:  # a full disk refuses the last of the buffer again
        return


@dataclass(frozen=True, slots=True)
class Chunk:
    """Some samples in any order, none before ``start_s`` or after ``end_s``."""

    start_s: float
    end_s: float
    load: Callable[[], Batch]


class ChunkIndex:
    """Finds the samples of a span of time, without loading the rest."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._chunks = list(chunks)
        self._start_s = np.array([chunk.start_s for chunk in self._chunks])
        self._end_s = np.array([chunk.end_s for chunk in self._chunks])

    def between(self, start_s: float, end_s: float, sensor: int) -> Batch:
        """One sensor's samples, in order of time."""
        found = []
        for at in np.flatnonzero((self._start_s <= end_s) & (self._end_s >= start_s)).tolist():
            batch = self._chunks[at].load()
            found.append(batch.take((batch.sensor == sensor) & (batch.t >= start_s) & (batch.t <= end_s)))
        batch = Batch.join(found)
        return batch.take(batch.t.argsort(kind="stable"))


def merged(chunks: Iterable[Chunk]) -> Iterator[Batch]:
    """The samples by time and then by sensor, in batches whose size does not depend on the chunks'."""
    queue = sorted(chunks, key=lambda chunk: chunk.start_s)
    held, at = Batch.empty(), 0
    while at < len(queue):
        # Loading at least as much as is held keeps the cost of sorting it again in proportion.
        loaded, rows = [held], 0
        while at < len(queue) and rows < max(len(held), BATCH_ROWS):
            loaded.append(queue[at].load())
            rows += len(loaded[-1])
            at += 1
        held = _in_order(Batch.join(loaded))
        ready = len(held)
        if at < len(queue):
            ready = int(np.searchsorted(held.t, queue[at].start_s)) // BATCH_ROWS * BATCH_ROWS
        for start in range(0, ready, BATCH_ROWS):
            yield held.take(slice(start, start + BATCH_ROWS))
        held = held.take(slice(ready, None))


def _in_order(batch: Batch) -> Batch:
    """Most files are already, and that is far quicker to see than to sort."""
    t, sensor = batch.t, batch.sensor
    follows = (t[1:] > t[:-1]) | ((t[1:] == t[:-1]) & (sensor[1:] >= sensor[:-1]))
    return batch if follows.all() else batch.take(np.lexsort((sensor, t)))
