"""A file of a device's raw bytes."""

from starwatch_drivers.codecs.protocols import FIXED_SIGN
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.codecs.sw12 import FRAME_BYTES
from starwatch_drivers.common.wording import counted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.capture import read_capture
from starwatch_drivers.formats.file_format import FileFormat, ReadJob
from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.recorded_file import UNNAMED, BatchFile, RecordedFile
from starwatch_drivers.formats.refusals import NotARecordingError
from starwatch_drivers.samples import SourceHealth

_PLACEHOLDER = "\0"  # for frames that carry no id; no device can send it
_SW12_SYNC = b"\xa5\x5a"
_SUSPECT_RESTARTS = 20  # units do not restart so often; two that share a number seem to


class RawCapture(FileFormat):
    suffixes = (".sw12",)

    def recognises(self, file: InputFile, options: ReadOptions) -> bool:
        begins_two_frames = file.head[:2] == file.head[FRAME_BYTES : FRAME_BYTES + 2] == _SW12_SYNC
        return options.protocol is not None or file.suffix == ".sw12" or begins_two_frames

    def read(self, file: InputFile, job: ReadJob) -> RecordedFile:
        return CaptureFile(file, job)


class CaptureFile(BatchFile):
    def __init__(self, file: InputFile, job: ReadJob) -> None:
        super().__init__(file, job.spool)
        path, rate_hz = file.path, job.options.rate_hz
        protocol: str | CodecSettings = job.options.codec() or "sw12"
        if not file.is_pipe and not file.head:
            raise NotARecordingError(f"{path}: the file is empty. Record it again.", is_suspect=True)
        health, samples = SourceHealth(), 0
        chunks = file.chunks(self.note_cut_archive)
        for batch in read_capture(
            chunks, protocol=protocol, sensor=_PLACEHOLDER, name=str(path), rate_hz=rate_hz, health=health
        ):
            if len(batch):
                self.survey(batch)
                self.store(batch)
                samples += len(batch)
                job.progress(path, samples)
        protocol = protocol if isinstance(protocol, str) else protocol.protocol
        if not samples:
            raise InputError(f"{path}: found no {protocol} sample in it. Check the file, and --protocol.")
        self.sensors = {UNNAMED if name == _PLACEHOLDER else name: t for name, t in self.sensors.items()}
        self.facts["format"] = f"raw {protocol} frames"
        is_stated = protocol in FIXED_SIGN or protocol == "sensor-logger"
        self.sign = "either" if "sign_unverified" in health.details else "fixed" if is_stated else None
        self._note_faults(health)

    def _note_faults(self, health: SourceHealth) -> None:
        if lost := sum(sensor.lost for sensor in health.sensors.values()):
            self.facts["lost"] = f"{counted(lost, 'sample')}, by the units' counters"
        self.skipped = health.bad_frames
        if health.bad_frames:
            advice = f"; {health.fault}" if health.fault else ""
            self.warnings.append(f"skipped {counted(health.bad_frames, 'bad frame')}{advice}")
        if repeats := sum(sensor.duplicates for sensor in health.sensors.values()):
            self.warnings.append(f"skipped {counted(repeats, 'frame')} with a repeated counter or timestamp")
        if restarts := health.details.get("restarts"):
            self.facts["restarts"] = f"the counters jump back {counted(restarts, 'time')}"
            if restarts >= _SUSPECT_RESTARTS:
                self.warnings.append(f"{self.facts['restarts']}; check that no two units share a number")
