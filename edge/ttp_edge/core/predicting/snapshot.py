"""The sum of the latest leg times, and how much of the route it rests on."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ttp_edge.core.legs import CARRY_INTERVALS, carried, coverages, snapshots_s
from ttp_edge.core.sensing.window import Ring, View, Window
from ttp_edge.site.legs import Legs
from ttp_edge.site.schema import Site

CRAWL_KMH = 10.0
LONG_GAP_LEGS, LONG_GAP_KM, LONG_GAP_SHARE = 3, 2.0, 0.25
LONG_PAIR_SHARE = 0.4
FREE_SHARE_OF_LIMIT = 0.65


class Snapshot(NamedTuple):
    seconds: float
    coverage: float
    empty: bool = False
    """No vehicle is on the road."""
    gap: tuple[str, ...] = ()
    """A run of failed sources that is too long to be taken as flowing."""
    crawling: tuple[int, ...] = ()
    """The legs that are at walking pace."""


class Snapshots:
    def __init__(self, site: Site, legs: Legs, window: Window) -> None:
        self._legs = legs
        self._measured = View(window, legs.channels, CARRY_INTERVALS + 1)
        self._volumes = View(window, [(name, "volume") for name in legs.sources], CARRY_INTERVALS + 1)
        crawl_s = legs.lengths * 3600 / site.from_kmh(CRAWL_KMH)
        self._shapes = list(zip((legs.lengths * 3600).tolist(), legs.is_link.tolist(), crawl_s.tolist(), strict=True))
        self._long_gap = min(LONG_GAP_KM * 1000 / site.metres_per_unit, LONG_GAP_SHARE * legs.length)

    def read(self, ring: Ring, slot: int) -> Snapshot:
        legs, measured = self._legs, self._measured.read(ring, slot)
        total_s = 0.0
        crawling: tuple[int, ...] = ()
        for place, value in enumerate(measured[-1].tolist()):
            scale, is_link, crawl_s = self._shapes[place]
            total_s += (time_s := value if is_link else scale / value)
            if time_s > crawl_s:
                crawling += (place,)
        if total_s > 0:  # NaN if any leg is missing.
            return Snapshot(total_s, 1.0, False, (), crawling)
        volumes = self._volumes.read(ring, slot)
        coverage = round(float(coverages(legs, measured, volumes)[-1]), 3)
        total_s = float(snapshots_s(legs, measured)[-1])
        empty = bool(np.isnan(measured[-1]).all() and (volumes[-1] == 0).any())
        seconds = float(legs.limit_times_s.sum()) if math.isnan(total_s) else total_s
        return Snapshot(seconds, coverage, empty, self._gap(), crawling)

    def _gap(self) -> tuple[str, ...]:
        """A whole queue can hide in it. Between two queues, their pace is a fair guess."""
        legs = self._legs
        times_s = legs.times_s(carried(self._measured.values)[-1])
        failed = (np.isnan(times_s) & (self._volumes.values[-1] != 0)).tolist()
        for is_failed, group in groupby(range(len(failed)), failed.__getitem__):
            if is_failed and len(run := list(group)) > 1:
                long = self._long_gap if len(run) >= LONG_GAP_LEGS else LONG_PAIR_SHARE * legs.length
                ends = [place for place in (run[0] - 1, run[-1] + 1) if 0 <= place < len(failed)]
                slow = times_s[ends] * FREE_SHARE_OF_LIMIT > legs.limit_times_s[ends]
                if legs.lengths[run].sum() >= long and not slow.all():
                    return legs.sources[run[0] : run[-1] + 1]
        return ()
