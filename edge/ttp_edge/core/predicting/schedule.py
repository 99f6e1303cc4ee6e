"""When a route's next prediction is due."""

import math

from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.pattern import SILENT_INTERVALS
from ttp_edge.core.sensing.window import Window
from ttp_edge.site.schema import Route, Site

GRACE_S = 20.0
LONGEST_SILENCE_S = 150.0
SHORTEST_STEP_S = 10
LATE_SILENCE_INTERVALS = 0.9
"""A delay varies, so a late feed is awaited until its last message is about to expire."""


def grace_of(site: Site) -> float:
    return site.grace_s or min(GRACE_S, site.interval_s / 2)


def patience_of(site: Site) -> float:
    """How long after its end a step waits for a first reading. A delay within this costs nothing."""
    return max(grace_of(site), min(LONGEST_SILENCE_S, site.interval_s / 2))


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
        self.grace_s = grace_of(site)
        self.patience_s = patience_of(site)
        self.delay_s = 0
        """How long after its end a step's readings steadily come."""
        self.early_s = 0
        """How long before its end they come, because they are stamped at the end of their period."""
        self.stragglers: frozenset[Detector] = frozenset()
        """Those that come later still, and are not awaited."""
        self.step_s = site.interval_s
        self.start = self.end = 0
        self.deadline = math.inf
        self.waiting: set[Detector] = set()
        self._heard = False

    @property
    def extension_s(self) -> int:
        """How much longer than usual a prediction must live, to last until the next."""
        return self.delay_s if self.delay_s > self.patience_s else 0

    def open_after(self, time: float, now: float, patient: bool) -> None:
        """Wait for the first step that ends after `time`. A recording can afford to be `patient` with the dead."""
        if time % self._interval_s == 0 or not self.end:
            self.step_s = self._step_s()
        self.end = end = int(time // self.step_s + 1) * self.step_s
        self.start = end - self.step_s
        alive_slot = end // self._interval_s - 1 - SILENT_INTERVALS
        sources = [d for d in self.sources if d not in self.stragglers] if self.stragglers else self.sources
        awaited = sources if patient else [d for d in sources if d.slot >= alive_slot]
        if 2 * len(awaited) <= len(sources):
            awaited = sources  # After an outage, the first to return is not the last expected.
        self.waiting = {d for d in awaited if d.pattern.through < end and self._due(d)}
        self._heard = any(d.latest >= self.start for d in self.sources)
        if not sources:
            self.deadline = end + self.delay_s + self.grace_s
        elif self.waiting and self._heard:
            self.deadline = max(end + self.delay_s - self.early_s, now) + self.grace_s
        elif self.waiting and self.extension_s:
            self.deadline = end + self.delay_s + max(self.grace_s, LATE_SILENCE_INTERVALS * self._interval_s)
        elif self.waiting:
            self.deadline = end + max(self.patience_s, self.delay_s + self.grace_s)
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
            after = max(after, ((now - self.delay_s) // self._interval_s - 1) * self._interval_s)
        self.open_after(after, now, patient)

    def hear(self, detector: Detector, time: float, now: float) -> None:
        if not self._heard and time >= self.start:
            self._heard = True
            self.deadline = max(self.end + self.delay_s - self.early_s, now) + self.grace_s
        if detector.pattern.through >= self.end and detector not in self.stragglers:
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
