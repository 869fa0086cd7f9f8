"""What an output is told. Override the methods that it needs."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any

from starwatch.estimation.means import Means
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay.setups import Setup
from starwatch_drivers.samples import Batch

Message = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Solved:
    """One tick's result. All outlets share it, so none may change it."""

    snapshot: Snapshot
    """Its ``t`` is on the sources' monotonic clock."""
    message: Message
    """The snapshot as it is published, with ``t`` in Unix time."""
    payload: bytes
    """The message as JSON."""
    pipeline_s: float
    """The time that the pipeline was told, which differs in a fast or slow replay."""
    means: Callable[[], Means]
    """The windows' statistics, which are worked out only if asked for."""


class Outlet:
    """Only ``open`` and ``run`` may wait. The others run between two ticks, and must hand slow work on."""

    async def open(self, stack: AsyncExitStack, info: Message) -> None:
        """Start, and put on ``stack`` whatever must end with the daemon."""

    async def run(self) -> None:
        """Background work, which is cancelled when the daemon stops. It may end before then."""

    def info(self, message: Message) -> None:
        """At the start, and after each reload."""

    def setup(self, setup: Setup) -> None:
        """What the pipeline works with from now on: at the start, and after each reload, command or event."""

    def samples(self, batch: Batch, unix_offset_s: float) -> None:
        """What the pipeline was fed. Adding the offset to its times gives Unix time."""

    def snapshot(self, solved: Solved) -> None:
        """At each tick."""

    def has_left_over(self, name: str) -> bool:
        """Whether an earlier run left something of this unit, which ``forget`` would remove."""
        return False

    def forget(self, ids: Collection[str]) -> None:
        """These units are removed: drop what is kept of them. The pipeline may never have known some.

        One that is in a later snapshot is a new unit.
        """

    def start_afresh(self, ids: Collection[str]) -> None:
        """These ids stay, but are other units' from now on."""

    def health(self, message: Message, payload: bytes) -> None:
        """Once every ``mqtt.health_interval_s``."""

    def finish(self) -> None:
        """The last snapshot has been solved, and the broker is still connected."""

    def report(self) -> Mapping[str, Message]:
        """This outlet's own parts of ``health``, by name. A ``fault`` in one shows wherever faults do."""
        return {}
