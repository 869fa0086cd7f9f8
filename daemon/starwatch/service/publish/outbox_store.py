"""The outbox's SQLite file. It exists only while it holds something. One thread uses it, and calls block."""

import errno
import os
import sqlite3
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from starwatch.service.host.state_folder import StateFolder, set_aside

VERSION = 1
PAGE_BYTES = 4096
_INDEX_BYTES = 32768  # of the -shm file
_EMPTY_BYTES = _INDEX_BYTES + 4 * PAGE_BYTES
_COMPANIONS = ("-wal", "-shm")
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

_WAITING = "snapshots"
_TOO_LARGE = "too_large"  # made when first needed; a release that does not know it reads the rest as before

Row = tuple[int, bytes]
"""A message's number in the outbox, and its payload."""


@dataclass(frozen=True, slots=True)
class Contents:
    """What an outbox is for. Each kind of message has one of its own."""

    name: str
    file_name: str
    of_spare: float
    """The share that it may take of the room that is left for ``state.json``."""


SNAPSHOTS = Contents("snapshots", "outbox.sqlite", of_spare=0.0)
EVENTS = Contents("events", "events.sqlite", of_spare=0.5)  # few, and not to be crowded out by snapshots


class NewerVersionError(sqlite3.DatabaseError):
    """The file is from a later starwatch."""


def is_unusable(error: Exception) -> bool:
    """Whether the fault is in the file, rather than in the disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, NewerVersionError) or code in _DAMAGE


class OutboxStore:
    """Rows in order of number. Payloads are compressed, which spares the disk and adds a checksum."""

    def __init__(self, folder: StateFolder, max_bytes: int, contents: Contents) -> None:
        self.path = folder.path / contents.file_name
        self.count = 0
        self.too_large = 0
        """How many are set aside. They are not in ``count``."""
        self.dropped = 0
        self.overflowed = 0
        """How many of the dropped made room for newer ones."""
        self._tables = [_WAITING]
        self._folder = folder
        self._of_spare = contents.of_spare
        self._database: sqlite3.Connection | None = None
        self._log_bytes = log_bytes = min(max_bytes // 4, 4_000_000)
        self._max_pages = (max_bytes - log_bytes - _INDEX_BYTES) // PAGE_BYTES
        self._log_pages = log_bytes // 2 // PAGE_BYTES

    def recover(self) -> int:
        """Open what an earlier run left, if anything. Returns the highest number in it."""
        self._folder.claim()
        if not self.path.exists():
            return 0
        self._open()
        return max(self._number(f"SELECT coalesce(max(number), 0) FROM {table}") for table in self._tables)

    def add(self, payloads: Mapping[int, bytes]) -> None:
        """Store them, and drop the oldest beyond the cap. Raises ``OSError`` rather than fill the disk."""
        rows = [(number, zlib.compress(payload, 1)) for number, payload in sorted(payloads.items())]
        # Rows may leave their pages half empty, and each page goes to the log before it goes to the file.
        if self._room_bytes() < 4 * sum(len(packed) for _, packed in rows):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        added, dropped = 0, Counter[str]()
        with self._open() as database:
            for row in rows:
                added += database.execute("INSERT OR IGNORE INTO snapshots VALUES (?, ?)", row).rowcount
                dropped += self._trim(database)
        self.count += added
        self._discount(dropped)
        self.dropped += dropped.total()
        self.overflowed += dropped.total()
        self._keep_log_short()

    def mark_too_large(self, sizes: Mapping[int, int]) -> None:
        """Move rows out of the others' way. ``sizes`` holds the length of each one's payload."""
        if self._database is None or not sizes:
            return
        with self._database as database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS too_large "
                "(number INTEGER PRIMARY KEY, size INTEGER NOT NULL, payload BLOB NOT NULL)"
            )
            added = database.executemany(
                "INSERT OR IGNORE INTO too_large SELECT number, ?2, payload FROM snapshots WHERE number = ?1",
                sizes.items(),
            ).rowcount
            moved = database.executemany("DELETE FROM snapshots WHERE number = ?", zip(sizes)).rowcount
        self._tables = [_TOO_LARGE, _WAITING]
        self.count -= moved
        self.too_large += added
        self._keep_log_short()

    def remove(self, numbers: Collection[int]) -> None:
        """Delete these rows, or the file if no other is left. Only the former needs room on the disk."""
        if self._database is None:
            return
        if self._holds_only(numbers):
            self.close()
            for suffix in ("", *_COMPANIONS):
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)
            self.count = self.too_large = 0
        elif numbers:
            self._delete(numbers)
            self._keep_log_short()

    def _holds_only(self, numbers: Collection[int]) -> bool:
        if len(numbers) < self.count + self.too_large:
            return False
        query = " UNION ALL ".join(f"SELECT number FROM {table}" for table in self._tables)
        return all(number in numbers for (number,) in self._open().execute(query).fetchall())

    def _room_bytes(self) -> float:
        """What is free, less what the file must still grow by."""
        self._folder.claim()
        if self._database is None:
            owed_bytes = 0 if self.path.exists() else _EMPTY_BYTES
        else:
            owed_bytes = max(0, self._number("PRAGMA page_count") * PAGE_BYTES - self.path.stat().st_size)
        return self._folder.room_bytes(self._of_spare) - owed_bytes

    def _keep_log_short(self) -> None:
        """Even deletions lengthen the write-ahead log, so it is emptied at once when room is short."""
        if self._room_bytes() < self._log_bytes:
            with suppress(sqlite3.OperationalError):  # the change is made, whether or not this works
                self._open().execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def rows(self, before: int) -> Iterator[Row]:
        """The waiting rows below a number, oldest first."""
        return self._unpacked(
            "SELECT number, payload FROM snapshots WHERE number < ? ORDER BY number", before
        )

    def rows_that_now_fit(self, max_bytes: float) -> Iterator[Row]:
        """Those that were too large and are no longer, oldest first."""
        query = "SELECT number, payload FROM too_large WHERE size <= ? ORDER BY number"
        return self._unpacked(query, max_bytes) if self.too_large else iter(())

    def _unpacked(self, query: str, bound: float) -> Iterator[Row]:
        """A damaged row is dropped and counted."""
        if self._database is None:
            return
        with closing(self._database.execute(query, (bound,))) as cursor:
            for number, packed in cursor:
                try:
                    yield number, zlib.decompress(packed)
                except (zlib.error, TypeError):
                    self._delete([number])
                    self.dropped += 1

    def _delete(self, numbers: Collection[int]) -> None:
        with self._open() as database:
            gone = {
                table: database.executemany(f"DELETE FROM {table} WHERE number = ?", zip(numbers)).rowcount
                for table in self._tables
            }
        self._discount(gone)

    def _discount(self, gone: Mapping[str, int]) -> None:
        self.count -= gone.get(_WAITING, 0)
        self.too_large -= gone.get(_TOO_LARGE, 0)

    def abandon(self) -> Path:
        """Give up the file and its rows, so that a new one can start."""
        self.close()
        self.dropped += self.count + self.too_large
        self.count = self.too_large = 0
        kept = set_aside(self.path)
        for suffix in _COMPANIONS:
            if (companion := Path(f"{self.path}{suffix}")).exists():
                companion.rename(f"{kept}{suffix}")
        return kept

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _number(self, query: str) -> int:
        return int(self._open().execute(query).fetchone()[0])

    def _trim(self, database: sqlite3.Connection) -> Counter[str]:
        """Drop the oldest rows beyond the cap, those that are too large first. Returns each table's loss."""
        dropped = Counter[str]()
        for table in self._tables:
            oldest = f"DELETE FROM {table} WHERE number = (SELECT min(number) FROM {table})"
            while self._is_over_cap() and database.execute(oldest).rowcount:
                dropped[table] += 1
        return dropped

    def _is_over_cap(self) -> bool:
        return self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count") > self._max_pages

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            self._folder.claim()
            database = sqlite3.connect(self.path, timeout=1)
            try:
                self._prepare(database)
            except sqlite3.Error:
                database.close()
                raise
            self._database = database
        return self._database

    def _prepare(self, database: sqlite3.Connection) -> None:
        if self._folder.room_bytes(of_spare=1) < _INDEX_BYTES:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")  # which needs no -shm file, even to read
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise NewerVersionError(f"it has version {version}, from a newer starwatch; this reads {VERSION}")
        # With a write-ahead log a commit survives kill -9 without an fsync, and a power cut cannot corrupt.
        database.executescript(
            f"""PRAGMA page_size = {PAGE_BYTES};
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = NORMAL;
            PRAGMA secure_delete = OFF;
            PRAGMA wal_autocheckpoint = {self._log_pages};
            PRAGMA journal_size_limit = {self._log_pages * PAGE_BYTES};"""
        )
        if version < VERSION:
            database.executescript(
                f"""BEGIN;
                CREATE TABLE snapshots (number INTEGER PRIMARY KEY, payload BLOB NOT NULL);
                PRAGMA user_version = {VERSION};
                COMMIT;"""
            )
        (self.count,) = database.execute("SELECT count(*) FROM snapshots").fetchone()
        self._tables = [_WAITING]
        if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'too_large'").fetchone():
            self._tables = [_TOO_LARGE, _WAITING]
            (self.too_large,) = database.execute("SELECT count(*) FROM too_large").fetchone()
