"""National Highways WebTRIS, for MIDAS, TMU and TAME sites: a row is stamped in the last minute of its period.

The site's report has title rows and km/h. The API's daily report names the site in each row, and is in mph.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttp_edge.errors import InputError
from ttp_export.files.batch import Batch, Job, ids, joined_times, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.times import proved_order

ZONE = "Europe/London"
COLUMNS = {"volume": "Total Carriageway Flow", "speed": "Speed Value"}
REPORT = {"date": "Local Date", "clock": "Local Time", **COLUMNS}
API = {
    "source": "Site Name",
    "date": "Report Date",
    "clock": "Time Period Ending",
    "volume": "Total Volume",
    "speed": "Avg mph",
}
OPTIONAL = {"quality": "Quality Index", "interval": "Time Interval"}


def _header(grid: Grid, titles: dict[str, str]) -> tuple[int, dict[str, int]] | None:
    """Its row, and the place of each column. The API's clients write Site Name as site_name or Site.Name too."""

    def bare(cell: Any) -> str:
        return re.sub(r"[\s._]", "", text_of(cell).lower())

    for row, (_, cells) in enumerate(grid.head):
        header = list(map(bare, cells))
        if all(bare(title) in header for title in titles.values()):
            return row, {
                k: header.index(bare(title)) for k, title in (titles | OPTIONAL).items() if bare(title) in header
            }
    return None


def matches(grid: Grid) -> bool:
    return bool(_header(grid, REPORT) or _header(grid, API))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    api = _header(grid, API)
    row, places = api or _header(grid, REPORT) or (0, {})
    site, unit = (None, "mph") if api else (_site(grid, row, job), "km/h")
    numbers = job.numbers(grid)
    job.understood(grid.name, f"a WebTRIS {'API ' if api else ''}report: {unit}, UK time, stamped in the last minute")
    for chunk in grid.chunks(row + 1, len(grid.head[row][1]), job.skipped):
        # The API's dates carry a midnight.
        dates = chunk[places["date"]].map(lambda cell: re.sub(r"[T ](0?0|12):00\b.*", "", text_of(cell)))
        order = (proved_order(dates.unique()) or "dmy") if api else None
        table = measured(
            grid,
            chunk,
            {name: places[name] for name in (*COLUMNS, "quality") if name in places},
            numbers,
            job,
            time=joined_times(dates, chunk[places["clock"]]),
            source=site or chunk[places["source"]],
            hourly=_is_hourly(chunk, places),
        )
        table = table.assign(speed=table["speed"].mask((table["speed"] == 0) | (table["volume"] == 0)))
        if "quality" in table and (bad := table.pop("quality") == 0).any():
            job.skipped.count("status", f"{grid.name} line {bad.idxmax()}: no minute of it was valid", int(bad.sum()))
            table = table[~bad]
        for hourly, rows in table.groupby(table.pop("hourly")):
            yield Batch(grid.name, rows, ZONE, unit, order, period_s=3600 if hourly else 900, snap=True)


def _site(grid: Grid, row: int, job: Job) -> str:
    """The site file may use either the id or the legacy id."""
    if not row:
        raise InputError(
            f"{grid.name}: the title rows that name the site are missing; give the report as it was downloaded"
        )
    names = list(ids(np.array(grid.head[row - 1][1][:2], dtype=object)))
    return str(next((name for name in names if name in job.known_ids), names[0]))


def _is_hourly(chunk: Any, places: dict[str, int]) -> Any:
    """The API's older rows count a whole hour, and have no number among the day's quarter-hours."""
    if "interval" not in places:
        return False
    clocks, intervals = (chunk[places[name]].map(text_of) for name in ("clock", "interval"))
    return intervals.isin(["", "NA"]) & clocks.str.match(r"\d+:59")
