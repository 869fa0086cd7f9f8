"""ROS 1 and ROS 2 bags as a file format."""

import re

from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile

# By the profile in its header or, where that is empty, by the encoding of its first schema.
_ROS_MCAP = re.compile(rb"\x89MCAP.{16}ros[12]|\x89MCAP.*\x07\0\0\0ros[12](?:msg|idl)", re.DOTALL)


class RosBag(FileFormat):
    suffixes = (".bag", ".db3", ".zstd")
    is_often_exported = True

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        is_named = file.suffix in (".bag", ".db3") or file.path.name.endswith((".db3.zstd", ".mcap.zstd"))
        return is_named or bool(_ROS_MCAP.match(file.head)) or file.head.startswith(b"#ROSBAG")

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        from starwatch_drivers.formats.bags.bag_file import BagFile

        return BagFile(file, job)
