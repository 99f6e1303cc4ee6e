"""Probe speeds by TMC or XD segment: NPMRDS and other RITIS downloads, and INRIX's own."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np

from ttp_export.files.batch import Batch, Job, ids, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats.places import Place, body, count_imputed, header, places_of, records

KM_PER_MILE = 1.609344
IDS = ("tmccode", "tmc", "xdid", "xd", "segmentid")
TIMES = ("measurementtstamp", "utcdatetime")
SPEEDS = {"speed": "mph", "speedmileshour": "mph", "speedkmhour": "km/h", "speedkilometershour": "km/h"}
SECONDS_IN = {"traveltimeseconds": 1, "traveltimeminutes": 60}
MILES_IN = {"miles": 1.0, "segmentlengthmiles": 1.0, "segmentlengthkilometers": 1 / KM_PER_MILE}
ENDS = ("startlatitude", "startlongitude", "endlatitude", "endlongitude")
HISTORY_SCORE = 20
"""INRIX scores a live speed 30, one from history 20, and the reference speed 10."""
PAPERS = re.compile(r"(^|/)(contents\.txt|eula\.txt|reportcontents\.json)$", re.IGNORECASE)


def _is_readings(words: set[str]) -> bool:
    return bool(words & {*IDS} and words & {*TIMES} and words & {*SPEEDS, *SECONDS_IN})


def _is_list(words: set[str]) -> bool:
    return bool(words & {*IDS} and words & {*MILES_IN} and words & {"road", "roadname", "roadorder", "timezonename"})


def lists_sources(grid: Grid) -> bool:
    if PAPERS.search(grid.name):
        return True
    return bool(header(grid, _is_list)) and not header(
        grid, lambda words: words & {*TIMES, *SPEEDS, *SECONDS_IN, "time", "timestamp"}
    )


def matches(grid: Grid) -> bool:
    return lists_sources(grid) or bool(header(grid, _is_readings))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    if found := header(grid, _is_readings):
        yield from _readings(grid, *found, job)
    elif found := header(grid, _is_list):
        job.understood(grid.name, "a list of probe segments")
        rows = records(grid, *found, [*MILES_IN, *ENDS, "roadorder"], job)
        # A segment stands once for each edition of the map, and the newest must win.
        rows.sort(key=lambda row: _edition(row.get("activestartdate", "")))
        places_of(job.kept).update({place.id: place for place in map(_place, rows) if place.id})


def _edition(active_from: str) -> str:
    year = re.search(r"\d{4}(-\d\d-\d\d)?", active_from)
    return year[0] if year else ""


@cache
def _zones() -> set[str]:
    return available_timezones()


def _place(row: dict[str, Any]) -> Place:
    def first(*names: str) -> str:
        return next((row[name] for name in names if row.get(name)), "")

    ends, number = [row[name] for name in ENDS], first("roadnum")
    return Place(
        re.sub(r"\.0$", "", first(*IDS)),
        is_link=True,
        road=number or first("road", "roadname"),
        direction=first("direction", "bearing"),
        length_mi=next((row[name] * miles for name, miles in MILES_IN.items() if row[name]), None),
        order=row["roadorder"],
        ends=None if None in ends else ((ends[0], ends[1]), (ends[2], ends[3])),
        zone=first("timezonename") if first("timezonename") in _zones() else None,
        state=first("state").upper() if first("country") in ("", "USA") else "",
    )


def _readings(grid: Grid, row: int, at: dict[str, int], job: Job) -> Iterator[Batch]:
    source, time, speed, duration = (
        next((w for w in words if w in at), "") for words in (IDS, TIMES, SPEEDS, SECONDS_IN)
    )
    titles = {"speed": speed, "travel_time": duration, "confidencescore": "confidencescore", "pctscore30": "pctscore30"}
    columns = {name: at[title] for name, title in titles.items() if title in at and title}
    unit = (speed == "speed" and job.choices.speed_unit) or SPEEDS.get(speed, "mph")
    places, numbers = places_of(job.kept), job.numbers(grid)
    told = [f"speeds in {unit}"] * bool(speed) + [f"travel times in {duration[10:]}"] * bool(duration)
    for chunk in body(grid, row, job):
        chunk = _driven(chunk, at, grid, job)
        table = measured(
            grid, chunk, columns, numbers, job, time=chunk[at[time]], source=ids(chunk[at[source]], job.known_ids)
        )
        if "confidencescore" in table:
            score = table.pop("confidencescore")
            count_imputed(job, table["source"], (score <= HISTORY_SCORE).astype(float).where(score >= 10))
        if "pctscore30" in table:
            count_imputed(job, table["source"], 1 - table.pop("pctscore30") / 100)
        for name in {"speed", "travel_time"} & set(table):
            # A probe that does not move reports nothing, so a zero is a gap or a time that was rounded away.
            table[name] = table[name].replace(0, np.nan)
        if duration:
            table["travel_time"] = (table["travel_time"] * SECONDS_IN[duration]).round(6)
        zones = {
            name: places.setdefault(name, Place(name, is_link=True)).zone or "" for name in table["source"].unique()
        }
        for zone in sorted(set(zones.values())):
            part = table[table["source"].isin([name for name in zones if zones[name] == zone])]
            if time == "utcdatetime":
                yield Batch(grid.name, part.assign(time=part["time"].map(_as_utc)), None, unit, "mdy")
                clock = "UTC"
            else:
                yield Batch(grid.name, part, zone or None, unit)
                clock = str(job.zone(zone or None) or "a zone that it does not name")
                if text_of(part["time"].iloc[0]).endswith("Z"):
                    clock = "UTC"
                    job.note(
                        f"warning: {grid.name} says that its times are UTC, but RITIS writes local times; "
                        "if a tool added the Z, import the download itself"
                    )
            job.understood(grid.name, f"an NPMRDS, RITIS or INRIX export: {', '.join(told)}, times in {clock}")


def _as_utc(cell: Any) -> str:
    text = text_of(cell)
    return text if re.search(r"(Z|UTC|:\d\d[+-]\d\d(:?\d\d)?)$", text) else f"{text} UTC"


def _driven(chunk: Any, at: dict[str, int], grid: Grid, job: Job) -> Any:
    if "datasource" in at and any(
        re.search(r"\(trucks\)", text_of(kind).lower()) for kind in chunk[at["datasource"]].unique()
    ):
        job.note(f"warning: {grid.name} holds the times of trucks alone, which are longer than a sign should show")
    if "roadclosure" not in at:
        return chunk
    closed = chunk[at["roadclosure"]].isin(["T", "TRUE", "True", "true", True])
    if closed.any():
        job.skipped.count("closed", f"{grid.name} line {closed.idxmax()}: the road is marked closed", int(closed.sum()))
    return chunk[~closed]
