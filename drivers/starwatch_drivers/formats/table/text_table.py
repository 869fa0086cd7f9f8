"""Text tables as a file format."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from starwatch_drivers.common.text_files import BinaryFileError
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.formats.table.columns.mixing import label_column
from starwatch_drivers.formats.table.table_file import TableFile
from starwatch_drivers.formats.table.table_format import TableFormat


class TextTable(FileFormat):
    suffixes = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log")

    def __init__(self, known: Sequence[TableFormat]) -> None:
        self._known = known

    def is_unrelated(self, file: InputFile) -> bool:
        return any(each.is_unrelated(file) for each in self._known)

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        return True

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        try:
            table = TableFile(file, job, self._known)
        except BinaryFileError as error:
            message = f"{error} For a device's raw bytes, give their codec with --protocol."
            raise NotARecordingError(message, is_suspect=file.suffix in (".csv", ".tsv")) from None
        return self._as_several_sensors(table, job) or table

    def _as_several_sensors(self, table: TableFile, job: ReadJob) -> TableFile | None:
        """Time also starts again where one sensor's rows follow another's, under a column of unknown name."""
        if not table.restarts or table.input.is_pipe or (column := label_column(table.layout)) is None:
            return None
        options = job.options.model_copy(update={"columns": {**job.options.columns, "sensor": column + 1}})
        with contextlib.suppress(InputError):
            grouped = TableFile(table.input, replace(job, options=options), self._known)
            if not grouped.restarts and len(grouped.sensors) == table.restarts + 1:
                return grouped
        return None
