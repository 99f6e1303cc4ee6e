"""Simulated days as the files that an agency would have: a site, its readings, and what drivers took."""

import csv
import gzip
import json
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median
from zoneinfo import ZoneInfo

from benchmarks.proving_ground.plan import ROUTE_M, WARM_UP_S, Day, Freeway, Links, Stations
from benchmarks.proving_ground.simulation import LIMIT_KMH, Run, lanes_at, simulate

ZONE = "Europe/Berlin"
FIRST_DAY = datetime(2025, 9, 15, tzinfo=ZoneInfo(ZONE))
STEP_S = 300
DRIVERS = 15

Row = dict[str, object]


def write_roads(freeway: Freeway, folder: Path, cache: Path) -> list[Path]:
    """One folder for each view of the freeway."""
    runs = [simulate(freeway, day, cache) for day in freeway.days]
    driven = [row for number, run in enumerate(runs) for row in _driven(run, number)]
    roads = [_road(folder, freeway, view) for view in freeway.views]
    for view, road in zip(freeway.views, roads, strict=True):
        road.mkdir(parents=True, exist_ok=True)
        (road / "site.toml").write_text(_site(road.name, freeway, view))
        _write(road / "test.csv.gz", _readings(view, runs, 0))
        _write(road / "driven.csv", driven)
    return roads


def write_history(freeway: Freeway, folder: Path, cache: Path) -> None:
    runs = [simulate(freeway, day, cache) for day in freeway.history]
    for view in freeway.views:
        if view.history:
            _write(_road(folder, freeway, view) / "history.csv.gz", _readings(view, runs, -len(runs)))


def describe(freeway: Freeway) -> str:
    lines = [
        f"{freeway.name}: {freeway.lanes} lanes, route 0 to {ROUTE_M} m, on-ramps {list(freeway.on_ramps_m)},"
        f" off-ramps {list(freeway.off_ramps_m)}, lane drop {freeway.lane_drop_m}",
        *(f"  road {freeway.name}-{view.name}: {view}" for view in freeway.views),
    ]
    for number, day in enumerate(freeway.days):
        line = f"  {_time(day, number, WARM_UP_S):%F %R} to {_time(day, number, day.end_s):%R} {day.name}"
        if blockage := day.blockage:
            line += (
                f": {blockage.lanes} of {lanes_at(freeway, blockage.place_m)} lanes at {blockage.place_m} m,"
                f" {_time(day, number, blockage.start_s):%T} to {_time(day, number, blockage.end_s):%T},"
                f" {blockage.diverting:.0%} diverting"
            )
        lines.append(line)
    return "\n".join(lines) + "\n"


def _road(folder: Path, freeway: Freeway, view: Stations | Links) -> Path:
    return folder / f"{freeway.name}-{view.name}"


def _time(day: Day, number: int, at_s: int) -> datetime:
    return FIRST_DAY + timedelta(days=number, hours=1 if "night" in day.name else 6, seconds=at_s)


def _places(view: Stations | Links) -> range:
    return range(0, ROUTE_M + 1, view.spacing_m)


def _site(name: str, freeway: Freeway, view: Stations | Links) -> str:
    if isinstance(view, Stations):
        table = "stations"
        sources = {f"s{m:04}": f"position = {m / 1000}\nlanes = {lanes_at(freeway, m)}" for m in _places(view)}
    else:
        table = "links"
        sources = {f"l{m:04}": f"length = {view.spacing_m / 1000}" for m in _places(view)[:-1]}
    parts = [
        f'name = "{name}"\ntimezone = "{ZONE}"\nunits = "metric"\nspeed_limit = {LIMIT_KMH}\nhorizons_min = [0, 15]',
        *(f'[[{table}]]\nid = "{source}"\n{keys}\nperiod_s = {view.period_s}' for source, keys in sources.items()),
        f'[[routes]]\nid = "main"\nlabel = "CITY"\nvia = {json.dumps(list(sources))}',
        '[[signs]]\nid = "gantry"\nroutes = ["main"]',
    ]
    return "\n\n".join(parts) + "\n"


def _readings(view: Stations | Links, runs: list[Run], first_number: int) -> Iterator[Row]:
    for number, run in enumerate(runs, first_number):
        for start_s, row in _station_rows(view, run) if isinstance(view, Stations) else _link_rows(view, run):
            if WARM_UP_S <= start_s < run.day.end_s:
                yield {"time": _time(run.day, number, start_s).isoformat(), **row}


def _station_rows(view: Stations, run: Run) -> Iterator[tuple[int, Row]]:
    groups = defaultdict(list)
    for count in run.counts:
        if count.place_m % view.spacing_m == 0:
            start_s = count.start_s // view.period_s * view.period_s
            groups[start_s, count.place_m, count.lane if view.by_lane else 0].append(count)
    for (start_s, place_m, lane), counts in sorted(groups.items()):
        vehicles = sum(count.vehicles for count in counts)
        row: Row = {"source": f"s{place_m:04}", **({"lane": lane} if lane else {})}
        row["speed"] = round(sum(count.speed_kmh * count.vehicles for count in counts) / max(vehicles, 1), 1)
        if not view.speed_only:
            row |= {"volume": vehicles, "occupancy": round(fmean(count.occupancy for count in counts), 1)}
        yield start_s, row


def _link_rows(view: Links, run: Run) -> Iterator[tuple[int, Row]]:
    """A vehicle counts in the period in which it leaves the link, if both readers saw it."""
    chance, taken_s = random.Random(run.day.seed), defaultdict(list)
    for passed_s in (trip.passed_s for trip in run.trips if chance.random() < view.tagged):
        for start_m, end_m in pairwise(_places(view)):
            if start_m in passed_s and end_m in passed_s:
                taken_s[passed_s[end_m] // view.period_s, start_m].append(passed_s[end_m] - passed_s[start_m])
    for start_s in range(0, run.day.end_s, view.period_s):
        for start_m in _places(view)[:-1]:
            times_s = taken_s[start_s // view.period_s, start_m]
            if times_s or view.zeros:
                mean_s = round(fmean(times_s or [0]), 1)
                yield start_s, {"source": f"l{start_m:04}", "travel_time": mean_s, "volume": len(times_s)}


def _driven(run: Run, number: int) -> Iterator[Row]:
    """The median time of the next drivers to pass the sign. If the queue reaches the sign, their wait there counts."""
    day, blockage = run.day, run.day.blockage
    through = sorted((t for t in run.trips if {0, ROUTE_M} <= t.passed_s.keys()), key=lambda t: t.passed_s[0])
    for now_s in range(WARM_UP_S + STEP_S, day.end_s + 1, STEP_S):
        drivers = [trip for trip in through if trip.passed_s[0] >= now_s][:DRIVERS]
        if not drivers:
            return
        times_s = [t.passed_s[ROUTE_M] - min(t.passed_s[0], max(now_s, t.due_s)) for t in drivers]
        blocked = blockage is not None and blockage.start_s <= now_s < blockage.end_s
        yield {
            "time": _time(day, number, now_s).isoformat(),
            "truth": round(median(times_s), 1),
            "blocked_min": (now_s - blockage.start_s) // 60 if blockage and blocked else -1,
            "event": day.name,
        }


def _write(path: Path, rows: Iterable[Row]) -> None:
    table = list(rows)
    with gzip.open(path, "wt", newline="") if path.suffix == ".gz" else path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(table[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(table)
