"""A source's other names: what files and feeds call it, or call one of its lanes."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta

from ttp_edge.site.values import Section

_LINE = r"\A(?!\s)[^\x00-\x1f\x7f-\x9f]{1,%d}(?<!\s)\Z"
Name = Annotated[str, Meta(pattern=_LINE % 200, description='give a name without outer spaces, such as "107+13366"')]
Lane = Annotated[str, Meta(pattern=_LINE % 32, description='give a number, or up to 32 characters such as "hov"')]


class LaneName(Section, frozen=True, kw_only=True):
    name: Name | int
    lane: Lane | int | None = None


OtherNames = Annotated[
    tuple[Name | int | LaneName, ...],
    Meta(description='list names, as in ["107+13366"] or [{ name = "1345", lane = 1 }]'),
]


class Alias(NamedTuple):
    """What another name stands for. An empty `lane` leaves each reading the lane that it has."""

    source: str
    lane: str = ""


def aliases_of(source: str, names: OtherNames) -> Iterator[tuple[str, Alias]]:
    for entry in names:
        name, lane = (entry.name, entry.lane) if isinstance(entry, LaneName) else (entry, None)
        yield str(name), Alias(source, "" if lane is None else str(lane))
