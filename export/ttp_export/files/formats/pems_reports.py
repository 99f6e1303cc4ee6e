"""The reports that PeMS's web pages export: Time Series Contours of a freeway, and Time Series of one station."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from ttp_edge.errors import InputError
from ttp_export.files import times
from ttp_export.files.batch import Batch, Job, measured
from ttp_export.files.cells import Grid, grids, text_of
from ttp_export.files.formats.places import Place, body, count_imputed, header, places_of, whole_ids, word
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.sources import single_source, stem_of

ZONE = "America/Los_Angeles"
CONTOURS = {"AggSpeed": "speed", "AggFlow": "volume", "AggOccupancy": "occupancy"}
CLOCKS = ("5minutes", "15minutes", "30minutes", "hour", "sampletime")
QUANTITIES = {"flow": "volume", "speed": "speed", "occ": "occupancy", "occupancy": "occupancy"}
_SERIES = re.compile(r"(\d{6,7})?(?:lane(\d+))?(flow|speed|occupancy|occ)(?:veh\d*(?:minutes|hour)|mph)?")


def _is_contour(words: set[str]) -> bool:
    return "vds" in words and bool(words & set(map(word, CONTOURS)))


def _is_series(words: set[str]) -> bool:
    is_pems = words & {"observed", "lanepoints"} or any(re.match(r"\d{6,7}lane\d", each) for each in words)
    named = words & {"station", "stationid", "vds", "id"}
    return bool(is_pems and not named and words & {*CLOCKS} and any(map(_SERIES.fullmatch, words)))


def matches(grid: Grid) -> bool:
    is_description = text_of(grid.head[0][1][0]) == "Report Description"
    return is_description or bool(header(grid, _is_contour) or header(grid, _is_series))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    if found := header(grid, _is_contour):
        yield from _contour(grid, *found, job)
    elif found := header(grid, _is_series):
        yield from _series(grid, *found, job)
    elif "Time Series" not in (report := _parameters(grid).get("report", "Time Series")):
        job.note(f"{grid.member.name} is PeMS's report {report}; export Time Series or Time Series Contours")


def _parameters(grid: Grid) -> dict[str, str]:
    """A workbook's second sheet says what its first is of."""
    sheets = grids(grid.member) if grid.member.head.startswith(b"PK") else [grid]
    rows = (cells for sheet in sheets for _, cells in sheet.head)
    return {word(label): value for cells in rows for label, value in pairwise(filter(None, map(text_of, cells)))}


def _contour(grid: Grid, row: int, at: dict[str, int], job: Job) -> Iterator[Batch]:
    parameters = _parameters(grid)
    day = str(job.choices.start.date()) if job.choices.start else parameters.get("startdate", "").partition(" ")[0]
    if not day:
        raise InputError(f"{grid.name}: the sheet with the report's Start Date is missing; give the day with --start")
    job.understood(grid.name, "a PeMS contour report: mph, Pacific time")
    titles = {name: word(title) for title, name in CONTOURS.items()} | {"observed": "observed", "post": "postmileabs"}
    columns, numbers = {name: at[title] for name, title in titles.items() if title in at}, job.numbers(grid)
    road, _, direction = parameters.get("segmentname", "").rpartition("-")
    for chunk in body(grid, row, job):
        stamps, sources = day + " " + chunk[at.get("time", 0)].map(text_of), whole_ids(chunk[at["vds"]], job)
        table = measured(grid, chunk, columns, numbers, job, time=stamps, source=sources)
        if "post" in table:
            for name, post in table.pop("post").groupby(table["source"], observed=True).first().dropna().items():
                place = Place(name, False, road, direction, position_mi=post, zone=ZONE, state="CA")
                places_of(job.kept).setdefault(name, place)
        if "observed" in table:
            count_imputed(job, table["source"], 1 - table.pop("observed") / 100)
        if "occupancy" in table:
            table["occupancy"] = (table["occupancy"] * 100).round(10)
        yield Batch(grid.name, table, ZONE, "mph", "mdy", period_s=300)


def _series(grid: Grid, row: int, at: dict[str, int], job: Job) -> Iterator[Batch]:
    lanes: dict[tuple[str, str], dict[str, int]] = {}
    own = "" if any(re.match(r"\d{6}", title) for title in at) else _station(grid, row, job)
    for title, column in at.items():
        if match := _SERIES.fullmatch(title):
            lanes.setdefault((match[1] or own, match[2] or ""), {})[QUANTITIES[match[3]]] = column
    # The totals are the lanes over again, so one or the other is read.
    quantities = {name for columns in lanes.values() for name in columns}
    totals = {key: columns for key, columns in lanes.items() if not key[1] and columns.keys() == quantities}
    lanes = totals or {key: columns for key, columns in lanes.items() if key[1]}
    job.understood(grid.name, f"a PeMS time series: {'all lanes together' if totals else 'by lane'}, mph, Pacific time")
    clock, numbers = next(at[title] for title in CLOCKS if title in at), job.numbers(grid)
    observed = {"observed": at["observed"]} if "observed" in at else {}
    for chunk in body(grid, row, job):
        stamps = chunk[clock].map(_whole_second)
        # A spreadsheet abroad may have saved it again with the day first.
        order = times.proved_order(stamps) or "mdy"
        for (station, lane), columns in lanes.items():
            table = measured(grid, chunk, columns | observed, numbers, job, time=stamps, source=station, lane=lane)
            if observed:
                count_imputed(job, table["source"], 1 - table.pop("observed") / 100)
            yield Batch(grid.name, table, ZONE, "mph", order)


def _whole_second(cell: Any) -> Any:
    """A workbook holds a time as a fraction of a day, which may fall just short."""
    return (cell + timedelta(seconds=0.5)).replace(microsecond=0) if isinstance(cell, datetime) else cell


def _station(grid: Grid, row: int, job: Job) -> str:
    """No column names it."""
    stated = re.findall(r"VDS (\d+)", _parameters(grid).get("segmentname", ""))
    in_name = re.findall(r"(?<!\d)(?!20[0-3]\d[01]\d(?!\d))\d{6,7}(?!\d)", stem_of(grid.name))
    if len(found := stated or in_name) == 1 and not job.choices.source:
        return str(found[0])
    titles = list(map(text_of, grid.head[row][1]))
    return single_source(Sheet(grid.name, titles, None, {}, {}, job, grid.delimiter), range(len(titles)))[0]
