"""Moving bytes to and from a device, in any protocol."""

from typing import Protocol

from starwatch_drivers.codecs.packets import Packet

__all__ = ["DeviceLink", "Link", "LinkError"]


class LinkError(Exception):
    """A link cannot be made, or was lost. The message gives the cause and the cure, and holds no count."""

    def __init__(self, message: str, *, longest_wait_s: float = 1.0) -> None:
        super().__init__(message)
        self.longest_wait_s = longest_wait_s
        """How far apart the attempts may grow while this lasts."""


class DeviceLink(Protocol):
    """One attempt to reach a device."""

    dropped: int
    """Chunks that a full buffer discarded."""
    suspects: str
    """What to check when the bytes make no sense."""

    async def open(self) -> None: ...

    def read(self, limit_bytes: int) -> bytes:
        """What has arrived, up to the limit. It never blocks."""

    def read_packets(self, limit_bytes: int) -> list[Packet]:
        """The same, as it arrived. The last packet may pass the limit."""

    def patience_s(self) -> float:
        """How long it may go unread."""

    async def write(self, data: bytes) -> None: ...

    async def close(self) -> None:
        """Release everything, however far ``open`` got. It never raises."""


Link = DeviceLink
"""Its released name."""
