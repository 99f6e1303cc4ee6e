"""Caltrans PeMS: the Data Clearinghouse's headerless station files and its lists of stations."""

import re
from collections.abc import Iterator
from typing import Any

from ttp_export.files.batch import Batch, Job, ids, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats import pems_reports
from ttp_export.files.formats.pems_reports import CONTOURS, ZONE
from ttp_export.files.formats.places import Place, count_imputed, header, places_of, records

__all__ = ["CONTOURS", "ZONE", "is_metadata", "lists_sources", "matches", "read"]
STATION_COLUMNS = {"volume": 9, "occupancy": 10, "speed": 11}
OBSERVED_COLUMN = 8
MOST_LANES = 8
LONGEST_ROW = 12 + 5 * MOST_LANES
_TIME = re.compile(r"\d+[/.-]\d+[/.-]\d+[ T]\d")


def matches(grid: Grid) -> bool:
    return _is_summed(grid) or _is_raw(grid) or is_metadata(grid) or pems_reports.matches(grid)


def _is_summed(grid: Grid) -> bool:
    cells = [text_of(cell) for cell in grid.head[0][1]]
    return len(cells) >= 12 and bool(_TIME.match(cells[0])) and cells[4] in ("N", "S", "E", "W")


def _is_raw(grid: Grid) -> bool:
    """A time, a station, and for each lane a whole count, an occupancy up to 1 and a speed."""
    rows = [[text_of(cell) for cell in cells] for _, cells in grid.head]
    lanes = re.compile(r"\d{6,7}(\.0)?(;(\d{1,3}(\.0)?)?;(0?([.,]\d+)?|1([.,]0+)?);[\d.,]*)+")
    fitting = sum(bool(_TIME.match(cells[0]) and lanes.fullmatch(";".join(cells[1:]))) for cells in rows)
    return bool(_TIME.match(rows[0][0])) and 2 * fitting > len(rows)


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
        re.sub(r"\.0$", "", row["id"]),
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
    for chunk in grid.chunks(0, LONGEST_ROW, job.skipped):
        columns, sources = STATION_COLUMNS | {"observed": OBSERVED_COLUMN}, ids(chunk[1], job.known_ids)
        table = measured(grid, chunk, columns, numbers, job, time=chunk[0], source=sources)
        count_imputed(job, table["source"], 1 - table.pop("observed") / 100)
        for line, name in table["source"].drop_duplicates().items():
            road, direction, kind = (text_of(chunk.at[line, column]) for column in (3, 4, 5))
            places.setdefault(name, Place(name, False, road, direction, kind == "ML", zone=ZONE, state="CA"))
        yield _batch(grid, table, 300)


def _raw(grid: Grid, job: Job) -> Iterator[Batch]:
    job.understood(grid.name, "a PeMS 30-second file: by lane, mph, Pacific time")
    numbers, width = job.numbers(grid), max(2 + 3 * MOST_LANES, *(len(cells) for _, cells in grid.head))
    for chunk in grid.chunks(0, width, job.skipped):
        sources = ids(chunk[1], job.known_ids)
        for lane, first in enumerate(range(2, width - 2, 3), 1):
            columns = {"volume": first, "occupancy": first + 1, "speed": first + 2}
            table = measured(grid, chunk, columns, numbers, job, time=chunk[0], source=sources, lane=str(lane))
            table["speed"] = table["speed"].where((table["volume"] != 0) & (table["speed"] > 0))
            yield _batch(grid, table.dropna(subset=list(columns), how="all"), 30)


def _batch(grid: Grid, table: Any, period_s: int) -> Batch:
    table = table.assign(occupancy=(table["occupancy"] * 100).round(10))
    return Batch(grid.name, table, ZONE, "mph", "mdy", period_s=period_s)
