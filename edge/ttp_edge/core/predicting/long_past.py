"""Days of whole intervals, for a model that reads the same time yesterday or last week."""

import re
from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ttp_edge.core.sensing.window import MEND_INTERVALS, Channel, Window
from ttp_edge.site.legs import Floats

LONGEST_DAYS = 28
DAY_S = 86_400
_SHIFTED = re.compile(r"(.+)@([0-9]{1,2})d([+-][0-9]{1,7})")


class Shift(NamedTuple):
    """Back `days` by the local clock, then back `intervals` of elapsed time, or on if that is negative."""

    days: int = 0
    intervals: int = 0

    def slot(self, slot: int, interval_s: int, zone: ZoneInfo) -> int:
        """A repeated hour is read in its first pass, and a skipped hour as the hour after it."""
        if self.days:
            local = datetime.fromtimestamp(slot * interval_s, zone) - timedelta(days=self.days)
            slot = int(local.replace(fold=0).timestamp() // interval_s)
        return slot - self.intervals

    def back_s(self, interval_s: int) -> int:
        """Give or take a change of the clocks."""
        return self.days * DAY_S + self.intervals * interval_s

    def is_held(self, interval_s: int) -> bool:
        """Whether it lies in the past even when the clocks change, and no further than a gateway keeps."""
        return (2 * 3600 if self.days else 0) < self.back_s(interval_s) <= LONGEST_DAYS * DAY_S


NOW = Shift()


class Kept(NamedTuple):
    """Whole intervals: `values` is [slots, channels]."""

    slots: NDArray[np.int64]
    channels: Sequence[Channel]
    values: Floats


def shifted(channel: Channel, shift: Shift) -> Channel:
    """As a bundle names it: `speed@7d+0` is the speed at the same time last week."""
    return channel if shift == NOW else (channel[0], f"{channel[1]}@{shift.days}d{shift.intervals:+}")


def unshifted(channel: Channel) -> tuple[Channel, Shift]:
    match = _SHIFTED.fullmatch(channel[1])
    return ((channel[0], match[1]), Shift(int(match[2]), int(match[3]))) if match else (channel, NOW)


def reach_s(channels: Sequence[Channel], interval_s: int) -> int:
    """How far back the earliest of them lies, or 0 if none needs the long past."""
    return max([unshifted(channel)[1].back_s(interval_s) for channel in channels], default=0)


class LongPast:
    """Keeps only the channels that one model reads shifted, and only as far back as it reads them."""

    def __init__(self, window: Window, channels: Sequence[Channel], steps: int, zone: ZoneInfo) -> None:
        wanted = {place: parts for place, parts in enumerate(map(unshifted, channels)) if parts[1] != NOW}
        self.channels = list(dict.fromkeys(channel for channel, _ in wanted.values()))
        self.span_s = reach_s(channels, window.interval_s) + 2 * 3600
        self.span_s += (steps + window.longest_lag + 2) * window.interval_s
        self._window, self._zone = window, zone
        self._slots = np.full(self.span_s // window.interval_s, -1, np.int64)
        self._values = np.full((len(self._slots), len(self.channels)), np.nan)
        self._places = np.array(list(wanted))
        self._shifts = list(dict.fromkeys(shift for _, shift in wanted.values()))
        self._shift_of = [self._shifts.index(shift) for _, shift in wanted.values()]
        self._column_of = [self.channels.index(channel) for channel, _ in wanted.values()]
        self._lags = np.array([window.detectors[source].lag for (source, _), _ in wanted.values()])
        self._ready = np.full((steps, len(wanted)), np.nan)
        self._ready_slot = self._first_slot = self._head = -1
        self._offers: deque[Kept] = deque()

    def kept(self) -> Kept:
        self._keep()
        return Kept(self._slots, self.channels, self._values)

    def offer(self, kept: Kept) -> None:
        """Intervals from before this was made, to fill its gaps. Any thread may call it."""
        self._offers.append(kept)

    def prepare(self, slot: int) -> None:
        """All of the work for the step whose newest interval is `slot`. None of it waits on that step's readings."""
        self._keep()
        if slot != self._ready_slot:
            interval_s, steps = self._window.interval_s, range(slot + 1 - len(self._ready), slot + 1)
            earlier = np.array([[shift.slot(s, interval_s, self._zone) for shift in self._shifts] for s in steps])
            slots = earlier[:, self._shift_of] - self._lags
            rows = slots % len(self._slots)
            self._ready[:] = np.where(self._slots[rows] == slots, self._values[rows, self._column_of], np.nan)
            self._ready_slot = slot

    def write(self, model_window: Floats, slot: int) -> None:
        if slot != self._ready_slot or self._offers:
            self.prepare(slot)
        model_window[:, self._places] = self._ready

    def _keep(self) -> None:
        while self._offers:
            self._take(self._offers.popleft())
        window, head = self._window, self._window.whole.head
        if head < self._head:  # Time has gone backwards.
            self._first_slot = self._ready_slot = -1
        first = head - min(window.rows, len(self._slots)) + 1
        if self._first_slot < 0:
            # A window that began empty must not blank what the store knew of those hours.
            heard = ~np.isnan(window.between(first, head, list(window.columns.values()))).all(axis=1)
            if not heard.any():
                return
            self._first_slot, self._head = first + int(heard.argmax()), -1
        # A late reading may have mended an interval since it was copied.
        first = max(first, self._first_slot, self._head - MEND_INTERVALS - window.longest_lag - 2)
        slots = np.arange(first, head + 1)
        rows, self._head = slots % len(self._slots), head
        self._slots[rows] = slots
        self._values[rows] = window.between(first, head, [window.columns[channel] for channel in self.channels])

    def _take(self, kept: Kept) -> None:
        chosen = np.flatnonzero(kept.slots > max(kept.slots.max(initial=0) - len(self._slots), 0))
        slots = kept.slots[chosen]
        rows = slots % len(self._slots)
        newer = self._slots[rows] < slots
        self._slots[rows[newer]], self._values[rows[newer]] = slots[newer], np.nan
        for theirs, channel in enumerate(kept.channels):
            if channel in self.channels:
                column = self.channels.index(channel)
                gaps = (self._slots[rows] == slots) & np.isnan(self._values[rows, column])
                self._values[rows[gaps], column] = kept.values[chosen[gaps], theirs]
        self._ready_slot = -1
