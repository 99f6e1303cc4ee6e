"""When a route's next prediction is due."""

import math

from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.pattern import SILENT_INTERVALS
from ttp_edge.core.sensing.window import Window
from ttp_edge.site.schema import Route, Site

GRACE_S = 20.0
LONGEST_SILENCE_S = 150.0
SHORTEST_STEP_S = 10


class Schedule:
    """A step closes when `waiting` empties, or at `deadline`.

    The grace counts from the step's first reading, so that a feed which always trails by a minute is
    not always late. A step that nothing was heard for waits longer.
    """

    def __init__(self, site: Site, route: Route, window: Window) -> None:
        detectors = (window.detectors[name] for name in route.via + route.inputs)
        self.sources = [detector for detector in detectors if not detector.lag and not detector.fields]
        self._legs = [detector for detector in self.sources if detector.id in route.via]
        self._interval_s = site.interval_s
        self._refresh = site.refresh
        self.grace_s = site.grace_s or min(GRACE_S, site.interval_s / 2)
        self._silence_s = max(self.grace_s, min(LONGEST_SILENCE_S, site.interval_s / 2)) if self.sources else 0.0
        self.step_s = site.interval_s
        self.start = self.end = 0
        self.deadline = math.inf
        self.waiting: set[Detector] = set()
        self._heard = False

    def open_after(self, time: float, now: float, patient: bool) -> None:
        """Wait for the first step that ends after `time`. A recording can afford to be `patient` with the dead."""
        if time % self._interval_s == 0 or not self.end:
            self.step_s = self._step_s()
        self.end = end = int(time // self.step_s + 1) * self.step_s
        self.start = end - self.step_s
        alive_slot = end // self._interval_s - 1 - SILENT_INTERVALS
        awaited = self.sources if patient else [d for d in self.sources if d.slot >= alive_slot]
        if 2 * len(awaited) <= len(self.sources):
            awaited = self.sources  # After an outage, the first to return is not the last expected.
        self.waiting = {d for d in awaited if d.pattern.through < end and self._due(d)}
        self._heard = any(d.latest >= self.start for d in self.sources)
        if not self.sources:
            self.deadline = end + self.grace_s
        elif self.waiting:
            self.deadline = max(end, now) + self.grace_s if self._heard else end + self._silence_s
        else:
            self.deadline = min(end, now)

    def restart(self, time: float, now: float, patient: bool) -> None:
        self.end = 0
        self.open_after(time, now, patient)

    def linger(self, now: float) -> None:
        """Give readings that were on their way when we began the time to arrive."""
        self.deadline = max(self.deadline, min(now + 2 * self.grace_s, self.end + self._interval_s))

    def move_on(self, now: float, patient: bool, silent: bool) -> None:
        after: float = self.end
        # Nothing more can be said about a silence, so go straight to its end.
        if silent and not (patient and any(detector.latest >= after for detector in self.sources)):
            after = max(after, (now // self._interval_s - 1) * self._interval_s)
        self.open_after(after, now, patient)

    def hear(self, detector: Detector, time: float, now: float) -> None:
        if not self._heard and time >= self.start:
            self._heard = True
            self.deadline = max(self.end, now) + self.grace_s
        if detector.pattern.through >= self.end:
            self.waiting.discard(detector)
            if not self.waiting:
                self.deadline = now

    def _due(self, detector: Detector) -> bool:
        period_s = detector.pattern.period_s
        return not period_s or self.end % period_s == 0

    def _step_s(self) -> int:
        periods = [d.pattern.period_s for d in self._legs if d.pattern.period_s is not None]
        if not self._refresh or not periods or not all(periods):
            return self._interval_s
        step_s = math.lcm(*periods)
        steps = range(step_s, self._interval_s + 1, step_s)
        return next((s for s in steps if s >= SHORTEST_STEP_S and self._interval_s % s == 0), self._interval_s)
