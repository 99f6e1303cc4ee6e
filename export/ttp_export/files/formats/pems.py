"""Caltrans PeMS: the Data Clearinghouse's headerless station files and its lists of stations."""

import re
from collections.abc import Iterator
from typing import Any

from ttp_edge.errors import InputError
from ttp_export.files.batch import Batch, Job, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats import pems_reports
from ttp_export.files.formats.pems_reports import CONTOURS, ZONE
from ttp_export.files.formats.places import Place, count_imputed, header, places_of, records, whole_id, whole_ids, word

__all__ = ["CONTOURS", "ZONE", "is_metadata", "lists_sources", "matches", "read"]
STATION_COLUMNS = {"volume": 9, "occupancy": 10, "speed": 11}
OBSERVED_COLUMN = 8
MOST_LANES = 8
LONGEST_ROW = 12 + 5 * MOST_LANES
_TIME = re.compile(r"\d+[/.-]\d+[/.-]\d+[ T]\d")
_TITLES = re.compile(r"(\w*,){8}\w*obs\w*,\w*flow\w*,\w*occ\w*,\w*speed")
_LANES = re.compile(r"\d{6,7}(;(\d{1,3}(\.0)?)?;(0?([.,]\d+)?|1([.,]0+)?);[\d.,]*)+;?")


def matches(grid: Grid) -> bool:
    return _is_summed(grid) or _is_raw(grid) or is_metadata(grid) or pems_reports.matches(grid)


def _first_row(grid: Grid) -> int:
    """The files have no header, but someone may have typed a title above."""
    return next((row for row, (_, cells) in enumerate(grid.head) if _TIME.match(text_of(cells[0]))), len(grid.head))


def _rows(grid: Grid) -> list[list[str]]:
    """Nothing, if a header gives the columns another meaning than PeMS's own."""
    first = _first_row(grid)
    headers = [",".join(map(word, cells)) for _, cells in grid.head[:first] if sum(map(bool, map(text_of, cells))) > 2]
    is_other = any(not _TITLES.match(titles) for titles in headers)
    return [] if is_other else [list(map(text_of, cells)) for _, cells in grid.head[first:]]


def _is_summed(grid: Grid) -> bool:
    return any(len(cells) >= 12 and cells[4] in ("N", "S", "E", "W") for cells in _rows(grid)[:1])


def _is_raw(grid: Grid) -> bool:
    """A time, a station, and for each lane a whole count, an occupancy up to 1 and a speed."""
    rows = _rows(grid)
    fitting = sum(
        len(cells) >= 5 and bool(_LANES.fullmatch(";".join([whole_id(cells[1]), *cells[2:]]))) for cells in rows
    )
    return bool(fitting) and 2 * fitting >= len(rows)


def _is_list(words: set[str]) -> bool:
    return {"id", "fwy", "abspm", "type"} <= words


def is_metadata(grid: Grid) -> bool:
    return bool(header(grid, _is_list))


def lists_sources(grid: Grid) -> bool:
    return is_metadata(grid)


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    if found := header(grid, _is_list):
        job.understood(grid.name, "a list of PeMS stations, which holds no readings")
        rows = records(grid, *found, ["abspm", "lanes"], job)
        places_of(job.kept).update({place.id: place for place in map(_place, rows)})
    elif _is_summed(grid):
        yield from _summed(grid, job)
    elif _is_raw(grid):
        yield from _raw(grid, job)
    else:
        yield from pems_reports.read(grid, job)


def _place(row: dict[str, Any]) -> Place:
    """The Clearinghouse writes 405, N and ML where the web page's list writes I405-N and Mainline."""
    road, _, direction = (row["fwy"], "", row["dir"]) if "dir" in row else row["fwy"].rpartition("-")
    return Place(
        whole_id(row["id"]),
        road=road,
        direction=direction,
        mainline=row["type"] in ("ML", "Mainline"),
        position_mi=row["abspm"],
        lanes=int(row["lanes"] or 0) or None,
        zone=ZONE,
        state="CA",
    )


def _summed(grid: Grid, job: Job) -> Iterator[Batch]:
    job.understood(grid.name, "a PeMS station file: all lanes together, mph, Pacific time")
    numbers, places = job.numbers(grid), places_of(job.kept)
    for chunk in grid.chunks(_first_row(grid), LONGEST_ROW, job.skipped):
        columns, sources = STATION_COLUMNS | {"observed": OBSERVED_COLUMN}, whole_ids(chunk[1], job)
        table = measured(grid, chunk, columns, numbers, job, time=chunk[0], source=sources)
        count_imputed(job, table["source"], 1 - table.pop("observed") / 100)
        for line, name in table["source"].drop_duplicates().items():
            road, direction, kind = (text_of(chunk.at[line, column]) for column in (3, 4, 5))
            places.setdefault(name, Place(name, False, road, direction, kind == "ML", zone=ZONE, state="CA"))
        yield _batch(grid, table, 300)


def _raw(grid: Grid, job: Job) -> Iterator[Batch]:
    job.understood(grid.name, "a PeMS 30-second file: by lane, mph, Pacific time")
    numbers, width = job.numbers(grid), max(2 + 3 * MOST_LANES, *(len(cells) for _, cells in grid.head))
    for chunk in grid.chunks(_first_row(grid), width, job.skipped):
        sources = whole_ids(chunk[1], job)
        for lane, first in enumerate(range(2, width - 2, 3), 1):
            columns = {"volume": first, "occupancy": first + 1, "speed": first + 2}
            table = measured(grid, chunk, columns, numbers, job, time=chunk[0], source=sources, lane=str(lane))
            table["speed"] = table["speed"].where((table["volume"] != 0) & (table["speed"] > 0))
            yield _batch(grid, table.dropna(subset=list(columns), how="all"), 30)


def _batch(grid: Grid, table: Any, period_s: int) -> Batch:
    if table["occupancy"].median() > 1:
        raise InputError(f"{grid.name}: its occupancies are not fractions, as PeMS's are; add --format table")
    table = table.assign(occupancy=(table["occupancy"] * 100).round(10))
    return Batch(grid.name, table, ZONE, "mph", "mdy", period_s=period_s)
