"""The two ways in which the core learns the time: from the wall, or from the readings themselves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ttp_edge.core.leap_guard import LeapGuard
from ttp_edge.core.predicting.predictor import LIFE_INTERVALS
from ttp_edge.core.predicting.schedule import grace_of
from ttp_edge.core.sensing.arrivals import AHEAD_S, LONGEST_DELAY_S, Arrivals
from ttp_edge.core.sensing.detector import Detector
from ttp_edge.core.sensing.window import MEND_INTERVALS
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site


@dataclass(slots=True)
class Present:
    """Both clocks move the same one, because a gateway changes clocks when NTP first sets its own."""

    now: float = 0.0
    heard_until: float = 0.0
    """The end of the latest period that a recording has reported."""

    def hear_until(self, time: float) -> None:
        if time > self.heard_until:
            self.heard_until = time
            self.now = max(self.now, time)


class Driven(Protocol):
    """What a clock needs of the engine when time begins, or leaps back."""

    def refuse(self, refusal: RefusedError, sources: Sequence[str]) -> None: ...

    @property
    def is_open(self) -> bool: ...

    def open_after(self, time: float, lingering: bool = False) -> None: ...

    def forget_after(self, time: float) -> None: ...


class Clock(Protocol):
    patient: bool
    """Whether sources that have gone silent are still awaited. That costs a recording no time."""

    def admit(self, detector: Detector, reading: Reading, now: float | None) -> Sequence[Reading]:
        """The readings to sense, now that this one has come. Raises `RefusedError` for a wrong stamp."""

    def move_to(self, start: float, end: float) -> bool:
        """A period has been reported. True if this clock takes its time from that."""

    def is_over(self, end: float) -> bool:
        """Whether an interval that has gone quiet can be taken as complete."""

    def is_current(self, end: int) -> bool:
        """Whether a prediction for the step up to `end` is still worth making."""


class WallClock:
    patient = False

    def __init__(self, site: Site, present: Present, engine: Driven, arrivals: Mapping[Detector, Arrivals]) -> None:
        self.has_news = False
        """Some source's steady delay may have changed."""
        self._arrivals = arrivals
        self._grace_s = grace_of(site)
        self.skews: dict[str, float] = {}
        """Seconds by which a source's clock leads ours, while that is enough to lose its readings."""
        self._interval_s = site.interval_s
        self._longest_s = site.interval_s + LONGEST_DELAY_S
        self._present = present
        self._engine = engine

    def set(self, now: float) -> None:
        stepped_back = now < self._present.now - self._interval_s
        self._present.now = now
        if stepped_back:
            for arrivals in self._arrivals.values():
                arrivals.clear()
            self.has_news = True
            self._engine.forget_after(now + AHEAD_S)
        if stepped_back or not self._engine.is_open:
            # The interval that ended before we started may still be on its way.
            self._engine.open_after((now // self._interval_s - 1) * self._interval_s, lingering=True)

    def admit(self, detector: Detector, reading: Reading, now: float | None) -> Sequence[Reading]:
        assert now is not None
        if not 0 <= now - self._present.now < self._interval_s:
            self.set(now)
        self._present.now = now
        lead_s = reading.time - now
        if lead_s > AHEAD_S:
            self.skews[detector.id] = lead_s
            raise RefusedError("ahead", f"{detector.id}: stamped {lead_s:.0f} s ahead; check its clock and ours")
        arrivals = self._arrivals[detector]
        if reading.time > arrivals.latest and not detector.fields:
            was_late = arrivals.late_s
            if arrivals.note(detector, reading.time, now, self._grace_s) and (was_late or arrivals.late_s):
                self.has_news = True
        elif arrivals.late_s and reading.time // self._interval_s not in detector.buckets:
            arrivals.note_overtaken(reading.time, now)
        behind_s = -lead_s - detector.lag * self._interval_s
        if behind_s > self._longest_s and reading.time >= detector.latest and not detector.fields:
            self.skews[detector.id] = detector.pattern.end_of(reading.time) - now
        elif self.skews:
            self.skews.pop(detector.id, None)
        if behind_s > MEND_INTERVALS * self._interval_s + arrivals.late_s:
            raise RefusedError("stale", f"{detector.id}: stamped {-lead_s:.0f} s ago; check its clock and ours")
        return (reading,)

    def move_to(self, start: float, end: float) -> bool:
        return False

    def is_over(self, end: float) -> bool:
        return self._present.now >= end

    def is_current(self, end: int) -> bool:
        return self._present.now < end + LIFE_INTERVALS * self._interval_s


class DataClock:
    patient = True

    def __init__(self, site: Site, present: Present, engine: Driven) -> None:
        self._guard = LeapGuard(site)
        self._present = present
        self._engine = engine

    def admit(self, detector: Detector, reading: Reading, now: float | None) -> Sequence[Reading]:
        guard, present = self._guard, self._present
        if not present.now or guard.is_near(reading.time, present.now):
            if guard.held:
                self.drop_held()
            return (reading,)
        if guard.held and not guard.belongs(reading):
            self.drop_held()
        if not guard.hold(reading, present.now):
            return ()
        if reading.time < present.now:
            self._engine.forget_after(-math.inf)
            present.now = present.heard_until = 0.0
        return sorted(guard.release(), key=lambda held: held.time)

    def move_to(self, start: float, end: float) -> bool:
        if not self._present.now:
            self._engine.open_after(start)
        self._present.hear_until(end)
        return True

    def is_over(self, end: float) -> bool:
        return True

    def is_current(self, end: int) -> bool:
        return True

    def drop_held(self) -> None:
        """Nothing bore out the readings that were far from the present."""
        for reading in self._guard.release():
            lead_s = reading.time - self._present.now
            cause, side = ("ahead", "ahead of") if lead_s > 0 else ("stale", "behind")
            detail = f"{reading.source}: stamped {abs(lead_s):.0f} s {side} the other readings; check its clock"
            self._engine.refuse(RefusedError(cause, detail), [reading.source])
