"""Formats that are not read, but are named, with how to get attitudes out of them."""

import re

from starwatch_drivers.common.wording import printable
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError


def _in_python(load: str, note: str = "") -> str:
    return (
        f"In Python, load it with `data = {load}`{note}. Take from it (n, 3) arrays in m/s² and rad/s, or "
        "None for a sensor that it lacks, and call `starwatch.estimate(accel, gyro, mag, rate_hz=...)`. Or "
        "save them as CSV, under a header such as t,ax,ay,az,mx,my,mz"
    )


_UNPACK = "Unpack it, and name its folder"
_NUMPY = "a NumPy file", _in_python("numpy.load({file})")
_PARQUET = "a Parquet file", _in_python("pandas.read_parquet({file})")
_BY_FIRST_BYTES = {
    rb"\xa3\x95\x80": (
        "an ArduPilot log",
        "Convert it to .log in Mission Planner, or write IMU.csv and MAG.csv into a folder with "
        "mavlogdump.py --format csv --types IMU, and the same for MAG",
    ),
    rb"MATLAB 5.0 MAT-file": ("a MATLAB file", _in_python("scipy.io.loadmat({file})")),
    rb"MATLAB 7.3 MAT-file": (
        "a MATLAB 7.3 file",
        _in_python("h5py.File({file})", ", whose arrays are transposed"),
    ),
    rb"\x89HDF": ("an HDF5 file", _in_python("h5py.File({file})")),
    rb"\x93NUMPY": _NUMPY,
    rb"PAR1\x15": _PARQUET,
    rb"MD\xfc\x03": ("an Axivity .cwa file", "Export it as raw CSV from OmGui, with the acceleration in g"),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb'{[^\n]*"payload" *: *\[ *{': ("Sensor Logger's messages", "Give --protocol sensor-logger"),
    rb'{ *"[^\n]*}\r?\n{': ("JSON, with an object in each line", "Give --protocol json"),
    rb'(?:\xef\xbb\xbf)?[\s\[]*(?:{\s*"|\[\s*\[)': ("JSON", _in_python("json.load({file})")),
}
"""The keys are patterns."""
_BY_SUFFIX = {
    ".parquet": _PARQUET,
    ".npz": _NUMPY,
    ".cwa": _BY_FIRST_BYTES[rb"MD\xfc\x03"],
    ".mtb": ("an Xsens log", "Export it as text from MT Manager, with acceleration, rate and field"),
    ".tar": ("a tar archive", _UNPACK),
    ".tgz": ("a tar archive", _UNPACK),
}


class Unread(FileFormat):
    suffixes = (".bin", ".mat", ".h5", ".hdf5", ".npy", ".7z", ".rar", *_BY_SUFFIX)

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        return _known(file) is not None

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        known = _known(file)
        assert known
        opener = "open" if file.path == file.unpacked_path else "gzip.open"
        cure = known[1].format(file=f"{opener}({printable(str(file.path))!r}, 'rb')")
        if file.opener and cure != known[1]:
            cure = "Unpack it, and name that file"
        raise NotARecordingError(
            f"{file.path}: this is {known[0]}, which is not read as it is. {cure}.", is_table=True
        )


def _known(file: InputFile) -> tuple[str, str] | None:
    by_bytes = (known for start, known in _BY_FIRST_BYTES.items() if re.match(start, file.head))
    return next(by_bytes, _BY_SUFFIX.get(file.suffix))
