"""The order in which a store's rows were written or mended, so that the centre can ask for what came after a point.

The journal is added to a store when a centre first asks. Triggers keep it, so it is in the same transaction as the
rows, and stays whole under a release that knows nothing of it.
"""

import contextlib
import os
import sqlite3
import zlib
from pathlib import Path

import msgspec

from ttp_edge.store.batches import LARGE_BYTES, LARGEST_BATCH, MOST_ROWS, Batch, Cursor, Request, digest
from ttp_edge.store.database import FILE, Store, connected

SIGN_ROW_BYTES = 60
# At least the time in milliseconds, so that a store put back from a backup does not use a revision twice.
_NEXT = (
    "max((SELECT coalesce(max(revision), 0) + 1 FROM journal), CAST((julianday('now') - 2440587.5) * 864e5 AS INTEGER))"
)
# An item is an interval's start, or minus the number of a row of the sign record.
_ITEMS = {"intervals": "{}.start", "signs": "-{}.rowid"}
_SCHEMA = (
    "CREATE TABLE journal (revision INTEGER PRIMARY KEY, item INTEGER UNIQUE)",
    "CREATE TABLE identity (store INTEGER)",
    *(
        f"CREATE TRIGGER {table}_written AFTER INSERT ON {table} BEGIN "
        f"REPLACE INTO journal VALUES ({_NEXT}, {item.format('NEW')}); END"
        for table, item in _ITEMS.items()
    ),
    *(
        f"CREATE TRIGGER {table}_pruned AFTER DELETE ON {table} BEGIN DELETE FROM journal "
        f"WHERE item = {item.format('OLD')} AND revision < (SELECT max(revision) FROM journal); END"
        for table, item in _ITEMS.items()
    ),
)


def next_batch(folder: Path, request: Request, road: bytes) -> Batch:
    """What changed after the request's cursor, oldest first, in one layout and about the size that it asks for."""
    with (
        contextlib.closing(Store(folder, writing=False)) as store,
        contextlib.closing(connected(folder / FILE, "mode=rw")) as db,
    ):
        after, identity = request.after, _identity(db, store)
        latest = db.execute("SELECT coalesce(max(revision), 0) FROM journal").fetchone()[0]
        revision = after.revision if after.store == identity and after.revision <= latest else 0
        changes = db.execute(
            "SELECT revision, item FROM journal WHERE revision > ? ORDER BY revision LIMIT ?", (revision, MOST_ROWS)
        ).fetchall()
        intervals: list[tuple[int, bytes]] = []
        signs, layout, room = [], None, min(request.bytes, LARGE_BYTES)
        for change, item in changes:
            if item < 0:
                if sign := store.sign_row(-item):
                    signs.append((-item, *sign))
                    room -= SIGN_ROW_BYTES
            elif interval := next(store.intervals(item, item), None):
                row = interval.row.tobytes()
                room -= len(zlib.compress(row, 1))
                if layout and (room < 0 or layout != interval.layout or len(row) * len(intervals) > LARGEST_BATCH / 4):
                    break
                layout = interval.layout
                intervals.append((item, row))
            revision = change
            if room <= 0:
                break
    road = road if len(road) < LARGEST_BATCH / 2 else b""  # The centre can then say so, and the rows still go.
    text = msgspec.json.encode(layout) if layout else None
    until = Cursor(identity, revision, digest(text) if text else after.layout, digest(road))
    return Batch(
        after,
        until,
        revision < latest,
        intervals,
        signs,
        text if until.layout != after.layout else None,
        road if until.road != after.road else None,
    )


def _identity(db: sqlite3.Connection, store: Store) -> int:
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'identity'").fetchone():
        db.execute("PRAGMA cache_size = -128")
        try:
            _begin(db, None)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:  # A damaged page, which the store's own reader can step over.
            _begin(db, store)
    return int(db.execute("SELECT store FROM identity").fetchone()[0])


def _begin(db: sqlite3.Connection, damaged: Store | None) -> None:
    with db:
        db.execute("BEGIN IMMEDIATE")
        for statement in _SCHEMA:
            db.execute(statement)
        db.execute("INSERT INTO identity VALUES (?)", (1 + int.from_bytes(os.urandom(6)),))
        if damaged:
            db.executemany("INSERT INTO journal (item) VALUES (?)", ((each.start,) for each in damaged.intervals()))
        else:
            db.execute("INSERT INTO journal (item) SELECT start FROM intervals WHERE start >= 0")
        db.execute(
            "WITH RECURSIVE numbers(n) AS (SELECT min(rowid) FROM signs UNION ALL SELECT n + 1 FROM numbers "
            "WHERE n < (SELECT max(rowid) FROM signs) LIMIT 10000000) "
            "INSERT INTO journal (item) SELECT -n FROM numbers WHERE n"
            if damaged
            else "INSERT INTO journal (item) SELECT -rowid FROM signs ORDER BY rowid"
        )
