"""Taiwan's ETagPairLive feed as a table, where each row may also carry a lane of the link's detectors, and weather.

A link keeps its id, its detectors become the station "<link>-vd", and the weather becomes the source "weather".
"""

from collections.abc import Iterator

import pandas as pd

from ttp_export.files.batch import Batch, Job, ids, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats.tdcs import CARS, ZONE

LINK = {"travel_time": "TravelTime", "volume": "VehicleCount"}
DETECTOR = {"speed": "vd_avg_Speed", "occupancy": "vd_avg_Occupancy", "volume": "vd_avg_Volume"}
WEATHER = {"rain": "rain", "temp": "temp"}


def matches(grid: Grid) -> bool:
    return {"ETagPairID", "VehicleType", "StartTime", *LINK.values()} <= set(map(text_of, grid.head[0][1]))


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    header, numbers = [text_of(cell) for cell in grid.head[0][1]], job.numbers(grid)
    job.understood(grid.name, "Taiwan's toll-tag pairs: cars only, seconds and km/h, 5 minutes from StartTime")
    lanes = []
    for chunk in grid.chunks(1, len(header), job.skipped):
        chunk = chunk.set_axis(header, axis=1)
        cars = chunk[ids(chunk["VehicleType"]) == CARS]
        links = measured(grid, cars, LINK, numbers, job, time=cars["StartTime"], source=cars["ETagPairID"])
        links = links.assign(
            travel_time=links["travel_time"].mask((links["travel_time"] == 0) | (links["volume"] == 0))
        )
        yield Batch(grid.name, links, ZONE, "km/h", period_s=300)
        if set(WEATHER) <= set(header):
            weather = measured(grid, cars, WEATHER, numbers, job, time=cars["StartTime"], source="weather")
            yield Batch(grid.name, weather.dropna(subset=list(WEATHER), how="all"), ZONE, period_s=300)
        if {*DETECTOR.values(), "vd_LaneID"} <= set(header):
            lanes.append(
                measured(
                    grid,
                    chunk,
                    DETECTOR,
                    numbers,
                    job,
                    time=chunk["StartTime"],
                    source=chunk["ETagPairID"] + "-vd",
                    lane=chunk["vd_LaneID"],
                )
            )
    if lanes:
        table = pd.concat(lanes)
        table = table[(table[list(DETECTOR)] >= 0).all(axis=1)]  # A mean that took in a -99 is of no use.
        # Each value is a sample of one minute, and an interval that was published twice has two.
        weight = table["volume"].where(table["speed"] > 0, 0)  # An empty minute has no speed.
        table = table.assign(speed=table["speed"] * weight, weight=weight)
        table = table.groupby(["time", "source", "lane"], as_index=False).mean()
        table["speed"] = (table["speed"] / table.pop("weight")).round(6)
        table = table.assign(volume=table["volume"] * 5, lane=ids(table["lane"]))
        yield Batch(grid.name, table, ZONE, "km/h", period_s=300)
