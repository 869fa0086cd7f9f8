"""A file that is about to be read: its names and its first bytes, by which a format recognises it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from starwatch_drivers.common import text_files

HEAD_BYTES = 64


def as_text(name: str) -> str:
    """A file's name in a form that JSON can hold."""
    return os.fsencode(name).decode("utf-8", "replace")


@dataclass(frozen=True)
class InputFile:
    path: Path

    @property
    def unpacked_path(self) -> Path:
        """The path without a final .gz."""
        return self.path.with_suffix("") if self.path.suffix.lower() == ".gz" else self.path

    @property
    def suffix(self) -> str:
        return self.unpacked_path.suffix.lower()

    @property
    def stem(self) -> str:
        return as_text(self.unpacked_path.stem)

    @property
    def is_pipe(self) -> bool:
        """Whether it can be read only once."""
        return not self.path.is_file()

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked. Those of a pipe are unknown, since looking would use them up."""
        return b"" if self.is_pipe else next(text_files.chunks(self.path, HEAD_BYTES, lambda: None), b"")
