"""Replacing a file so that an error, a crash or a power cut leaves either the old one or the new one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

_NAME_CHARACTERS = 50  # at four bytes each, the draft's name still fits a file system's 255


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A hidden draft that takes the place of ``path`` once it is whole. Raises ``OSError``.

    A link to the file stays a link, and the file keeps its permissions.
    """
    target = path.resolve()
    draft = target.with_name(f".{target.name[:_NAME_CHARACTERS]}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
