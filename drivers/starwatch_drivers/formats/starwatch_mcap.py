"""The daemon's own recordings. ``mcap_format`` says what they hold, and ``mcap_file`` reads them."""

from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile


class StarwatchMcap(FileFormat):
    suffixes = (".mcap",)

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        return file.suffix == ".mcap" or file.head.startswith(b"\x89MCAP")

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        from starwatch_drivers.formats.mcap_file import McapFile

        return McapFile(file, job)
