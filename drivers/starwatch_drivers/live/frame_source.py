"""A source that yields frames as its units stamped them, and leaves their timing to the intake."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

from starwatch_drivers.codecs.base import Frames
from starwatch_drivers.codecs.protocols import FIXED_SIGN
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.live.decoder import Decoder
from starwatch_drivers.live.fault_log import FaultLog
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import SourceHealth


@dataclass(slots=True)
class Changes:
    """What has happened to ids. It holds for the samples that are taken with it, and for later ones."""

    gave_way: list[str] = field(default_factory=list)
    """They are removed, to make room for others."""
    changed_hands: list[str] = field(default_factory=list)
    """They are other units' from now on."""
    changed_clock: list[str] = field(default_factory=list)
    """Their stamps do not go on from the earlier ones."""


class FrameSource(ABC):
    def __init__(self, settings: CodecSettings, *, name: str, sensor: str) -> None:
        self.name = name
        self.sensor = sensor
        """The id of frames that name no unit."""
        self.rate_hz, self.mag_scale = settings.rate_hz, settings.mag_scale
        self._has_fixed_sign = settings.protocol in FIXED_SIGN
        self.faults = FaultLog(name)
        self.is_kept: Callable[[str], bool] = lambda _: False
        """Whether an id must never give way. The group sets it."""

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

    def take_changes(self) -> Changes | None:
        """Those since the last call, if there are any. It is called after ``take_frames``."""
        return None

    def forget(self, ids: Collection[str]) -> None:  # noqa: B027
        """Drop what is known of these units."""

    def stated_signs(self, ids: Callable[[], Iterable[str]]) -> dict[str, Sign]:
        """What its protocol says of the sign of its units' acceleration. ``ids`` gives those units."""
        return dict.fromkeys(ids(), "fixed") if self._has_fixed_sign else {}

    def note_samples(self) -> None:  # noqa: B027
        """Some of the frames last taken were new samples, and not repeats."""

    @abstractmethod
    def health(self) -> SourceHealth:
        """A new report. The intake adds the sensors, and needs only the duplicates that it never saw."""
