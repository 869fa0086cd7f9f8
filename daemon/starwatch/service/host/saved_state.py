"""What the estimator has learned or been told, kept in ``state.json`` across restarts."""

import asyncio
import logging
from typing import Any, NoReturn

import orjson

from starwatch.pipeline import Pipeline
from starwatch.service.host.state_folder import StateFolder, cause_of, set_aside
from starwatch_drivers.common.atomic_file import atomic_write

log = logging.getLogger(__name__)

FILE_NAME = "state.json"
VERSION = 1
MAX_BYTES = 64 << 20
CHECK_INTERVAL_S = 1.0
REST_S = 30.0  # between writes that no command asked for, to spare an SD card


class SavedState:
    def __init__(self, folder: StateFolder, pipeline: Pipeline) -> None:
        self._folder = folder
        self._path = folder.path / FILE_NAME
        self._pipeline = pipeline
        self._saved_revision = pipeline.state_revision
        self._writing = asyncio.Lock()
        self._file_fault: str | None = None
        self._disk_fault: str | None = None

    def health(self) -> dict[str, Any]:
        return {"fault": self._disk_fault or self._file_fault}

    def restore(self) -> None:
        """Give the pipeline what the last run saved. A file that is of no use is set aside."""
        try:
            self._folder.claim()
            try:
                self._pipeline.restore_state(self._read())
            except FileNotFoundError:
                return
            except (ValueError, IsADirectoryError) as error:
                self._file_fault = (
                    f"the saved state was unusable ({cause_of(error)}), and is set aside as "
                    f"{set_aside(self._path)}. Zero the sensors again; rigid links are learned anew"
                )
                log.error("%s", self._file_fault)
        except OSError as error:
            self._report_disk(error)
        self._saved_revision = self._pipeline.state_revision

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(CHECK_INTERVAL_S)
            if self._pipeline.state_revision != self._saved_revision:
                await self.save()
                await asyncio.sleep(REST_S)

    async def save(self) -> bool:
        """Whether the present state is on disk."""
        # A write cannot be called off, so it keeps the lock even if its caller is cancelled.
        return await asyncio.shield(self._save())

    async def _save(self) -> bool:
        async with self._writing:
            revision = self._pipeline.state_revision
            if revision == self._saved_revision:
                return True
            document = {"version": VERSION, "estimator": self._pipeline.export_state()}
            try:
                await asyncio.to_thread(self._write, orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE))
            except OSError as error:
                self._report_disk(error)
                return False
            self._saved_revision, self._disk_fault, self._file_fault = revision, None, None
            return True

    def _read(self) -> dict[str, Any]:
        with self._path.open("rb") as file:
            try:
                document = orjson.loads(file.read(MAX_BYTES))
            except ValueError:
                raise ValueError("it is not JSON") from None
        match document:
            case {"version": int(version)} if version > VERSION:
                raise ValueError(f"it has version {version}, from a newer starwatch; this reads {VERSION}")
            case {"version": int(), "estimator": dict(state)}:
                return state
        raise ValueError("it lacks version or estimator")

    def _write(self, content: bytes) -> None:
        self._folder.claim()
        with atomic_write(self._path) as file:
            file.write(content)

    def _report_disk(self, error: OSError) -> None:
        fault = (
            f"cannot use {self._path}: {cause_of(error)}. A zero or a learned link will not survive a "
            "restart. Make room, or set state_dir to a writable folder of this daemon's own"
        )
        if fault != self._disk_fault:
            self._disk_fault = fault
            log.error("%s", fault)
