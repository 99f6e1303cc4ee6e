"""Probe vehicles' GPS points, turned into one travel time for each vehicle and link."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_export.files import times
from ttp_export.files.batch import Batch, Job, ids, measured
from ttp_export.files.cells import Grid
from ttp_export.files.formats.table import header_of, times_of
from ttp_export.files.map_matching import Line, trips

NEEDED = ({"time", "date"}, {"latitude"}, {"longitude"})


def matches(grid: Grid) -> bool:
    # Detector tables may give each station's coordinates too.
    found = header_of(grid, *NEEDED, {"vehicle", "source"})
    return found is not None and (
        "vehicle" in found[1] or str(grid.head[found[0]][1][found[1]["source"]]).lower() == "id"
    )


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    links = [link for link in job.site.links if link.shape] if job.site else []
    found = header_of(grid, *NEEDED, {"vehicle", "source"})
    if not links or job.site is None or found is None:
        raise InputError(
            f"{grid.name}: GPS points need columns of vehicle, time, latitude and longitude, and a --site "
            "whose links have a shape"
        )
    (row, places), numbers = found, job.numbers(grid)
    lines, near = {link.id: Line(np.array(link.shape)) for link in links}, []
    for chunk in grid.chunks(row + 1, len(grid.head[row][1]), job.skipped):
        vehicles = np.asarray(ids(chunk[places.get("vehicle", places.get("source"))]))
        points = measured(
            grid,
            chunk,
            {name: places[name] for name in ("latitude", "longitude")},
            numbers,
            job,
            time=times_of(chunk, places),
            vehicle=vehicles,
        )
        near.append(
            points[
                np.any([line.is_near(points[["latitude", "longitude"]].to_numpy()) for line in lines.values()], axis=0)
            ]
        )
    points = pd.concat(near)
    codes, cells = pd.factorize(points["time"], use_na_sentinel=False)
    zone = job.zone(None)
    seconds, local = times.parsed(cells, job.choices.date_order or times.proved_order(cells), zone, grid.name)
    points["time"] = np.where(local, times.both_passes(np.where(local, seconds, 0), zone or job.site.zone)[0], seconds)[
        codes
    ]
    points = points.dropna().drop_duplicates(["vehicle", "time"]).sort_values(["vehicle", "time"])
    rows = []
    for name, line in lines.items():
        along_m = line.along_m(points[["latitude", "longitude"]].to_numpy())
        for trace in points.groupby("vehicle").indices.values():
            for entered, left in trips(points["time"].to_numpy()[trace], along_m[trace], line.length_m):
                rows.append((pd.Timestamp(round(left, 3), unit="s", tz="UTC"), name, round(left - entered, 1), 1.0))
    job.understood(grid.name, "GPS points: a travel time for each vehicle and link, stamped as it leaves")
    job.note(f"{grid.name}: {len(rows)} link travel times from {points['vehicle'].nunique()} vehicles near the links")
    yield Batch(grid.name, pd.DataFrame(rows, columns=["time", "source", "travel_time", "volume"]), stamp="exit")
