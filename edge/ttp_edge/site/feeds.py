"""The site file's [[feeds]] section: how to read other people's JSON."""

import re
from collections.abc import Collection, Iterator
from typing import Annotated, Literal

from msgspec import Meta

from ttp_edge.errors import suggestion
from ttp_edge.readings import MEASUREMENTS
from ttp_edge.site.values import Seconds, Section, Text

KMH = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}
PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
Path = Annotated[
    str, Meta(min_length=1, description='give the field\'s path, such as "data.speed" or "Lanes[].Volume"')
]
Quantity = Literal["speed", "volume", "occupancy", "travel_time"]
Names = Annotated[dict[str, str], Meta(description='give a table such as { "23001" = "north" }')]


class Feed(Section, frozen=True, kw_only=True):
    topic: Annotated[
        str, Meta(min_length=1, description='give a topic with its ids in braces, such as "tms/{station}"')
    ]
    source: Annotated[str, Meta(min_length=1, description='give a template of topic ids or paths, such as "{station}"')]
    time: Annotated[str, Meta(min_length=1, description='give the path of the time, or "arrival"')]
    each: Path | None = None
    lane: Text = ""
    sources: Names = {}  # noqa: RUF012  msgspec copies an empty default.
    require: Annotated[dict[str, str | int | bool], Meta(description='give a table such as { Status = "0" }')] = {}  # noqa: RUF012
    time_format: Annotated[str, Meta(description='write "iso", "epoch_s", "epoch_ms" or a strftime pattern')] = "iso"
    stamp: Annotated[Literal["start", "end"], Meta(description='write "start" or "end"')] = "start"
    period_s: Seconds | None = None
    speed: Path | None = None
    volume: Path | None = None
    occupancy: Path | None = None
    travel_time: Path | None = None
    context: Names = {}  # noqa: RUF012
    value: Path | None = None
    quantity: Text = ""
    quantities: Annotated[dict[str, Quantity], Meta(description='give a table such as { "5122" = "speed" }')] = {}  # noqa: RUF012
    speed_unit: Annotated[Literal["km/h", "mph", "m/s"], Meta(description='write "km/h", "mph" or "m/s"')] | None = None
    volume_unit: Annotated[
        Literal["count", "per_hour", "cumulative"], Meta(description='write "count", "per_hour" or "cumulative"')
    ] = "count"
    travel_time_unit: Annotated[Literal["s", "min"], Meta(description='write "s" or "min"')] = "s"
    occupancy_full: Annotated[
        float, Meta(gt=0, description="give the value that means always occupied: 1, 100 or 1000")
    ] = 100
    missing: Annotated[
        tuple[float | str, ...], Meta(description="list the values that mean no data, such as [-99]")
    ] = ()
    timezone: Annotated[str, Meta(description='give an IANA zone such as "UTC"')] | None = None
    summed: Annotated[tuple[str, ...], Meta(description='list what adds up, such as ["travel_time"]')] = ()

    @property
    def subscription(self) -> str:
        return "/".join("+" if PLACEHOLDER.search(level) else level for level in self.topic.split("/"))

    def problems(self, sources: Collection[str]) -> Iterator[str]:
        names, levels = PLACEHOLDER.findall(self.topic), self.subscription.split("/")
        wild = [level for level in levels if re.search("[+#{}\0]", level) and level != "+"]
        if (
            (wild and wild != ["#"])
            or "#" in levels[:-1]
            or not all(map(str.isidentifier, names))
            or len(set(names)) < len(names)
        ):
            yield "topic: not a topic pattern; use each {name} once, + for a whole level, and # only at the end"
        if not (any(getattr(self, name) for name in MEASUREMENTS) or self.context or self.value):
            yield "speed: the feed has no measurement; give the path of speed, volume, occupancy, travel_time or value"
        if len({bool(self.value), bool(self.quantity), bool(self.quantities)}) > 1:
            yield "quantities: value, quantity and quantities go together; give all three or none"
        if not self.period_s and (self.stamp == "end" or self.volume_unit != "count" or self.time == "arrival"):
            yield "period_s: missing; an end stamp, an arrival time or a volume that is not a count needs the period"
        if self.time_format not in ("iso", "epoch_s", "epoch_ms") and "%" not in self.time_format:
            yield 'time_format: unknown; write "iso", "epoch_s", "epoch_ms" or a strftime pattern'
        addable = ["travel_time", "occupancy", "volume", *self.context]
        for name in [name for name in self.summed if name not in addable]:
            yield f"summed: {name!r} cannot be added up; {suggestion(name, addable)}"
        for name in [name for name in self.sources.values() if name not in sources]:
            yield f"sources: {name!r} is not a source of this site; {suggestion(name, sources)}"
