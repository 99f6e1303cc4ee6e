"""Taking the time from the readings, without letting one wrong stamp move it."""

from collections.abc import Sequence

from ttp_edge.core.sensing.window import MEND_INTERVALS
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site

LEAP_INTERVALS = 3
MOST_HELD = 10_000


class LeapGuard:
    """Holds readings that are far from the present until others bear them out."""

    def __init__(self, site: Site) -> None:
        self._ahead_s = LEAP_INTERVALS * site.interval_s
        lag = max(map(site.lag, site.sources.values()))
        self._behind_s = (MEND_INTERVALS + lag + 2) * site.interval_s
        self._majority = len({name for route in site.routes for name in route.via}) // 2 + 1
        self.held: list[Reading] = []
        self._sources: set[str] = set()
        self._times: set[float] = set()

    def is_near(self, time: float, now: float) -> bool:
        return -self._behind_s < time - now < self._ahead_s

    def release(self) -> Sequence[Reading]:
        held, self.held = self.held, []
        self._sources.clear()
        self._times.clear()
        return held

    def belongs(self, reading: Reading) -> bool:
        """Whether a reading could be part of the same leap as those held."""
        return len(self.held) < MOST_HELD and abs(reading.time - self.held[-1].time) < self._behind_s

    def hold(self, reading: Reading, now: float) -> bool:
        """True once the leap is borne out: by most sources, or by a run of later times with nothing in between."""
        self.held.append(reading)
        self._sources.add(reading.source)
        self._times.add(reading.time)
        if len(self._sources) >= self._majority and len(self._sources) + len(self._times) > 2:
            return True
        return reading.time > now and len(self._times) >= 3
