"""What drivers took on a route: measured where it names a `truth`, rebuilt where it does not, and never both."""

import numpy as np
from numpy.typing import NDArray

from ttp_edge.core.legs import experienced_s, snapshots_s
from ttp_edge.core.sensing.trips import STOPPED
from ttp_edge.site.legs import Floats, Legs

REACH_S = 900
"""Trips that set out further apart than this say nothing of the time between them."""
CROWD = 3
"""So many vehicles that agree need no other witness."""


def took_s(legs: Legs, table: Floats, departures_s: Floats, interval_s: int) -> Floats:
    """`table` has rows of `legs.truth_channels`, and departures count from the start of its first.

    Training labels, `evaluate`, live scores and the charts all come from here. The result is NaN until it is
    known, and later rows do not change it.
    """
    if not legs.truth:
        return experienced_s(legs, table, departures_s, interval_s)
    measured, times_s, vehicles = np.hsplit(table, [len(legs.sources), len(legs.sources) + len(legs.truth)])
    vehicles = np.where(times_s > 0, np.fmax(vehicles, 1), 0)
    rows = np.flatnonzero(vehicles.any(axis=1))
    counts = vehicles[rows].sum(axis=1)
    trips_s = np.nansum(times_s[rows] * vehicles[rows], axis=1) / counts
    exits_s, reach_s = (rows + 0.5) * interval_s, max(REACH_S, 2 * interval_s)
    snapshots = snapshots_s(legs, measured)
    entry_rows = np.maximum((exits_s - trips_s) // interval_s, 0).astype(np.intp)
    sure = (counts >= CROWD) | (trips_s <= STOPPED * np.fmax(snapshots[rows], snapshots[entry_rows]))
    kept = sure | _borne_out(exits_s, trips_s, sure, reach_s, interval_s)
    if not kept.any():
        return np.full(departures_s.shape, np.nan)
    return _by_entry(exits_s[kept], trips_s[kept], departures_s, len(table) * interval_s, reach_s, interval_s)


def _borne_out(
    exits_s: Floats, trips_s: Floats, sure: NDArray[np.bool_], reach_s: int, interval_s: int
) -> NDArray[np.bool_]:
    """A lone slow trip is a queue if the one before or after was slow too, and nobody has overtaken it."""
    near = np.diff(exits_s) <= reach_s
    others_s = np.zeros(len(trips_s))
    others_s[1:] = trips_s[:-1] * near
    others_s[:-1] = np.maximum(others_s[:-1], trips_s[1:] * near)
    entries_s = exits_s - trips_s
    overtaken = entries_s + interval_s < np.maximum.accumulate(np.where(sure, entries_s, -np.inf))
    return (trips_s <= STOPPED * others_s) & ~overtaken


def _by_entry(
    exits_s: Floats, trips_s: Floats, departures_s: Floats, end_s: int, reach_s: int, interval_s: int
) -> Floats:
    """Between two trips that set out near each other, interpolate. A trip alone stands for one interval."""
    entries_s = np.maximum.accumulate(exits_s - trips_s)
    between_s = np.interp(departures_s, entries_s, trips_s)
    before = entries_s.searchsorted(departures_s, "right") - 1
    # The NaN at the end stands for no trip, both before the first and after the last.
    entries_s, exits_s, trips_s = (np.append(values, np.nan) for values in (entries_s, exits_s, trips_s))
    after = before + 1
    joined = (entries_s[after] - entries_s[before] <= reach_s) & (exits_s[after] - exits_s[before] <= 2 * reach_s)
    # Until then, a trip that would be joined to it may still end, or be borne out.
    alone_s = np.where(exits_s[before] + 3 * reach_s < end_s, trips_s[before], np.nan)
    follows, leads = (
        departures_s - entries_s[before] <= interval_s / 2,
        entries_s[after] - departures_s < interval_s / 2,
    )
    return np.select([joined, follows, leads], [between_s, alone_s, trips_s[after]], np.nan)
