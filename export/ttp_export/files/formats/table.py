"""A plain table: a row for each reading, or a column for each source."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_edge.readings import MEASUREMENTS
from ttp_edge.site.stamps import MARK
from ttp_export.files.batch import Batch, Job, ids, joined_times, measured
from ttp_export.files.cells import Grid, text_of

SYNONYMS = {
    "time": "time timestamp datetime ts starttime start periodstart intervalstart "
    "localtime minutes 5minutes unixtime epoch 時間",
    "end": "endtime periodend intervalend",
    "date": "date day localdate 日期",
    "source": "source sourceid station stationid detector detectorid sensor sensorid "
    "link linkid segment segmentid vds vdid site siteid id 站號",
    "lane": "lane laneid lanenumber laneno 車道",
    "speed": "speed avgspeed averagespeed meanspeed velocity spd mph kph kmh 速度 速率",
    "volume": "volume flow count totalflow totalvolume vehicles vehiclecount vol 流量",
    "occupancy": "occupancy occ avgoccupancy averageoccupancy 佔有率",
    "travel_time": "traveltime tt journeytime duration 旅行時間",
    "position": "position postmile abspm milepost",
    "vehicle": "vehicle vehicleid vehid trip tripid trackid deviceid probeid",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
}
_FIELD_OF = {word: name for name, words in SYNONYMS.items() for word in words.split()}
_UNIT_WORDS = re.compile(
    r"\(.*\)|\[.*\]|[\s_]+(mph|km[/_]?h|kph|m/s|s|secs?|seconds|min|minutes|pct|percent|%|veh(/\w+)?|vph|utc|local)$"
)
_SPEED_UNITS = {"mph": r"mph|mi/h", "km/h": r"km[/_ ]?h|kph", "m/s": r"m/s"}


def field_of(header: Any) -> str | None:
    text = unicodedata.normalize("NFKC", text_of(header)).lower()
    return _FIELD_OF.get(re.sub(r"[\W_]", "", _UNIT_WORDS.sub("", text)))


def header_of(grid: Grid, *needed: set[str]) -> tuple[int, dict[str, int]] | None:
    """The first row that names one field of each set, and where its fields stand. Title rows may lie above it."""
    for row, (_, cells) in enumerate(grid.head):
        places: dict[str, int] = {}
        # A column that bears the field's own name wins over a synonym.
        for column in sorted(
            range(len(cells)),
            key=lambda c: (text_of(cells[c]).lower() not in SYNONYMS, text_of(cells[c]).lower() == "id"),
        ):
            if name := field_of(cells[column]):
                places.setdefault(name, column)
        if all(names & places.keys() for names in needed) and sum(map(bool, map(text_of, cells))) > 1:
            return row, places
    return None


def matches(grid: Grid) -> bool:
    return header_of(grid, {"time", "date", "end"}) is not None


def times_of(chunk: Any, places: dict[str, int]) -> Any:
    clock = chunk[places.get("time", places.get("end", places.get("date")))]
    if (
        "date" in places
        and clock.name != places["date"]
        and any(re.match(r"\D*\d\d?:\d\d", text_of(cell)) for cell in clock[:20])
    ):
        return joined_times(chunk[places["date"]], clock)
    return clock


def read(grid: Grid, job: Job) -> Iterator[Batch]:
    row, places = (
        header_of(grid, {"time", "date", "end"}, {"source"}) or header_of(grid, {"time", "date", "end"}) or (0, {})
    )
    header = [text_of(cell) for cell in grid.head[row][1]]
    known = list(job.site.sources) if job.site else []
    fields = {name.lower(): name for context in (job.site.context if job.site else ()) for name in context.fields}
    if "source" in places:
        columns = {name: places[name] for name in MEASUREMENTS if name in places}
        columns |= {fields[title.lower()]: column for column, title in enumerate(header) if title.lower() in fields}
        if job.site is None and header[:7] == ["time", "source", *MEASUREMENTS, "lane"]:
            # Our own, with context.
            columns |= {title: column for column, title in enumerate(header) if column >= 7 and title != MARK}
        if not columns:
            raise InputError(
                f"{grid.name} line {grid.head[row][0]}: no column is a measurement; name one {', '.join(MEASUREMENTS)}"
            )
        groups: dict[str | None, dict[str, int]] = {
            None: columns | ({"position": places["position"]} if "position" in places and not job.site else {})
        }
    else:
        groups = _by_source(grid, header, places, known, job)
    numbers = job.numbers(grid)
    for chunk in grid.chunks(row + 1, len(header), job.skipped):
        times = times_of(chunk, places)
        chunk = (
            chunk[(times != grid.head[row][1][0]) & (chunk[0] != grid.head[row][1][0])] if header[0] else chunk
        )  # Joined downloads repeat the header.
        others = {"time": times[chunk.index]} | ({"lane": ids(chunk[places["lane"]])} if "lane" in places else {})
        for source, columns in groups.items():
            table = measured(
                grid, chunk, columns, numbers, job, source=source or ids(chunk[places["source"]], known), **others
            )
            titles = {name: header[column].lower() for name, column in columns.items()}
            if re.search(r"(\b|_)min(ute)?s?\b", titles.get("travel_time", "")):
                table["travel_time"] *= 60
            yield Batch(
                grid.name,
                table.dropna(subset=list(columns), how="all") if source else table,
                zone="UTC" if "utc" in header[places.get("time", 0)].lower() else None,
                speed_unit=next(
                    (unit for unit, words in _SPEED_UNITS.items() if re.search(words, titles.get("speed", ""))), None
                ),
                stamp="end" if "end" in places and "time" not in places else "start",
                stamp_by_source=_leaves_stamp_open(header, places),
                volume_per_hour=bool(re.search(r"/\s*h(ou)?r?\b|vph", titles.get("volume", ""))),
            )


def _leaves_stamp_open(header: list[str], places: dict[str, int]) -> bool:
    if MARK in header or ("end" in places and "time" not in places):
        return False
    return not re.search("start|begin", header[places.get("time", 0)].lower())


def _by_source(
    grid: Grid, header: list[str], places: dict[str, int], known: list[str], job: Job
) -> dict[str | None, dict[str, int]]:
    """A title is a source's id, perhaps with a quantity before or after it."""
    groups: dict[str | None, dict[str, int]] = {}
    links = {link.id for link in job.site.links} if job.site else set()
    in_name = [
        name for word in re.split(r"[\W_]+", grid.name.rpartition("/")[2]) if (name := field_of(word)) in MEASUREMENTS
    ]
    for column, title in enumerate(header):
        if not title or column in places.values():
            continue
        source, quantity = _split_title(title, known)
        if job.site and source not in known:
            job.note(f"{grid.name}: the column {title!r} is no source of this site, and was left out")
            continue
        if not (quantity := quantity or job.choices.quantity or next(iter(in_name), None)):
            if job.site is None:
                raise InputError(
                    f"{grid.name}: it has a column for each source, but does not say of what; settle it with --quantity"
                )
            quantity = "travel_time" if source in links else "speed"
            job.note(f"{grid.name}: took a column for each source as its {quantity}; change that with --quantity")
        groups.setdefault(source, {})[quantity] = column
    if not groups:
        raise InputError(
            f"{grid.name}: no column is named source, or for a source of the site; name the column of ids source"
        )
    return groups


def _split_title(title: str, known: list[str]) -> tuple[str, str | None]:
    candidates: list[tuple[str, str | None]] = [(title, None)]
    for cut in re.finditer(r"[\s_:./-]+", title):
        before, after = title[: cut.start()], title[cut.end() :]
        candidates += [
            (source, field_of(word))
            for source, word in ((before, after), (after, before))
            if field_of(word) in MEASUREMENTS
        ]
    mended = ids(pd.Series(np.array([source for source, _ in candidates], dtype=object)), known)
    best = 0 if mended[0] in known or len(candidates) == 1 else 1
    return str(mended[best]), candidates[best][1]
