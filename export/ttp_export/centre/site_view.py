"""What a site's page draws from the archive: one route's last hours, and the sign record."""

import math
from typing import Any

import numpy as np

from ttp_edge.core.legs import Span, meets_closure, snapshots_s
from ttp_edge.core.truth import took_s
from ttp_edge.signs.text import readable
from ttp_edge.site.legs import Floats, legs_of
from ttp_edge.site.schema import Route, Site
from ttp_export.centre.archive import Archive

MOST_COLUMNS = 700
MOST_CHANGES = 500


def route_history(archive: Archive, road: Site, route: Route, first: float, last: float) -> dict[str, Any]:
    """`times` are the ends of intervals. Each is when the trips of `snapshots` and `truths` start."""
    legs, interval_s = legs_of(road, route), road.interval_s
    start, count = int(first // interval_s * interval_s), math.ceil((last - first) / interval_s)
    table = _table(
        archive, road, [*legs.truth_channels, *((source, "volume") for source in legs.sources)], start, count
    )
    table, volumes = np.hsplit(table, [len(legs.truth_channels)])
    table = np.where(table > 0, table, np.nan)
    measured = table[:, : len(legs.sources)]
    departures_s = (np.arange(count) + 1.0) * interval_s
    snapshots = np.where(np.isnan(measured).all(axis=1), np.nan, snapshots_s(legs, measured))
    truths = took_s(legs, table, departures_s, interval_s)
    # The archive does not mark closures. But where a station counted nobody, nobody drove the route.
    empty = ((volumes == 0) & ~legs.is_link).any(axis=1)
    closures = [Span(row * interval_s, (row + 1) * interval_s) for row in np.flatnonzero(empty).tolist()]
    snapshots[empty] = truths[meets_closure(closures, departures_s, truths)] = np.nan
    stride = math.ceil(count / MOST_COLUMNS)
    return {
        "step_s": interval_s * stride,
        "times": (start + departures_s)[::stride].tolist(),
        "snapshots": snapshots[::stride].round().tolist(),
        "truths": truths[::stride].round().tolist(),
        "sources": legs.sources,
        "lengths": legs.lengths.tolist(),
        "speeds": (legs.lengths * 3600 / legs.times_s(measured[::stride])).round().tolist(),
        "speed_limit": road.speed_limit,
        "units": road.units,
    }


def _table(archive: Archive, road: Site, channels: list[tuple[str, str]], start: int, count: int) -> Floats:
    table, known, places = np.full((count, len(channels)), np.nan), None, list[int]()
    for moment, layout, row in archive.intervals(road.name, start, start + count * road.interval_s - 1):
        if (layout.interval_s, layout.units) != (road.interval_s, road.units):
            continue
        if layout is not known:
            known, places = layout, layout.places(channels)
        table[(moment - start) // road.interval_s] = np.append(row, np.nan)[places]
    return table


def sign_changes(archive: Archive, name: str, first: float) -> dict[str, Any]:
    """Newest first."""
    rows = list(archive.sign_record(name, first))
    return {
        "total": len(rows),
        "changes": [
            {"time": time, "sign": sign, "state": state, "phases": readable(multi or ""), "reason": reason}
            for time, sign, state, multi, reason in reversed(rows[-MOST_CHANGES:])
        ],
    }
