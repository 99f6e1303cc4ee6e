"""Many readings into one: over time within a lane, then across lanes.

A speed or travel time of zero means no data, never a standstill. These run for every lane at every step, so each
goes over its input once.
"""

from collections.abc import Sequence
from math import fsum, inf
from operator import mul
from typing import NamedTuple

from ttp_edge.readings import Reading

QUANTITIES = ("speed", "volume", "occupancy", "travel_time", "speed_max", "speed_last")
SPEED, VOLUME, OCCUPANCY, TRAVEL_TIME, SPEED_MAX, SPEED_LAST = range(len(QUANTITIES))
LATEST = "speed_latest"
"""The speed in an interval's last minute, over all lanes. Only a station has it, and only if it reports that often."""
LATEST_S = 60

Value = float | None


class Measures(NamedTuple):
    """One interval of a lane or a source, in the order of `QUANTITIES`."""

    speed: Value
    volume: Value
    occupancy: Value
    travel_time: Value
    speed_max: Value
    speed_last: Value


NOTHING = Measures(None, None, None, None, None, None)


def by_lane(readings: list[Reading]) -> dict[str, list[Reading]]:
    lanes: dict[str, list[Reading]] = {}
    for reading in readings:
        if reading.lane in lanes:
            lanes[reading.lane].append(reading)
        else:
            lanes[reading.lane] = [reading]
    return {"": lanes[""]} if "" in lanes else lanes  # A total already holds its lanes.


def over_time(readings: Sequence[Reading], expected: int) -> Measures:
    """One lane's interval. When fewer than `expected` periods came, the volume is scaled for the rest."""
    if len(readings) == 1 and expected <= 1:
        only = readings[0]
        speed = only.speed if only.speed and _is_measured(only) else None
        return Measures(speed, only.volume, only.occupancy, only.travel_time or None, speed, speed)
    speeds, weights, volumes, occupancies, timed = [], [], [], [], []
    last, last_time = None, -inf
    for reading in readings:
        speed, volume = reading.speed, reading.volume
        if volume is not None:
            volumes.append(volume)
        if reading.occupancy is not None:
            occupancies.append(reading.occupancy)
        if reading.travel_time:
            timed.append(reading)
        if speed and (volume or _is_measured(reading)):
            speeds.append(speed)
            weights.append(1.0 if volume is None else volume)
            if reading.time > last_time:
                last, last_time = speed, reading.time
    return Measures(
        _weighted(speeds, weights),
        _scaled(volumes, expected),
        fsum(occupancies) / len(occupancies) if occupancies else None,
        _travel_time(timed) if timed else None,
        max(speeds) if speeds else None,
        last,
    )


def across_lanes(lanes: Sequence[Measures], count: int, weights: Sequence[float] | None = None) -> Measures:
    """The working lanes of a carriageway of `count`. The volume is scaled for those left out.

    Where a lane's volume was made up, give the vehicles counted as `weights`: a speed must not depend on when the
    period was learned.
    """
    if not lanes:
        return NOTHING
    if count <= 1 and len(lanes) == 1:
        return lanes[0]
    speeds, vehicles, volumes, occupancies, timed, fastest, last = [], [], [], [], [], [], None
    for index, (speed, volume, occupancy, travel_time, speed_max, speed_last) in enumerate(lanes):
        if speed:
            speeds.append(speed)
            vehicles.append(1.0 if volume is None else weights[index] if weights and volume else volume)
        if volume is not None:
            volumes.append(volume)
        if occupancy is not None:
            occupancies.append(occupancy)
        if travel_time:
            timed.append(lanes[index])
        if speed_max is not None:
            fastest.append(speed_max)
        if speed_last and (last is None or speed_last > last):
            last = speed_last
    return Measures(
        _weighted(speeds, vehicles),
        _scaled(volumes, count),
        fsum(occupancies) / len(occupancies) if occupancies else None,
        _travel_time(timed) if timed else None,
        fsum(fastest) / len(fastest) if fastest else None,
        last,
    )


def latest_speed(speed: float, readings: Sequence[Reading], since: float) -> Value:
    """`speed` is what all the `readings` came to. It is scaled, so that whatever mended it holds for the part too."""
    speeds, weights, late_speeds, late_weights = [], [], [], []
    for reading in readings:
        if reading.speed and (reading.volume or _is_measured(reading)):
            weight = 1.0 if reading.volume is None else reading.volume
            speeds.append(reading.speed)
            weights.append(weight)
            if reading.time >= since:
                late_speeds.append(reading.speed)
                late_weights.append(weight)
    late, every = _weighted(late_speeds, late_weights), _weighted(speeds, weights)
    return speed * late / every if late and every else None


def _is_measured(reading: Reading) -> bool:
    """Of its speed. With nothing passing, some detectors repeat an old one."""
    return reading.volume != 0 or reading.occupancy != 0


def _travel_time(timed: Sequence[Reading | Measures]) -> Value:
    return _weighted([t.travel_time or 0.0 for t in timed], [1.0 if t.volume is None else t.volume for t in timed])


# fsum is exact, so the order in which readings arrived cannot change a result.
def _scaled(volumes: Sequence[float], expected: int) -> Value:
    if not volumes:
        return None
    return fsum(volumes) * (expected / len(volumes)) if expected > len(volumes) else fsum(volumes)


def _weighted(values: Sequence[float], weights: Sequence[float]) -> Value:
    if total := fsum(weights):
        return fsum(map(mul, values, weights)) / total
    return fsum(values) / len(values) if values else None


def median(values: Sequence[float]) -> float:
    """Importing `statistics` would cost a gateway half a MB."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
