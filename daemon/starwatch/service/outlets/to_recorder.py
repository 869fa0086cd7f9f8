"""The outlet that writes MCAP files."""

from collections.abc import Collection, Mapping
from contextlib import AsyncExitStack

from starwatch.config.record import RecordSettings
from starwatch.replay.setups import Setup
from starwatch.service.outlets.outlet import Message, Outlet, Solved
from starwatch_drivers.samples import Batch


class ToRecorder(Outlet):
    def __init__(self, settings: RecordSettings) -> None:
        self._settings = settings

    async def open(self, stack: AsyncExitStack, info: Message) -> None:
        from starwatch.service.recorder import Recorder

        self._recorder = stack.enter_context(Recorder(self._settings, run=info["run"], info=info))

    def setup(self, setup: Setup) -> None:
        self._recorder.add_setup(setup.config, setup.calibrations, setup.state or {}, setup.signs)

    def samples(self, batch: Batch, unix_offset_s: float) -> None:
        self._recorder.add_samples(batch, unix_offset_s)

    def snapshot(self, solved: Solved) -> None:
        self._recorder.add_snapshot(solved.payload, solved.message, solved.pipeline_s)

    def forget(self, ids: Collection[str]) -> None:
        self._recorder.add_removal(ids)

    def start_afresh(self, ids: Collection[str]) -> None:
        self._recorder.add_removal(ids)

    def report(self) -> Mapping[str, Message]:
        return {"recorder": self._recorder.health()}
