"""Numbers at any bit of a frame, read from many frames at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from starwatch_drivers.codecs.settings import BitField, ByteOrder
from starwatch_drivers.samples import Floats


class BitFields:
    """Each field is moved to the top of 64 bits, so that shifting it down extends its sign."""

    def __init__(self, fields: Sequence[BitField], frame_bytes: int, frame_order: ByteOrder) -> None:
        first, before = np.divmod([field.bit for field in fields], 8)
        width = np.array([field.width for field in fields])
        is_big = np.array([(field.order or frame_order) == "big" for field in fields])
        # Eight bytes for each field, the least significant first. What is not the field's is shifted out.
        places = first[:, None] + np.where(is_big[:, None], np.arange(8)[::-1], np.arange(8))
        self._places = np.minimum(places, frame_bytes - 1).ravel()
        self._up = np.where(is_big, before, 64 - before - width).astype(np.uint64)
        self._down = 64 - width
        self._signed = np.array([field.signed for field in fields])
        self._floating = [(column, field.width // 8) for column, field in enumerate(fields) if field.floating]
        self._invalid = [(column, value) for column, field in enumerate(fields) for value in field.invalid]

    def read(self, frames: NDArray[np.uint8]) -> Floats:
        """(n, fields) the raw values in (n, bytes) frames, with NaN for the invalid ones."""
        top = frames.take(self._places, axis=1).view("<u8") << self._up
        unsigned = top >> self._down.astype(np.uint64)
        raw: Floats = np.where(self._signed, top.view(np.int64) >> self._down, unsigned.astype(float))
        for column, size in self._floating:
            raw[:, column] = unsigned[:, column].astype(f"u{size}").view(f"f{size}")
        for column, value in self._invalid:
            raw[raw[:, column] == value, column] = np.nan
        return raw
