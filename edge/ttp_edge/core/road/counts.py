"""What passed each counting point of a route, beside what usually does."""

from collections import deque
from collections.abc import Iterable, Sequence

from msgspec import Struct

from ttp_edge.core.sensing.aggregate import Measures, median
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.site.legs import Legs
from ttp_edge.site.schema import Site

SPAN_S = 300
"""Counts are per this long, and are averaged over at least as long: a minute's count is mostly chance."""
UNCOUNTED_VEHICLES = 10.0
"""What a speed with no count stands for."""
STANDING_OCCUPANCY = 25.0
QUEUE_SHARE_OF_LIMIT, FREE_SHARE_OF_LIMIT = 0.45, 0.65
QUEUED_VEHICLES_PER_KM = 100.0
"""In a lane that creeps. One that stands holds half as many again."""
LANE_VEHICLES = 160.0
NEAREST = 3


class Count(Struct, gc=False):
    vehicles: float
    free: bool
    queued: bool
    occupied: bool
    exact: bool
    """False where a source only tells whether anything passed."""
    silent: bool = False
    per_km: float = 0.0
    """The vehicles in a kilometre of queue at a station, where it measures one."""


class Counter:
    """Reads one source's counts."""

    def __init__(self, site: Site, detector: Detector) -> None:
        self.detector = detector
        self._scale = SPAN_S / site.interval_s
        self._per_hour, self._km_per_unit = 3600 / site.interval_s, site.metres_per_unit / 1000
        self._lag_s = detector.lag * site.interval_s
        # A link's speed spans its free part as well as its queue.
        share = FREE_SHARE_OF_LIMIT if detector.length else QUEUE_SHARE_OF_LIMIT
        self._queue_speed = share * site.speed_limit
        self._free_speed = FREE_SHARE_OF_LIMIT * site.speed_limit
        self._earlier: deque[Count] = deque(maxlen=max(0, SPAN_S // site.interval_s - 1))
        self._has_counted = False

    def read(self, end: int, whole: bool, late: bool) -> Count | None:
        detector, end = self.detector, end - self._lag_s
        if late and detector.pattern.through < end:
            return None
        count = self._count(detector.counted.get(end))
        earlier = self._earlier
        if count is None or not earlier.maxlen:
            return count
        span = [*earlier, count]
        if whole:
            earlier.append(count)
        if len(span) <= earlier.maxlen:
            return None
        vehicles = sum([c.vehicles for c in span]) / len(span)
        votes = zip(*[(c.free, c.queued, c.occupied) for c in span], strict=True)
        free, queued, occupied = (2 * sum(ayes) > len(span) for ayes in votes)
        return Count(vehicles, free, queued, occupied, count.exact, count.silent, max([c.per_km for c in span]))

    def _count(self, measures: Measures | None) -> Count | None:
        if measures is None:
            # Most link feeds send nothing when no vehicle left. A station that sends nothing has failed.
            return (
                Count(0.0, False, False, False, True, silent=True)
                if self._has_counted and self.detector.length
                else None
            )
        speed, volume, occupancy, travel_time, _, _ = measures
        occupied = occupancy is not None and occupancy >= STANDING_OCCUPANCY
        queued = occupied or (speed is not None and speed < self._queue_speed)
        free = not queued and speed is not None and speed >= self._free_speed
        if volume is not None:
            self._has_counted = True
            slow = speed and speed < self._queue_speed and not self.detector.length
            per_km = volume * self._per_hour / (speed * self._km_per_unit) if speed and slow else 0.0
            return Count(volume * self._scale, free, queued, occupied, True, per_km=per_km)
        if self._has_counted or any(record.fault for record in self.detector.records.values()):
            return None
        return Count(UNCOUNTED_VEHICLES if speed or travel_time else 0.0, free, queued, occupied, False)


class Flows:
    """One moment's counts along the route. A level of 1 is as much as usual."""

    def __init__(self, counts: Sequence[Count | None], usual: Sequence[float | None]) -> None:
        self.counts = {index: count for index, count in enumerate(counts) if count is not None}
        self.usual = usual

    def against(self, usual: Sequence[float | None]) -> "Flows":
        other = Flows((), usual)
        other.counts = self.counts
        return other

    def level(self, places: Iterable[int], few: int = NEAREST) -> float | None:
        """The middle level of the first few of these that have one, so that one miscounting source is outvoted."""
        levels = []
        for place in places:
            if (usual := self.usual[place]) is not None:
                levels.append((self.counts[place].vehicles + 1) / (usual + 1))
                if len(levels) == few:
                    break
        return median(levels) if levels else None

    def behind(self, place: int) -> list[int]:
        """The places upstream that have a count, nearest first."""
        return [index for index in reversed(self.counts) if index < place]

    def ahead(self, place: int) -> list[int]:
        """This place and those downstream that have a count, nearest first."""
        return [index for index in self.counts if index >= place]

    def demand(self, place: int, few: int = NEAREST) -> float | None:
        """The level at which traffic comes towards a place, from before any queue."""
        counts = self.counts
        return self.level((i for i in self.behind(place) if not counts[i].queued and counts[i].vehicles), few)


class Geometry:
    """Where a route's counting points are: a station counts where it stands, and a link at its end."""

    def __init__(self, site: Site, legs: Legs, detectors: Sequence[Detector]) -> None:
        self.ids = legs.sources
        self.is_link: list[bool] = legs.is_link.tolist()
        self._detectors = detectors
        positions = {station.id: station.position for station in site.stations}
        self.km: list[float] = []
        covered = 0.0
        for index, (name, length) in enumerate(zip(legs.sources, legs.lengths.tolist(), strict=True)):
            if self.is_link[index]:
                within = length
            elif index and not self.is_link[index - 1]:
                within = abs(positions[name] - positions[legs.sources[index - 1]]) / 2
            else:
                within = 0.0
            self.km.append((covered + within) * site.metres_per_unit / 1000)
            covered += length
        self.length_km = covered * site.metres_per_unit / 1000
        self.limit_kmh = site.speed_limit * site.metres_per_unit / 1000

    def room(self, after: int | None, before: int, busiest: float) -> float:
        """How many vehicles can queue between two counting points, one of which has counted up to `busiest`."""
        lanes = self._detectors[before].pattern.lane_count or max(2.0, busiest / LANE_VEHICLES)
        return (self.km[before] - (0.0 if after is None else self.km[after])) * lanes * QUEUED_VEHICLES_PER_KM
