"""A plain table: a row for each reading, or a column for each source."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import UnclearError, printable
from ttp_edge.readings import FIELDS, MEASUREMENTS
from ttp_export.files import code_pages
from ttp_export.files.batch import Batch, Job, joined_times, measured
from ttp_export.files.cells import Grid, text_of
from ttp_export.files.formats.places import count_imputed
from ttp_export.files.layout import rows, series, sources, trips, units, zones
from ttp_export.files.layout.clock import Clock, clocks_of, says_start, seconds_of
from ttp_export.files.layout.sheet import Sheet, opened
from ttp_export.files.layout.titles import SYNONYMS, field_of, header_of

__all__ = ["SYNONYMS", "field_of", "header_of", "matches", "read", "times_of"]
MOST_UNUSED_SHOWN = 8


@dataclass
class Layout:
    timing: trips.Timing
    series: list[series.Series]
    units: list[dict[str, str]]
    ids: list[int]
    ids_from: str
    entry: Clock | None = None
    """Set where travel times are the time from entry to exit."""


def matches(grid: Grid) -> bool:
    """Whatever no other format claims. `read` says what such a table lacks."""
    return bool(grid.head)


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
    sheet, chunks = opened(grid, job)
    if not len(sheet.sample) and (len(sheet.places) > 1 or sheet.columns("time") or job.choices.where):
        return
    guessed = _guessed_encoding(grid)
    garbled = guessed and code_pages.doubt_about(grid.member.first_block_beyond_ascii(), guessed)
    try:
        layout = _layout(sheet)
    except UnclearError as error:
        raise type(error)(printable(f"{error.what}. Also, {garbled}"), error.options) if garbled else error from None
    if garbled:
        job.note(printable(f"warning: {grid.name}: {garbled}"))
    marks, numbers = rows.marks_of(sheet), job.numbers(grid)
    timing, lanes, known = layout.timing, _lanes(sheet), job.known_ids
    single = timing.stamp in ("entry", "exit")
    zone = zones.zone_of(sheet, sheet.label(*timing.clock.columns))
    position = {} if (post := sheet.first("position")) is None or job.site else {"position": post}
    observed = sheet.first("observed")
    own_titles = series.is_ours(sheet) or {*sheet.titles} <= {*FIELDS}
    how = _in_words(
        sheet,
        layout,
        [
            *marks,
            *position.values(),
            *units.unit_columns(sheet),
            *sheet.columns("observed"),
            *sheet.columns("zone")[: bool(zone)],
        ],
    )
    code_page = f" in {guessed} (if its text looks wrong, give --encoding)" if guessed else ""
    job.understood(grid.name, printable(f"a table{code_page}: {how}"))
    for number, chunk in enumerate(chunks):
        chunk = rows.without_totals(sheet, rows.unmarked(sheet, chunk, marks), lanes)
        if not len(chunk):
            continue
        if number:
            units.check_unchanged(sheet, chunk)
        if number == 0 and not single and not series.is_ours(sheet):
            _check_apart(sheet, layout, chunk)
        others = {"time": timing.clock.cells(chunk)}
        others |= {"source": sources.joined_ids(chunk, layout.ids, known)} if layout.ids else {}
        others |= {"lane": sources.joined_ids(chunk, lanes, [])} if lanes else {}
        if single and (vehicle := sheet.first("vehicle")) is not None:
            others["vehicle"] = pd.util.hash_array(chunk[vehicle].map(text_of).to_numpy(object)) % 2**52
        if layout.entry:
            others["travel_time"] = seconds_of(sheet, others["time"]) - seconds_of(sheet, layout.entry.cells(chunk))
        for one, unit in zip(layout.series, layout.units, strict=True):
            cells = chunk
            if (column := one.columns.get("travel_time")) is not None and ":" in "".join(sheet.texts(column)):
                cells = chunk.copy()
                cells[column] = units.durations(chunk[column], sheet.titles[column])
            own = {name: value for name, value in (("source", one.source), ("lane", one.lane)) if value}
            table = measured(grid, cells, one.columns | position, numbers, job, **others | own)
            if observed is not None:
                percent = pd.to_numeric(chunk[observed].map(lambda cell: text_of(cell).rstrip("%")), errors="coerce")
                count_imputed(job, table["source"], 1 - percent[table.index] / 100)
            for quantity in one.columns.keys() & unit.keys():
                if unit[quantity] in units.FACTORS:
                    table[quantity] = (table[quantity] * units.FACTORS[unit[quantity]]).round(10)
            yield Batch(
                grid.name,
                table.dropna(subset=list(one.columns), how="all") if len(layout.series) > 1 else table,
                zone=zone,
                speed_unit="km/h" if unit.get("speed") in units.FACTORS else unit.get("speed"),
                stamp=timing.stamp,
                stamp_by_source=timing.is_open,
                volume_per_hour=unit.get("volume") in ("veh/h", "veh/min"),
                plain=True,
                own_titles=own_titles,
                span_s=timing.period_s,
            )


def _guessed_encoding(grid: Grid) -> str:
    member = grid.member
    if len(grid.delimiter) != 1 or member.stated_encoding or member.encoding.startswith("utf"):
        return ""
    return member.encoding


def _lanes(sheet: Sheet) -> list[int]:
    return sheet.named.get("lane", sheet.columns("lane")[:1])


def _layout(sheet: Sheet) -> Layout:
    time, end = clocks_of(sheet)
    used = [*(time.columns if time else ()), *(end.columns if end else ())]
    ids = sources.id_columns(sheet, used)
    used += ids
    found = series.by_column(sheet, used, only_known=True) if sheet.job.site and not ids else []
    is_wide, entry = bool(found), None
    found = found or series.by_row(sheet, used)
    if time and end and not end.time and _are_bare_trips(sheet, time, end, found):
        found, entry = found or [series.Series()], time
    if not found and not ids and not sheet.job.site:
        is_wide = bool(found := series.by_column(sheet, used, only_known=False))
    if not found:
        options = series.guesses(sheet, used) or ["--column", "speed=TITLE"]
        likely = [] if ids else sources.likely_ids(sheet, used)
        otherwise = (
            "the title of a source of this site" if sheet.job.site else "a source's; if each is, give --quantity"
        )
        raise sheet.unclear(
            "no column is surely a measurement" + ("" if ids else f", or {otherwise}"),
            *(["--column", f"source={sheet.label(likely[0])}"] if likely else []),
            *options,
            stray=True,
        )
    ids_from = "each column's title" if is_wide else sheet.label(*ids)
    if not ids and not is_wide:
        source, ids_from = sources.single_source(sheet, used)
        for one in found:
            one.source = source
    timing = trips.Timing(end, "exit") if entry and end else trips.timing_of(sheet, time, end, found[0].columns)
    layout = Layout(timing, found, [units.units_of(sheet, one) for one in found], ids, ids_from, entry)
    _settle_travel_times(sheet, layout)
    return layout


def _are_bare_trips(sheet: Sheet, time: Clock, end: Clock, found: list[series.Series]) -> bool:
    """Rows with an entry and an exit, and no column for the time between them."""
    spans = trips.spans_s(sheet, time, end)
    if any(one.columns.keys() - {"speed"} for one in found) or not (spans > 0).any():
        return False
    if says_start(sheet, time, of_a_trip=True) or sheet.columns("vehicle"):
        return True
    return len(np.unique(spans)) > max(1, len(spans) / 2)


def _settle_travel_times(sheet: Sheet, layout: Layout) -> None:
    site = sheet.job.site
    for unit in layout.units if layout.timing.travel_time_unit else ():
        unit.setdefault("travel_time", layout.timing.travel_time_unit or "s")
    open_ones = [one for one, unit in zip(layout.series, layout.units, strict=True) if "travel_time" not in unit]
    if (usual := units.may_be_minutes(sheet, open_ones, bool(site and site.links))) is None:
        return
    what = f"its travel times have no unit, and at about {usual:g} they may be minutes"
    ours = all(one.titles.get("travel_time", "travel_time") == "travel_time" for one in open_ones)
    if ours and usual >= units.SHORTEST_LINK_S and not units.length_shows_minutes(sheet, open_ones):
        sheet.job.note(f"warning: {sheet.name}: {what}; they are read as seconds, unless --travel-time-unit says min")
        return
    if layout.timing.stamp == "entry" or not all("speed" in one.columns for one in open_ones):
        raise sheet.unclear(f"{what}; say whether they are s or min", "--travel-time-unit", "min")
    sheet.job.note(f"warning: {sheet.name}: {what}, so only the speeds are used; --travel-time-unit s or min adds them")
    for one in open_ones:
        one.columns.pop("travel_time", None)


def _check_apart(sheet: Sheet, layout: Layout, chunk: Any) -> None:
    columns = layout.series[0].columns
    # Travel times with no count may be of single vehicles, and a context's fields may come a row each.
    if ("travel_time" in columns and not columns.keys() & {"volume", "occupancy"}) or columns.keys() - {*MEASUREMENTS}:
        return
    if "travel_time" in columns and "volume" in columns and not (sheet.values(columns["volume"]) > 1).any():
        return
    key = list(dict.fromkeys([*layout.timing.clock.columns, *layout.ids, *_lanes(sheet)]))
    full = chunk[(chunk[list(columns.values())].fillna("") != "").all(axis=1)]
    rows.check_apart(sheet, full, key, [c for one in layout.series for c in one.columns.values()], layout.ids)


def _in_words(sheet: Sheet, layout: Layout, also_used: list[int]) -> str:
    timing, first, lanes = layout.timing, layout.series[0], _lanes(sheet)
    unstated = {"travel_time": "taken as s", "speed": "taken as the site's unit" if sheet.job.site else ""}
    stamp = (timing.stamp in ("start", "end") and sheet.job.choices.stamp) or timing.stamp
    told = "" if timing.is_open and stamp == "start" else f" ({trips.STAMPS[stamp]})"
    clock = re.sub(r"^(?=\d+(\+|$))", "column ", sheet.label(*timing.clock.columns))
    parts = [f"time from {clock}{told}", f"source from {layout.ids_from}"]
    parts += [f"lane from {sheet.label(*lanes)}"] if lanes else ["lane from its own columns"] * bool(first.lane)
    quantities = {
        name: (one, unit) for one, unit in zip(layout.series, layout.units, strict=True) for name in one.columns
    }
    for name, (one, unit) in quantities.items():
        title = sheet.label(one.columns[name]) if len(layout.series) == 1 else name
        said = unit.get(name) or unstated.get(name)
        parts.append(name + f" from {title}" * (title != name) + (f" ({said})" if said else ""))
    parts += [f"travel_time from {sheet.label(*layout.entry.columns)} to the exit"] if layout.entry else []
    used = {*timing.clock.columns, *layout.ids, *lanes, *also_used, *(layout.entry.columns if layout.entry else ())}
    used |= {column for one in layout.series for column in one.columns.values()}
    unused = [title[:40] for column, title in enumerate(sheet.titles) if title and column not in used]
    more = f" and {len(unused) - MOST_UNUSED_SHOWN} more" if len(unused) > MOST_UNUSED_SHOWN else ""
    plain = ", ".join(re.sub(r"^(\w+) from \1\b(?![ +]\w)", r"\1", part) for part in parts)
    return plain + (f"; not used: {', '.join(unused[:MOST_UNUSED_SHOWN])}{more}" if unused else "")
