"""One route's road, judged at each step. The gateway and training both do it here."""

import math
from collections.abc import Collection
from typing import NamedTuple

from msgspec import Struct

from ttp_edge.core.road.blockage import Blockage
from ttp_edge.core.road.closures import Closure, Stop, find_closure, is_empty, stops_after
from ttp_edge.core.road.counts import SPAN_S, Count, Counter, Flows, Geometry
from ttp_edge.core.road.lost_lanes import Queue, find_queue, held_up, least_time_s, queue_after, was_falling
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.window import Window
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route, Site

USUAL_S, TYPICAL_S = 1500, 3 * 3600
BUSIEST_S = 30 * 86_400
FORGET_AFTER_S = 3600


class Condition(NamedTuple):
    blockage: Blockage | None = None
    least_s: float = 0.0
    """With some lanes open, no trip can be quicker."""

    @property
    def is_closed(self) -> bool:
        return self.blockage is not None and self.blockage.kind != "partial"


OPEN = Condition()


class Memory(Struct):
    """What a watch must remember across a restart, by source."""

    usual: list[float | None]
    typical: list[float | None]
    busiest: list[float]
    stops: list[Stop | None]
    end: int = 0
    queue: Queue | None = None
    condition: Condition = OPEN


class RoadWatch:
    def __init__(self, site: Site, route: Route, window: Window) -> None:
        self._route, self._window, self._interval_s = route.id, window, site.interval_s
        self._detectors = [window.detectors[name] for name in route.via]
        self._counters = [Counter(site, detector) for detector in self._detectors]
        self._road = Geometry(site, legs_of(site, route), self._detectors)
        self._vouched: set[int] = set()
        self.late: Collection[Detector] = ()
        self._before: Flows | None = None
        self.memory = self._fresh([0.0] * len(route.via))

    def resume(self, memory: Memory) -> None:
        self.memory = memory

    def expect_late(self, detectors: Collection[Detector]) -> None:
        """Their counts are still on the way when a step closes, and say nothing of the road."""
        self.late = detectors

    def forget(self) -> None:
        self.memory, self._before = self._fresh(self.memory.busiest), None

    def judge(self, end: int) -> Condition:
        """Call once the window holds the step up to `end`. Only a whole interval is remembered."""
        whole = end % self._interval_s == 0 and end > self.memory.end
        counts = [counter.read(end, whole, counter.detector in self.late) for counter in self._counters]
        if not any(end - d.lag * self._interval_s in d.counted for d in self._detectors):
            return self.held(end)
        condition, explained = self._judge_counts(end, counts, whole)
        if explained or self._vouched:
            self._vouch(explained, end)
        return condition

    def held(self, end: int) -> Condition:
        """With no word from the road, a closure stands for as long as it is remembered."""
        condition = self.memory.condition
        return condition if condition.is_closed and end - self.memory.end <= FORGET_AFTER_S else OPEN

    def _judge_counts(self, end: int, counts: list[Count | None], whole: bool) -> tuple[Condition, set[int]]:
        """The road's condition, and the sources whose standstill it explains."""
        if end - self.memory.end > FORGET_AFTER_S:
            self.forget()
        memory, road = self.memory, self._road
        flows, was = Flows(counts, memory.usual), memory.condition.blockage
        step_s = self._interval_s if whole else end % self._interval_s
        stops = stops_after(memory.stops, flows, road, step_s)
        dead: list[int] = []
        closure, queue = None, memory.queue
        kind = was.kind if was and memory.condition.is_closed else None
        if flows.counts and any(stops) and not kind and is_empty(flows, stops, road):
            stops = [stop if stop and stop.dead else None for stop in stops]
        if any(stops):
            closure, dead = find_closure(flows, stops, road, memory.busiest, kind, self._interval_s)
            if closure is None:
                flows = Flows(
                    [None if stop and stop.is_telling else count for count, stop in zip(counts, stops, strict=True)],
                    flows.usual,
                )
        if closure:
            condition, queue = Condition(self._closed(closure, flows, end)), None
            explained = {place for place, count in flows.counts.items() if count.occupied}
            explained |= {place for place, stop in enumerate(stops) if stop and not stop.dead}
            explained |= set(flows.behind(closure.stopped[0])[:1])
        else:
            condition = memory.condition if queue else OPEN
            if whole:
                queue = self._queue(flows, step_s)
                condition = self._partial(queue, flows, end) if queue else OPEN
            explained = {*flows.behind(queue.place)[:1], *flows.ahead(queue.place)[:1]} if queue else set()
        if whole:
            for place in dead:
                if stop := stops[place]:
                    stop.dead = True
            memory.end, memory.stops, memory.queue, memory.condition = end, stops, queue, condition
            self._before = flows
            if condition.blockage is None:
                self._learn(flows)
        return condition, explained

    def _queue(self, flows: Flows, step_s: int) -> Queue | None:
        memory, road = self.memory, self._road
        if memory.queue:
            return queue_after(memory.queue, flows, road, memory.busiest, step_s)
        queue = find_queue(flows, flows.against(memory.typical), road, memory.busiest, max(SPAN_S, step_s))
        if queue and not queue.seen and not (self._before and was_falling(self._before, queue.place)):
            return None  # Counts alone must say it twice, since a radar drops some now and then.
        if queue and self._before and None not in self._before.usual:
            # It began in the interval before, which should not have been learned as usual.
            memory.usual = flows.usual = list(self._before.usual)
            queue = Queue(queue.place, max(0.0, held_up(self._before, queue.place, step_s)), queue.discharge)
        return queue and queue_after(queue, flows, road, memory.busiest, step_s)

    def _closed(self, closure: Closure, flows: Flows, end: int) -> Blockage:
        was = self.memory.condition.blockage
        since = was.since if was else (end - closure.for_s)
        if was and was.kind == "closed":
            return was  # The queue grows backwards, and then clears from its head; the place stays.
        return Blockage(closure.kind, *self._around(closure.place, flows), since)

    def _partial(self, queue: Queue, flows: Flows, end: int) -> Condition:
        was = self.memory.condition.blockage
        blockage = Blockage("partial", *self._around(queue.place, flows), was.since if was else end - queue.for_s)
        return Condition(blockage, least_time_s(queue, flows, self._road))

    def _around(self, place: int, flows: Flows) -> tuple[str | None, str | None]:
        behind, ahead = flows.behind(place), flows.ahead(place)
        return self._road.ids[behind[0]] if behind else None, self._road.ids[ahead[0]] if ahead else None

    def _learn(self, flows: Flows) -> None:
        memory = self.memory
        memory.usual = list(memory.usual)  # The flows keep what they were judged against.
        fading = 1 - self._interval_s / BUSIEST_S
        for means, lasting_s in ((memory.usual, USUAL_S), (memory.typical, TYPICAL_S)):
            share = -math.expm1(-self._interval_s / lasting_s)
            for place, count in flows.counts.items():
                mean = means[place]
                means[place] = count.vehicles if mean is None else mean + share * (count.vehicles - mean)
        memory.busiest = [
            max(most * fading, usual or 0.0) for most, usual in zip(memory.busiest, memory.usual, strict=True)
        ]

    def _vouch(self, places: set[int], end: int) -> None:
        """A detector that the blockage explains is judged again, and its standstill stays in the window."""
        for place in places ^ self._vouched:
            detector = self._detectors[place]
            detector.vouch(self._route, place in places)
            if place in places:
                self._window.write(detector, end - detector.lag * self._interval_s)
        self._vouched = places

    @staticmethod
    def _fresh(busiest: list[float]) -> Memory:
        return Memory([None] * len(busiest), [None] * len(busiest), busiest, [None] * len(busiest))
