"""What the estimator has learned or been told, kept in ``state.json`` across restarts."""

import asyncio
import contextlib
import logging
import os
from pathlib import Path
from typing import Any, NoReturn

import orjson

from starwatch.pipeline import Pipeline
from starwatch.service.host.state_folder import StateFolder, cause_of, last_set_aside, set_aside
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
        self._writing = asyncio.Lock()
        self._is_ours = False
        """Whether this run has read or written the file. No other file is ever replaced."""
        self._loss: str | None = None
        """The fault that says that the zeros are gone. It is saved too, until someone has dealt with it."""
        self._disk_fault: str | None = None
        self._saved = self._version()

    def health(self) -> dict[str, Any]:
        return {"fault": "; ".join(filter(None, (self._disk_fault, self._loss))) or None}

    def restore(self) -> None:
        """Give the pipeline what the last run saved. A file that is of no use is set aside."""
        try:
            self._folder.claim()
            self._restore()
        except OSError as error:
            self._report_disk(error)
        if self._loss:
            log.error("%s", self._loss)
        self._saved = self._version()

    def accept_loss(self) -> None:
        """The user goes on without the state that was set aside."""
        self._loss = None

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(CHECK_INTERVAL_S)
            if self._version() != self._saved:
                await self.save()
                await asyncio.sleep(REST_S)

    async def save(self) -> bool:
        """Whether the present state is on disk."""
        # A write cannot be called off, so it keeps the lock even if its caller is cancelled.
        return await asyncio.shield(self._save())

    def _version(self) -> tuple[int, str | None]:
        """Changes whenever there is something new to save."""
        return self._pipeline.state_revision, self._loss

    def _restore(self) -> None:
        try:
            state, loss = self._read()
            self._pipeline.restore_state(state)
        except FileNotFoundError:
            if kept := last_set_aside(self._path):  # by a run that then saved nothing
                self._loss = _loss_of("in an earlier run", kept)
        except (ValueError, IsADirectoryError) as error:
            self._loss = _loss_of(f"({cause_of(error)})", set_aside(self._path))
        else:
            self._is_ours, self._loss = True, loss

    async def _save(self) -> bool:
        async with self._writing:
            if self._version() == self._saved:
                return True
            state = self._pipeline.export_state()
            if state["zeros"]:  # all were lost, so these are new
                self.accept_loss()
            version = self._version()
            document = {"version": VERSION, "estimator": state} | ({"loss": self._loss} if self._loss else {})
            try:
                await asyncio.to_thread(self._write, orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE))
            except OSError as error:
                self._report_disk(error)
                return False
            self._saved, self._disk_fault = version, None
            return True

    def _read(self) -> tuple[dict[str, Any], str | None]:
        with self._path.open("rb") as file:
            try:
                document = orjson.loads(file.read(MAX_BYTES))
            except ValueError:
                raise ValueError("it is not JSON") from None
        match document:
            case {"version": int(version)} if version > VERSION:
                raise ValueError(f"it has version {version}, from a newer starwatch; this reads {VERSION}")
            case {"version": int(), "estimator": dict(state), "loss": str(loss)}:
                return state, loss
            case {"version": int(), "estimator": dict(state)}:
                return state, None
        raise ValueError("it lacks version or estimator")

    def _write(self, content: bytes) -> None:
        self._folder.claim()
        if not self._is_ours:
            with contextlib.suppress(FileNotFoundError):
                self._path.stat()  # unlike exists(), it raises if it cannot tell
                raise FileExistsError("it was not read at the start")
        with atomic_write(self._path) as file:
            file.write(content)
        self._is_ours = True

    def _report_disk(self, error: OSError) -> None:
        advice = (
            "The file is left as it is: its zeros do not apply, and nothing new is saved. "
            "Mend that, and restart"
            if not self._is_ours and os.path.lexists(self._path)
            else "A zero or a learned link will not survive a restart. Make room, or set state_dir to a "
            "writable folder of this daemon's own"
        )
        fault = f"cannot use {self._path}: {cause_of(error)}. {advice}"
        # The cause for which the file was not read says more than the refusal to replace it.
        if fault != self._disk_fault and not (self._disk_fault and isinstance(error, FileExistsError)):
            self._disk_fault = fault
            log.error("%s", fault)


def _loss_of(detail: str, kept: Path) -> str:
    return (
        f"the saved state was unusable {detail}, and is set aside as {kept}. Zero the sensors again, or "
        "reload to go on without their zeros; rigid links are learned anew"
    )
