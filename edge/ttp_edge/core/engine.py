"""Readings and the time in, predictions out. `run` and `replay` both drive this."""

import math
from collections import Counter
from collections.abc import Callable, Mapping

from ttp_edge.core.data_clock import LeapGuard
from ttp_edge.core.detector import Detector
from ttp_edge.core.prediction import Prediction
from ttp_edge.core.predictor import LIFE_INTERVALS, Model, Predictor
from ttp_edge.core.schedule import Schedule
from ttp_edge.core.window import MEND_INTERVALS, Window
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site

AHEAD_S = 30.0

Models = Mapping[str, Model]


class Engine:
    """Give `add` and `tick` the wall clock, or give `add` no time and the readings set it."""

    def __init__(
        self, site: Site, emit: Callable[[Prediction], None], settled: Callable[[], None] = lambda: None
    ) -> None:
        """`settled` is called after predictions have been emitted and marked."""
        self.site = site
        self.counts: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.now = 0.0
        self.heard_until = 0.0
        """The end of the latest period that a recording has reported."""
        self.wake = math.inf
        """Call `tick` at this time, unless a reading comes first."""
        self.skews: dict[str, float] = {}
        """Seconds by which a source's clock leads ours, while that is enough to lose its readings."""
        self.window = Window(site)
        self.predictors = {route.id: Predictor(site, route, self.window) for route in site.routes}
        self.schedules = {route.id: Schedule(site, route, self.window) for route in site.routes}
        self._emit = emit
        self._settled = settled
        self._interval_s = site.interval_s
        self._guard = LeapGuard(site)
        self._recorded = True
        self._routes = list(zip(self.schedules.values(), self.predictors.values(), strict=True))
        self._awaited_by = {
            detector: [schedule for schedule, _ in self._routes if detector in schedule.sources]
            for detector in self.window.detectors.values()
        }

    def use(self, serving: Models, shadow: Models | None = None) -> None:
        for name, predictor in self.predictors.items():
            predictor.use(serving.get(name), (shadow or {}).get(name))

    def add(self, reading: Reading, now: float | None = None) -> None:
        detector = self.window.detectors.get(reading.source)
        if detector is None:
            raise RefusedError("source", f"{reading.source[:100]!r} is not a source of this site")
        self._recorded = now is None
        if now is not None:
            if not 0 <= now - self.now < self._interval_s:
                self._set_wall_clock(now)
            self.now = now
            self._check_age(detector, reading, now)
            self._take(detector, reading)
        elif not self.now or self._guard.is_near(reading.time, self.now):
            if self._guard.held:
                self._drop_held()
            self._take(detector, reading)
        else:
            self._hold(reading)

    def tick(self, now: float, wall: bool = True) -> None:
        if wall:
            self._recorded = False
            self._set_wall_clock(now)
        self.now = now
        if now >= self.wake:
            self._close_due()

    def lull(self) -> None:
        """Nothing has come for a moment. Take a new source's readings so far as its whole pattern."""
        for detector, schedules in self._awaited_by.items():
            over = self._recorded or self.now >= (detector.slot + 1) * self._interval_s
            if detector.cadence.awaited or not over or not (readings := detector.buckets.get(detector.slot)):
                continue
            detector.cadence.learn(readings.values())
            if self._recorded:
                self._hear_until(detector.cadence.through)
            for schedule in schedules:
                schedule.hear(detector, detector.latest, self.now)
                self.wake = min(self.wake, schedule.deadline)
        if self.now >= self.wake:
            self._close_due()

    def finish(self) -> None:
        """The recording is over: close the step that its last readings belong to."""
        self._drop_held()
        self.lull()
        latest = max(detector.latest for detector in self.window.detectors.values())
        for schedule, predictor in self._routes:
            while schedule.end and schedule.end - schedule.step_s <= latest:
                self._emit(predictor.predict(schedule.end))
                self._move_on(schedule, predictor)
            predictor.mark(self.closed_until)

    @property
    def closed_until(self) -> int:
        """The end of the latest whole interval that every route has finished with."""
        return min([schedule.end - 1 for schedule, _ in self._routes]) // self._interval_s * self._interval_s

    def resume(self, end: int) -> None:
        """Go on after a whole interval that an earlier run closed."""
        self._hear_until(end)
        self._open_all(end)

    def _take(self, detector: Detector, reading: Reading) -> None:
        time = reading.time
        slot = int(time // self._interval_s)
        if slot > detector.slot:
            self.window.begin(detector, slot)
        if self._recorded:
            if not self.now:
                self._open_all(time)
            # Whatever was due before this reading is said first, so that it cannot know the future.
            self._hear_until(detector.cadence.end_of(time))
            if self.now >= self.wake:
                self._close_due()
        if not self.window.add(detector, reading, slot):
            self.counts["duplicates"] += 1
            return
        self.counts["readings"] += 1
        for schedule in self._awaited_by[detector]:
            if time < schedule.end - schedule.step_s:
                self.counts["late"] += 1
            schedule.hear(detector, time, self.now)
            if schedule.deadline < self.wake:
                self.wake = schedule.deadline
        if self.now >= self.wake:
            self._close_due()

    def _hear_until(self, time: float) -> None:
        if time > self.heard_until:
            self.heard_until = time
            self.now = max(self.now, time)

    def _close_due(self) -> None:
        while due := [route for route in self._routes if route[0].deadline <= self.now]:
            for schedule, predictor in due:
                if self._recorded or self.now < schedule.end + LIFE_INTERVALS * self._interval_s:
                    self._emit(predictor.predict(schedule.end))
            for schedule, predictor in due:
                self._move_on(schedule, predictor)
            self._settled()
        self.wake = min([schedule.deadline for schedule, _ in self._routes])

    def _move_on(self, schedule: Schedule, predictor: Predictor) -> None:
        predictor.settle()
        after: float = schedule.end
        if predictor.latest is None or predictor.latest.time < schedule.end or predictor.latest.basis == "none":
            # Nothing more can be said about a silence, so go straight to its end.
            heard = any(detector.latest >= after for detector in schedule.sources) and self._recorded
            after = after if heard else max(after, self._before_latest_end())
        schedule.open_after(after, self.now, self._recorded)
        predictor.prepare(schedule.end)

    def _before_latest_end(self) -> float:
        return (self.now // self._interval_s - 1) * self._interval_s

    def _open_all(self, time: float) -> None:
        for schedule, _ in self._routes:
            schedule.end = 0
            schedule.open_after(time, self.now, self._recorded)
        self.wake = min(schedule.deadline for schedule, _ in self._routes)

    def _set_wall_clock(self, now: float) -> None:
        stepped_back = now < self.now - self._interval_s
        if stepped_back and self.window.whole.head * self._interval_s > now + AHEAD_S:
            self._forget()
        if stepped_back or not self._routes[0][0].end:
            self.now = now
            self._open_all(self._before_latest_end())
            for schedule, _ in self._routes:
                # The interval that ended before we started may still be on its way.
                schedule.deadline = max(
                    schedule.deadline, min(now + 2 * schedule.grace_s, schedule.end + self._interval_s)
                )

    def _check_age(self, detector: Detector, reading: Reading, now: float) -> None:
        lead_s = reading.time - now
        if lead_s > AHEAD_S:
            self.skews[detector.id] = lead_s
            raise RefusedError("ahead", f"{detector.id}: stamped {lead_s:.0f} s ahead; check its clock and ours")
        if lead_s < -(2 + detector.lag) * self._interval_s and reading.time >= detector.latest and not detector.fields:
            self.skews[detector.id] = detector.cadence.end_of(reading.time) - now
        elif self.skews:
            self.skews.pop(detector.id, None)
        if lead_s < -(MEND_INTERVALS + detector.lag) * self._interval_s:
            raise RefusedError("stale", f"{detector.id}: stamped {-lead_s:.0f} s ago; check its clock and ours")

    def _hold(self, reading: Reading) -> None:
        guard = self._guard
        if guard.held and not guard.belongs(reading):
            self._drop_held()
        if guard.hold(reading, self.now):
            if reading.time < self.now:
                self._forget()
                self.now = self.heard_until = 0.0
            for held in sorted(guard.release(), key=lambda r: r.time):
                try:
                    self._take(self.window.detectors[held.source], held)
                except RefusedError as refusal:
                    self.refused[refusal.cause] += 1

    def _drop_held(self) -> None:
        for reading in self._guard.release():
            self.refused["ahead" if reading.time > self.now else "stale"] += 1

    def _forget(self) -> None:
        self.window.clear()
        for predictor in self.predictors.values():
            predictor.marks.claims.clear()
            predictor.trail.clear()
            predictor.latest = None
            for fallback in predictor.marks.fallbacks.values():
                fallback.hours.clear()
