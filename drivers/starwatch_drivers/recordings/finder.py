"""Reading each file that a user names, or that lies in a folder, with the reader for its format."""

import contextlib
import logging
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.common import text_files as text
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import Part, Progress
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.spool import Spool
from starwatch_drivers.formats.table.columns.mixing import label_column
from starwatch_drivers.formats.table.table_file import TablePart
from starwatch_drivers.quantities.unit_names import Vector
from starwatch_drivers.recordings import file_names

log = logging.getLogger(__name__)

MAX_FOLDER_DEPTH = 3


class Finder:
    def __init__(self, options: ReadOptions, only: Vector | None, spool: Spool, progress: Progress) -> None:
        self._options, self._only, self._spool, self._progress = options, only, spool, progress
        self.unused: dict[Path, NotARecordingError] = {}

    def read(self, paths: Sequence[Path]) -> list[Part]:
        if not paths:
            raise InputError("no file was named. Name a recording, or a folder of them.")
        parts = []
        for path in paths:
            found = self._folder(path, MAX_FOLDER_DEPTH) if path.is_dir() else self._files([path])
            if path.is_dir() and not found:
                reasons = [error for file, error in self.unused.items() if path in file.parents]
                why = (
                    f" {reasons[0]}"
                    if reasons
                    else f" Its files must end in {', '.join(file_names.SUFFIXES)}."
                )
                raise InputError(f"{path}: found no recording in this folder.{why}")
            parts += found
        # A pattern such as *.csv also catches a vendor's files of orientations, and those are let pass.
        for path in filter(self.unused.__contains__, paths):
            if not parts or not self.unused[path].is_table:
                raise self.unused[path]
            log.warning("%s (This file is left out.)", self.unused[path])
        return list({part.path.resolve(): part for part in parts}.values())

    def _folder(self, folder: Path, depth: int) -> list[Part]:
        inside, subfolders = file_names.inside(folder, any_suffix=self._options.protocol is not None)
        parts = self._files(inside)
        for path in inside:
            if parts and path in self.unused and self.unused[path].is_suspect:
                log.warning("%s (This file is left out.)", self.unused[path])
        return parts or [part for sub in subfolders if depth for part in self._folder(sub, depth - 1)]

    def _files(self, paths: Sequence[Path]) -> list[Part]:
        parts = []
        for path in paths:
            try:
                parts.append(self._file(path))
            except NotARecordingError as error:
                self.unused[path] = error
        return parts

    def _file(self, path: Path) -> Part:
        options, suffix = self._options, file_names.suffix(path)
        head = next(text.chunks(path, 64, lambda: None), b"") if path.is_file() else b""
        if options.protocol is None and (suffix == ".mcap" or head.startswith(b"\x89MCAP")):
            from starwatch_drivers.formats.mcap_reader import McapPart

            return McapPart(path, self._spool, self._progress)
        if options.protocol or suffix == ".sw12" or (head[:2] == head[18:20] == b"\xa5\x5a"):
            from starwatch_drivers.formats.capture_file import CapturePart

            return CapturePart(path, options.codec() or "sw12", options.rate_hz, self._spool, self._progress)
        try:
            return self._table(path)
        except text.BinaryFileError as error:
            raise InputError(f"{error} For a device's raw bytes, give their codec with --protocol.") from None

    def _table(self, path: Path) -> TablePart:
        def read(options: ReadOptions) -> TablePart:
            return TablePart(path, file_names.stem(path), options, self._only, self._spool, self._progress)

        table = read(self._options)
        # Time also starts again where one sensor's rows follow another's, under a column of unknown name.
        if table.restarts and path.is_file() and (column := label_column(table.layout)) is not None:
            columns = {**self._options.columns, "sensor": column + 1}
            with contextlib.suppress(InputError):
                grouped = read(self._options.model_copy(update={"columns": columns}))
                if not grouped.restarts and len(grouped.tracks) == table.restarts + 1:
                    return grouped
        return table
