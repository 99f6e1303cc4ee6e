"""Caltrans PeMS: headerless Station 5-Minute files, and Time Series Contours workbooks of one quantity each."""

import re
from collections.abc import Iterator
from itertools import pairwise

from ttp_edge.errors import InputError
from ttp_export.files.batch import Batch, Job, ids, measured
from ttp_export.files.cells import Grid, grids, text_of

ZONE = "America/Los_Angeles"
CONTOURS = {"AggSpeed": "speed", "AggFlow": "volume", "AggOccupancy": "occupancy"}
STATION_COLUMNS = {"volume": 9, "occupancy": 10, "speed": 11}
LONGEST_ROW = 12 + 5 * 8


def matches(grid: Grid) -> bool:
    cells = [text_of(cell) for cell in grid.head[0][1]]
    is_station = len(cells) >= 12 and bool(re.match(r"\d+/\d+/\d+ \d", cells[0])) and cells[4] in ("N", "S", "E", "W")
    return is_station or is_metadata(grid) or ("VDS" in cells and bool(CONTOURS.keys() & cells))


def is_metadata(grid: Grid) -> bool:
    return bool(grid.head) and {"ID", "Fwy", "Dir", "Abs_PM"} <= set(map(text_of, grid.head[0][1]))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    if is_metadata(grid):
        job.note(f"{grid.name} lists stations and holds no readings; ttp-edge init makes a site file from it")
        return
    header, numbers = [text_of(cell) for cell in grid.head[0][1]], job.numbers(grid)
    if contour := "VDS" in header:
        columns = {CONTOURS[title]: header.index(title) for title in header if title in CONTOURS}
        columns |= {} if job.site else {"position": header.index("Postmile (Abs)")}
        day = _start_date(grid, job)
    for chunk in grid.chunks(int(contour), max(len(header), 0 if contour else LONGEST_ROW), job.skipped):
        if contour:
            table = measured(
                grid,
                chunk,
                columns,
                numbers,
                job,
                time=day + " " + chunk[0].map(text_of),
                source=ids(chunk[header.index("VDS")]),
            )
        else:
            table = measured(grid, chunk, STATION_COLUMNS, numbers, job, time=chunk[0], source=ids(chunk[1]))
        if "occupancy" in table:
            table["occupancy"] = (table["occupancy"] * 100).round(10)
        yield Batch(grid.name, table, ZONE, "mph", "mdy", period_s=300)


def _start_date(grid: Grid, job: Job) -> str:
    """The data sheet gives only times of day. The date stands among the report's parameters, on the next sheet."""
    if job.choices.start:
        return str(job.choices.start.date())
    for sheet in grids(grid.member):
        for _, cells in sheet.head:
            for label, value in pairwise(filter(None, map(text_of, cells))):
                if label == "Start Date":
                    return value.split()[0]
    raise InputError(f"{grid.name}: the sheet with the report's Start Date is missing; give the day with --start")
