"""Which time the core is given: the wall clock's, or the readings' own."""

import math
import time

from ttp_edge.core.engine import Engine
from ttp_edge.readings import Reading

EARLIEST_BELIEVABLE = 1_735_689_600.0  # The start of 2025.
IDLE_S = 0.5
STEP_S = 5.0


class Clock:
    """A board with no battery boots in 1970. Until NTP sets it, the readings know the time better."""

    def __init__(self, from_data: bool) -> None:
        self.from_data = from_data
        self.steps = 0
        self.earliest = EARLIEST_BELIEVABLE
        """A wall clock before this has not been set. What the store last held moves it up."""
        self._heard = time.monotonic()
        self._idle_due = False
        self._offset = time.time() - time.monotonic()

    def wall(self) -> float | None:
        if self.from_data:
            return None
        now = time.time()
        return now if now > self.earliest else None

    @property
    def source(self) -> str:
        return "data" if self.from_data else "wall" if self.wall() else "unset"

    def heard(self, monotonic: float) -> None:
        self._heard, self._idle_due = monotonic, True

    def doubt(self, engine: Engine, reading: Reading) -> None:
        """A reading was stamped ahead of us."""

    def stepped_s(self) -> float:
        """How far the wall clock has jumped since the last call."""
        offset = time.time() - time.monotonic()
        step_s, self._offset = offset - self._offset, offset
        if self.from_data or abs(step_s) < STEP_S:
            return 0.0
        self.steps += 1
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
        return min(IDLE_S - idle_s if self._idle_due else math.inf, max(engine.wake - engine.now, 0.01))
