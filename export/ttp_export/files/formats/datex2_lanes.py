"""One site's DATEX II values as a reading for each lane, with no vehicle counted twice."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from ttp_export.files.formats.datex2_values import ONE_VEHICLE, PATHS, Meaning, Value
from ttp_export.files.xml import moving

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
UNLISTED = Meaning("", True, 0)
CARS = "vehicleType car"


class Lane(NamedTuple):
    """`flow` is in vehicles an hour. Single vehicles have a number of `vehicles` instead."""

    name: str
    flow: float = math.nan
    speed: float = math.nan
    occupancy: float = math.nan
    travel_time: float = math.nan
    vehicles: float = math.nan


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def paired(values: list[Value]) -> list[Value]:
    """Speeds come in the order of their flows, should the site table omit them."""
    flows = [value for value in values if value.quantity == "volume"]
    speeds = [value for value in values if value.quantity == "speed"]
    if len(flows) != len(speeds) or all(speed.meaning for speed in speeds) or not any(flow.meaning for flow in flows):
        return values
    speeds = [s if s.meaning else s._replace(meaning=f.meaning) for s, f in zip(speeds, flows, strict=True)]
    return [value for value in values if value.quantity != "speed"] + speeds


def lanes_of(values: list[Value]) -> Iterator[Lane]:
    """The values share a time and a period."""
    lanes = grouped((value for value in values if value.quantity != ONE_VEHICLE), _lane)
    if not lanes:
        for name, vehicles in grouped(values, _lane).items():
            if good := [vehicle.value for vehicle in vehicles if not vehicle.flagged]:
                yield Lane(name, speed=_mean([(speed, 1) for speed in good]), vehicles=len(good))
    elif "" in lanes and len(lanes) > 1:
        # The whole carriageway stands beside its lanes, and must not be added to them.
        whole = lanes.pop("")
        parts = [value for lane in lanes.values() for value in lane]
        if _measured(whole) <= _measured(parts):
            yield from (_combined(name, lane) for name, lane in lanes.items())
        else:
            measured = _measured(whole)
            yield _combined(
                "", [v for v in whole if v.quantity in measured] + [v for v in parts if v.quantity not in measured]
            )
    else:
        yield from (_combined(name, lane) for name, lane in lanes.items())


def _lane(value: Value) -> str:
    return (value.meaning or UNLISTED).lane


def _class(value: Value) -> str:
    return (value.meaning or UNLISTED).vehicles


def _measured(values: list[Value]) -> set[str]:
    return {value.quantity for value in values if value.value >= 0}


def _combined(name: str, values: list[Value]) -> Lane:
    found = grouped(values, lambda value: value.quantity)
    flows, speeds, occupancies, times = (
        [value for lane in grouped(found.get(quantity, ()), _lane).values() for value in _each_vehicle_once(lane)]
        for quantity in PATHS
    )
    flow = sum(map(_lane_flow, grouped(flows, _lane).values())) if flows else math.nan
    if len(speeds) > len(flows) and not any(value.meaning for value in values):
        flow = math.nan  # It is of one lane among several.
    totals = [value.value for value in flows if not _class(value)]
    shares = [value.value for value in occupancies if value.value >= 0]
    occupancy = sum(shares) / len(shares) if shares else math.nan
    speed = _mean(_weighted(speeds, found.get("volume", [])))
    times = [time for time in times if _class(time) == CARS] or times
    return Lane(
        name, flow, moving(speed, sum(totals) if totals else flow, occupancy), occupancy, _mean(_weighted(times, []))
    )


def _each_vehicle_once(values: list[Value]) -> list[Value]:
    """The total if there is one, or else one set of classes: those by length and by type hold the same vehicles."""
    sets = grouped(values, lambda value: _class(value).partition(" ")[0])
    return sets.get("") or max(sets.values(), key=len)


def _lane_flow(flows: list[Value]) -> float:
    """Unknown if there is one class alone, or several flows that nothing tells apart."""
    classes = set(map(_class, flows))
    whole = len(classes) == len(flows) and (classes == {""} or len(classes) > 1)
    return sum(flow.value for flow in flows) if whole else math.nan


def _weighted(values: list[Value], flows: list[Value]) -> list[tuple[float, float]]:
    """By their inputs, or else their flows, or else alike."""
    own = grouped(flows, lambda flow: (_lane(flow), _class(flow)))
    rates: list[tuple[Value, float]] = []
    for key, alike in grouped(values, lambda value: (_lane(value), _class(value))).items():
        theirs = [flow.value for flow in own.get(key, [])]
        rates += zip(alike, theirs if len(theirs) == len(alike) else [math.nan] * len(alike), strict=True)
    good = [(value, rate) for value, rate in rates if value.value > 0 and value.weight != 0]
    if all(value.weight > 0 for value, _ in good):
        return [(value.value, value.weight) for value, _ in good]
    known = all(rate >= 0 for _, rate in good) and any(rate > 0 for _, rate in good)
    return [(value.value, rate if known else 1) for value, rate in good]


def _mean(weighted: list[tuple[float, float]]) -> float:
    good = [(value, weight) for value, weight in weighted if value > 0 and weight > 0]
    return sum(value * weight for value, weight in good) / sum(weight for _, weight in good) if good else math.nan
