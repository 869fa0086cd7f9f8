"""Text tables as a file format."""

from collections.abc import Sequence

from starwatch_drivers.common.text_files import BinaryFileError
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError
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
        # It is a tenth of the time that a command takes to start, which other formats are spared.
        from starwatch_drivers.formats.table.table_file import read_table

        try:
            return read_table(file, job, self._known)
        except BinaryFileError as error:
            message = f"{error} For a device's raw bytes, give their codec with --protocol."
            raise NotARecordingError(message, is_suspect=file.suffix in (".csv", ".tsv")) from None
