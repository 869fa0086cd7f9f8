"""A PX4 log as ulog2csv writes it: a file for each topic, named <log>_<topic>_<instance>.csv."""

import re

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated, time_named, triple_named
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.unit_names import Vector

_USED = re.compile(r"(.*?)_?(?:sensor_combined|vehicle_magnetometer)_0", re.IGNORECASE)
_TOPIC = re.compile(r".*_\d+")
_VECTORS: dict[Vector, tuple[str, str]] = {
    "accel": ("accelerometerms2{}", "m/s2"),
    "mag": ("magnetometerga{}", "gauss"),
    "gyro": ("gyrorad{}", "rad/s"),
}


class Px4Csv(TableFormat):
    def is_unrelated(self, file: InputFile) -> bool:
        """The other topics hold estimates, or raw readings in each chip's own axes."""
        stem = file.stem.lower()
        if _USED.fullmatch(stem) or not _TOPIC.fullmatch(stem):
            return False
        logs = ["", *(stem[: at + 1] for at, char in enumerate(stem) if char == "_")]
        return any(f"{log}sensor_combined_0" in file.folder.by_stem for log in logs)

    def state(self, file: InputFile, header: Header) -> Stated | None:
        found = (triple_named(header, kind, name, "012", unit) for kind, (name, unit) in _VECTORS.items())
        vectors, log = list(filter(None, found)), _USED.fullmatch(file.stem)
        if not vectors:
            return None
        times = time_named(header, "timestamp", "µs", 1e6)
        return Stated("PX4", sign="fixed", vectors=vectors, times=times, unit_key=log[1] if log else None)
