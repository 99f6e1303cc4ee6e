"""Is this detector telling the truth? docs/detectors.md gives each rule with its reason."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ttp_edge.core.sensing.aggregate import Measures, Value

FASTEST_KMH = 250.0
SLOW_KMH = 40.0
FULL_OCCUPANCY = 95.0
STUCK_S = 900
STUCK_ONE_VALUE_S = 3600
STUCK_WITH_NEIGHBOURS_S = 4 * 3600
NO_HITS_S = 900
NO_HITS_VEHICLES = 150
NO_HITS_WITH_NEIGHBOURS_S = 12 * 3600
PROBATION_S = 600
REASONS = {
    "stuck": "it repeats one value while the traffic changes",
    "locked_on": "always occupied, though the road around it is moving",
    "chatter": "it counts more vehicles than a lane can carry",
    "no_hits": "it counts nothing while traffic passes",
    "impossible": "its values cannot all be true",
    "silent": "no readings",
    "frozen": "it and the detectors around it repeat the same values; restart whatever collects or forwards them",
    "biased": "its speed fits neither its own past nor the road around it, and is left out; aim or calibrate it",
    "erratic": "its speed jumps about while the road around it is steady, and is left out; check its mount and wiring",
    "in_kmh": "its speeds have turned to km/h, and are converted; set it back to mph",
    "in_mph": "its speeds have turned to mph, and are converted; set it back to km/h",
    "fraction": "its occupancy is a fraction, and is left out; have it send percent, or scale it by 100 in its feed",
    "per_mille": "its occupancy is per mille, and is left out; have it send percent, or scale it by 0.1 in its feed",
}


class Peers(NamedTuple):
    """What the other lanes and the neighbouring stations saw."""

    slow: bool
    changing: bool
    volume_per_lane: float


class Record(NamedTuple):
    """A lane's past, as far as the rules need it."""

    values: tuple[Value, ...] = ()
    same_s: int = 0
    empty_s: int = 0
    missed_vehicles: float = 0.0
    probation_s: int = 0
    fault: str = ""


CLEAN = Record()


@dataclass(frozen=True)
class Limits:
    """The rules' thresholds for one source, in the site's units and per interval."""

    interval_s: int
    fastest: float
    slow: float
    shortest_time_s: float
    is_station: bool

    @cached_property
    def most_vehicles(self) -> float:
        # 38 vehicles in 30 s is a burst that a real lane can nearly reach, but cannot hold for minutes.
        return self.interval_s * (38 / 30 if self.interval_s < 120 else 1.0)


def judge(before: Record, now: Measures, lanes: int, limits: Limits, peers: Callable[[], Peers]) -> Record:
    """The lane's record after one more interval. `lanes` is how many it spans, or 0 if unknown.

    `peers` is costly, and is only called when something already looks wrong.
    """
    values = now[:4]
    speed, volume, occupancy, travel_time = values
    step_s = limits.interval_s
    same_s = before.same_s + step_s if values == before.values and (speed or volume or travel_time or occupancy) else 0
    if fault := _implausible(now, lanes, limits, peers):
        return Record(values, same_s, 0, 0.0, PROBATION_S if fault == "chatter" else 0, fault)
    if before.probation_s > step_s:
        return Record(values, same_s, 0, 0.0, before.probation_s - step_s, before.fault)
    if volume == 0 and not occupancy and limits.is_station:
        empty_s, missed = before.empty_s + step_s, before.missed_vehicles + peers().volume_per_lane
        dead = (empty_s >= NO_HITS_S and missed >= NO_HITS_VEHICLES) or empty_s > NO_HITS_WITH_NEIGHBOURS_S
        return Record(values, 0, empty_s, missed, 0, "no_hits" if dead else "")
    if same_s >= STUCK_S and _stuck(before, same_s, limits, peers):
        return Record(values, same_s, 0, 0.0, 0, "stuck")
    return Record(values, same_s)


def may_be_standstill(record: Record) -> bool:
    """Whether a closed road would break the same rule."""
    return record.fault == "locked_on" or (record.fault in ("impossible", "no_hits", "stuck") and not record.values[1])


def may_be_per_mille(now: Measures, limits: Limits) -> bool:
    """Whether only its occupancy is too high for the traffic that it counts."""
    return bool(now.volume) and 0 < (now.speed or 0) <= limits.fastest and 70 < (now.occupancy or 0) < FULL_OCCUPANCY


def _implausible(now: Measures, lanes: int, limits: Limits, peers: Callable[[], Peers]) -> str:
    speed, volume, occupancy, travel_time, _, _ = now
    if (speed and speed > limits.fastest) or (travel_time and travel_time < limits.shortest_time_s):
        return "impossible"
    if not limits.is_station:
        return ""
    if volume and lanes and volume >= lanes * limits.most_vehicles:
        return "chatter"
    if occupancy is None:
        return ""
    if occupancy >= FULL_OCCUPANCY:
        return "" if (not speed or speed < limits.slow) and peers().slow else "locked_on"
    if occupancy > 70 and speed and speed > 2 * limits.slow:
        return "impossible"
    if volume == 0 and occupancy > 20 and not peers().slow:
        return "impossible"
    if occupancy == 0 and volume and volume > max(10, (lanes or 6) * limits.interval_s / 6):
        return "impossible"
    return ""


def _stuck(before: Record, same_s: int, limits: Limits, peers: Callable[[], Peers]) -> bool:
    if before.fault == "stuck" or same_s >= STUCK_WITH_NEIGHBOURS_S:
        return not (before.values[1] == 0 and peers().slow)
    # One whole number, or a few vehicles a night, can repeat by chance for a good while.
    _, volume, _, _ = before.values
    telling = sum(value is not None for value in before.values) > 1 and (volume is None or volume >= 10)
    if same_s < max(STUCK_S if telling else STUCK_ONE_VALUE_S, 3 * limits.interval_s):
        return False
    around = peers()
    return around.changing and not (volume == 0 and around.slow)
