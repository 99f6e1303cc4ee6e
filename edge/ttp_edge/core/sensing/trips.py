"""A link that is a route's truth: the trips that left it in each interval, as one time and a count."""

from collections.abc import Collection, Sequence
from itertools import accumulate
from math import fsum

from ttp_edge.core.sensing.aggregate import NOTHING, Measures, Value
from ttp_edge.core.sensing.detector import Companions, Detector, Neighbourhood, Past
from ttp_edge.core.sensing.pattern import IRREGULAR
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site, Source

STOPPED = 1.5
"""A driver who takes this many times as long as the others has stopped on the way, or left the road."""


class TripDetector(Detector):
    """It has no pattern and no health rules: nothing awaits it, and a few trips a day break no rule."""

    def __init__(self, site: Site, source: Source, column: int) -> None:
        super().__init__(site, source, column)
        # With no period, a reading cannot move a recording's clock past its own stamp.
        self.pattern.period_s = self.pattern.stated_period_s = IRREGULAR

    def resume(self, past: Past) -> None:
        super().resume(Past(past.slot, -1, IRREGULAR, past.lanes, (), {}))

    def learn_first_pattern(self) -> bool:
        return False

    def begin(self, slot: int, keep: int) -> None:
        self.buckets = {old: bucket for old, bucket in self.buckets.items() if old >= slot - keep}
        self.slot = slot

    def total(self, end: int, neighbourhood: Neighbourhood, companions: Companions | None = None) -> tuple[Value, ...]:
        trips = self._trips(self.buckets.get(end // self.interval_s - 1, {}).values())
        if not trips:
            return NOTHING
        time_s, vehicles = _typical(trips)
        speed = self.length * 3600 / time_s
        return Measures(speed, vehicles, None, time_s, speed, speed)

    def _trips(self, readings: Collection[Reading]) -> list[tuple[float, float]]:
        """Seconds and vehicles, quickest first."""
        totals = {r.time for r in readings if not r.lane and (r.volume or 0) > 1}
        trips = [
            (r.travel_time or (self.length * 3600 / r.speed if r.speed else 0.0), r.volume or 1.0)
            for r in readings
            if r.volume != 0 and not (r.lane and r.time in totals)
        ]
        return sorted(trip for trip in trips if trip[0] >= self.limits.shortest_time_s)


def _typical(trips: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The mean and count of those near the median. Of two, the quicker is the median: a stop only ever adds time."""
    counts = list(accumulate(vehicles for _, vehicles in trips))
    median_s = next(time_s for (time_s, _), count in zip(trips, counts, strict=True) if 2 * count >= counts[-1])
    kept = [(time_s, vehicles) for time_s, vehicles in trips if median_s / STOPPED <= time_s <= median_s * STOPPED]
    count = fsum(vehicles for _, vehicles in kept)
    return fsum(time_s * vehicles for time_s, vehicles in kept) / count, count
