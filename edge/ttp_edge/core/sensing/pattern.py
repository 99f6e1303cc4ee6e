"""Which readings a source will send, so that an interval can close on the last of them."""

from collections.abc import Collection
from itertools import pairwise
from math import inf

from ttp_edge.readings import Reading

IRREGULAR = 0
SILENT_INTERVALS = 3
FORGET_LANE_S = 86_400
MOST_LANES = 32
JITTER_S = 1.0


class Pattern:
    """A source's period and lanes: as the site file states them, or as the last interval showed them."""

    def __init__(self, interval_s: int, is_link: bool, period_s: int | None, lanes: int | None) -> None:
        self.interval_s = interval_s
        self.is_link = is_link
        self.stated_period_s = period_s
        self.stated_lanes = lanes or 0
        self.period_s = period_s
        self.lanes: dict[str, float] = {}
        """The end of the latest period that each lane has reported."""
        self.awaited: tuple[str, ...] = ()
        self.through = 0.0
        """The time up to which every awaited lane has reported."""
        self._last_seen_s = period_s

    def clear(self) -> None:
        self.lanes, self.awaited, self.through = {}, (), 0.0

    def resume(self, period_s: int | None, lanes: dict[str, float], awaited: tuple[str, ...]) -> None:
        self.period_s, self.lanes, self.awaited = self.stated_period_s or period_s, lanes, awaited
        self.through = min((lanes[lane] for lane in awaited), default=0.0)

    def end_of(self, time: float) -> float:
        """When the period that starts at `time` is over, as far as is known."""
        period_s = self.period_s or 0
        offset = time % period_s if period_s else 0.0
        if offset > JITTER_S and self.is_link:
            return time  # Off the grid on a link: one vehicle, and more may follow.
        return time - offset + period_s

    def note(self, reading: Reading) -> None:
        lanes, lane = self.lanes, reading.lane
        end = self.end_of(reading.time)
        if end > lanes.get(lane, -1.0):
            lanes[lane] = end
        if self.awaited:
            through = inf
            for name in self.awaited:
                if lanes[name] < through:
                    through = lanes[name]
            self.through = through
        elif self.period_s and (not lane or len(lanes) == self.stated_lanes):
            self.awaited = tuple(lanes)
            self.through = min(lanes.values())

    def learn(self, readings: Collection[Reading]) -> None:
        """Take one whole interval's readings as the pattern for the next."""
        if len(readings) == 1 and self.period_s == self.interval_s and len(self.lanes) == 1 and not self.is_link:
            return
        period_s = self.stated_period_s or self._period_s(readings)
        # A longer period is more often lost messages than a new setting, so it must show twice.
        if not self.period_s or period_s <= self.period_s or period_s == self._last_seen_s:
            self.period_s = period_s
        self._last_seen_s = period_s
        for reading in readings:
            if (end := self.end_of(reading.time)) > self.lanes[reading.lane]:
                self.lanes[reading.lane] = end
        newest = max(self.lanes.values())
        self.lanes = {lane: end for lane, end in self.lanes.items() if newest - end < FORGET_LANE_S}
        patience_s = SILENT_INTERVALS * self.interval_s
        self.awaited = tuple(lane for lane, end in self.lanes.items() if newest - end < patience_s)
        self.through = min(self.lanes[lane] for lane in self.awaited)

    @property
    def lane_count(self) -> int:
        return self.stated_lanes or len(self.lanes) - ("" in self.lanes)

    def _period_s(self, readings: Collection[Reading]) -> int:
        lane = min(reading.lane for reading in readings)
        times = sorted({reading.time for reading in readings if reading.lane == lane})
        gap_s = min((b - a for a, b in pairwise(times)), default=self.interval_s)
        count = round(self.interval_s / gap_s)
        period_s = self.interval_s // count if self.interval_s % count == 0 else IRREGULAR
        if not period_s or abs(gap_s - period_s) > 0.1 * period_s:
            return IRREGULAR
        if self.is_link and (period_s < 10 <= self.interval_s or any(time % period_s > JITTER_S for time in times)):
            return IRREGULAR
        return period_s
