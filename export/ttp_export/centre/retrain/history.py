"""The archive's rows as a timeline. They have been through the gateway's aggregation and health rules already."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from typing import TYPE_CHECKING

import numpy as np

from ttp_edge.core.checkpoint import Layout, layout_of
from ttp_edge.core.legs import Span, with_closure
from ttp_edge.core.road.watch import RoadWatch
from ttp_edge.core.sensing.aggregate import LATEST, NOTHING, QUANTITIES, Measures
from ttp_edge.core.sensing.window import LONGEST_VIEW, Window
from ttp_edge.errors import InputError
from ttp_edge.site.feeds import KMH
from ttp_edge.site.legs import Floats
from ttp_edge.site.schema import Context, Route, Site
from ttp_edge.store.database import Interval
from ttp_export.centre.archive import Archive

if TYPE_CHECKING:
    from ttp_export.training.timeline import Timeline

LEAST_DAY_S = 4 * 3600
SPEEDS = {"speed", "speed_max", "speed_last", LATEST}


def days_held(archive: Archive, site: Site, now: datetime | None) -> list[date]:
    """The days with some hours of rows that are over by `now`, the time of the gateway's readings."""
    zone, starts = site.zone, archive.starts(site.name)
    counts = Counter(datetime.fromtimestamp(start, zone).date() for start in starts)
    today = datetime.fromtimestamp(now.timestamp() if now else max(starts, default=0) + site.interval_s, zone).date()
    return sorted(day for day, count in counts.items() if day < today and count * site.interval_s >= LEAST_DAY_S)


def rows_of(archive: Archive, site: Site, days: Sequence[date]) -> dict[int, Floats]:
    first, end = (datetime.combine(day, time(), site.zone).timestamp() for day in (days[0], days[-1] + date.resolution))
    return arranged(site, archive.intervals(site.name, first, end - 1))


def arranged(site: Site, intervals: Iterable[Interval]) -> dict[int, Floats]:
    """By slot, in the columns and units of today's site file. Rows of another interval cannot be used."""
    rows, known, places, scales = {}, None, [0], np.ones(1)
    for start, layout, row in intervals:
        if layout.interval_s != site.interval_s:
            continue
        if layout is not known:
            known, (places, scales) = layout, _conversion(layout, site)
        if not np.isnan(values := np.append(row, np.nan)[places] * scales).all():
            rows[start // site.interval_s] = np.where(np.isinf(values), np.nan, values)
    return rows


def _conversion(theirs: Layout, site: Site) -> tuple[list[int], Floats]:
    sources = site.sources
    factor = 1.0 if theirs.units == site.units else KMH["mph"] ** (1 if site.units == "metric" else -1)
    channels = layout_of(site).channels
    is_speed = [quantity in SPEEDS and not isinstance(sources[source], Context) for source, quantity in channels]
    return theirs.places(channels), np.where(is_speed, factor, 1.0)


def timeline_from(site: Site, rows: dict[int, Floats]) -> "Timeline":
    from ttp_export.training.timeline import Timeline  # It brings ONNX, which a run that trains nothing can spare.

    if not rows:
        raise InputError("no collected interval fits its site file; wait for new days")
    window, slots = Window(site), list[int]()
    gap_rows, empty = max(window.rows, LONGEST_VIEW), np.full(len(window.columns), np.nan)
    for slot in rows:
        slots += range(max(slots[-1] + 1 if slots else 0, slot - gap_rows), slot + 1)
    values = np.array([rows.get(slot, empty) for slot in slots])
    closures = {route.id: _closures(site, route, rows) for route in site.routes}
    return Timeline(site, (np.array(slots) + 1) * site.interval_s, values, window.columns, 0, Counter(), closures)


def _closures(site: Site, route: Route, rows: dict[int, Floats]) -> list[Span]:
    """The gateway's own watch, given the stored counts."""
    window, spans = Window(site), list[Span]()
    watch, detectors = RoadWatch(site, route, window), [window.detectors[name] for name in route.via]
    heard: set[str] = set()
    counting: set[str] = set()
    for slot, row in rows.items():
        end, cells = (slot + 1) * site.interval_s, np.where(np.isnan(row), None, row).tolist()  # type: ignore[call-overload]
        for detector in detectors:
            measures = Measures(*cells[detector.column : detector.column + len(QUANTITIES)])
            if measures != NOTHING:
                heard.add(detector.id)
            if detector.length and measures.volume is not None:
                counting.add(detector.id)
            # A row cannot tell silence from a reading of nothing, so each is taken as what would show a closure.
            if measures != NOTHING or (detector.id in heard and detector.id not in counting):
                detector.counted[end] = measures
            detector.counted.pop(end - (detector.lag + 2) * site.interval_s, None)
        if (road := watch.judge(end)).blockage and road.is_closed:
            spans = with_closure(spans, road.blockage.since, end)
    return spans
