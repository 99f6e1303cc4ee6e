"""Recorded readings as the gateway would have held them: through its own aggregation and health rules."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ttp_edge.core.legs import Span, with_closure
from ttp_edge.core.predicting.long_past import NOW, Shift, unshifted
from ttp_edge.core.road.watch import RoadWatch
from ttp_edge.core.sensing.window import LONGEST_VIEW, Channel, Window
from ttp_edge.errors import RefusedError
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site
from ttp_export.graph import Array


@dataclass(frozen=True)
class Timeline:
    """A row per interval. A long gap is cut to more rows than any window or trip can span."""

    site: Site
    ends: Array
    values: Array
    columns: dict[Channel, int]
    judged: int
    faults: Counter[tuple[str, str]]
    """How many of the `judged` lane intervals failed, by source and rule."""
    closures: dict[str, list[Span]] = field(default_factory=dict)
    """When each route was closed, or may have been."""
    amended: dict[int, Array] = field(default_factory=dict)
    """Rows that the gateway changed after it had closed them. It is these that it keeps for later days."""
    corrected: dict[str, list[int]] = field(default_factory=dict)
    """For each source, the rows in which a health rule left out a lane or changed a unit."""
    _earlier: dict[Shift, Array] = field(default_factory=dict, repr=False, compare=False)

    def series(self, channels: Sequence[Channel], as_seen: bool = True) -> Array:
        """[rows, channels]. `as_seen` holds each delayed source back, as the gateway does."""
        parts = [unshifted(channel) for channel in channels]
        values = self.values[:, [self.columns[channel] for channel, _ in parts]]
        sources = self.site.sources
        for index, (channel, shift) in enumerate(parts):
            lag = self.site.lag(sources[channel[0]]) if as_seen else 0
            if shift != NOW:
                for row, amended in self.amended.items():
                    values[row, index] = amended[self.columns[channel]]
                rows = self.rows_at(self._earlier_ends(shift) - lag * self.site.interval_s)
                values[:, index] = np.where(rows < 0, np.nan, values[rows, index])
            elif lag:
                values[:, index] = np.concatenate([np.full(lag, np.nan), values[:-lag, index]])
        return values

    def rows_at(self, ends: Array) -> Array:
        """The row of the interval that ends at each time, or -1."""
        rows = np.searchsorted(self.ends, ends).clip(max=len(self.ends) - 1)
        return np.where(self.ends[rows] == ends, rows, -1)

    def _earlier_ends(self, shift: Shift) -> Array:
        if shift not in self._earlier:
            interval_s, zone = self.site.interval_s, self.site.zone
            slots = [shift.slot(end // interval_s - 1, interval_s, zone) for end in self.ends.tolist()]
            self._earlier[shift] = (np.array(slots) + 1) * interval_s
        return self._earlier[shift]


def timeline_of(site: Site, readings: Iterable[Reading]) -> Timeline:
    """`readings` must be in order of time."""
    window, interval_s = Window(site), site.interval_s
    detectors = window.detectors
    gap_rows = max(window.rows, LONGEST_VIEW)
    empty = np.full(len(window.columns), np.nan)
    rows: list[Array] = []
    slots: list[int] = []
    faults: Counter[tuple[str, str]] = Counter()
    judged, current = 0, -1
    watches = {route.id: RoadWatch(site, route, window) for route in site.routes}
    closures: dict[str, list[Span]] = {route.id: [] for route in site.routes}
    amended: dict[int, Array] = {}
    corrected: dict[str, list[int]] = {}
    changed = window.note_changes()

    def close() -> int:
        window.flush()
        end = (current + 1) * interval_s
        for name, watch in watches.items():
            if (road := watch.judge(end)).blockage and road.is_closed:
                closures[name] = with_closure(closures[name], road.blockage.since, end)
        if current - 1 in changed:
            amended[len(rows) - 1] = window.whole.values[(current - 1) % window.rows].copy()
        changed.clear()
        rows.append(window.whole.values[current % window.rows].copy())
        slots.append(current)
        fresh = [d for d in detectors.values() if d.judged_slot == current]
        faults.update([(d.id, record.fault) for d in fresh for record in d.records.values() if record.fault])
        for d in fresh:
            habit = d.witness.after(current)
            if habit.other_unit or habit.occupancy_scale != 1 or any(record.fault for record in d.records.values()):
                corrected.setdefault(d.id, []).append(len(rows) - 1)
        return sum([len(d.records) for d in fresh])

    for reading in readings:
        slot = int(reading.time // interval_s)
        if slot != current:
            if current >= 0:
                judged += close()
            skipped = range(max(current + 1, slot - gap_rows) if current >= 0 else slot - gap_rows, slot)
            slots += skipped
            rows += [empty] * len(skipped)
            current = slot
        detector = detectors[reading.source]
        if slot > detector.slot:
            window.begin(detector, slot)
        try:
            window.add(detector, reading, slot)
        except RefusedError as refusal:
            faults[reading.source, refusal.cause] += 1
    judged += close()
    return Timeline(
        site,
        (np.array(slots) + 1) * interval_s,
        np.array(rows),
        window.columns,
        judged,
        faults,
        closures,
        amended,
        corrected,
    )
