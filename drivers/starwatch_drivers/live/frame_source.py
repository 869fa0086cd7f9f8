"""A source that yields frames as its units stamped them, and leaves their timing to the intake."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.live.decoder import Decoder
from starwatch_drivers.live.fault_log import FaultLog
from starwatch_drivers.samples import SourceHealth


class FrameSource(ABC):
    def __init__(self, settings: CodecSettings, *, name: str, sensor: str) -> None:
        self.name = name
        self.sensor = sensor
        """The id of frames that name no unit."""
        self.rate_hz, self.mag_scale = settings.rate_hz, settings.mag_scale
        self.faults = FaultLog(name)

    @abstractmethod
    async def run(self) -> None:
        """Gather input until cancelled."""

    async def settle(self) -> None:  # noqa: B027
        """Wait for the first attempt to open, if that is quick and earlier input would be lost."""

    def gather(self) -> Sequence[Decoder]:
        """Read what has arrived. Gives the decoders that hold it, to be run with those of other sources."""
        return ()

    @abstractmethod
    def take_frames(self) -> list[Frames]:
        """What was decoded since the last call. Never blocks."""

    def note_samples(self) -> None:  # noqa: B027
        """Some of the frames last taken were new samples, and not repeats."""

    @abstractmethod
    def health(self) -> SourceHealth:
        """A new report, without the sensors, which the intake knows."""
