"""Snapshots that the broker has not acknowledged: in memory at once, and on disk a moment later.

The disk is touched only from a thread, and only when there is something to keep. While it fails, the newest
snapshots wait in memory.
"""

import asyncio
import heapq
import logging
import sqlite3
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starwatch.config.mqtt import OutboxSettings
from starwatch.service.host.state_folder import StateFolder, cause_of
from starwatch.service.publish.outbox_store import OutboxStore, Row, is_unusable

log = logging.getLogger(__name__)
T = TypeVar("T")

WRITE_INTERVAL_S = 0.2
FAILING_INTERVAL_S = 5.0
FAULT_SHOWN_S = 3600.0  # an idle outbox never learns that its disk is well again
MAX_MEMORY_BYTES = 16_000_000
BATCH_ROWS = 25
BATCH_BYTES = 256_000


class Outbox:
    """Call ``open``, keep ``run`` going, and ``close`` in the end."""

    def __init__(self, settings: OutboxSettings, folder: StateFolder) -> None:
        self._store = OutboxStore(folder, int(settings.max_mb * 1e6))
        self._thread = ThreadPoolExecutor(1, "outbox")
        self._busy = asyncio.Lock()
        self._changed = asyncio.Event()
        self._unsaved: dict[int, bytes] = {}
        self._unsaved_bytes = 0
        self._delivered_through = 0
        self._withdrawn: set[int] = set()
        self._dropped = 0
        self._disk_fault: str | None = None
        self._file_fault: str | None = None
        self._fault_s = 0.0
        # From the clock, so that rows which cannot be read just now still sort before this run's.
        self.next_number = time.time_ns() // 1000

    @property
    def waiting(self) -> int:
        return self._store.count + len(self._unsaved)

    def health(self) -> dict[str, Any]:
        if time.monotonic() > self._fault_s + FAULT_SHOWN_S:
            self._disk_fault = self._file_fault = None
        dropped = self._dropped + self._store.dropped
        return {"waiting": self.waiting, "dropped": dropped, "fault": self._disk_fault or self._file_fault}

    def take_number(self) -> int:
        """A new snapshot's place in the order, should it come here."""
        self.next_number += 1
        return self.next_number - 1

    def keep(self, number: int, payload: bytes) -> None:
        self._unsaved[number] = payload
        self._unsaved_bytes += len(payload)
        while self._unsaved_bytes > MAX_MEMORY_BYTES:
            self._forget(next(iter(self._unsaved)))
            self._dropped += 1
        self._changed.set()

    def withdraw(self, number: int) -> None:
        """This one reached the broker live after all."""
        self._forget(number)
        self._withdrawn.add(number)
        self._changed.set()

    def delivered(self, number: int) -> None:
        """The broker acknowledged this row of ``oldest``, and so those before it."""
        self._forget(number)
        self._delivered_through = number
        self._changed.set()

    async def oldest(self, before: int) -> list[Row]:
        """The next few to deliver, among those numbered below ``before``."""
        async with self._busy:
            after, withdrawn = self._delivered_through, set(self._withdrawn)
            stored = await self._on_disk(
                lambda: _batch(row for row in self._store.rows(after, before) if row[0] not in withdrawn)
            )
            unsaved = heapq.nsmallest(BATCH_ROWS, (row for row in self._unsaved.items() if row[0] < before))
            return _batch(heapq.merge(stored or [], unsaved))

    async def open(self) -> None:
        highest = await self._on_disk(self._store.recover)
        self.next_number = max(self.next_number, (highest or 0) + 1)
        if self.waiting:
            log.info("%d snapshots from an earlier run wait in the outbox", self.waiting)

    async def run(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            if await self._save():
                await asyncio.sleep(WRITE_INTERVAL_S)
            else:
                self._changed.set()
                await asyncio.sleep(FAILING_INTERVAL_S if self._disk_fault else WRITE_INTERVAL_S)

    async def close(self) -> None:
        await self._save()
        await self._on_disk(self._store.close)
        self._thread.shutdown()
        if self._store.count:
            log.info("%d snapshots wait in %s for the next run", self._store.count, self._store.path)
        if self._unsaved:
            log.error("%d snapshots were neither delivered nor stored, and are lost", len(self._unsaved))

    async def _save(self) -> bool:
        async with self._busy:
            fresh, withdrawn, through = dict(self._unsaved), set(self._withdrawn), self._delivered_through

            def write() -> bool:
                self._store.remove(through, withdrawn)
                if fresh:
                    self._store.add(fresh)
                return True

            if not await self._on_disk(write):
                return False
            self._withdrawn -= withdrawn
            for number in fresh:
                self._forget(number)
            if fresh and self._disk_fault:
                self._disk_fault = None
                log.info("the outbox can be written again")
            return True

    def _forget(self, number: int) -> None:
        self._unsaved_bytes -= len(self._unsaved.pop(number, b""))

    async def _on_disk(self, job: Callable[[], T]) -> T | None:
        """The job's result, or None after a fault, which is reported."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, job)
        except (sqlite3.Error, OSError) as error:
            self._fault_s = time.monotonic()
            if is_unusable(error):
                await self._set_aside(error)
            else:
                self._report_disk(error)
            return None

    async def _set_aside(self, error: Exception) -> None:
        if kept := await self._on_disk(self._store.set_aside):
            self._file_fault = f"the outbox was unusable ({error}), and is set aside as {kept}"
            log.error("%s", self._file_fault)

    def _report_disk(self, error: Exception) -> None:
        fault = (
            f"cannot use the outbox {self._store.path}: {cause_of(error)}. Snapshots that miss the broker "
            "wait in memory only. Make room, or set state_dir to a writable folder of this daemon's own"
        )
        if fault != self._disk_fault:
            self._disk_fault = fault
            log.error("%s", fault)


def _batch(rows: Iterable[Row]) -> list[Row]:
    batch, size = [], 0
    for row in rows:
        batch.append(row)
        size += len(row[1])
        if len(batch) >= BATCH_ROWS or size >= BATCH_BYTES:
            break
    return batch
