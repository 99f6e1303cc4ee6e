"""Which time the core is given: the wall clock's, or the readings' own."""

import contextlib
import math
import time
from collections import deque
from typing import NamedTuple

from ttp_edge.core.engine import Engine
from ttp_edge.core.sensing.arrivals import AHEAD_S
from ttp_edge.errors import RefusedError
from ttp_edge.host import is_clock_synchronized
from ttp_edge.log import log
from ttp_edge.readings import Reading

EARLIEST_BELIEVABLE = 1_735_689_600.0  # The start of 2025.
IDLE_S = 0.5
STEP_S = 5.0
MOST_DOUBTS = 4000


class _Doubt(NamedTuple):
    reading: Reading
    lead_s: float
    heard: float


class Clock:
    """A board with no battery boots in 1970, or at some date past. Until NTP sets it, the readings know better."""

    def __init__(self, from_data: bool) -> None:
        self.from_data = from_data
        self.steps = 0
        self.earliest = EARLIEST_BELIEVABLE
        """A wall clock before this has not been set. What the store last held moves it up."""
        self.behind_s = 0.0
        """How far the readings are ahead of a wall clock that looks set, while we follow them."""
        self._doubts: deque[_Doubt] = deque(maxlen=MOST_DOUBTS)
        self._doubted: dict[str, float] = {}
        self._heard = time.monotonic()
        self._idle_due = False
        self._offset = time.time() - time.monotonic()

    def wall(self) -> float | None:
        if self.from_data or self.behind_s:
            return None
        now = time.time()
        return now if now > self.earliest else None

    @property
    def source(self) -> str:
        return "data" if self.from_data else "wall" if self.wall() else "behind" if self.behind_s else "unset"

    def heard(self, monotonic: float) -> None:
        self._heard, self._idle_due = monotonic, True

    def doubt(self, engine: Engine, reading: Reading) -> None:
        """A reading was stamped ahead of us. When most sources agree, it is our clock that is wrong."""
        site, monotonic = engine.site, time.monotonic()
        if self.behind_s or self.from_data or is_clock_synchronized():
            return
        lead_s, doubts = reading.time - time.time(), self._doubts
        doubts.append(_Doubt(reading, lead_s, monotonic))
        if self._doubted.get(reading.source) == reading.time:
            return  # Another lane of the same period.
        self._doubted[reading.source] = reading.time
        agreeing = [
            doubt.reading
            for doubt in doubts
            if abs(doubt.lead_s - lead_s) <= 2 * site.interval_s and monotonic - doubt.heard <= 3 * site.interval_s
        ]
        legs = {name for route in site.routes for name in route.via}
        sources, times = {r.source for r in agreeing} & legs, {r.time for r in agreeing}
        if 2 * len(sources) > len(legs) and len(sources) + len(times) > 2:
            log.warning("the clock is about %.0f s behind most sources, so the time comes from them", lead_s)
            self.behind_s = lead_s
            doubts.clear()
            engine.skews.clear()
            for held in sorted(agreeing, key=lambda held: held.time):
                with contextlib.suppress(RefusedError):
                    engine.add(held)
            self.heard(monotonic)

    def stepped_s(self) -> float:
        """How far the wall clock has jumped since the last call."""
        offset = time.time() - time.monotonic()
        step_s, self._offset = offset - self._offset, offset
        if self.from_data or abs(step_s) < STEP_S:
            return 0.0
        self.steps += 1
        self.behind_s = 0.0  # It has been set. If it is still wrong, the readings will say so again.
        self._doubted.clear()
        self._doubts.clear()
        return step_s

    def drive(self, engine: Engine, monotonic: float) -> float:
        """Give the core the time. Returns the seconds until it needs it again."""
        idle_s = monotonic - self._heard
        if now := self.wall():
            engine.tick(now)
        elif engine.now:
            # If the readings are earlier too, it was the store that had the wrong time.
            self.earliest = max(EARLIEST_BELIEVABLE, min(self.earliest, engine.heard_until))
            # Between readings, a recording's time runs on just far enough for a grace to end.
            longest_s = 2 * next(iter(engine.schedules.values())).grace_s + 1 if self.from_data else math.inf
            if idle_s >= IDLE_S:
                engine.tick(max(engine.now, engine.heard_until + min(idle_s, longest_s)), wall=False)
        if self._idle_due and idle_s >= IDLE_S:
            self._idle_due = False
            engine.idle()
            if self.behind_s:
                lead_s = engine.heard_until + idle_s - time.time()
                self.behind_s = lead_s if lead_s > AHEAD_S else 0.0
        return min(IDLE_S - idle_s if self._idle_due else math.inf, max(engine.wake - engine.now, 0.01))
