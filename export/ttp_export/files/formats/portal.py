"""PORTAL, the Portland region's archive: loop data with a detector for each lane, and the tables that place them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ttp_export.files.batch import Batch, Job, measured
from ttp_export.files.cells import Grid
from ttp_export.files.formats.places import Place, body, header, places_of, records, whole_id, whole_ids

ZONE = "America/Los_Angeles"
QUANTITIES = ("speed", "volume", "occupancy")
WITHOUT_DATA = (0, 1, 4, 5)
"""The statuses inhibited, disabled, soft failed and hard failed. Their rows hold zeros that nothing measured."""
FASTEST_MPH = 100
OFF_THE_MAINLINE = ("2", "5")
"""The classes of HOV lanes and on-ramps."""


def _is_readings(words: set[str]) -> bool:
    return {"detectorid", "starttime", *QUANTITIES} <= words and bool(words & {"dqflags", "countreadings"})


def _is_list(words: set[str]) -> bool:
    kinds = (
        {"detectorid", "stationid", "lanenumber"},
        {"detectorid", "stationid", "lane"},
        {"stationid", "highwayid", "milepost"},
        {"highwayid", "highwayname"},
    )
    return any(kind <= words for kind in kinds) and not any(
        re.search("time|^date|speed|volume|flow|^occ", w) for w in words
    )


def lists_sources(grid: Grid) -> bool:
    return bool(header(grid, _is_list))


def matches(grid: Grid) -> bool:
    return bool(header(grid, lambda words: _is_list(words) or _is_readings(words)))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    if found := header(grid, _is_readings):
        yield from _readings(grid, *found, job)
    elif found := header(grid, _is_list):
        kind = next(kind for kind in ("detector", "station", "highway") if f"{kind}id" in found[1])
        job.understood(grid.name, f"a table of {kind}s")
        tables = job.kept.setdefault("portal", {"detector": {}, "station": {}, "highway": {}})
        for row in records(grid, *found, ["milepost"], job):
            row |= {name: whole_id(cell) for name, cell in row.items() if name.endswith(("id", "class", "number"))}
            tables[kind][row[f"{kind}id"]] = row
        places_of(job.kept).update(_stations(tables))


def _stations(tables: dict[str, dict[str, dict[str, Any]]]) -> dict[str, Place]:
    """From the three tables, whichever of them have been read."""
    stations: dict[str, Place] = {}
    for row in (*tables["station"].values(), *tables["detector"].values()):
        if not (name := row["stationid"]):
            continue
        highway = tables["highway"].get(row.get("highwayid", ""), {})
        place = stations.get(name) or Place(
            name,
            road=highway.get("highwayname") or row.get("highwayid", ""),
            direction=highway.get("direction", ""),
            position_mi=row["milepost"],
            zone=ZONE if "highwayid" in row or "lanenumber" in row else None,
        )
        if row.get("detectorclass", row.get("stationclass")) in OFF_THE_MAINLINE:
            place = replace(place, mainline=bool(place.loops))
        elif detector := row.get("detectorid"):
            lane = row.get("lanenumber") or row.get("lane") or str(len(place.loops) + 1)
            place = replace(place, mainline=True, loops=(*place.loops, (detector, lane)))
        stations[name] = place
    return stations


def _readings(grid: Grid, row: int, at: dict[str, int], job: Job) -> Iterator[Batch]:
    """The `traveltime` column is only a station's reach over its speed, in minutes, so it is left out."""
    known = job.known_ids
    # The site file's own word on a detector wins over the table's.
    loops = {
        detector: (place.id, lane)
        for place in places_of(job.kept).values()
        for detector, lane in place.loops
        if detector not in known
    }
    grouping = (
        "a detector is a lane of its station"
        if loops or (job.site and job.site.aliases)
        else "each detector is a source"
    )
    job.understood(grid.name, f"PORTAL loop data: mph, vehicles in each period, Pacific time; {grouping}")
    columns, numbers = {name: at[name] for name in (*QUANTITIES, "status") if name in at}, job.numbers(grid)
    for chunk in body(grid, row, job):
        detectors = pd.Series(whole_ids(chunk[at["detectorid"]], job), chunk.index).astype(object)
        source = detectors.map({name: station for name, (station, _) in loops.items()})
        lane = detectors.map({name: lane for name, (_, lane) in loops.items()})
        others = {
            "source": source.where(source.notna(), detectors),
            "lane": lane.astype(object).where(lane.notna(), ""),
        }
        table = measured(grid, chunk, columns, numbers, job, time=chunk[at["starttime"]], **others)
        if "status" in table and (failed := table.pop("status").isin(WITHOUT_DATA)).any():
            place = f"{grid.name} line {failed.idxmax()}: its status says that the detector gave no data"
            job.skipped.count("status", place, int(failed.sum()))
            table = table[~failed]
        # A speed of 0 means that none was measured.
        speeds = table["speed"].where((table["speed"] > 0) & (table["speed"] <= FASTEST_MPH) & (table["volume"] != 0))
        yield Batch(grid.name, table.assign(speed=speeds), ZONE, "mph", "mdy")
