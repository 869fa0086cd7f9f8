"""Reading each file that a user names, or that lies in a folder or a container, with its format's reader."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import registry
from starwatch_drivers.formats.file_format import ReadJob
from starwatch_drivers.formats.input_file import Folder, InputFile
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import FaultyFileError, NotARecordingError

log = logging.getLogger(__name__)

MAX_DEPTH = 4
"""Of folders and containers within each other, with the one that was named."""
_NOTES = re.compile(r"annotation|comment|event|info|label|marker|meta|note|readme|tags", re.IGNORECASE)


class Finder:
    def __init__(self, job: ReadJob) -> None:
        self._job = job
        self.unused: dict[Path, NotARecordingError] = {}

    def read(self, paths: Sequence[Path]) -> list[RecordedFile]:
        if not paths:
            raise InputError("no file was named. Name a recording, or a folder of them.")
        parents = {parent: Folder.on_disk(parent) for parent in {path.parent for path in paths}}
        named = [InputFile(path, parents[path.parent]) for path in paths if not path.is_dir()]
        files = []
        for path in paths:
            if path.is_dir():
                files += self._all_in(Folder.on_disk(path), MAX_DEPTH)
        # A pattern such as *.csv also catches a vendor's other files, and those are let pass, unless
        # they are all that was named.
        wanted = named if all(map(registry.is_unrelated, named)) else self._related(named)
        files += self._files(wanted, MAX_DEPTH)
        for refusal in (self.unused[file.path] for file in wanted if file.path in self.unused):
            if not files or not refusal.is_table:
                raise refusal
            log.warning("%s (This file is left out.)", refusal)
        return list({file.path.resolve(): file for file in files}.values())

    def _all_in(self, folder: Folder, depth: int) -> list[RecordedFile]:
        """Raises NotARecordingError, with the reason of the likeliest file, if there is nothing."""
        if files := self._folder(folder, depth):
            return files
        if folder.path in self.unused:  # a workbook's only sheet
            raise self.unused[folder.path]
        reasons = [error for path, error in self.unused.items() if folder.path in path.parents]
        reason = min(reasons, key=lambda error: (not error.is_suspect, not error.is_table), default=None)
        why = reason or f"Its files must end in {', '.join(registry.READ_SUFFIXES)}."
        raise NotARecordingError(
            f"{folder.path}: found no recording in this {folder.noun}. {why}",
            is_table=bool(reason and reason.is_table),
        )

    def _folder(self, folder: Folder, depth: int) -> list[RecordedFile]:
        """Its own recordings or, if it has none, those of its subfolders."""
        any_suffix = self._job.options.protocol is not None
        inside = self._related(
            [file for file in folder.files if any_suffix or file.suffix in registry.SUFFIXES]
        )
        files = self._files([file for file in inside if not registry.is_often_exported(file)], depth - 1)
        taken = [file.input.stem for file in files] + [each.name for each in folder.subfolders]
        taken += [folder.name] * bool(files)
        for file in filter(registry.is_often_exported, inside):
            # A log's topics are exported as log_topic.csv. But left_foot.csv is no part of left.xlsx.
            has_parts = file.suffix not in (".xlsx", ".xls", ".ods")
            if any(name == file.stem or (has_parts and name.startswith(f"{file.stem}_")) for name in taken):
                self._pass_over(file, "it seems to be unpacked or converted beside itself")
            else:
                files += self._extra(file, depth - 1, is_needed=not files)
        for file in inside:
            refusal = self.unused.get(file.path)
            if files and refusal and refusal.is_suspect:
                log.warning("%s (This file is left out.)", refusal)
        return files or [
            file for each in folder.subfolders if depth > 1 for file in self._folder(each, depth - 1)
        ]

    def _extra(self, file: InputFile, depth: int, *, is_needed: bool) -> list[RecordedFile]:
        """A folder's other recordings are not lost for a damaged archive or workbook beside them."""
        try:
            return self._files([file], depth)
        except InputError as error:
            if is_needed:
                raise
            self.unused[file.path] = NotARecordingError(str(error), is_suspect=True)
            return []

    def _related(self, files: Sequence[InputFile]) -> list[InputFile]:
        if len(files) == 1:
            return list(files)
        for file in filter(registry.is_unrelated, files):
            self._pass_over(file, "it is one of its format's other files")
        return [file for file in files if file.path not in self.unused]

    def _pass_over(self, file: InputFile, reason: str) -> None:
        self.unused[file.path] = NotARecordingError(f"{file.path}: {reason}. Name it alone to read it.")

    def _files(self, inputs: Sequence[InputFile], depth: int) -> list[RecordedFile]:
        files: list[RecordedFile] = []
        faults: dict[Path, FaultyFileError] = {}
        for file in inputs:
            try:
                files += self._file(file, depth)
            except NotARecordingError as error:
                error.is_suspect &= not _NOTES.search(file.stem)
                self.unused[file.path] = error
            except FaultyFileError as error:
                faults[file.path] = error
        held = {kind for file in files for span in file.sensors.values() for kind in span.kinds}
        for path, fault in faults.items():
            # Only what other files hold too can be spared.
            if "accel" in fault.kinds or not fault.kinds <= held:
                raise fault
            self.unused[path] = NotARecordingError(str(fault), is_table=True, is_suspect=True)
        return files

    def _file(self, file: InputFile, depth: int) -> list[RecordedFile]:
        container = registry.container_of(file)
        if container is None:
            return [registry.read_file(file, self._job)]
        if depth < 1:
            raise NotARecordingError(f"{file.path}: it lies too deep in folders and archives. Unpack it.")
        folder = container.open(file, self._job)
        is_named = depth == MAX_DEPTH
        if not is_named and _is_unpacked_in(folder, file.folder):
            raise NotARecordingError(
                f"{file.path}: it lies unpacked beside itself. Name it alone to read it."
            )
        return self._all_in(folder, depth)


def _is_unpacked_in(contents: Folder, folder: Folder) -> bool:
    names = _names_in(contents) - {contents.path.name}
    return bool(names) and names <= _names_in(folder)


def _names_in(folder: Folder) -> set[str]:
    return {file.path.name for file in folder.files} | {each.path.name for each in folder.subfolders}
