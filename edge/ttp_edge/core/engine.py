"""Readings and the time in, predictions out: sense, close the step, predict, score. `run` and `replay` drive it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ttp_edge.core.clocks import Clock, DataClock, Present, WallClock
from ttp_edge.core.predicting.batch import Batch
from ttp_edge.core.predicting.contender import Model
from ttp_edge.core.predicting.long_past import LongPast
from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.predicting.predictor import Predictor
from ttp_edge.core.predicting.schedule import Schedule
from ttp_edge.core.predicting.timing import Timing
from ttp_edge.core.sensing.arrivals import Arrivals
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.window import Window
from ttp_edge.errors import RefusedError
from ttp_edge.moved import formerly
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site

Models = Mapping[str, Model]


class _Route(NamedTuple):
    schedule: Schedule
    predictor: Predictor
    timing: Timing


class Refusal(NamedTuple):
    """`latest` is the source's latest accepted stamp at the time."""

    cause: str
    detail: str
    latest: float


@formerly(lull="idle")
class Engine:
    """Give `add` and `tick` the wall clock, or give `add` no time and the readings set it."""

    def __init__(
        self, site: Site, emit: Callable[[Prediction], None], settled: Callable[[], None] = lambda: None
    ) -> None:
        """`settled` is called after predictions have been emitted and scored."""
        self.site = site
        self.counts: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.refusals: dict[str, Refusal] = {}
        """The last of each source."""
        self.wake = math.inf
        """Call `tick` at this time, unless a reading comes first."""
        self.window = Window(site)
        self.predictors = {route.id: Predictor(site, route, self.window) for route in site.routes}
        self.schedules = {route.id: Schedule(site, route, self.window) for route in site.routes}
        self._emit = emit
        self._settled = settled
        self._batch: Batch | None = None
        self._interval_s = site.interval_s
        self._present = Present()
        self.arrivals = {detector: Arrivals() for detector in self.window.detectors.values()}
        self._wall = WallClock(site, self._present, self, self.arrivals)
        self._data = DataClock(site, self._present, self)
        self._clock: Clock = self._data
        self.skews = self._wall.skews
        self._routes = [
            _Route(schedule, self.predictors[route.id], Timing(site, route, self.window, schedule, self.arrivals))
            for route, schedule in zip(site.routes, self.schedules.values(), strict=True)
        ]
        self._awaited_by = {
            detector: [schedule for schedule in self.schedules.values() if detector in schedule.sources]
            for detector in self.window.detectors.values()
        }

    @property
    def now(self) -> float:
        return self._present.now

    @property
    def heard_until(self) -> float:
        return self._present.heard_until

    @property
    def is_open(self) -> bool:
        """False until a clock has given the first time."""
        return all(route.schedule.end for route in self._routes)

    @property
    def closed_until(self) -> int:
        """The end of the latest whole interval that every route has finished with."""
        return min([route.schedule.end - 1 for route in self._routes]) // self._interval_s * self._interval_s

    @property
    def pasts(self) -> list[LongPast]:
        return [past for predictor in self.predictors.values() for past in predictor.pasts]

    def use(self, serving: Models, shadow: Models | None = None) -> None:
        for name, predictor in self.predictors.items():
            predictor.use(serving.get(name), (shadow or {}).get(name))

    @contextmanager
    def in_batches(self) -> Iterator[None]:
        """For a recording that nobody waits on. The same predictions come in the same order, but later."""
        self._batch = batch = Batch(self._emit)
        try:
            yield
        finally:
            self._batch = None
        batch.release()

    def add(self, reading: Reading, now: float | None = None) -> None:
        detectors = self.window.detectors
        detector = detectors.get(reading.source)
        if detector is None:
            raise RefusedError("source", f"{reading.source[:100]!r} is not a source of this site")
        if (clock := self._data if now is None else self._wall) is not self._clock:
            self._change_to(clock)
        admitted = clock.admit(detector, reading, now)
        if len(admitted) == 1:
            self._sense(detector, admitted[0])
            return
        for held in admitted:  # Their callers have gone, so a refusal can only be counted.
            try:
                self._sense(detectors[held.source], held)
            except RefusedError as refusal:
                self.refuse(refusal, [held.source])

    def refuse(self, refusal: RefusedError, sources: Sequence[str] = ()) -> None:
        """Count it, and keep it as the reason why these sources may seem silent."""
        self.refused[refusal.cause] += 1
        for name in sources:
            if detector := self.window.detectors.get(name):
                self.refusals[name] = Refusal(refusal.cause, str(refusal), detector.latest)

    def tick(self, now: float, wall: bool = True) -> None:
        if wall:
            if self._clock is not self._wall:
                self._change_to(self._wall)
            self._wall.set(now)
            if self._wall.has_news:
                self._follow_delays()
        else:
            self._present.now = now
        if now >= self.wake:
            self._close_due()

    def idle(self) -> None:
        """Nothing has come for a moment. Take a new source's readings so far as its whole pattern."""
        for detector, schedules in self._awaited_by.items():
            if self._clock.is_over((detector.slot + 1) * self._interval_s) and detector.learn_first_pattern():
                self._clock.move_to(detector.latest, detector.pattern.through)
                for schedule in schedules:
                    schedule.hear(detector, detector.latest, self.now)
                    self.wake = min(self.wake, schedule.deadline)
        if self.now >= self.wake:
            self._close_due()

    def finish(self) -> None:
        """The recording is over: close the step that its last readings belong to."""
        self._data.drop_held()
        self.idle()
        latest = max(detector.latest for detector in self.window.detectors.values())
        for schedule, predictor, _ in self._routes:
            while schedule.end and schedule.start <= latest:
                self._emit(predictor.predict(schedule.end))
                predictor.settle()
                self._move_on(schedule, predictor, predictor.has_answered(schedule.end))
            predictor.score(self.closed_until)

    def resume(self, end: int) -> None:
        """Go on after a whole interval that an earlier run closed."""
        self._present.hear_until(end)
        for route in self._routes:
            route.timing.answered = end
        self.open_after(end)

    def open_after(self, time: float, lingering: bool = False) -> None:
        """Have every route wait for its first step that ends after `time`."""
        for schedule in self.schedules.values():
            schedule.restart(time, self.now, self._clock.patient)
        self.wake = min(schedule.deadline for schedule in self.schedules.values())
        for schedule in self.schedules.values() if lingering else ():
            schedule.linger(self.now)

    def forget_after(self, time: float) -> None:
        """Time has gone backwards. If the window reaches beyond `time`, nothing in it can be trusted."""
        if self.window.whole.head * self._interval_s > time:
            if self._batch:
                self._batch.release()
            self.window.clear()
            for predictor in self.predictors.values():
                predictor.forget()

    def _change_to(self, clock: Clock) -> None:
        self._clock = clock
        if clock is self._wall:
            self._follow_delays()
        else:  # A recording's own time knows no delay.
            for schedule in self.schedules.values():
                schedule.delay_s, schedule.early_s, schedule.stragglers = 0, 0, frozenset()

    def _follow_delays(self) -> None:
        self._wall.has_news = False
        for route in self._routes:
            route.timing.review(self.now)
            route.predictor.road.expect_late(route.timing.late)
        self.wake = min(schedule.deadline for schedule in self.schedules.values())

    def _sense(self, detector: Detector, reading: Reading) -> None:
        time, present = reading.time, self._present
        slot = int(time // self._interval_s)
        if slot > detector.slot:
            self.window.begin(detector, slot)
        # Whatever was due before this reading is said first, so that it cannot know the future.
        if self._clock.move_to(time, detector.pattern.end_of(time)) and present.now >= self.wake:
            self._close_due()
        if not self.window.add(detector, reading, slot):
            self.counts["duplicates"] += 1
            return
        self.counts["readings"] += 1
        for schedule in self._awaited_by[detector]:
            if time < schedule.start:
                self.counts["late"] += 1
            schedule.hear(detector, time, present.now)
            if schedule.deadline < self.wake:
                self.wake = schedule.deadline
        if self._wall.has_news:
            self._follow_delays()
        if present.now >= self.wake:
            self._close_due()

    def _close_due(self) -> None:
        now = self._present.now
        while due := [route for route in self._routes if route.schedule.deadline <= now]:
            if self._batch:
                answers = self._batch.take([(predictor, schedule.end) for schedule, predictor, _ in due])
            else:
                answers = self._answer(due)
            for (schedule, predictor, _), answered in zip(due, answers, strict=True):
                self._move_on(schedule, predictor, answered)
            self._settled()
        self.wake = min([route.schedule.deadline for route in self._routes])

    def _answer(self, due: list[_Route]) -> list[bool]:
        """Whether each was given a time."""
        for route in due:
            if self._clock.is_current(route.schedule.end + route.schedule.extension_s):
                self._emit(self._predict(route))
        for route in due:
            route.predictor.settle()
        return [predictor.has_answered(schedule.end) for schedule, predictor, _ in due]

    def _predict(self, route: _Route) -> Prediction:
        schedule, predictor, timing = route
        if self._clock is self._data:
            return predictor.predict(schedule.end)
        with timing.standing_in(schedule.end, self.now):
            prediction = predictor.predict(schedule.end)
        timing.amend(prediction, self.now)
        return prediction

    def _move_on(self, schedule: Schedule, predictor: Predictor, answered: bool) -> None:
        schedule.move_on(self._present.now, self._clock.patient, silent=not answered)
        predictor.prepare(schedule.end)
