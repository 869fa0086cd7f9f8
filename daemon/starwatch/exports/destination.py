"""Where an export goes."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from starwatch_drivers.common.atomic_file import atomic_write
from starwatch_drivers.errors import InputError


def refuse_overwriting(output: Path | None, inputs: Iterable[Path | None]) -> None:
    if output is None or not output.is_file():
        return
    # A member of an archive or a workbook has a path below that file's.
    on_disk = (each for path in inputs if path for each in (path, *path.parents) if each.is_file())
    if any(path.samefile(output) for path in on_disk):
        raise InputError(f"--output: {output} is one of the input files. Name another file.")


@contextmanager
def destination(path: Path | None) -> Iterator[BinaryIO]:
    """Standard output, or a file that takes its place only once it is whole."""
    try:
        if path is None or str(path) == "-":
            yield from _standard_output()
        elif path.exists() and not path.is_file():
            with path.open("wb") as stream:
                yield stream
        else:
            with atomic_write(path) as file:
                yield file
    except OSError as error:
        raise InputError(
            f"{path or 'standard output'}: cannot be written ({error.strerror}). Check the folder, its "
            "permissions and the free space."
        ) from None


def _standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except OSError as error:
        # Python flushes again as it exits, and would report the same fault.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as head has all it wants
            raise
