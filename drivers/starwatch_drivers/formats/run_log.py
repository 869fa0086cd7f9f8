"""What a live pipeline was told, as a file may hold it. Telling it again gives the very same attitudes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, get_args

from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.samples import Batch


@dataclass(frozen=True, slots=True)
class Fed:
    """Samples that the live pipeline was fed, on its clock."""

    batch: Batch
    unix_offset_s: float


@dataclass(frozen=True, slots=True)
class Ticked:
    now_s: float
    unix_s: float


@dataclass(frozen=True, slots=True)
class SetUp:
    """The live pipeline's settings and saved state."""

    message: dict[str, Any]


Event = Fed | Ticked | SetUp


class RunLog(Protocol):
    """One file's share of a live run."""

    run: str
    number: int
    """The file's place in the run."""
    first_setup: dict[str, Any] | None

    def events(self) -> Iterator[Event]:
        """What the live pipeline was told, in the same order."""


def signs_in(setup: Mapping[str, Any]) -> dict[str, Sign]:
    """What the live sources said of their units' signs, from the message of a ``SetUp``."""
    signs = setup.get("signs")
    return {n: sign for n, sign in signs.items() if sign in get_args(Sign)} if isinstance(signs, dict) else {}
