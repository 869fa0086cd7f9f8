"""Every format. A new one is a module and a line here. The first to recognise a file reads it."""

from starwatch_drivers.formats.bags.ros_bag import RosBag
from starwatch_drivers.formats.capture_file import RawCapture
from starwatch_drivers.formats.containers.workbook import Workbook
from starwatch_drivers.formats.containers.zip_archive import ZipArchive
from starwatch_drivers.formats.file_format import Container, FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.px4_ulog import Px4Ulog
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.starwatch_mcap import StarwatchMcap
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.formats.table.text_table import TextTable
from starwatch_drivers.formats.unread import Unread
from starwatch_drivers.formats.vendors.apdm import Apdm
from starwatch_drivers.formats.vendors.ardupilot import ArduPilot
from starwatch_drivers.formats.vendors.gnsslogger import GnssLogger
from starwatch_drivers.formats.vendors.phyphox import Phyphox
from starwatch_drivers.formats.vendors.plain import PlainForm
from starwatch_drivers.formats.vendors.px4_csv import Px4Csv
from starwatch_drivers.formats.vendors.ros_csv import RosCsv
from starwatch_drivers.formats.vendors.sensor_logger import SensorLogger
from starwatch_drivers.formats.vendors.sensorlog import SensorLog
from starwatch_drivers.formats.vendors.typed_rows import TypedRows
from starwatch_drivers.formats.vendors.vectornav import VectorNav
from starwatch_drivers.formats.vendors.x_io import XIo
from starwatch_drivers.formats.vendors.xsens_export import XsensExport
from starwatch_drivers.formats.vendors.yei import Yei

TABLE_FORMATS: tuple[TableFormat, ...] = (
    SensorLogger(),
    SensorLog(),
    Phyphox(),
    GnssLogger(),
    VectorNav(),
    Yei(),
    Px4Csv(),
    ArduPilot(),
    RosCsv(),
    Apdm(),
    XIo(),
    XsensExport(),
    PlainForm(),
    TypedRows(),
)
"""Text that is known by its header or its lines. The general reader takes the rest."""

CONTAINERS: tuple[Container, ...] = (
    Workbook(),  # first, since most are zip archives too
    ZipArchive(),
)

FORMATS: tuple[FileFormat, ...] = (
    RawCapture(),  # first, since --protocol settles it
    RosBag(),
    StarwatchMcap(),
    Px4Ulog(),
    Unread(),
    TextTable(TABLE_FORMATS),  # last, since it takes any file
)

_CONTAINED = [suffix for container in CONTAINERS for suffix in container.suffixes]
SUFFIXES = (*(suffix for each in reversed(FORMATS) for suffix in each.suffixes), *_CONTAINED)
"""Those of the files that are looked at in a folder."""
READ_SUFFIXES = tuple(suffix for suffix in SUFFIXES if suffix not in Unread.suffixes)
_EXPORTED = {*_CONTAINED, *(suffix for each in FORMATS if each.is_often_exported for suffix in each.suffixes)}


def container_of(file: InputFile) -> Container | None:
    return next((each for each in CONTAINERS if each.recognises(file)), None)


def read_file(file: InputFile, job: ReadJob) -> RecordedFile:
    file_format = next(each for each in FORMATS if each.recognises(file, job.options))
    return file_format.read(file, job)


def is_unrelated(file: InputFile) -> bool:
    return any(each.is_unrelated(file) for each in FORMATS)


def is_often_exported(file: InputFile) -> bool:
    return file.suffix in _EXPORTED
