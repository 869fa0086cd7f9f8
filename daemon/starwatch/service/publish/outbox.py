"""Messages that the broker has not accepted: in memory at once, and on disk a moment later.

The disk is touched only from a thread, and only when there is something to keep. While it fails, the newest
messages wait in memory.
"""

import asyncio
import heapq
import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from starwatch.config.mqtt import OutboxSettings
from starwatch.service.host.state_folder import StateFolder, cause_of
from starwatch.service.publish.outbox_store import SNAPSHOTS, Contents, OutboxStore, Row, is_unusable

log = logging.getLogger(__name__)
T = TypeVar("T")

WRITE_INTERVAL_S = 0.2
FAILING_INTERVAL_S = 5.0
FAULT_SHOWN_S = 3600.0  # an idle outbox never learns that its disk is well again
OVERFLOW_SHOWN_S = 60.0
MAX_MEMORY_BYTES = 16_000_000
BATCH_ROWS = 25
BATCH_BYTES = 256_000
FULL = "it is full, so its oldest {} are dropped. Mend the link or the broker, or raise outbox.max_mb"


class Outbox:
    """Call ``open``, keep ``run`` going, and ``close`` in the end."""

    def __init__(self, settings: OutboxSettings, folder: StateFolder, contents: Contents = SNAPSHOTS) -> None:
        self._store = OutboxStore(folder, int(settings.max_mb * 1e6), contents)
        self._name = contents.name
        self._full = FULL.format(contents.name)
        self._is_recovered = False
        """Whether we know what an earlier run left. Until then, it is tried again and again."""
        self._thread = ThreadPoolExecutor(1, "outbox")
        self._busy = asyncio.Lock()
        self._changed = asyncio.Event()
        self._unsaved: dict[int, bytes] = {}
        self._unsaved_bytes = 0
        # What the file has yet to be told.
        self._delivered: set[int] = set()
        self._too_large: dict[int, int] = {}
        self._none_fits_bytes = -1.0
        """Every snapshot that is set aside is known to be larger than this."""
        self._kept = self._dropped = 0
        self._overflowed_s = -math.inf
        self._disk_fault: str | None = None
        self._file_fault: str | None = None
        self._fault_s = 0.0
        # From the clock, so that rows which cannot be read just now still sort before this run's.
        self.next_number = time.time_ns() // 1000

    @property
    def waiting(self) -> int:
        return max(0, self._store.count + len(self._unsaved) - len(self._too_large))

    def health(self) -> dict[str, Any]:
        if time.monotonic() > self._fault_s + FAULT_SHOWN_S:
            self._disk_fault = self._file_fault = None
        return {
            "waiting": self.waiting,
            "kept": self._kept,
            "set_aside": self._store.too_large + len(self._too_large),
            "dropped": self._dropped + self._store.dropped,
            "fault": self._disk_fault or self._file_fault or (self._full if self._is_overflowing else None),
        }

    @property
    def _is_overflowing(self) -> bool:
        return time.monotonic() - self._overflowed_s < OVERFLOW_SHOWN_S

    def take_number(self) -> int:
        """A new snapshot's place in the order, should it come here."""
        self.next_number += 1
        return self.next_number - 1

    def keep(self, number: int, payload: bytes) -> None:
        self._kept += 1
        self._unsaved[number] = payload
        self._unsaved_bytes += len(payload)
        while self._unsaved_bytes > MAX_MEMORY_BYTES:
            oldest = next(iter(self._unsaved))
            self._forget(oldest)
            self._too_large.pop(oldest, None)
            self._dropped += 1
        self._changed.set()

    def delivered(self, number: int) -> None:
        """The broker has accepted this one, on either topic."""
        self._forget(number)
        self._too_large.pop(number, None)
        self._delivered.add(number)
        self._changed.set()

    def set_aside(self, number: int, size_bytes: int) -> None:
        """The broker does not take so much. It stays, out of the others' way, until the broker does."""
        self._too_large[number] = size_bytes
        self._none_fits_bytes = min(self._none_fits_bytes, size_bytes - 1)
        self._changed.set()

    async def oldest(self, before: int, max_bytes: float = math.inf) -> list[Row]:
        """The next few to deliver, among those numbered below ``before``.

        When there are none, those that were set aside and are no larger than ``max_bytes``.
        """
        async with self._busy:
            skipped = self._delivered | {n for n, size in self._too_large.items() if size > max_bytes}

            def first_of(rows: Iterable[Row]) -> list[Row]:
                return _batch(row for row in rows if row[0] not in skipped)

            stored = (
                await self._on_disk(lambda: first_of(self._store.rows(before))) if self._store.count else []
            )
            unsaved = sorted(row for row in self._unsaved.items() if row[0] < before)
            rows = first_of(heapq.merge(stored or [], unsaved))
            if not rows and self._store.too_large and max_bytes > self._none_fits_bytes:
                fitting = await self._on_disk(lambda: first_of(self._store.rows_that_now_fit(max_bytes)))
                if fitting == []:
                    self._none_fits_bytes = max_bytes
                rows = fitting or []
            return rows

    async def open(self) -> None:
        if not await self._recover():
            self._changed.set()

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
            log.info("%d %s wait in %s for the next run", self._store.count, self._name, self._store.path)
        if self._store.too_large:
            log.warning(
                "%d %s that were too large stay in %s", self._store.too_large, self._name, self._store.path
            )
        if self._unsaved:
            log.error("%d %s were neither delivered nor stored, and are lost", len(self._unsaved), self._name)

    async def _save(self) -> bool:
        """Whether the file is up to date."""
        async with self._busy:
            if not (self._is_recovered or await self._recover()):
                self._delivered.clear()  # none of them came from the file
                return False
            return (
                await self._remove_delivered() and await self._add_unsaved() and await self._mark_too_large()
            )

    async def _recover(self) -> bool:
        highest = await self._on_disk(self._store.recover)
        if highest is not None:
            self._is_recovered, self._disk_fault = True, None
        self.next_number = max(self.next_number, (highest or 0) + 1)
        if self._store.count:
            log.info("%d %s from an earlier run wait in the outbox", self._store.count, self._name)
        return self._is_recovered

    async def _remove_delivered(self) -> bool:
        delivered, held = set(self._delivered), self._store.count
        if not await self._write(partial(self._store.remove, delivered)):
            return False
        self._delivered -= delivered
        if held and not self._store.count and not self._unsaved:
            self._disk_fault = None  # all is delivered, and its room is free again
        return True

    async def _add_unsaved(self) -> bool:
        """A batch at a time, so that as many are stored as there is room for."""
        fresh, overflowed = dict(self._unsaved), self._store.overflowed
        rows = iter(fresh.items())
        while batch := dict(_batch(rows)):
            if not await self._write(partial(self._store.add, batch)):
                return False
            for number in batch:
                self._forget(number)
            if self._store.overflowed > overflowed:
                if not self._is_overflowing:
                    log.error("the outbox: %s", self._full)
                self._overflowed_s = time.monotonic()
        if fresh and self._disk_fault:
            self._disk_fault = None
            log.info("the outbox can be written again")
        return True

    async def _mark_too_large(self) -> bool:
        too_large = {number: size for number, size in self._too_large.items() if number not in self._unsaved}
        if not await self._write(partial(self._store.mark_too_large, too_large)):
            return False
        for number in too_large:
            self._too_large.pop(number, None)
        return True

    async def _write(self, change: Callable[[], None]) -> bool:
        def job() -> bool:
            change()
            return True

        return bool(await self._on_disk(job))

    def _forget(self, number: int) -> None:
        self._unsaved_bytes -= len(self._unsaved.pop(number, b""))

    async def _on_disk(self, job: Callable[[], T]) -> T | None:
        """The job's result, or None after a fault, which is reported."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, job)
        except (sqlite3.Error, OSError) as error:
            self._fault_s = time.monotonic()
            if is_unusable(error):
                await self._abandon_file(error)
            else:
                self._report_disk(error)
            return None

    async def _abandon_file(self, error: Exception) -> None:
        if kept := await self._on_disk(self._store.abandon):
            self._file_fault = f"the outbox was unusable ({error}), and is set aside as {kept}"
            log.error("%s", self._file_fault)

    def _report_disk(self, error: Exception) -> None:
        fault = (
            f"cannot use the outbox {self._store.path}: {cause_of(error)}. "
            f"{self._name.capitalize()} that miss the broker wait in memory only. "
            "Make room, or set state_dir to a writable folder of this daemon's own"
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
