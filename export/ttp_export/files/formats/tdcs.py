"""Taiwan Freeway Bureau toll-tag tables: M04A (seconds) and M05A (km/h), by pair of gantries and vehicle type."""

import re
from collections.abc import Iterator

from ttp_edge.errors import InputError
from ttp_export.files.batch import Batch, Job, measured
from ttp_export.files.cells import Grid, text_of

ZONE = "Asia/Taipei"
GANTRY = r"\d\d[A-Z][\dA-Z]\d{3}[NSEW]"
CARS = "31"
FASTER_THAN_ANY_KMH = 250


def matches(grid: Grid) -> bool:
    cells = grid.head[-1][1]
    return len(cells) == 6 and all(re.fullmatch(GANTRY, text_of(cell)) for cell in cells[1:3])


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    """Cars only: a sign's time is for them, and trucks have a lower limit."""
    numbers = job.numbers(grid)
    kinds = re.findall("m0[45]a", (job.choices.format or grid.name).lower())
    for chunk in grid.chunks(0, 6, job.skipped):
        cars = chunk[chunk[3].map(text_of) == CARS]
        table = measured(
            grid,
            cars,
            {"value": 4, "volume": 5},
            numbers,
            job,
            time=cars[0],
            source=cars[1].map(text_of) + "-" + cars[2].map(text_of),
        )
        if not kinds and not table["value"].max() > FASTER_THAN_ANY_KMH:
            raise InputError(
                f"{grid.name}: its values may be seconds or km/h; "
                "settle it with --format tdcs-m04a or --format tdcs-m05a"
            )
        kinds = kinds or ["m04a"]
        quantity, what = ("travel_time", "seconds") if kinds[-1] == "m04a" else ("speed", "km/h")
        value = table.pop("value")
        table[quantity] = value.mask((value == 0) | (table["volume"] == 0))  # With no car, nothing was measured.
        job.understood(grid.name, f"Taiwan's {kinds[-1].upper()}: cars only, {what}, 5 minutes from each time")
        yield Batch(grid.name, table, ZONE, "km/h", period_s=300)


def length_km(link: str) -> float | None:
    """A gantry's id holds its freeway, its post in tenths of a km, and its direction."""
    match = re.fullmatch(r"(\d\d[A-Z])(\d{4})([NSEW])-\1(\d{4})\3", link)
    return abs(int(match[2]) - int(match[4])) / 10 if match else None
