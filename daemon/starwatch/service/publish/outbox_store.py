"""The outbox's SQLite file. It exists only while it holds something. One thread uses it, and calls block."""

import sqlite3
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing
from pathlib import Path

from starwatch.service.host.state_folder import StateFolder, set_aside

FILE_NAME = "outbox.sqlite"
VERSION = 1
PAGE_BYTES = 4096
_INDEX_BYTES = 32768  # of the -shm file
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)

Row = tuple[int, bytes]
"""A snapshot's number in the outbox, and its payload."""


class NewerVersionError(sqlite3.DatabaseError):
    """The file is from a later starwatch."""


def is_unusable(error: Exception) -> bool:
    """Whether the fault is in the file, rather than in the disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, NewerVersionError) or code in _DAMAGE


class OutboxStore:
    """Rows in order of number. Payloads are compressed, which spares the disk and adds a checksum."""

    def __init__(self, folder: StateFolder, max_bytes: int) -> None:
        self.path = folder.path / FILE_NAME
        self.count = 0
        self.dropped = 0
        self._folder = folder
        self._database: sqlite3.Connection | None = None
        log_bytes = min(max_bytes // 4, 4_000_000)
        self._max_pages = (max_bytes - log_bytes - _INDEX_BYTES) // PAGE_BYTES
        self._log_pages = log_bytes // 2 // PAGE_BYTES

    def recover(self) -> int:
        """Open what an earlier run left, if anything. Returns the highest number in it."""
        self._folder.claim()
        if not self.path.exists():
            return 0
        return self._number("SELECT coalesce(max(number), 0) FROM snapshots")

    def add(self, payloads: Mapping[int, bytes]) -> None:
        """Store them, and drop the oldest rows beyond the cap."""
        rows = [(number, zlib.compress(payload, 1)) for number, payload in sorted(payloads.items())]
        added = dropped = 0
        with self._open() as database:
            for row in rows:
                added += database.execute("INSERT OR IGNORE INTO snapshots VALUES (?, ?)", row).rowcount
                dropped += self._trim(database)
        self.count += added - dropped
        self.dropped += dropped

    def remove(self, through: int, others: Collection[int]) -> None:
        """Delete the rows up to number ``through``, and the ``others``."""
        if self._database is None:
            return
        with self._database as database:
            gone = database.execute("DELETE FROM snapshots WHERE number <= ?", (through,)).rowcount
            gone += database.executemany("DELETE FROM snapshots WHERE number = ?", zip(others)).rowcount
        self.count -= gone
        if not self.count:
            self.close()
            self.path.unlink(missing_ok=True)

    def rows(self, after: int, before: int) -> Iterator[Row]:
        """The rows between two numbers, oldest first. A damaged one is dropped and counted."""
        if self._database is None:
            return
        query = "SELECT number, payload FROM snapshots WHERE number > ? AND number < ? ORDER BY number"
        with closing(self._database.execute(query, (after, before))) as cursor:
            for number, packed in cursor:
                try:
                    yield number, zlib.decompress(packed)
                except (zlib.error, TypeError):
                    with self._database:
                        self._database.execute("DELETE FROM snapshots WHERE number = ?", (number,))
                    self.count -= 1
                    self.dropped += 1

    def set_aside(self) -> Path:
        """Give up the file and its rows, so that a new one can start."""
        self.close()
        self.dropped += self.count
        self.count = 0
        kept = set_aside(self.path)
        for suffix in ("-wal", "-shm"):
            if (companion := Path(f"{self.path}{suffix}")).exists():
                companion.rename(f"{kept}{suffix}")
        return kept

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _number(self, query: str) -> int:
        return int(self._open().execute(query).fetchone()[0])

    def _trim(self, database: sqlite3.Connection) -> int:
        oldest = "DELETE FROM snapshots WHERE number = (SELECT min(number) FROM snapshots)"
        dropped = 0
        while self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count") > self._max_pages:
            if not database.execute(oldest).rowcount:
                break
            dropped += 1
        return dropped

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
