"""Many readings into one: over time within a lane, then across lanes."""

from collections.abc import Sequence
from math import fsum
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


def over_time(readings: Sequence[Reading], expected: int) -> Measures:
    """One lane's interval. When fewer than `expected` periods came, the volume is scaled for the rest."""
    if len(readings) == 1 and expected <= 1:
        only = readings[0]
        speed = _speed_of(only)
        return Measures(speed, only.volume, only.occupancy, only.travel_time or None, speed, speed)
    moving = [r for r in readings if _speed_of(r)]
    volumes = [r.volume for r in readings if r.volume is not None]
    return Measures(
        _weighted([(r.speed, r.volume) for r in moving]),
        fsum(volumes) * max(1.0, expected / len(volumes)) if volumes else None,
        _mean([r.occupancy for r in readings]),
        _weighted([(r.travel_time, r.volume) for r in readings]),
        max((r.speed or 0.0 for r in moving), default=None),
        max(moving, key=lambda r: r.time).speed if moving else None,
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
    volumes = [volume for lane in lanes if (volume := lane.volume) is not None]
    speeds = [(lane.speed, lane.volume) for lane in lanes]
    if weights:
        speeds = [(speed, volume and weight) for (speed, volume), weight in zip(speeds, weights, strict=True)]
    return Measures(
        _weighted(speeds),
        fsum(volumes) * max(1.0, count / len(volumes)) if volumes else None,
        _mean([lane.occupancy for lane in lanes]),
        _weighted([(lane.travel_time, lane.volume) for lane in lanes]),
        _mean([lane.speed_max for lane in lanes]),
        max((last for lane in lanes if (last := lane.speed_last)), default=None),
    )


def latest_speed(speed: float, readings: Sequence[Reading], since: float) -> Value:
    """`speed` is what all the `readings` came to. It is scaled, so that whatever mended it holds for the part too."""
    moving = [r for r in readings if _speed_of(r)]
    late = _weighted([(r.speed, r.volume) for r in moving if r.time >= since])
    every = _weighted([(r.speed, r.volume) for r in moving])
    return speed * late / every if late and every else None


def _speed_of(reading: Reading) -> Value:
    """Zero means no data, never a standstill. With nothing passing, some detectors repeat an old speed."""
    return None if reading.volume == 0 and reading.occupancy == 0 else reading.speed or None


# fsum is exact, so the order in which readings arrived cannot change a result.
def _mean(values: Sequence[Value]) -> Value:
    known = [value for value in values if value is not None]
    return fsum(known) / len(known) if known else None


def _weighted(pairs: Sequence[tuple[Value, Value]]) -> Value:
    known = [(value, 1.0 if weight is None else weight) for value, weight in pairs if value]
    total = fsum([weight for _, weight in known])
    if not total:
        return _mean([value for value, _ in known])
    return fsum([value * weight for value, weight in known]) / total
