"""Blocks of a long recording, kept on disk so that memory does not grow with its length."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Generic, TypeVar

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.spool import scratch_folder

_Block = TypeVar("_Block")
_SIZE_BYTES = 8


class Scratch(Generic[_Block]):
    """A stack. The file has no name, so nothing else can write to it, and it goes with this object."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0, dir=scratch_folder())  # noqa: SIM115
        self._end = 0
        self.close = weakref.finalize(self, self._file.close)

    def push(self, block: _Block) -> None:
        data = pickle.dumps(block, pickle.HIGHEST_PROTOCOL)
        left = memoryview(data + len(data).to_bytes(_SIZE_BYTES))
        try:
            self._file.seek(self._end)
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            place = f"{scratch_folder()}: {error.strerror}"
            raise InputError(f"smoothing needs room in {place}. Set TMPDIR to a larger disk.") from None
        self._end += len(data) + _SIZE_BYTES

    def popped(self) -> Iterator[_Block]:
        """The blocks from the last to the first. Each gives its room back."""
        while self._end:
            self._file.seek(self._end - _SIZE_BYTES)
            size = int.from_bytes(self._file.read(_SIZE_BYTES))
            self._end = self._file.seek(self._end - _SIZE_BYTES - size)
            block: _Block = pickle.loads(self._file.read(size))
            self._file.truncate(self._end)
            yield block
