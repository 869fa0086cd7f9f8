"""Files that are about to be read, and their folders: on disk, or inside an archive or a workbook."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from starwatch_drivers.common import text_files
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.text_files import Opener
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.spool import no_space, scratch_folder

HEAD_BYTES = 1024
_HIDDEN = (".", "~$", "__MACOSX")


def is_hidden(name: str) -> bool:
    return name.startswith(_HIDDEN)


def as_text(name: str) -> str:
    """A file's name in a form that JSON can hold."""
    return os.fsencode(name).decode("utf-8", "replace")


@dataclass(eq=False)
class Folder:
    path: Path
    name: str
    """What a sensor is called after it."""
    noun: str = "folder"
    listed: bool = True
    """False for one on disk, which is listed when that is first needed."""
    _files: list["InputFile"] = field(default_factory=list)
    _subfolders: list["Folder"] = field(default_factory=list)

    @staticmethod
    def on_disk(path: Path) -> "Folder":
        return Folder(path, as_text(path.absolute().resolve().name), listed=False)

    def add(self, entry: "InputFile | Folder") -> None:
        if isinstance(entry, Folder):
            self._subfolders.append(entry)
        else:
            self._files.append(entry)

    @cached_property
    def files(self) -> list["InputFile"]:
        """In natural order. A gzipped file is left out where it also lies unpacked."""
        self._list()
        plain = {file.path for file in self._files if file.path == file.unpacked_path}
        files = [file for file in self._files if file.path in plain or file.unpacked_path not in plain]
        return sorted(files, key=lambda file: natural_order(file.path.name))

    @cached_property
    def subfolders(self) -> list["Folder"]:
        self._list()
        return sorted(self._subfolders, key=lambda folder: natural_order(folder.path.name))

    @cached_property
    def by_stem(self) -> dict[str, "InputFile"]:
        """The files by their stems in lower case. It is empty if the folder may not be listed.

        Of namesakes the CSV file is taken, since a plot or a workbook is often saved beside it.
        """
        try:
            tables_last = sorted(self.files, key=lambda file: file.suffix == ".csv")
            return {file.stem.lower(): file for file in tables_last}
        except InputError:
            return {}

    def _list(self) -> None:
        if self.listed:
            return
        try:
            paths = [path for path in self.path.iterdir() if not is_hidden(path.name)]
            entries = [Folder.on_disk(path) for path in paths if path.is_dir()]
            self._subfolders, self._files = entries, [InputFile(p, self) for p in paths if p.is_file()]
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be listed ({error.strerror}). Check its permissions."
            ) from None
        self.listed = True


@dataclass(frozen=True, eq=False)
class InputFile:
    path: Path
    """For a member, the container's path and then the member's name."""
    folder: Folder
    opener: Opener | None = None
    """For a member."""
    read_as: str | None = None
    """The name to go by, where the path's is not that of a file of its kind, as a sheet's is not."""

    @property
    def unpacked_path(self) -> Path:
        """The path without a final .gz."""
        return self.path.with_suffix("") if self.path.suffix.lower() == ".gz" else self.path

    @property
    def suffix(self) -> str:
        return Path(self.read_as or self.unpacked_path).suffix.lower()

    @property
    def stem(self) -> str:
        return as_text(Path(self.read_as or self.unpacked_path).stem)

    @property
    def is_pipe(self) -> bool:
        """Whether it can be read only once."""
        return self.opener is None and not self.path.is_file()

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked. Those of a pipe are unknown, since looking would use them up."""
        return b"" if self.is_pipe else next(self.chunks(size_bytes=HEAD_BYTES), b"")

    def chunks(
        self, on_cut: Callable[[], None] = lambda: None, size_bytes: int = text_files.CHUNK_BYTES
    ) -> Iterator[bytes]:
        return text_files.chunks(self.path, size_bytes, on_cut, self.opener)

    def blocks(
        self, encoding: str | None = None, on_cut: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, str]]:
        return text_files.blocks(self.path, encoding=encoding, on_cut=on_cut, opener=self.opener)

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A plain file with the same bytes, for a reader that seeks. A copy has a random name."""
        if self.opener is None and not self.is_pipe and self.path == self.unpacked_path:
            yield self.path
        else:
            with scratch_copy(self.chunks()) as path:
                yield path


@contextlib.contextmanager
def scratch_copy(chunks: Iterator[bytes]) -> Iterator[Path]:
    with contextlib.ExitStack() as stack:
        try:
            copy = stack.enter_context(tempfile.NamedTemporaryFile(buffering=0, dir=scratch_folder()))
            copy.writelines(chunks)
        except OSError as error:
            raise no_space(error) from None
        yield Path(copy.name)
