"""From the legs' times to the route's: the snapshot, and the time that drivers experienced."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ttp_edge.site.legs import Floats, Legs

CARRY_INTERVALS = 2
LABEL_COVERAGE = 0.75
LONGEST_LINK_GAP_S = 3600


class Span(NamedTuple):
    since: int
    until: int


def carried(values: Floats, intervals: int = CARRY_INTERVALS) -> Floats:
    """Fill short gaps in each column with the value before them."""
    filled = values.copy()
    for age in range(1, intervals + 1):
        np.copyto(filled[age:], values[:-age], where=np.isnan(filled[age:]))
    return filled


def bridged(legs: Legs, times_s: Floats, least_coverage: float = 0.0) -> Floats:
    """Give missing legs the pace of the nearest legs either side, in rows that cover enough of the route."""
    filled, middles = times_s.copy(), legs.middles
    known = ~np.isnan(times_s)
    enough = known @ legs.lengths >= least_coverage * legs.length
    for row in np.flatnonzero(enough & known.any(axis=1) & ~known.all(axis=1)):
        have = known[row]
        pace = np.interp(middles[~have], middles[have], times_s[row, have] / legs.lengths[have])
        filled[row, ~have] = pace * legs.lengths[~have]
    return filled


def snapshots_s(legs: Legs, measured: Floats) -> Floats:
    """The sum of the latest leg times for each row of `channels`; NaN where no leg is known."""
    total: Floats = bridged(legs, carried(legs.times_s(measured))).sum(axis=1)
    return total


def coverages(legs: Legs, measured: Floats, volumes: Floats) -> Floats:
    """The share of the route's length that each row knows about.

    A healthy detector that counted no vehicle knows that the road is empty. A link has no neighbour that
    sees the same traffic and is often sparse, so its carried time counts; a station's does not.
    """
    known = ~np.isnan(np.where(legs.is_link, carried(measured), measured)) | (volumes == 0)
    share: Floats = known @ legs.lengths / legs.length
    return share


def experienced_s(legs: Legs, measured: Floats, departures_s: Floats, interval_s: int) -> Floats:
    """Drive a vehicle through the readings. Departures count from the start of the first row.

    The result is NaN where the trip meets a gap, or runs past the last row.
    """
    *_, arrivals_s = leg_exits_s(legs, measured, departures_s, interval_s)
    return arrivals_s - departures_s


def leg_exits_s(legs: Legs, measured: Floats, departures_s: Floats, interval_s: int) -> Iterator[Floats]:
    """When those vehicles leave each leg."""
    times_s = legs.times_s(measured)
    if np.isnan(times_s).any():
        times_s = carried(times_s)
        for column in np.flatnonzero(legs.is_link):
            _interpolate(times_s[:, column], LONGEST_LINK_GAP_S // interval_s)
        times_s = bridged(legs, times_s, LABEL_COVERAGE)
    starts = np.arange(len(times_s) + 1) * float(interval_s)
    # A row of NaN at the end serves trips that leave the readings; NaN itself sorts past it.
    padded = np.vstack([times_s, np.full(len(legs.sources), np.nan)]).T
    now = np.where(departures_s >= 0, departures_s, np.nan)
    for leg, is_link in zip(padded, legs.is_link.tolist(), strict=True):
        if is_link:
            now = now + _link_time_s(leg[:-1], starts[:-1] + interval_s / 2, now)
        else:
            now = now + leg[starts.searchsorted(now, "right") - 1]
        yield now


def _interpolate(series: Floats, longest: int) -> None:
    known = np.flatnonzero(~np.isnan(series))
    if len(known) > 1:
        rows = np.arange(known[0], known[-1])
        short = rows[np.repeat(np.diff(known) <= longest + 1, np.diff(known))]
        series[short] = np.interp(short, known, series[known])


def _link_time_s(times_s: Floats, exits: Floats, entering: Floats) -> Floats:
    # A link's reading describes vehicles that left in its interval, so they entered that much earlier.
    entries = exits - times_s
    if np.isnan(times_s).any():
        # A gap keeps its place among the entries, so that nothing is interpolated across it.
        known = ~np.isnan(times_s)
        if not known.any():
            return np.full_like(entering, np.nan)
        entries = np.interp(exits, exits[known], entries[known])
        inside = (exits >= exits[known][0]) & (exits <= exits[known][-1])
        entries, times_s = entries[inside], times_s[inside]
    return np.interp(entering, np.maximum.accumulate(entries), times_s, left=np.nan, right=np.nan)


def meets_closure(closures: Sequence[Span], departures_s: Floats, times_s: Floats) -> NDArray[np.bool_]:
    """Which trips were on the road while it was closed. Detectors do not show what those drivers took."""
    met = np.zeros(departures_s.shape, bool)
    for since, until in closures:
        met |= (departures_s < until) & (departures_s + times_s > since)
    return met


def with_closure(closures: Sequence[Span], since: int, until: int) -> list[Span]:
    """A closure that goes on replaces what was known of it."""
    return [*(span for span in closures if span.since != since), Span(since, until)]
