"""One number from the several that a path may find: counts add, and the rest are averaged."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.feed_paths import ITEMS, Place, Scope, is_fork, steps_of, values_at
from ttp_edge.readings import LARGEST
from ttp_edge.site.feeds import Feed

MOST_SUMMED = 10_000
PER_VEHICLE = ("speed", "travel_time")

Numbers = Mapping[Place, float | None]


def numbers_of(scope: Scope, paths: Mapping[str, str], feed: Feed, scales: Mapping[str, float]) -> dict[str, float]:
    """By measurement or context field, for those that have data. Volumes stay in the feed's unit."""
    found = {name: _found(scope, path, feed.missing, scales.get(name, 1.0)) for name, path in paths.items()}
    numbers = {}
    for name, several in found.items():
        if len(several) < 2:
            number = next(iter(several.values()), None)
        elif name == "volume" or name in feed.summed:
            known = _known(name, several.values())
            number = sum(known) if len(known) == len(several) else None
        elif name in PER_VEHICLE:
            # A running total says nothing of this period's traffic.
            volumes = {} if feed.volume_unit == "cumulative" else found.get("volume", {})
            number = _per_vehicle(name, several, _weights(several, paths[name], volumes, paths.get("volume", "")))
        else:
            known = _known(name, several.values())
            number = sum(known) / len(known) if known else None
        if number is not None:
            numbers[name] = number
    return numbers


def _found(scope: Scope, path: str, missing: Collection[Any], scale: float) -> Numbers:
    values = values_at(scope, path, MOST_SUMMED + 1)
    if len(values) > MOST_SUMMED:
        raise RefusedError("size", f"{path} has over {MOST_SUMMED} values")
    numbers: dict[Place, float | None] = dict.fromkeys(values)
    for place, value in values.items():
        if value is None or value == "" or value in missing:
            continue
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            raise RefusedError("fields", f"{path} is {str(value)[:40]!r}, not a number") from None
        if number not in missing:
            numbers[place] = number * scale
    return numbers


def _known(name: str, numbers: Collection[float | None]) -> list[float]:
    """Each is judged alone, because a code such as -99 would pass for traffic once it was mixed with the rest."""
    known = [number for number in numbers if number is not None]
    for number in known if name in LARGEST else ():
        if not 0 <= number <= (math.inf if name == "volume" else LARGEST[name]):
            raise RefusedError("range", f"one {name} is {number:g}; if that means no data, list it in missing")
    return known


def _per_vehicle(name: str, numbers: Numbers, weights: Mapping[Place, float]) -> float | None:
    """Zero is no data, and nor is whatever an empty lane reports. A lane that was not counted weighs as the others."""
    driven = {place: number for place, number in numbers.items() if number and weights.get(place) != 0}
    if not driven:
        return 0.0 if all(number == 0 for number in numbers.values()) else None
    _known(name, driven.values())
    counted = [weights[place] for place in driven if place in weights]
    usual = sum(counted) / len(counted) if counted else 1.0
    shares = {place: weights.get(place, usual) for place in driven}
    return sum(driven[place] * share for place, share in shares.items()) / sum(shares.values())


def _weights(numbers: Numbers, path: str, volumes: Numbers, volume_path: str) -> dict[Place, float]:
    """The vehicles behind each number: those counted in the same item of the lists that both paths run through."""
    depth = _shared_forks(path, volume_path)
    if steps_of(path)[-1:] == steps_of(volume_path)[-1:] == (ITEMS,) and numbers.keys() == volumes.keys():
        depth = len(next(iter(numbers)))  # Bare lists side by side, as in {"speeds": [...], "counts": [...]}.
    if not depth:
        return {}
    _known("volume", volumes.values())
    totals: defaultdict[Place, float] = defaultdict(float)
    for place, volume in volumes.items():
        totals[place[:depth]] += math.nan if volume is None else volume
    sharing = Counter(place[:depth] for place in numbers)
    weights = {place: totals.get(place[:depth], math.nan) / sharing[place[:depth]] for place in numbers}
    return {place: weight for place, weight in weights.items() if math.isfinite(weight)}


@lru_cache(maxsize=64)
def _shared_forks(path: str, other: str) -> int:
    count = 0
    for step, others in zip(steps_of(path), steps_of(other), strict=False):
        if step != others and not (step[0] == others[0] == "{"):
            break
        count += is_fork(step)
    return count
