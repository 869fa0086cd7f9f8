"""What the readers have to tell a user."""

from dataclasses import dataclass
from pathlib import Path

from starwatch_drivers.common.wording import counted
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.unit_names import Vector


class NotARecordingError(InputError):
    """The file holds no samples at all. In a folder of recordings it is passed over."""

    def __init__(self, message: str, *, is_table: bool = False, is_suspect: bool = False) -> None:
        super().__init__(message)
        self.is_table = is_table
        """Whether it is a sound table of something else."""
        self.is_suspect = is_suspect
        """Whether it was probably meant to hold samples, so that the user should hear of it."""


class FaultyFileError(InputError):
    """A table with vectors that cannot be read. Whether that matters depends on the files beside it."""

    def __init__(self, message: str, kinds: set[Vector]) -> None:
        super().__init__(message)
        self.kinds = kinds


class UntoldError(ValueError):
    """A column's unit cannot be told. The message says what was found and what to do."""


def too_many_sensors(path: Path, place: str) -> InputError:
    return InputError(
        f"{path}: {place} has more than {MAX_SENSORS:,} sensors, which is the limit. Split the recording "
        "or, if the ids come from the wrong column, give --columns sensor=NAME."
    )


@dataclass(slots=True)
class Skipped:
    """A file's rows that could not be used, and the first of them."""

    count: int = 0
    line: int = 0
    reason: str = ""

    def add(self, line: int, reason: str, count: int = 1) -> None:
        if not self.count or line < self.line:
            self.line, self.reason = line, reason
        self.count += count

    def __str__(self) -> str:
        return f"skipped {counted(self.count, 'row')}, the first at line {self.line} ({self.reason})"
