"""A route on the wall clock: how far behind it the route runs, and how long what it says may live."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ttp_edge.core.predicting.prediction import Prediction
from ttp_edge.core.predicting.schedule import Schedule
from ttp_edge.core.sensing.arrivals import LONGEST_DELAY_S, Arrivals
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.pattern import SILENT_INTERVALS
from ttp_edge.core.sensing.window import Window
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route, Site

STAND_IN_INTERVALS = 1.5


class Timing:
    """A route waits as long as half its length needs. For a source that is later still, its latest reading stands in.

    Waiting gives the numbers that `replay` gives, only later. But one slow source must not age all the others.
    """

    def __init__(
        self, site: Site, route: Route, window: Window, schedule: Schedule, arrivals: Mapping[Detector, Arrivals]
    ) -> None:
        legs = legs_of(site, route)
        self._lengths = dict(zip((window.detectors[n] for n in legs.sources), legs.lengths.tolist(), strict=True))
        self._detectors = [d for name in route.via + route.inputs if not (d := window.detectors[name]).fields]
        self._interval_s = site.interval_s
        self._window, self._schedule, self._arrivals = window, schedule, arrivals
        self.late: list[Detector] = []
        self.answered = 0
        """The end of the latest step that must not be said again."""

    def review(self, now: float) -> None:
        """Follow a change in some source's steady delay. A step that was given up too soon is opened again."""
        schedule, arrivals = self._schedule, self._arrivals
        self.late = [d for d in self._detectors if arrivals[d].late_s]
        if not self.late and not schedule.delay_s and not schedule.stragglers:
            return
        delays_s = {d: self._delay_s(d) for d in self._heard() if arrivals[d].late_s or not self._is_overdue(d)}
        half_s = self._by_half(delays_s)
        reach_s = half_s + self._interval_s if half_s > schedule.patience_s else schedule.patience_s
        delay_s = max((s for s in delays_s.values() if s <= reach_s), default=0)
        stragglers = frozenset(d for d in self.late if self._delay_s(d) > delay_s)
        if (delay_s, stragglers) == (schedule.delay_s, schedule.stragglers):
            return
        longer = delay_s > schedule.delay_s
        schedule.delay_s, schedule.stragglers = delay_s, stragglers
        if schedule.end:
            after: float = schedule.start
            if longer:
                newest = max(d.latest + d.lag * self._interval_s for d, s in delays_s.items() if s == delay_s)
                after = min(after, max(newest, self.answered))
            schedule.restart(after, now, patient=False)

    @contextmanager
    def standing_in(self, end: int, now: float) -> Iterator[None]:
        """Lend the window each late source's latest aggregate for the rows that are still on their way."""
        window, interval_s, lent = self._window, self._interval_s, []
        for detector in self.late:
            ring, theirs = window.complete([detector], end), end - detector.lag * interval_s
            missing = int((theirs - _latest_before(detector, theirs) - 1e-3) // interval_s)
            age_s = now - (theirs - missing * interval_s)
            if missing and age_s <= self._arrivals[detector].late_s + STAND_IN_INTERVALS * interval_s:
                slot, columns = theirs // interval_s - 1, slice(detector.column, detector.column + detector.width)
                for row in range(slot - missing + 1, slot + 1):
                    cells = ring.values[row % window.rows, columns]
                    lent.append((cells, cells.copy()))
                    cells[:] = ring.values[(slot - missing) % window.rows, columns]
        try:
            yield
        finally:
            for cells, own in lent:
                cells[:] = own

    def amend(self, prediction: Prediction, now: float) -> None:
        """Make its life fit the feed, and let a blank name the delay as its cause."""
        schedule, arrivals = self._schedule, self._arrivals
        if now - prediction.time > schedule.grace_s:
            prediction.expires += schedule.extension_s
        schedule.early_s = self._early_s()
        prediction.expires -= schedule.early_s
        if prediction.basis != "none" or prediction.blockage:
            self.answered = prediction.time
            return
        heard = {d: round(arrivals[d].last_late_s(d)) * self._is_unexplained(d, now) for d in self._heard()}
        if late_s := self._by_half(heard):
            prediction.reason = f"the readings come {late_s} s late, and that is not yet a steady delay"

    def _early_s(self) -> int:
        """One leg with true stamps holds the step to the clock, and then the step ends when it says."""
        least_s = 0
        for detector in self._lengths:
            arrivals = self._arrivals[detector]
            if early_s := arrivals.early_s(detector):
                least_s = min(least_s or early_s, early_s)
            elif arrivals.rounds and not detector.lag and detector.latest >= self._schedule.start:
                return 0
        return least_s

    def _delay_s(self, detector: Detector) -> int:
        return max(0, self._arrivals[detector].late_s - detector.lag * self._interval_s)

    def _is_overdue(self, detector: Detector) -> bool:
        beyond_s = self._arrivals[detector].last_late_s(detector) - detector.lag * self._interval_s
        return beyond_s > self._schedule.grace_s

    def _is_unexplained(self, detector: Detector, now: float) -> bool:
        """It is sending, and late, but no delay has been learned."""
        arrivals = self._arrivals[detector]
        return (
            not arrivals.late_s
            and self._is_overdue(detector)
            and arrivals.last_late_s(detector) <= LONGEST_DELAY_S + detector.lag * self._interval_s
            and now - arrivals.rounds[-1].time < 2 * self._interval_s
        )

    def _heard(self) -> list[Detector]:
        """The legs that have not fallen silent while others went on."""
        times = {d: rounds[-1].time for d in self._lengths if (rounds := self._arrivals[d].rounds)}
        since = max(times.values(), default=0.0) - SILENT_INTERVALS * self._interval_s
        return [d for d, time in times.items() if time + self._arrivals[d].late_s >= since]

    def _by_half(self, values: Mapping[Detector, int]) -> int:
        """The least value that legs with half the length of these do not exceed."""
        if not any(values.values()):
            return 0
        left = sum(self._lengths[detector] for detector in values) / 2
        for detector in sorted(values, key=values.__getitem__):
            if (left := left - self._lengths[detector]) <= 1e-9:
                break
        return values[detector]


def _latest_before(detector: Detector, end: int) -> float:
    if detector.latest < end:
        return detector.latest
    # Readings whose delay varies overtake each other.
    for slot in range(end // detector.interval_s, min(detector.buckets, default=end) - 1, -1):
        if times := [r.time for r in detector.buckets.get(slot, {}).values() if r.time < end]:
            return max(times)
    return 0.0
