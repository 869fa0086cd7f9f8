"""A file in its place in a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from starwatch_drivers.formats.recorded_file import RecordedFile, SensorSpan
from starwatch_drivers.formats.spool import Chunk
from starwatch_drivers.samples import Batch


@dataclass(eq=False)
class Member:
    file: RecordedFile
    ids: list[str]
    """The recording's id for each of the file's sensors."""
    corrections: list[Callable[[Batch], Batch]] = field(default_factory=list)
    """What the other files showed to be needed, such as a gyroscope's unit."""
    is_added_to_another: bool = False
    """Whether its samples reach the recording only through another file's, as gravity's do."""

    def spans(self) -> Iterator[tuple[str, SensorSpan]]:
        return zip(self.ids, self.file.sensors.values(), strict=True)

    def chunks(self, ids: tuple[str, ...]) -> Iterator[Chunk]:
        if self.is_added_to_another:
            return
        rows = {name: row for row, name in enumerate(ids)}
        for chunk in self.file.chunks(ids, np.array([rows[name] for name in self.ids], np.intp)):
            yield replace(chunk, load=partial(self._corrected, chunk))

    def _corrected(self, chunk: Chunk) -> Batch:
        batch = chunk.load()
        for correction in self.corrections:
            batch = correction(batch)
        return batch
