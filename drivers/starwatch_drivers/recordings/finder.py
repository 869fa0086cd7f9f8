"""Reading each file that a user names, or that lies in a folder, with the reader for its format."""

import logging
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.registry import SUFFIXES, read_file
from starwatch_drivers.recordings import file_names

log = logging.getLogger(__name__)

MAX_FOLDER_DEPTH = 3


class Finder:
    def __init__(self, job: ReadJob) -> None:
        self._job = job
        self.unused: dict[Path, NotARecordingError] = {}

    def read(self, paths: Sequence[Path]) -> list[RecordedFile]:
        if not paths:
            raise InputError("no file was named. Name a recording, or a folder of them.")
        files = []
        for path in paths:
            found = self._folder(path, MAX_FOLDER_DEPTH) if path.is_dir() else self._files([path])
            if path.is_dir() and not found:
                reasons = [error for file, error in self.unused.items() if path in file.parents]
                why = f" {reasons[0]}" if reasons else f" Its files must end in {', '.join(SUFFIXES)}."
                raise InputError(f"{path}: found no recording in this folder.{why}")
            files += found
        # A pattern such as *.csv also catches a vendor's files of orientations, and those are let pass.
        for path in filter(self.unused.__contains__, paths):
            if not files or not self.unused[path].is_table:
                raise self.unused[path]
            log.warning("%s (This file is left out.)", self.unused[path])
        return list({file.path.resolve(): file for file in files}.values())

    def _folder(self, folder: Path, depth: int) -> list[RecordedFile]:
        inside, subfolders = file_names.inside(folder, None if self._job.options.protocol else SUFFIXES)
        files = self._files(inside)
        for path in inside:
            if files and path in self.unused and self.unused[path].is_suspect:
                log.warning("%s (This file is left out.)", self.unused[path])
        return files or [file for sub in subfolders if depth for file in self._folder(sub, depth - 1)]

    def _files(self, paths: Sequence[Path]) -> list[RecordedFile]:
        files = []
        for path in paths:
            try:
                files.append(read_file(InputFile(path), self._job))
            except NotARecordingError as error:
                self.unused[path] = error
        return files
