"""The recent past of every source, in preallocated ring buffers."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ttp_edge.core.sensing.aggregate import OCCUPANCY, QUANTITIES, SPEED, VOLUME, Value
from ttp_edge.core.sensing.detector import Detector, quantities_of
from ttp_edge.core.sensing.habit import Company, Habit
from ttp_edge.core.sensing.health import Peers
from ttp_edge.core.sensing.trips import TripDetector
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading
from ttp_edge.site.legs import Floats
from ttp_edge.site.schema import Site

Channel = tuple[str, str]
"""A source's id, and one of its quantities."""

SPAN_S = 8 * 3600
"""Enough to score the longest horizon of a long trip."""
MEND_INTERVALS = 24
LONGEST_VIEW = 96
USUAL_LANES = 4


def columns_of(site: Site) -> dict[Channel, int]:
    channels = [(s.id, q) for s in site.sources.values() for q in quantities_of(s)]
    return {channel: column for column, channel in enumerate(channels)}


def _companions(site: Site, detectors: Mapping[str, Detector]) -> dict[Detector, list[list[Detector]]]:
    """For each source, those that make up each field of its `Company`."""
    groups: dict[Detector, list[list[Detector]]] = {detector: [[], [], []] for detector in detectors.values()}
    for route in site.routes:
        for is_station in (True, False):
            via = [detectors[name] for name in route.via if detectors[name].limits.is_station == is_station]
            for index, detector in enumerate(via):
                found = via[max(0, index - 2) : index][::-1], via[index + 1 : index + 3], via
                for group, others in zip(groups[detector], found, strict=True):
                    group += [other for other in others if other not in group and other is not detector]
    return groups


class Ring:
    """One row per interval, the newest at `head`."""

    def __init__(self, values: Floats, head: int) -> None:
        self.values = values
        self.flat = values.reshape(-1)
        self.head = head
        self._rows, self._columns = values.shape
        self._memory = self.flat.data.cast("B").cast("d")

    def put(self, slot: int, column: int, values: Sequence[Value]) -> None:
        # numpy takes several times as long to find out what a short sequence holds.
        start = slot % self._rows * self._columns + column
        for place, value in enumerate(values, start):
            self._memory[place] = math.nan if value is None else value

    def advance(self, slot: int) -> None:
        rows = len(self.values)
        for stale in range(max(self.head, slot - rows) + 1, slot + 1):
            self.values[stale % rows] = np.nan
        self.head = max(self.head, slot)


class Window:
    """Whole intervals have a ring. So have the trailing ones that end at each offset within an interval."""

    def __init__(self, site: Site) -> None:
        self.interval_s = site.interval_s
        self.columns = columns_of(site)
        first = {source: column for (source, _), column in reversed(self.columns.items())}
        truths = {name for route in site.routes for name in route.truth}
        self.detectors: dict[str, Detector] = {
            name: (TripDetector if name in truths else Detector)(site, source, first[name])
            for name, source in site.sources.items()
        }
        self.longest_lag = max(detector.lag for name, detector in self.detectors.items() if name not in truths)
        lag = max(detector.lag for detector in self.detectors.values())
        self.rows = max(min(SPAN_S // site.interval_s, 960), LONGEST_VIEW) + lag + 4
        self.whole = Ring(np.full((self.rows, len(self.columns)), np.nan), -1)
        self.rings = {0: self.whole}
        self.restored_slot = -1
        """The readings behind intervals up to this one are gone, so a late one may only fill a gap there."""
        self.changed_slots: set[int] | None = None
        self._unwritten: dict[Detector, None] = {}
        self._written: dict[Detector, dict[int, int]] = {detector: {} for detector in self.detectors.values()}
        """For each offset, the end of the detector's latest aggregate in that ring."""
        self._trailed = dict.fromkeys(self.detectors.values(), 0)
        """The latest of those ends in any trailing ring. Only a reading before it has aggregates to mend."""
        self._neighbours: dict[Detector, list[Detector]] = {detector: [] for detector in self.detectors.values()}
        for route in site.routes:
            via = [self.detectors[name] for name in route.via]
            for index, detector in enumerate(via):
                near = via[max(0, index - 2) : index] + via[index + 1 : index + 3]
                self._neighbours[detector] += [other for other in near if other not in self._neighbours[detector]]
        self._companions = _companions(site, self.detectors)

    def begin(self, detector: Detector, slot: int) -> None:
        """Call before adding a source's first reading of a later interval."""
        if detector in self._unwritten:
            self.write(detector, (detector.slot + 1) * self.interval_s)
        detector.begin(slot, MEND_INTERVALS + detector.lag)

    def add(self, detector: Detector, reading: Reading, slot: int) -> bool:
        """False for a duplicate."""
        interval_s = self.interval_s
        if slot > self.whole.head:
            self.flush()
            self.whole.advance(slot)
        elif slot < self.whole.head - MEND_INTERVALS - detector.lag:
            raise RefusedError("stale", f"{detector.id}: the reading is older than the window")
        elif slot <= self.restored_slot and slot not in detector.buckets and self._holds(detector, slot):
            return False
        if not detector.add(reading, slot):
            return False
        end, through = (slot + 1) * interval_s, int(detector.pattern.through)
        if through >= end or slot < detector.slot or end <= self._written[detector].get(0, 0):
            self.write(detector, end)
        else:
            self._unwritten[detector] = None
        if reading.time < self._trailed[detector]:
            self._mend_trailing(detector, reading.time)
        # Done as each source completes, so that the route's last reading finds little left to do.
        offset_s = through % interval_s
        if offset_s and offset_s in self.rings and through > self._written[detector].get(offset_s, 0):
            self.write(detector, through)
        return True

    def _mend_trailing(self, detector: Detector, time: float) -> None:
        for offset_s, written in list(self._written[detector].items()):
            if offset_s and time < written:
                self.write(detector, int((time - offset_s) // self.interval_s + 1) * self.interval_s + offset_s)

    def write(self, detector: Detector, end: int) -> None:
        slot, offset_s = divmod(end, self.interval_s)
        ring = self.ring(end)
        if slot - 1 > ring.head - self.rows:
            total = detector.total(end, self._neighbourhood, self._company)
            ring.put(slot - 1, detector.column, total)
            if self.changed_slots is not None and not offset_s:
                self.changed_slots.add(slot - 1)
            if detector.length and not offset_s and detector.witness.after(slot - 1).frozen:
                self._withdraw(detector, slot - 2)
        if end > self._written[detector].get(offset_s, 0):
            self._written[detector][offset_s] = end
        if offset_s and end > self._trailed[detector]:
            self._trailed[detector] = end
        if not offset_s and slot > detector.slot:
            self._unwritten.pop(detector, None)

    def complete(self, detectors: Iterable[Detector], end: int) -> Ring:
        """The ring for the step up to `end`, with whatever these detectors have sent for it."""
        offset_s = end % self.interval_s
        for detector in detectors:
            if self._written[detector].get(offset_s, 0) < (theirs := end - detector.lag * self.interval_s):
                self.write(detector, theirs)
        return self.ring(end)

    def restore(self, end: int, rows: Mapping[int, Floats]) -> None:
        """Begin from the whole intervals of an earlier run, by slot, the last of which ended at `end`."""
        last = self.restored_slot = end // self.interval_s - 1
        self.whole.advance(last)
        for slot, row in rows.items():
            if last - self.rows < slot <= last:
                self.whole.values[slot % self.rows] = row
        for written in self._written.values():
            written[0] = end

    def note_changes(self) -> set[int]:
        """A set in which each whole interval that is written from now on is noted."""
        self.changed_slots = set()
        return self.changed_slots

    def clear(self) -> None:
        """Time has gone backwards, so everything held lies in the future."""
        self.whole.values[:] = np.nan
        self.whole.head = self.restored_slot = -1
        self.rings = {0: self.whole}
        self._unwritten.clear()
        for detector in self.detectors.values():
            detector.clear()
            self._written[detector].clear()
            self._trailed[detector] = 0

    def flush(self, before: float = math.inf) -> None:
        """Aggregate the intervals that some reading never completed."""
        for detector in [detector for detector in self._unwritten if detector.slot < before]:
            self.write(detector, (detector.slot + 1) * self.interval_s)

    def ring(self, end: int) -> Ring:
        """The ring whose intervals end in step with `end`, moved on to hold it."""
        slot, offset_s = divmod(end, self.interval_s)
        ring = self.rings.get(offset_s)
        if ring is None:
            # Until a new offset has a past of its own, the whole intervals are the nearest thing to one.
            ring = self.rings[offset_s] = Ring(self.whole.values.copy(), self.whole.head)
        if slot - 1 > ring.head:
            if not offset_s:
                self.flush()
            ring.advance(slot - 1)
        return ring

    def between(self, first: int, last: int, columns: Sequence[int]) -> Floats:
        """Whole intervals `first` to `last`, with NaN for any that the ring does not hold."""
        slots = np.arange(first, last + 1)
        values = self.whole.values[(slots % self.rows)[:, None], columns]
        if last > self.whole.head or first <= self.whole.head - self.rows:
            values[(slots > self.whole.head) | (slots <= self.whole.head - self.rows)] = np.nan
        return values

    def _holds(self, detector: Detector, slot: int) -> bool:
        row = self.whole.values[slot % self.rows]
        return not np.isnan(row[detector.column : detector.column + detector.width]).all()

    def _withdraw(self, link: Detector, slot: int) -> None:
        """A link's time is carried over a gap, so the repeat that came before a freeze was known must go too."""
        for ring in self.rings.values():
            if ring.head - self.rows < slot <= ring.head:
                ring.values[slot % self.rows, link.column : link.column + len(QUANTITIES)] = np.nan
        if self.changed_slots is not None:
            self.changed_slots.add(slot)

    def _company(self, detector: Detector, slot: int) -> Company:
        def habits(others: Sequence[Detector]) -> list[Habit]:
            rows = [(other.witness, slot - max(0, other.lag - detector.lag)) for other in others]
            return [habit for witness, row in rows if (habit := witness.after(row)).slot == row]

        return Company(*map(habits, self._companions[detector]))

    def _neighbourhood(self, detector: Detector, slot: int) -> Peers:
        # Only intervals before the one being judged, so that the order of arrival cannot matter.
        slow, changing, volumes = [], [], []
        for other in self._neighbours[detector]:
            row = slot - max(0, other.lag - detector.lag)
            before, now = (
                self.whole.values[r % self.rows, other.column : other.column + 4].tolist() for r in (row - 1, row)
            )
            if all(map(math.isnan, now)):
                continue
            slow.append(now[SPEED] < detector.limits.slow or now[OCCUPANCY] > 35)
            changing.append(any(abs(a - b) > 0 for a, b in zip(before, now, strict=True)))
            if now[VOLUME] >= 0:
                volumes.append(now[VOLUME] / (other.pattern.lane_count or USUAL_LANES))
        middle = sorted(volumes)[len(volumes) // 2] if volumes else 0.0
        return Peers(any(slow), 2 * sum(changing) > len(changing), middle)


class View:
    """A fixed selection of the window, copied into the same array each time.

    A source with a delay is shifted, so that its newest row is the newest that can have arrived.
    """

    def __init__(self, window: Window, channels: Sequence[Channel], rows: int, out: Floats | None = None) -> None:
        self.values = np.empty((rows, len(channels))) if out is None else out
        self._rows = window.rows
        lags = np.array([window.detectors[source].lag for source, _ in channels], dtype=np.intp)
        columns = np.array([window.columns[channel] for channel in channels], dtype=np.intp)
        slots = np.arange(1 - rows, window.rows)[:, None] - lags
        self._index = slots % window.rows * len(window.columns) + columns

    def read(self, ring: Ring, slot: int) -> Floats:
        first = slot % self._rows
        ring.flat.take(self._index[first : first + len(self.values)], out=self.values, mode="clip")
        return self.values
