"""What a file format has to provide. ``registry`` lists those that there are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from starwatch_drivers.formats.input_file import Folder, InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.spool import Spool
from starwatch_drivers.quantities.unit_names import Vector

Progress = Callable[[Path, int], None]
"""Told each file's count of samples so far, as it is read. It may raise to stop the reading."""


@dataclass(frozen=True, slots=True)
class ReadJob:
    """What all the files of one recording are read with."""

    options: ReadOptions
    only: Vector | None
    """The one quantity that the caller needs, if so. It can then do without time, and takes raw counts."""
    spool: Spool
    progress: Progress
    unpacked_bytes: list[int] = field(default_factory=list)
    """The size of each archive so far. They share one limit, since they may hold each other."""


class FileFormat(ABC):
    """Its module is loaded for every recording, so it imports a heavy library only in ``read``."""

    suffixes: tuple[str, ...]
    """Those of the files that are looked at in a folder."""
    is_often_exported = False
    """Whether people convert such a file and keep both. It is then passed over beside its namesakes."""

    def is_unrelated(self, file: InputFile) -> bool:
        """Whether its name and its siblings show that a file among others holds nothing of use."""
        return False

    @abstractmethod
    def recognises(self, file: InputFile, options: ReadOptions) -> bool: ...

    @abstractmethod
    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        """Raises NotARecordingError if the file holds no samples, and InputError if it cannot be read."""


class Container(ABC):
    """A file that holds others, and is read as a folder is."""

    suffixes: tuple[str, ...]

    @abstractmethod
    def recognises(self, file: InputFile) -> bool: ...

    @abstractmethod
    def open(self, file: InputFile, job: ReadJob) -> Folder:
        """Raises InputError if it is damaged or beyond a limit."""
