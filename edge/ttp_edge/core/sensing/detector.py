"""One source's recent readings, and what they add up to once its failed lanes are left out."""

from collections.abc import Callable, Iterable
from functools import partial
from math import fsum

from msgspec import Struct

from ttp_edge.core.sensing import health
from ttp_edge.core.sensing.aggregate import (
    LATEST,
    LATEST_S,
    NOTHING,
    QUANTITIES,
    Measures,
    Value,
    across_lanes,
    by_lane,
    latest_speed,
    over_time,
)
from ttp_edge.core.sensing.habit import Company, Habit, Setting
from ttp_edge.core.sensing.health import CLEAN, Limits, Peers, Record
from ttp_edge.core.sensing.pattern import IRREGULAR, MOST_LANES, Pattern
from ttp_edge.core.sensing.witness import Witness, repeated_s
from ttp_edge.errors import RefusedError
from ttp_edge.moved import formerly
from ttp_edge.readings import Reading, merged
from ttp_edge.site.schema import Context, Link, Site, Source, Station

MOST_READINGS = 20_000
VEHICLE_LENGTH_M = 6.7
CRAWL_KMH = 5.0

Key = tuple[float, str, Value]
Neighbourhood = Callable[["Detector", int], Peers]
Companions = Callable[["Detector", int], Company]


def quantities_of(source: Source) -> tuple[str, ...]:
    """Its columns in the window."""
    if isinstance(source, Context):
        return source.fields
    return (*QUANTITIES, LATEST) if isinstance(source, Station) else QUANTITIES


def _alone(_detector: "Detector", _slot: int) -> Company:
    return Company((), (), ())


class Past(Struct):
    """What a detector must remember across a restart."""

    slot: int
    judged_slot: int
    period_s: int | None
    lanes: dict[str, float]
    awaited: tuple[str, ...]
    records: dict[str, Record]
    habit: Habit | None = None


@formerly(cadence="pattern")
class Detector:
    def __init__(self, site: Site, source: Source, column: int) -> None:
        self.id = source.id
        self.column = column
        self.lag = site.lag(source)
        self.interval_s = site.interval_s
        self.fields = source.fields if isinstance(source, Context) else ()
        self.width = len(quantities_of(source))
        self._nothing = (None,) * self.width
        station = source if isinstance(source, Station) else None
        period_s = None if isinstance(source, Context) else source.period_s
        self.pattern = Pattern(site.interval_s, station is None, period_s, station.lanes if station else None)
        self.length = source.length if isinstance(source, Link) else 0.0
        fastest = site.from_kmh(health.FASTEST_KMH)
        self.limits = Limits(
            site.interval_s, fastest, site.from_kmh(health.SLOW_KMH), self.length * 3600 / fastest, bool(station)
        )
        stated = station.vehicle_length if station else None
        length_m = stated * (1.0 if site.units == "metric" else 0.3048) if stated else VEHICLE_LENGTH_M
        self._vehicle_length = length_m / site.metres_per_unit
        self._crawl = site.from_kmh(CRAWL_KMH)
        self._speed_limit = site.speed_limit
        self.witness = Witness(Setting(site.interval_s, bool(station), site.units == "metric", site.speed_limit))
        self.vouched_by: frozenset[str] = frozenset()
        """The routes whose blockage explains a standstill here."""
        self.clear()

    @property
    def records(self) -> dict[str, Record]:
        """Each lane's latest verdict. A fault of the whole source shows in every lane."""
        if not (fault := self.witness.fault):
            return self._records
        return {
            lane: record if record.fault and fault != "frozen" else record._replace(fault=fault)
            for lane, record in self._records.items()
        }

    def vouch(self, route: str, blocked: bool) -> None:
        self.vouched_by = self.vouched_by | {route} if blocked else self.vouched_by - {route}

    def clear(self) -> None:
        self.pattern.clear()
        self.witness.clear()
        self.buckets: dict[int, dict[Key, Reading]] = {}
        self.slot = -1
        """The latest interval with a reading."""
        self.latest = 0.0
        self.counted: dict[int, Measures] = {}
        """The latest aggregates by their end, with stopped lanes left in: the road is judged before its detectors."""
        self.judged_slot = -1
        self._records: dict[str, Record] = {}
        self._records_before: dict[str, Record] = {}

    def past(self, end: int) -> Past:
        """As things stood when the interval up to `end` closed. Later readings are not kept, so must not count."""
        slot, pattern = end // self.interval_s - 1, self.pattern
        records = self._records_before if self.judged_slot > slot else self._records
        lanes = {lane: min(through, end) for lane, through in pattern.lanes.items()}
        slots = min(self.slot, slot), min(self.judged_slot, slot)
        return Past(*slots, pattern.period_s, lanes, pattern.awaited, records, self.witness.after(slot))

    def resume(self, past: Past) -> None:
        self.slot, self.judged_slot, self.latest = past.slot, past.judged_slot, max(past.slot, 0) * self.interval_s
        self._records = self._records_before = past.records
        self.pattern.resume(past.period_s, past.lanes, past.awaited)
        self.witness.resume(past.habit)

    def learn_first_pattern(self) -> bool:
        """Take the readings so far as the whole pattern, if none is known yet."""
        if self.pattern.awaited or not (readings := self.buckets.get(self.slot)):
            return False
        self.pattern.learn(readings.values())
        return True

    def begin(self, slot: int, keep: int) -> None:
        """Move on to a later interval, and let go of readings too old to mend the window."""
        if readings := self.buckets.get(self.slot):
            self.pattern.learn(readings.values())
        if slot == self.slot + 1:
            self.buckets.pop(slot - keep - 1, None)
        else:
            self.buckets = {old: bucket for old, bucket in self.buckets.items() if old >= slot - keep}
        self.slot = slot
        oldest = (slot - self.lag - 2) * self.interval_s
        self.counted = {end: measures for end, measures in self.counted.items() if end > oldest}

    def add(self, reading: Reading, slot: int) -> bool:
        """False for a duplicate. A second reading of one lane and time adds to or corrects the first."""
        bucket = self.buckets.get(slot)
        if bucket is None:
            bucket = self.buckets[slot] = {}
        # Two probe vehicles can leave a link in the same second; only their times tell them apart.
        vehicle = reading.travel_time if self.length and reading.volume in (None, 1) else None
        key = (reading.time, reading.lane, vehicle)
        if (first := bucket.get(key)) is not None:
            reading = merged(first, reading)
            if reading == first:
                return False
        elif len(bucket) >= MOST_READINGS:
            raise RefusedError("rate", f"{self.id}: over {MOST_READINGS} readings in one interval")
        elif len(self.pattern.lanes) >= MOST_LANES and reading.lane not in self.pattern.lanes:
            raise RefusedError("range", f"{self.id}: over {MOST_LANES} lanes")
        bucket[key] = reading
        if reading.time > self.latest:
            self.latest = reading.time
        self.pattern.note(reading)
        return True

    def total(self, end: int, neighbourhood: Neighbourhood, companions: Companions = _alone) -> tuple[Value, ...]:
        """The aggregate of the interval that ends at `end`, which may trail between two whole ones."""
        slot, offset_s = divmod(end, self.interval_s)
        slot -= 1
        period_s = self.pattern.period_s or 0
        trailing = bool(offset_s) and period_s < self.interval_s and not self.fields
        readings = self._between(end - self.interval_s, end) if trailing else list(self.buckets.get(slot, {}).values())
        if self.fields:
            return tuple(_latest(readings, name) for name in self.fields)
        if not readings:
            return self._nothing
        expected = self.interval_s // period_s if period_s and not self.length else 1
        groups = by_lane(readings)
        lanes = {lane: over_time(group, expected) for lane, group in groups.items()}
        count = 1 if "" in lanes else self.pattern.lane_count
        # Durations count in whole intervals. A trailing or mended aggregate is judged, but leaves no record.
        lasting = not offset_s and slot >= self.judged_slot
        if lasting and slot > self.judged_slot:
            self._records_before, self.judged_slot = self._records, slot
        habit = self.witness.after(slot - 1 if lasting else slot)
        records, working, stopped = self._judge_lanes(lanes, slot, trailing, neighbourhood, habit)
        if lasting:
            sent = [lanes[lane] for lane, record in records.items() if not record.fault]
            sent = sent or [m for m in lanes.values() if health.may_be_per_mille(m, self.limits)]
            company = None if self.vouched_by else partial(companions, self, slot - 1)
            still_s = repeated_s(records, self._records_before, readings, self.interval_s)
            assumed, habit = habit, self.witness.judge(slot, across_lanes(sent, count), still_s, company)
            if (assumed.other_unit, assumed.occupancy_scale) != (habit.other_unit, habit.occupancy_scale):
                records, working, stopped = self._judge_lanes(lanes, slot, trailing, neighbourhood, habit)
            if len(records) < len(self.pattern.lanes):
                records = {k: v for k, v in self._records_before.items() if k in self.pattern.lanes} | records
            self._records = records
        if habit.frozen:
            self.counted[end] = NOTHING
            return self._nothing
        weights = None
        if len(working) > 1 and len(readings) != expected * len(lanes):
            weights = [fsum([r.volume or 0.0 for r in groups[lane]]) for lane in working]
        total = counted = across_lanes(list(working.values()), count, weights)
        if stopped:
            counted = across_lanes([*working.values(), *stopped], count)
        if habit.astray:
            total, counted = (m._replace(speed=None, speed_max=None, speed_last=None) for m in (total, counted))
        if habit.occupancy_scale != 1:
            total = total._replace(occupancy=None)
        if counted.volume is None and self.length and self.pattern.period_s == IRREGULAR:
            counted = counted._replace(volume=len(readings))  # A reading for each vehicle.
        self.counted[end] = counted
        if self.length:
            return total
        if not (total.speed and 0 < period_s <= LATEST_S < self.interval_s):
            return (*total, None)
        if len(working) < len(lanes) or "" in lanes:
            readings = [r for lane in working for r in groups[lane]]
        return (*total, latest_speed(total.speed, readings, end - LATEST_S))

    def _between(self, start: int, end: int) -> list[Reading]:
        slot = start // self.interval_s
        readings = [r for r in self.buckets.get(slot, {}).values() if r.time >= start]
        return readings + [r for r in self.buckets.get(slot + 1, {}).values() if r.time < end]

    def _judge_lanes(
        self, sent: dict[str, Measures], slot: int, trailing: bool, neighbourhood: Neighbourhood, habit: Habit
    ) -> tuple[dict[str, Record], dict[str, Measures], list[Measures]]:
        """Each lane's record, the lanes that work, and those that have failed or stand still."""
        lanes = self.witness.corrected(sent, habit)
        records, working, stopped = {}, {}, []
        earlier = self._records_before if slot <= self.judged_slot else self._records
        for lane, measures in lanes.items():
            spans = 1 if lane else self.pattern.stated_lanes
            before = earlier.get(lane, CLEAN)
            peers = partial(self._peers, lanes, lane, slot, neighbourhood)
            record = health.judge(before, measures, spans, self.limits, peers)
            if record.fault and self.vouched_by and health.may_be_standstill(record):
                record = before = Record(record.values)
            records[lane] = record
            if not record.fault and not (trailing and before.fault):
                working[lane] = measures if measures.speed and not self.length else self._completed(measures, spans)
            elif not record.fault or health.may_be_standstill(record):
                stopped.append(measures)
        return records, working, stopped

    def _completed(self, measures: Measures, lanes: int) -> Measures:
        """Derive what was not measured: a link's time or speed from the other, a single loop's speed."""
        speed, volume, occupancy, travel_time, fastest, last = measures
        if self.length:
            if travel_time:
                speed = speed or self.length * 3600 / travel_time
            elif speed:
                travel_time = self.length * 3600 / speed
        elif occupancy and volume == 0 and occupancy > 20:
            speed = self._crawl  # It passed the health rules, so the neighbours confirm a standstill.
        elif occupancy and volume and lanes:
            estimate = volume / lanes * 3600 / self.interval_s * self._vehicle_length / (occupancy / 100)
            speed = min(max(estimate, self._crawl), 1.2 * self._speed_limit)
        return Measures(speed, volume, occupancy, travel_time, fastest or speed, last or speed)

    def _peers(self, lanes: dict[str, Measures], lane: str, slot: int, neighbourhood: Neighbourhood) -> Peers:
        around = neighbourhood(self, slot - 1)
        others = {name: measures for name, measures in lanes.items() if name != lane}
        volumes = [measures.volume or 0.0 for measures in others.values()]
        slow = [m for m in others.values() if 0 < (m.speed or 0) < self.limits.slow and (m.occupancy or 0) < 95]
        changed = [n for n, m in others.items() if m[:4] != self._records_before.get(n, CLEAN).values]
        return Peers(
            around.slow or 2 * len(slow) > len(others),
            around.changing or 2 * len(changed) > len(others),
            # The quietest busy lane: at night, traffic leaves the outer lanes empty on purpose.
            min(filter(None, volumes), default=0.0) if any(volumes) else around.volume_per_lane,
        )


def _latest(readings: Iterable[Reading], name: str) -> Value:
    known = [(r.time, r.context[name]) for r in readings if r.context and name in r.context]
    return max(known)[1] if known else None
