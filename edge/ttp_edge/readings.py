"""One reading, and the rules that every way in applies to it."""

import math
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import Struct

from ttp_edge.errors import RefusedError

MEASUREMENTS = ("speed", "volume", "occupancy", "travel_time")
FIELDS = ("time", "source", *MEASUREMENTS, "lane")
LARGEST = {"speed": 400.0, "volume": 100_000.0, "occupancy": 100.0, "travel_time": 86_400.0}
LATEST_TIME = 32_503_680_000.0  # The year 3000.


class Reading(Struct, gc=False):
    """`time` is the start of the period in epoch seconds. An empty `lane` is the whole carriageway."""

    time: float
    source: str
    speed: float | None = None
    volume: float | None = None
    occupancy: float | None = None
    travel_time: float | None = None
    lane: str = ""
    context: dict[str, float] | None = None


def checked(reading: Reading) -> Reading:
    """Refuse values that no detector can have measured. NaN fails every comparison, so it is refused too."""
    if not 0 <= reading.time < LATEST_TIME:
        raise RefusedError("time", f"time {reading.time:.0f} is not a date; epoch times are in seconds")
    measured = False
    for name, largest in LARGEST.items():
        value = getattr(reading, name)
        if value is not None:
            if not 0 <= value <= largest:
                raise RefusedError("range", f"{name} {value:g} is outside 0 to {largest:g}")
            measured = True
    if reading.context:
        if not all(map(math.isfinite, reading.context.values())):
            raise RefusedError("range", "a context value is not a finite number")
    elif not measured:
        raise RefusedError("empty", "no speed, volume, occupancy or travel_time")
    if len(reading.lane) > 32:
        raise RefusedError("range", "the lane's name is longer than 32 characters")
    return reading


def merged(first: Reading, second: Reading) -> Reading:
    """Two readings of one lane and time: the second adds to the first, or corrects it."""
    return Reading(
        first.time,
        first.source,
        first.speed if second.speed is None else second.speed,
        first.volume if second.volume is None else second.volume,
        first.occupancy if second.occupancy is None else second.occupancy,
        first.travel_time if second.travel_time is None else second.travel_time,
        first.lane,
        {**(first.context or {}), **(second.context or {})} or None,
    )


@lru_cache(maxsize=64)
def instants(text: str, zone: ZoneInfo) -> tuple[float, float]:
    """The earlier and later instant that a time may mean. They differ in the hour that daylight saving repeats."""
    try:
        if (len(text) > 8 and text.replace(".", "", 1).isdigit()) or len(text) < 8:
            return float(text), float(text)
        moment = datetime.fromisoformat(text)
        if moment.tzinfo:
            return moment.timestamp(), moment.timestamp()
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    except (ValueError, OverflowError):
        raise RefusedError("time", f"time {text[:40]!r} is neither ISO 8601 nor epoch seconds") from None
    if first > second:
        raise RefusedError("time", f"{text} does not exist in {zone.key}: daylight saving skips that hour")
    return first, second


def iso(epoch_s: float, zone: ZoneInfo) -> str:
    return datetime.fromtimestamp(epoch_s, zone).isoformat()
