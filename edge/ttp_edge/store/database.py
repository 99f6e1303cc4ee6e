"""The gateway's SQLite file: closed intervals, what each sign showed, and the last checkpoint."""

import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ttp_edge.core.checkpoint import Checkpoint, Layout
from ttp_edge.errors import InputError
from ttp_edge.site import schema
from ttp_edge.site.legs import Floats

FORMAT_VERSION = 1
FILE = "store.sqlite"
LEAST_SIGN_ROWS = 1000
SCHEMA = f"""
BEGIN;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, layout BLOB UNIQUE);
CREATE TABLE intervals (start INTEGER PRIMARY KEY, layout INTEGER, row BLOB);
CREATE TABLE signs (time REAL, sign TEXT, state TEXT, multi TEXT, reason TEXT);
CREATE TABLE checkpoint (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class SignRow(NamedTuple):
    time: float
    sign: str
    state: str
    multi: str | None
    reason: str


class Interval(NamedTuple):
    start: int
    layout: Layout
    row: Floats


class NewerStoreError(InputError):
    pass


def is_damage(error: Exception) -> bool:
    """Rather than trouble with the disk, which may pass."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorname", "") == "SQLITE_ERROR"  # A table or column is missing.
    return isinstance(error, sqlite3.DatabaseError | zlib.error | msgspec.MsgspecError | ValueError | TypeError)


class Store:
    """Rows and the checkpoint are packed with zlib, whose checksum also finds a flipped bit."""

    def __init__(self, folder: Path, writing: bool) -> None:
        self.path = folder / FILE
        if writing:
            folder.mkdir(parents=True, exist_ok=True)
        self._db = sqlite3.connect(
            f"{self.path.resolve().as_uri()}?mode={'rwc' if writing else 'ro'}", uri=True, check_same_thread=False
        )
        try:
            version = self._number("PRAGMA user_version")
            if version > FORMAT_VERSION:
                raise NewerStoreError(
                    f"{self.path}: store format {version} is newer than this release reads ({FORMAT_VERSION}); "
                    "upgrade ttp-edge"
                )
            if writing:
                self._db.executescript(
                    "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                    "PRAGMA wal_autocheckpoint = 64; PRAGMA journal_size_limit = 300000; PRAGMA cache_size = -128;"
                    + ("" if version else SCHEMA)
                )
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def checkpoint(self) -> Checkpoint | None:
        found = self._db.execute("SELECT state FROM checkpoint").fetchone()
        return msgspec.json.decode(zlib.decompress(found[0]), type=Checkpoint) if found else None

    def layouts(self) -> dict[int, Layout]:
        return {key: msgspec.json.decode(text, type=Layout) for key, text in self._db.execute("SELECT * FROM layouts")}

    def intervals(self, first: float = 0, last: float = 2**62) -> Iterator[Interval]:
        layouts = self.layouts()
        for start, key, row in self._db.execute(
            "SELECT * FROM intervals WHERE start BETWEEN ? AND ? ORDER BY start", (first, last)
        ):
            if key not in layouts:
                raise ValueError("an interval has no layout")
            values = np.frombuffer(zlib.decompress(row), "<f8").reshape(len(layouts[key].channels))
            yield Interval(start, layouts[key], values)

    def sign_rows(self, first: float = 0, last: float = 2**62) -> Iterator[SignRow]:
        rows = self._db.execute("SELECT * FROM signs WHERE time BETWEEN ? AND ? ORDER BY rowid", (first, last))
        return map(SignRow._make, rows)

    def last_sign_rows(self, before: float = 2**62) -> list[SignRow]:
        """One for each sign."""
        rows = self._db.execute(
            "SELECT * FROM signs WHERE rowid IN (SELECT max(rowid) FROM signs WHERE time < ? GROUP BY sign) "
            "ORDER BY rowid",
            (before,),
        )
        return [SignRow._make(row) for row in rows]

    def sign_record(self, first: float, last: float) -> Iterator[SignRow]:
        """What was in force at `first`, under the time when it began, and then each change."""
        changed = {row.sign for row in self.sign_rows(first, first)}
        yield from (row for row in self.last_sign_rows(first) if row.sign not in changed)
        yield from self.sign_rows(first, max(first, last))

    def save(
        self, layout: Layout, rows: Mapping[int, bytes], signs: Sequence[SignRow], checkpoint: bytes | None
    ) -> None:
        """One transaction, so one flush of the disk. `rows` are by the start of their interval."""
        with self._db as db:
            text = msgspec.json.encode(layout)
            db.execute("INSERT OR IGNORE INTO layouts (layout) VALUES (?)", (text,))
            key = self._number("SELECT id FROM layouts WHERE layout = ?", text)
            db.executemany(
                "REPLACE INTO intervals VALUES (?, ?, ?)",
                [(start, key, zlib.compress(row)) for start, row in rows.items()],
            )
            db.executemany("INSERT INTO signs VALUES (?, ?, ?, ?, ?)", signs)
            if checkpoint:
                db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (zlib.compress(checkpoint, 1),))

    def is_near(self, limits: schema.Store) -> bool:
        """A tenth is left for the write-ahead log."""
        return (
            self._number("PRAGMA page_count") * self._number("PRAGMA page_size") > 0.9 * limits.max_mb * 1e6 - 300_000
        )

    def prune(self, limits: schema.Store, interval_s: int) -> None:
        """By count and not by date, so that a wrong clock cannot erase the history."""
        held = self._number("SELECT count(*) FROM intervals")
        self._keep(min(held, limits.days * 86_400 // interval_s))
        while self.is_near(limits) and held:
            self._keep(held := min(held, limits.days * 86_400 // interval_s) * 9 // 10)

    def _keep(self, intervals: int) -> None:
        with self._db as db:
            db.execute(
                "DELETE FROM intervals WHERE start <= (SELECT start FROM intervals ORDER BY start DESC LIMIT "
                "1 OFFSET ?)",
                (intervals,),
            )
            # The signs' record goes back as far as the readings do, or further while it is short.
            # Each sign keeps the row that was in force when they begin.
            db.execute(
                "DELETE FROM signs WHERE rowid <= (SELECT max(rowid) FROM signs) - ?1 AND time < ?2 "
                "AND rowid NOT IN (SELECT max(rowid) FROM signs WHERE time < ?2 GROUP BY sign)",
                (LEAST_SIGN_ROWS, self._number("SELECT coalesce(min(start), 1e18) FROM intervals")),
            )
        self._db.executescript("PRAGMA incremental_vacuum")

    def _number(self, query: str, *values: object) -> int:
        return int(self._db.execute(query, values).fetchone()[0])
