"""Every format. A new one is a module and a line here. The first to recognise a file reads it."""

from starwatch_drivers.formats.capture_file import RawCapture
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.starwatch_mcap import StarwatchMcap
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.text_table import TextTable
from starwatch_drivers.formats.vendors.apdm import Apdm
from starwatch_drivers.formats.vendors.xsens_export import XsensExport

TABLE_FORMATS: tuple[TableFormat, ...] = (Apdm(), XsensExport())
"""Text tables that are known by their headers. The general reader takes the rest."""

FORMATS: tuple[FileFormat, ...] = (
    StarwatchMcap(),
    RawCapture(),
    TextTable(TABLE_FORMATS),  # last, since it takes any file
)

SUFFIXES = tuple(suffix for file_format in reversed(FORMATS) for suffix in file_format.suffixes)


def read_file(file: InputFile, job: ReadJob) -> RecordedFile:
    file_format = next(each for each in FORMATS if each.recognises(file, job.options))
    return file_format.read(file, job)
