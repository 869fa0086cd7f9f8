"""Formats that are not read, but are named, with how to get a recording out of them."""

from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError

_AS_CSV = "as CSV, under a header such as t,ax,ay,az,mx,my,mz"
_MATLAB = (
    "a MATLAB file",
    f"Save the readings {_AS_CSV}: with writetable in MATLAB, or scipy.io.loadmat and numpy.savetxt",
)
_BY_FIRST_BYTES = {
    b"\xa3\x95\x80": (
        "an ArduPilot log",
        "Convert it to .log in Mission Planner, or write IMU.csv and MAG.csv into a folder with "
        "mavlogdump.py --format csv --types IMU, and the same for MAG",
    ),
    b"MATLAB 5.0 MAT-file": _MATLAB,
    b"MATLAB 7.3 MAT-file": _MATLAB,
    b"\x89HDF": ("an HDF5 file", f"Save the readings {_AS_CSV}, with h5py or the program that wrote it"),
    b"PAR1\x15": ("a Parquet file", "Save it as CSV: pandas.read_parquet(name).to_csv(csv_name)"),
    b"7z\xbc\xaf": ("a 7-Zip archive", "Unpack it, and name its folder"),
    b"Rar!\x1a": ("a RAR archive", "Unpack it, and name its folder"),
}
_BY_SUFFIX = {
    ".parquet": _BY_FIRST_BYTES[b"PAR1\x15"],
    ".mtb": ("an Xsens log", "Export it as text from MT Manager, with acceleration, rate and field"),
    ".tar": ("a tar archive", "Unpack it, and name its folder"),
    ".tgz": ("a tar archive", "Unpack it, and name its folder"),
}


class Unread(FileFormat):
    suffixes = (".bin", ".mat", ".h5", ".hdf5", ".7z", ".rar", *_BY_SUFFIX)

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        return _known(file) is not None

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        known = _known(file)
        assert known
        raise NotARecordingError(
            f"{file.path}: this is {known[0]}, which is not read. {known[1]}.", is_table=True
        )


def _known(file: InputFile) -> tuple[str, str] | None:
    by_bytes = (known for magic, known in _BY_FIRST_BYTES.items() if file.head.startswith(magic))
    return next(by_bytes, _BY_SUFFIX.get(file.suffix))
