"""The centre's SQLite file: every site's intervals, sign record and road. A site's name is never a file's name."""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

import msgspec
import numpy as np

from ttp_edge.core.checkpoint import Layout
from ttp_edge.errors import InputError, first_line
from ttp_edge.log import log
from ttp_edge.site.schema import Site
from ttp_edge.store.database import BATCH_ROWS, UNREADABLE, Interval, NewerStoreError, SignRow
from ttp_edge.store.road import decode_road, encode_road

FORMAT_VERSION = 1
FILE = "archive.sqlite"
DEFAULT_MAX_MB = 20_000
LOG_BYTES = 4_000_000
TRIM_ROWS = 500
# What a row of each table is charged to its site: its contents, and about what SQLite adds.
_SIZES = {
    "layouts": "length({0}.layout) + 40",
    "intervals": "length({0}.row) + 30",
    "signs": "2 * length(CAST({0}.sign AS BLOB)) + 90"
    " + length(CAST({0}.state || coalesce({0}.multi, '') || {0}.reason AS BLOB))",
}
_CHARGES = "".join(
    f"CREATE TRIGGER {table}_{event} AFTER {event} ON {table} BEGIN "
    f"UPDATE sites SET bytes = bytes {sign} ({size.format(row)}) WHERE id = {row}.site; END;"
    for table, size in _SIZES.items()
    for event, sign, row in (("insert", "+", "NEW"), ("delete", "-", "OLD"))
)
SCHEMA = f"""
BEGIN;
CREATE TABLE sites (id INTEGER PRIMARY KEY, name TEXT UNIQUE, cursor BLOB, bytes INTEGER DEFAULT 0);
CREATE TABLE roads (site INTEGER PRIMARY KEY, road BLOB);
CREATE TABLE layouts (id INTEGER PRIMARY KEY AUTOINCREMENT, site INTEGER, layout BLOB);
CREATE INDEX layouts_by_site ON layouts (site);
CREATE TABLE intervals (
    site INTEGER, start INTEGER, layout INTEGER, store INTEGER, row BLOB, PRIMARY KEY (site, start)
) WITHOUT ROWID;
CREATE TABLE signs (
    site INTEGER, time REAL, store INTEGER, number INTEGER, sign TEXT, state TEXT, multi TEXT, reason TEXT,
    PRIMARY KEY (site, time, store, number)
) WITHOUT ROWID;
{_CHARGES}
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_OF_SITE = "site = (SELECT id FROM sites WHERE name = ?)"
_SIGN_ROW = "time, sign, state, multi, reason"
_BY_SIGN = "CREATE INDEX IF NOT EXISTS signs_by_sign ON signs (site, sign, time)"
_OF_FIRST = _OF_SITE.replace("?", "?1")
# It hops along that index from sign to sign, so years of record cost no more than a day.
_IN_FORCE = f"""
WITH RECURSIVE named(id) AS (
    SELECT min(sign) FROM signs WHERE {_OF_FIRST}
    UNION ALL SELECT (SELECT min(sign) FROM signs WHERE {_OF_FIRST} AND sign > named.id) FROM named WHERE id NOT NULL
)
SELECT {_SIGN_ROW} FROM named CROSS JOIN signs ON {_OF_FIRST} AND (time, store, number) = (
    SELECT time, store, number FROM signs WHERE {_OF_FIRST} AND sign = named.id AND time <= ?2
    ORDER BY time DESC, store DESC, number DESC LIMIT 1
)
"""


class Archive:
    """One process writes, and any number may read meanwhile. Give each thread its own."""

    def __init__(self, folder: Path, writing: bool, max_mb: float = DEFAULT_MAX_MB) -> None:
        self.path = folder / FILE
        self.max_mb = max_mb
        self.damaged = 0
        """How many rows have been skipped because they could not be read."""
        if not writing and not self.path.exists():
            raise InputError(f"{folder}: it holds no {FILE}; give the folder of ttp-edge centre --state")
        try:
            if writing:
                folder.mkdir(parents=True, exist_ok=True)
            self._db = _opened(self.path, writing)
        except (sqlite3.Error, OSError) as error:
            raise InputError(
                f"{self.path}: cannot be opened ({first_line(error)}); run this as the centre's user and check the "
                "disk. If the file is damaged, move it away: the centre fetches again what the gateways hold"
            ) from None

    def close(self) -> None:
        self._db.close()

    def sites(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM sites ORDER BY name")]

    def site(self, name: str) -> Site | None:
        """The road part of its site file. None if none has come, or it cannot be used, which is logged."""
        found = self._db.execute(f"SELECT road FROM roads WHERE {_OF_SITE}", (name,)).fetchone()
        try:
            return decode_road(found[0], name) if found else None
        except InputError as error:
            log.warning("%s", error)
            return None

    def layouts(self, name: str) -> dict[int, Layout]:
        """Oldest first."""
        layouts = {}
        for key, text in self._db.execute(f"SELECT id, layout FROM layouts WHERE {_OF_SITE} ORDER BY id", (name,)):
            with contextlib.suppress(*UNREADABLE):  # Its intervals are counted as they are met.
                layouts[key] = msgspec.json.decode(text, type=Layout)
        return layouts

    def layout_texts(self, name: str) -> list[bytes]:
        """Of its latest few layouts."""
        query = f"SELECT layout FROM layouts WHERE {_OF_SITE} ORDER BY id DESC LIMIT 8"
        return [text for (text,) in self._db.execute(query, (name,))]

    def span(self, name: str) -> tuple[int, int] | None:
        """The starts of its first and last intervals."""
        ends = [f"(SELECT {end}(start) FROM intervals WHERE {_OF_SITE})" for end in ("min", "max")]
        first, last = self._db.execute(f"SELECT {', '.join(ends)}", (name, name)).fetchone()
        return None if first is None else (first, last)

    def starts(self, name: str, first: float = 0) -> list[int]:
        query = f"SELECT start FROM intervals WHERE {_OF_SITE} AND start >= ? ORDER BY start"
        return [start for (start,) in self._db.execute(query, (name, first))]

    def intervals(self, name: str, first: float = 0, last: float = 2**62) -> Iterator[Interval]:
        """In order, a few at a time, so that a slow reader does not make the writer's log grow."""
        query = (
            f"SELECT start, layout, row FROM intervals WHERE {_OF_SITE} AND start BETWEEN ? AND ? "
            "ORDER BY start LIMIT ?"
        )
        layouts: dict[int, Layout] = {}
        while rows := self._db.execute(query, (name, first, last, BATCH_ROWS)).fetchall():
            if any(key not in layouts for _, key, _ in rows):
                layouts = self.layouts(name) | layouts
            for start, key, row in rows:
                try:
                    values = np.frombuffer(zlib.decompress(row), "<f8").reshape(len(layouts[key].channels))
                except UNREADABLE:
                    self.damaged += 1
                else:
                    yield Interval(start, layouts[key], values)
            first = rows[-1][0] + 1

    def sign_record(self, name: str, first: float = 0, last: float = 2**62) -> Iterator[SignRow]:
        """What was in force at `first`, under the time when it began, and then each change."""
        query = f"SELECT {_SIGN_ROW} FROM signs WHERE {_OF_SITE} AND time BETWEEN ? AND ? ORDER BY time, store, number"
        before = sorted(
            (row for row in self._db.execute(_IN_FORCE, (name, first)) if row[0] < first), key=itemgetter(0)
        )
        return map(SignRow._make, before + self._db.execute(query, (name, first, max(first, last))).fetchall())

    def cursor(self, name: str) -> bytes | None:
        found = self._db.execute("SELECT cursor FROM sites WHERE name = ?", (name,)).fetchone()
        return found[0] if found else None

    def save_site(self, site: Site) -> None:
        self.save(site.name, road=encode_road(site))

    def save(
        self,
        name: str,
        intervals: Iterable[Interval] = (),
        signs: Sequence[tuple[int, SignRow]] = (),
        *,
        road: bytes | None = None,
        store: int = 0,
        cursor: bytes | None = None,
    ) -> None:
        """One transaction, so the cursor is never ahead of the rows. Saving the same again changes nothing.

        `store` tells one of a gateway's stores from the next, and `signs` are by their number in it.
        """
        with self._db as db:
            db.execute("INSERT OR IGNORE INTO sites (name) VALUES (?)", (name,))
            site = self._number("SELECT id FROM sites WHERE name = ?", name)
            known, key = None, 0
            for interval in intervals:
                if interval.layout is not known:
                    known, key = interval.layout, self._layout_key(site, interval.layout)
                self._put(site, key, store, interval)
            db.executemany(
                "INSERT OR IGNORE INTO signs VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                [(site, row.time, store, number, *row[1:]) for number, row in signs],
            )
            if road is not None:
                db.execute("REPLACE INTO roads VALUES (?, ?)", (site, road))
            if cursor is not None:
                db.execute("UPDATE sites SET cursor = ? WHERE id = ?", (cursor, site))

    def is_full(self) -> bool:
        """Room is left for the write-ahead log."""
        pages = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
        return pages * self._number("PRAGMA page_size") > max(self.max_mb * 1e6 - 2 * LOG_BYTES, self.max_mb * 5e5)

    def trim(self) -> bool:
        """Drop a little of the oldest from the site that holds most, so that no site can push another out.

        False if there was nothing to drop.
        """
        with self._db as db:
            site, held = db.execute("SELECT id, max(bytes) FROM sites").fetchone()
            if not held:
                return False
            oldest = "SELECT {1} FROM {0} WHERE site = ?1 ORDER BY {1} LIMIT ?2"
            starts = [start for (start,) in db.execute(oldest.format("intervals", "start"), (site, TRIM_ROWS))]
            signs = self._number(f"SELECT total({_SIZES['signs'].format('signs')}) FROM signs WHERE site = ?", site)
            if starts and signs < held / 2:
                until = starts[min(len(starts) // 2, held // 20_000)]
                db.execute("DELETE FROM intervals WHERE site = ? AND start <= ?", (site, until))
                # Each sign keeps the row that was in force when the intervals begin.
                db.execute(
                    "DELETE FROM signs WHERE site = ?1 AND time < ?2 AND (sign, time) NOT IN "
                    "(SELECT sign, max(time) FROM signs WHERE site = ?1 AND time <= ?2 GROUP BY sign)",
                    (site, until),
                )
            else:
                db.execute(
                    f"DELETE FROM signs WHERE site = ?1 AND time IN ({oldest.format('signs', 'time')})",
                    (site, min(TRIM_ROWS, 1 + held // 4000)),
                )
            if self._number("SELECT count(*) FROM layouts WHERE site = ?", site) > 1 or not starts:
                db.execute(
                    "DELETE FROM layouts WHERE site = ?1 AND id NOT IN (SELECT layout FROM intervals WHERE site = ?1)",
                    (site,),
                )
        self._db.executescript("PRAGMA incremental_vacuum")
        return self._number("SELECT bytes FROM sites WHERE id = ?", site) < int(held)

    def _layout_key(self, site: int, layout: Layout) -> int:
        text = msgspec.json.encode(layout)
        found = self._db.execute("SELECT id FROM layouts WHERE site = ? AND layout = ?", (site, text)).fetchone()
        if found:
            return int(found[0])
        return self._db.execute("INSERT INTO layouts (site, layout) VALUES (?, ?)", (site, text)).lastrowid or 0

    def _put(self, site: int, layout: int, store: int, interval: Interval) -> None:
        row, place = np.asarray(interval.row, "<f8"), (site, interval.start)
        old = self._db.execute(
            "SELECT layout, store, row FROM intervals WHERE site = ? AND start = ?", place
        ).fetchone()
        if old:
            self._db.execute("DELETE FROM intervals WHERE site = ? AND start = ?", place)
            if old[0] == layout and old[1] != store:
                # A gateway that lost its store knows only the late readings of this interval.
                with contextlib.suppress(*UNREADABLE):
                    row, store = np.where(np.isnan(row), np.frombuffer(zlib.decompress(old[2]), "<f8"), row), old[1]
        self._db.execute(
            "INSERT INTO intervals VALUES (?, ?, ?, ?, ?)", (*place, layout, store, zlib.compress(row.tobytes(), 1))
        )

    def _number(self, query: str, *values: object) -> int:
        return int(self._db.execute(query, values).fetchone()[0])


def _opened(path: Path, writing: bool) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode={'rwc' if writing else 'ro'}"
    db = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise NewerStoreError(
                f"{path}: archive format {version} is newer than this release reads ({FORMAT_VERSION}); "
                "upgrade ttp-edge"
            )
        if writing:
            # No flush at each commit: a power cut takes the cursor back with the rows, and they are fetched again.
            db.executescript(
                "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
                f"PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = {LOG_BYTES // 8192};"
                f"PRAGMA journal_size_limit = {LOG_BYTES};" + ("" if version else SCHEMA)
            )
            db.execute(_BY_SIGN)
        elif not version:  # The centre is making it at this moment.
            db.close()
            db = sqlite3.connect(":memory:", check_same_thread=False)
            db.executescript(SCHEMA)
    except BaseException:
        db.close()
        raise
    return db
