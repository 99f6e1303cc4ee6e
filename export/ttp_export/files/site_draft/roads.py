"""Which sources make each route, and in what order."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, pairwise
from statistics import median

from ttp_edge.errors import InputError
from ttp_export.files.formats.places import Place, Point
from ttp_export.files.site_draft.sources import Seen

MOST_ROADS = 4
MOST_OFFERED = 30
MEETING_M = 50
UNORDERED = "list them in driving order"


@dataclass(frozen=True)
class Wanted:
    freeway: str | None = None
    direction: str | None = None
    postmiles: tuple[float, float] | None = None


@dataclass(frozen=True)
class Road:
    """`doubt` says what the user must check of the order. `placed` is false where stations lack their posts."""

    via: Sequence[Place]
    doubt: str = ""
    placed: bool = True
    notes: Sequence[str] = ()
    spare: Sequence[Place] = ()
    """Links that the draft lists, though it cannot tell whether they are on the route."""


def chosen(places: Sequence[Place], wanted: Wanted, name: str) -> list[list[Place]]:
    """The sources of each carriageway that is wanted."""
    if wanted.freeway and any(place.road for place in places):
        exact = [place for place in places if _letters(_whole(place.road)) == _letters(_whole(wanted.freeway))]
        numbered = [place for place in places if _number(place.road) and _number(place.road) == _number(wanted.freeway)]
        places = exact or numbered or _refuse(name, "--freeway", [_whole(place.road) for place in places])
    if wanted.direction and not any(place.direction for place in places):
        places = [replace(place, direction=wanted.direction) for place in places]
    elif wanted.direction:
        heading = [place for place in places if _heading(place.direction) == _heading(wanted.direction)]
        places = heading or _refuse(name, "--direction", [place.direction for place in places])
    groups: dict[tuple[str, str], list[Place]] = {}
    for place in places:
        groups.setdefault((_whole(place.road), _heading(place.direction)), []).append(place)
    if len(groups) > MOST_ROADS and not wanted.freeway:
        _refuse(name, "--freeway", [_whole(place.road) for place in places])
    return [groups[key] for key in sorted(groups)]


def name_of(place: Place) -> str:
    return re.sub(r"\W+", "-", f"{_whole(place.road)} {_heading(place.direction)}".lower())[:60].strip("-") or "main"


def _whole(road: str) -> str:
    """E MAIN ST and W MAIN ST are the halves of one road."""
    return re.sub(r"^[NSEW] (?=\w+ \w)", "", road.upper())


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.upper())


def _number(road: str) -> str:
    match = re.fullmatch(r"[A-Z]{0,5}(\d+)", _letters(road))
    return match[1] if match else ""


def _heading(direction: str) -> str:
    return re.sub(r"^(?:(N)ORTH|(S)OUTH|(E)AST|(W)EST|([NSEW])B)(BOUND)?$", r"\1\2\3\4\5", _letters(direction))


def _refuse(name: str, option: str, values: Sequence[str]) -> list[Place]:
    distinct = sorted(
        set(filter(None, values)), key=lambda value: (not value.startswith("I-"), not _number(value), len(value), value)
    )
    more = f", and {len(distinct) - MOST_OFFERED} more" if len(distinct) > MOST_OFFERED else ""
    raise InputError(f"{name}: choose its stations with {option}; it has {', '.join(distinct[:MOST_OFFERED])}{more}")


def of_stations(stations: Sequence[Place], seen: Mapping[str, Seen], wanted: Wanted) -> Road:
    posts = {place.id: round(place.position_mi, 3) for place in stations if place.position_mi is not None}
    if len(set(posts.values())) < 2:
        return Road(stations, UNORDERED, placed=False)
    unplaced = [place.id for place in stations if place.id not in posts]
    notes = [f"left out {', '.join(unplaced[:MOST_OFFERED])}: the files give no position"] if unplaced else []
    low, high = sorted(wanted.postmiles or (-math.inf, math.inf))

    def rank(place: Place) -> tuple[float, float, str]:
        record = seen.get(place.id, Seen())
        return posts[place.id], -record.rows * (1 - (record.imputed or 0)), place.id

    def told(place: Place) -> str:
        share = seen.get(place.id, Seen()).imputed
        return place.id if share is None else f"{place.id} ({share:.0%} imputed)"

    via = []
    inside = [place for place in stations if place.id in posts and low <= posts[place.id] <= high]
    for _, twins in groupby(sorted(inside, key=rank), lambda place: posts[place.id]):
        best, *others = twins
        via.append(best)
        notes += [f"kept {told(best)} and left out {told(other)}, which has the same position" for other in others]
    # Posts rise to the north and east.
    heading = _heading(stations[0].direction)
    doubt = (
        ""
        if heading in ("N", "S", "E", "W")
        else "these are by rising position; reverse them if traffic runs the other way"
    )
    return Road(via[::-1] if heading in ("S", "W") else via, doubt, notes=notes)


def of_links(links: Sequence[Place], wanted: Wanted) -> Road:
    notes = []
    if all(link.order is not None for link in links):
        # Real lists misplace a segment now and then, so where segments join, that wins over their numbers.
        runs = _runs(sorted(links, key=lambda link: link.order or 0))
        runs.sort(key=lambda run: median(link.order or 0 for link in run))
        via = [link for run in runs for link in run]
        gaps = [a.id for a, b in pairwise(via) if a.ends and b.ends and _apart_m(a.ends[1], b.ends[0]) > MEETING_M]
    elif all(link.ends for link in links):
        via, gaps = _runs(links)[0], []
        if len(via) < len(links):
            notes = [
                f"left out {len(links) - len(via)} segments of {name_of(links[0])} that do not join its longest run"
            ]
    else:
        named = [link for link in links if "-" in link.id]
        chain = _longest_chain(named, lambda link: link.id.partition("-")[0], lambda link: link.id.partition("-")[2])
        via = chain if len(chain) > 1 else list(links)
        return Road(via, UNORDERED if len(links) > 1 else "", spare=[link for link in links if link not in via])
    if wanted.postmiles:
        low, high = sorted(wanted.postmiles)
        reach = pairwise(accumulate((link.length_mi or 0 for link in via), initial=0.0))
        via = [link for link, (start, end) in zip(via, reach, strict=True) if end > low and start < high]
    gaps = [name for name in gaps if name in {link.id for link in via[:-1]}]
    doubt = f"the next segment does not start where these end: {', '.join(gaps[:8])}" if gaps else ""
    return Road(via, doubt or "; ".join(notes), notes=notes)


def _apart_m(one: Point, other: Point) -> float:
    return 111_195 * math.hypot(one[0] - other[0], (one[1] - other[1]) * math.cos(math.radians(one[0])))


def _runs(links: Sequence[Place]) -> list[list[Place]]:
    """Segments that join end to start, the longest run first."""
    runs, left = [[link] for link in links if not link.ends], [link for link in links if link.ends]
    while left:
        run = _longest_chain(left, lambda link: link.ends and link.ends[0], lambda link: link.ends and link.ends[1])
        taken = {link.id for link in run}
        runs, left = [*runs, run], [link for link in left if link.id not in taken]
    return runs


def _longest_chain(
    links: Sequence[Place], start: Callable[[Place], object], end: Callable[[Place], object]
) -> list[Place]:
    following = {start(link): link for link in links}
    longest: list[Place] = []
    passed: set[str] = set()
    for link in links:
        if link.id in passed:
            continue
        chain = {link.id: link}
        while (after := following.get(end(link))) and after.id not in chain:
            chain[after.id] = link = after
        passed |= chain.keys()
        longest = max(longest, list(chain.values()), key=lambda run: sum(each.length_mi or 1 for each in run))
    return longest
