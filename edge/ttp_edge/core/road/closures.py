"""Finding where the flow ends, and telling that from detectors that have stopped counting."""

import math
from itertools import groupby
from typing import NamedTuple

from msgspec import Struct

from ttp_edge.core.road.blockage import Kind
from ttp_edge.core.road.counts import SPAN_S, Flows, Geometry

TRICKLE = 0.08
"""The share of the expected vehicles that may still be counted beyond a closure: responders, stragglers, noise."""
CRAWLING_VEHICLES = 4
SEEN_WEIGHT = 3.5
"""By Poisson's odds, one vehicle seen speaks for an open road as much as this many missed speak against it."""
MISSED, MISSED_ALONE = 10.0, 18.0
MISSED_MOST = 2 * MISSED_ALONE
PASSING = 0.6
PASSING_WITH_QUEUE = 0.85
DEVIATIONS, DEVIATIONS_UNFED = 2.0, 3.2
MOVING = 0.3
PROOF_S = 900
BUSY_VEHICLES = 125.0
BUSY_LINK_VEHICLES = 20.0
LONGEST_DOUBT_S = 3 * 3600


class Stop(Struct, gc=False):
    """A source's present spell of counting next to nothing."""

    evidence: float = 0.0
    missed: float = 0.0
    for_s: int = 0
    dead: bool = False
    """Traffic has been shown to pass it uncounted."""
    explained: float = 0.0
    """The part of `evidence` that was counted again further on. It speaks of the detector, and not of the road."""

    @property
    def is_telling(self) -> bool:
        """Rather than a gap in light traffic."""
        return self.dead or self.evidence > MISSED / 2


class Closure(NamedTuple):
    kind: Kind
    place: int
    """The first counting point beyond it, which may be one past the last."""
    stopped: list[int]
    for_s: int


def stops_after(before: list[Stop | None], flows: Flows, road: Geometry, step_s: int) -> list[Stop | None]:
    """Each source's spell, `step_s` later."""
    stops, weight, feeding = list(before), step_s / SPAN_S, 0.0
    for place, count in flows.counts.items():
        usual, old = flows.usual[place], before[place]
        if old is None and count.vehicles > 0.5 * (feeding if usual is None else usual):
            feeding = count.vehicles
            continue
        demand = _demand(flows, place, road, old is None)
        # With no past of its own, a source may yet be beyond a large exit.
        expected = feeding / 2 if usual is None else usual * demand
        crawling = count.occupied and count.vehicles > CRAWLING_VEHICLES
        if crawling or count.vehicles > max(TRICKLE * expected, float(demand > 0)):
            stops[place], feeding = None, count.vehicles
            continue
        old = old or Stop()
        evidence = old.evidence + weight * (expected - SEEN_WEIGHT * count.vehicles)
        stops[place] = Stop(
            min(max(evidence, 0.0), MISSED_MOST),
            old.missed + weight * expected,
            old.for_s + step_s,
            old.dead,
            old.explained,
        )
        if count.vehicles and not evidence > 0:
            stops[place] = None
    return stops


def _demand(flows: Flows, place: int, road: Geometry, is_new: bool) -> float:
    """The level of traffic that a source should be counting."""
    count, demand = flows.counts[place], flows.demand(place)
    if demand is not None:
        # A gap in the traffic that is only now passing shows just upstream.
        return min(demand, flows.demand(place, 1) or 0.0) if is_new else demand
    if count.occupied or any(flows.counts[other].queued for other in flows.behind(place)):
        return 1.0
    # Nothing shows that traffic comes at all. But a link hides its own queue, and a busy road does not just end.
    hidden = road.is_link[place] or not count.exact or (flows.usual[place] or 0.0) >= BUSY_VEHICLES
    return float(hidden and not count.vehicles)


def is_empty(flows: Flows, stops: list[Stop | None], road: Geometry) -> bool:
    """Nothing moves anywhere, and there was little before. That is night."""
    first = next(iter(flows.counts))
    busy = (flows.usual[first] or 0.0) >= (BUSY_LINK_VEHICLES if road.is_link[first] else BUSY_VEHICLES)
    return not busy and all(stops[place] and not count.occupied for place, count in flows.counts.items())


def find_closure(
    flows: Flows, stops: list[Stop | None], road: Geometry, busiest: list[float], was: Kind | None, step_s: int
) -> tuple[Closure | None, list[int]]:
    """The first closure along the route, and the sources that have been shown to be dead."""
    dead = []
    places = [place for place in flows.counts if not ((stop := stops[place]) and stop.dead)]
    for stopped, group in groupby(places, lambda place: stops[place] is not None):
        if stopped:
            run = _Run(list(group), places, flows, stops, step_s)
            if run.undercounts:
                dead += [] if run.is_new else run.places
            elif kind := run.kind(was):
                if kind != "unknown" or was == "closed" or not run.overflows(road, busiest):
                    return Closure("closed" if was == "closed" else kind, run.place, run.places, run.for_s), dead
                dead += run.places
            elif run.is_bypassed:
                dead += run.places
            else:
                run.explain()
    return None, dead


class _Run:
    """Neighbouring sources that count next to nothing."""

    def __init__(
        self, places: list[int], known: list[int], flows: Flows, stops: list[Stop | None], step_s: int
    ) -> None:
        counts = flows.counts
        self.places, self._flows = places, flows
        self._stops = [stop for place in places if (stop := stops[place])]
        self.for_s = max(stop.for_s for stop in self._stops)
        self.is_new = self.for_s <= max(step_s, SPAN_S)
        self._behind = [place for place in reversed(known) if place < places[0]]
        self._ahead = [place for place in known if place > places[-1]]
        self._standing = [place for place in places if counts[place].occupied]
        self._queued = bool(self._behind) and counts[self._behind[0]].queued
        # Sources that stop one after another against the traffic are a queue, whether or not it covers their loops.
        self._growing = bool(self._behind) and self._stops[0].for_s + 2 * SPAN_S <= self.for_s
        self.place = self._standing[-1] + 1 if self._standing else places[0]
        demand, beyond = flows.demand(places[0]), flows.level(self._ahead)
        if beyond is None and self._ahead and self._behind:  # No source has a past yet.
            beyond, demand = counts[self._ahead[0]].vehicles, max(counts[self._behind[0]].vehicles, 1.0)
        self._passing = (beyond / (demand or 1.0)) if beyond is not None else float(bool(self._ahead))
        """How much of the traffic that comes is counted again further on."""
        if self._ahead and not counts[self._ahead[0]].exact:
            self._passing = float(len(places) == 1 or self.for_s > LONGEST_DOUBT_S)  # A speed may be a ramp's few.
        usual = (flows.usual[self._ahead[0]] if self._ahead else None) or math.inf
        self._shortfall = (1 - self._passing) * math.sqrt(usual * (demand or 1.0))
        """Of the traffic further on, in standard deviations."""
        self._evidence = max(stop.evidence for stop in self._stops)

    @property
    def is_bypassed(self) -> bool:
        return self._passing >= PASSING and self.for_s >= PROOF_S and self._evidence >= MISSED_ALONE

    @property
    def undercounts(self) -> bool:
        """A lone source that sees a few of a queue which is moving past it, as a radar does."""
        count = self._flows.counts[self.places[0]]
        moving = self._queued and (self._flows.level(self._behind[:1]) or 0.0) > MOVING
        return len(self.places) == 1 and count.vehicles > 0 and not count.occupied and (count.queued or moving)

    def explain(self) -> None:
        """Note what the traffic further on accounts for."""
        if self._passing >= PASSING and not self._queued:
            for stop in self._stops:
                stop.explained = min(stop.evidence, MISSED_MOST - MISSED_ALONE)

    def kind(self, was: Kind | None) -> Kind | None:
        if len(self._standing) > 1 or (self._standing and self._standing[0] < self.places[-1]):
            # Stations stand together, or a queue has an empty road ahead. Traffic on both sides says otherwise.
            return "unknown" if self._passing >= PASSING_WITH_QUEUE and not self._queued else "closed"
        # In light traffic, a dead source and a chance gap beside it must not add up to a closure.
        unexplained = max(stop.evidence - stop.explained for stop in self._stops)
        if unexplained < (MISSED if len(self.places) > 1 else MISSED_ALONE):
            return None
        if not (self._behind or self._standing or was or self._stops[0].is_telling):
            return None  # Nothing enters the route, so nothing is held up.
        if len(self.places) == 1 and self._flows.counts[self.places[0]].silent and self.is_new and not self._queued:
            return None  # As likely a lost message.
        if not self._behind and not self._ahead and not self._standing:
            return "unknown" if was == "closed" or self.for_s <= LONGEST_DOUBT_S else None
        if self._passing >= (PASSING_WITH_QUEUE if self._queued else PASSING):
            return None
        by_chance = self._shortfall < (DEVIATIONS if self._behind else DEVIATIONS_UNFED)
        if by_chance and sum(stop.is_telling for stop in self._stops) <= 1 and not was and not self._queued:
            return None
        return "closed" if self._queued or self._growing or (self._standing and self._ahead) else "unknown"

    def overflows(self, road: Geometry, busiest: list[float]) -> bool:
        """Whether a lone source has missed more vehicles than could stand unseen before it."""
        if len(self.places) > 1 or not self._behind:
            return False
        place, behind = self.places[0], self._behind[0]
        room = road.room(behind, place, max(busiest[place], busiest[behind]))
        return self.for_s > LONGEST_DOUBT_S or (self._stops[0].missed > 2.5 * room and self.for_s >= PROOF_S)
