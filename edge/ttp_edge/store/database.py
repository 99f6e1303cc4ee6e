"""The gateway's SQLite file: closed intervals, what each sign showed, and the last checkpoint."""

import contextlib
import shutil
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ttp_edge.core.checkpoint import Checkpoint, Layout
from ttp_edge.errors import InputError
from ttp_edge.readings import LATEST_TIME
from ttp_edge.site import schema
from ttp_edge.site.legs import Floats

FORMAT_VERSION = 1
FILE = "store.sqlite"
LEAST_SIGN_ROWS = 1000
BATCH_ROWS = 512
UNREADABLE = (zlib.error, msgspec.MsgspecError, ValueError, TypeError, KeyError, ZeroDivisionError)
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


def connected(path: Path, how: str) -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.resolve().as_uri()}?{how}", uri=True, check_same_thread=False)
    db.text_factory = _text
    return db


def _text(raw: bytes) -> str | bytes:
    """Damaged text stays as bytes, so that its row is counted and the query goes on."""
    try:
        return raw.decode()
    except UnicodeError:
        return raw


class Store:
    """Rows and the checkpoint are packed with zlib, whose checksum also finds a flipped bit."""

    def __init__(self, folder: Path, writing: bool) -> None:
        self.path = folder / FILE
        if writing:
            folder.mkdir(parents=True, exist_ok=True)
        self.damaged = 0
        """How many rows have been skipped because they could not be read."""
        self._layouts: dict[int, Layout] = {}
        self._copy: TemporaryDirectory[str] | None = None
        self._db = connected(self.path, "mode=rwc") if writing else self._to_read()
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
        if self._copy:
            self._copy.cleanup()

    def checkpoint(self) -> Checkpoint | None:
        found = self._db.execute("SELECT state FROM checkpoint").fetchone()
        try:
            return msgspec.json.decode(zlib.decompress(found[0]), type=Checkpoint) if found else None
        except UNREADABLE:
            self.damaged += 1
            return None

    def layouts(self) -> dict[int, Layout]:
        layouts = {}
        for key, text in self._db.execute("SELECT * FROM layouts"):
            with contextlib.suppress(*UNREADABLE):  # Its intervals are counted as they are met.
                layouts[key] = msgspec.json.decode(text, type=Layout)
        return layouts

    def intervals(self, first: float = 0, last: float = 2**62) -> Iterator[Interval]:
        layouts = self._layouts
        for start, key, row in self._rows(first, last):
            if key not in layouts:
                layouts.update(self.layouts())
            try:
                values = np.frombuffer(zlib.decompress(row), "<f8").reshape(len(layouts[key].channels))
                if start % layouts[key].interval_s or not 0 <= start < LATEST_TIME:
                    raise ValueError("not the start of an interval")
            except UNREADABLE:
                self.damaged += 1
            else:
                yield Interval(start, layouts[key], values)

    def sign_rows(self, first: float = 0, last: float = 2**62) -> Iterator[SignRow]:
        rows = self._db.execute("SELECT * FROM signs WHERE time BETWEEN ? AND ? ORDER BY rowid", (first, last))
        return self._sound(rows)

    def sign_row(self, number: int) -> SignRow | None:
        try:
            return next(self._sound(self._db.execute("SELECT * FROM signs WHERE rowid = ?", (number,))), None)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            self.damaged += 1
            return None

    def last_sign_rows(self, before: float = 2**62) -> list[SignRow]:
        """One for each sign."""
        rows = self._db.execute(
            "SELECT * FROM signs WHERE rowid IN (SELECT max(rowid) FROM signs WHERE time < ? GROUP BY sign) "
            "ORDER BY rowid",
            (before,),
        )
        return list(self._sound(rows))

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

    def _to_read(self) -> sqlite3.Connection:
        """SQLite needs a file of its own beside a store, even to read it. On a read-only disk it cannot have one."""
        db = connected(self.path, "mode=ro")
        try:
            db.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError:
            db.close()
        else:
            return db
        log = self.path.with_name(f"{FILE}-wal")
        if not log.exists() or not log.stat().st_size:
            return connected(self.path, "immutable=1")
        self._copy = TemporaryDirectory()  # The latest intervals are in the log, which only a writer can take in.
        for path in (self.path, log):
            shutil.copyfile(path, Path(self._copy.name, path.name))
        return connected(Path(self._copy.name, FILE), "mode=rw")

    def _rows(self, first: float, last: float) -> Iterator[tuple[int, int, bytes]]:
        """A damaged page ends a query, so ask again from further and further beyond it."""
        leap_s = 0
        while first <= min(last, LATEST_TIME):
            try:
                # Near damage one row at a time, so that the sound rows before it are not lost with their batch.
                query = "SELECT * FROM intervals WHERE start BETWEEN ? AND ? ORDER BY start LIMIT ?"
                rows = self._db.execute(query, (first, last, 1 if leap_s else BATCH_ROWS)).fetchall()
            except sqlite3.DatabaseError as error:
                if isinstance(error, sqlite3.OperationalError):
                    raise
                self.damaged += leap_s == 1
                first, leap_s = first + leap_s // 8, leap_s + leap_s // 8 + 1
                continue
            if not rows:
                return
            yield from rows
            first, leap_s = max(first, rows[-1][0]) + 1, 0

    def _sound(self, rows: Iterable[tuple[Any, ...]]) -> Iterator[SignRow]:
        for row in rows:
            texts = [text for text in row[1:] if text is not None]
            if isinstance(row[0], float | int) and 0 <= row[0] < LATEST_TIME and all(isinstance(t, str) for t in texts):
                yield SignRow._make(row)
            else:
                self.damaged += 1

    def _number(self, query: str, *values: object) -> int:
        return int(self._db.execute(query, values).fetchone()[0])
