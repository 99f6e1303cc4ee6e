"""A first site file, from history, from an agency's list of sources, or from both."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ttp_edge.errors import InputError
from ttp_edge.readings import FIELDS
from ttp_export.files import Recording
from ttp_export.files.batch import Choices, Job
from ttp_export.files.cells import Grid
from ttp_export.files.formats import pems
from ttp_export.files.formats.places import Place, places_of, told_shares
from ttp_export.files.site_draft import calendar, roads
from ttp_export.files.site_draft.draft import GUESS, Draft, can_be_name, ids_for
from ttp_export.files.site_draft.roads import Road, Wanted
from ttp_export.files.site_draft.sources import MILES_IN, Seen, Survey, survey_of

__all__ = ["DEFAULT_NAME", "GUESS", "USUAL_LIMITS", "Draft", "Wanted", "from_history", "from_list", "from_metadata"]
DEFAULT_NAME = "my-site"
USUAL_LIMITS = {"imperial": 65, "metric": 100}
LOWEST_LIMITS = {"imperial": 55, "metric": 80}
"""A history that is slower than this more likely shows a jam than the posted limit."""
ALL = Wanted()


def from_metadata(
    grid: Grid, name: str, freeway: str | None, direction: str | None, postmiles: tuple[float, float] | None
) -> Draft:
    list(pems.read(grid, job := Job(None, Choices())))
    return from_list(job, grid.name, name, None, Wanted(freeway, direction, postmiles))


def from_list(job: Job, file_name: str, name: str, units: str | None, wanted: Wanted) -> Draft:
    """From the lists that the job has read, with no history."""
    zone = job.zone(None)
    return _draft(
        Survey(places_of(job.kept), {}, {}), file_name, name, zone.key if zone else None, units or "imperial", wanted
    )


def from_history(
    recording: Recording, paths: Sequence[Path], name: str, units: str | None, wanted: Wanted = ALL
) -> Draft:
    units = units or {"mph": "imperial", "km/h": "metric"}.get(recording.speed_unit or "")
    if recording.zone is None or units is None:
        needed = [option for option, known in (("--timezone", recording.zone), ("--units", units)) if known is None]
        raise InputError(
            f"{paths[0]}: it does not say where or in what units it was measured; add {' and '.join(needed)}"
        )
    return _draft(survey_of(recording, units), str(paths[0]), name, recording.zone.key, units, wanted)


def _draft(survey: Survey, file_name: str, name: str, zone: str | None, units: str, wanted: Wanted) -> Draft:
    ways, beside, notes = _roads(survey, wanted, file_name)
    places = [place for road in (*ways, *beside) for place in (*road.via, *road.spare)]
    zone = zone or next((place.zone for place in places if place.zone), None)
    if zone is None:
        raise InputError(f"{file_name}: it does not say where it was measured; add --timezone")
    limit = 5 * round(survey.free_mph / MILES_IN[units] / 5.25) if survey.free_mph else USUAL_LIMITS[units]
    limit = min(max(LOWEST_LIMITS[units], limit), 200)
    draft = Draft(_top(name, zone, units, limit, survey.interval_s) | _holidays(zone, places), notes=notes)
    context = {
        source: [f for f in fields if f.isidentifier() and f not in FIELDS] for source, fields in survey.context.items()
    }
    context = {source: fields for source, fields in context.items() if fields and can_be_name(source)}
    ids = ids_for([*(place.id for place in places), *context], (loop for place in places for loop, _ in place.loops))
    for road in (*ways, *beside):
        for number, place in enumerate((*road.via, *road.spare)):
            keys = _link(place, survey, units, limit) if place.is_link else _station(place, road, number, units)
            section = "links" if place.is_link else "stations"
            draft.sections.append((section, {"id": ids[place.id]} | keys | _names(place, ids)))
    for source, fields in context.items():
        draft.sections.append(("context", {"id": ids[source], "fields": fields} | _names(Place(source), ids)))
    inputs = [*(ids[place.id] for road in beside for place in road.via), *(ids[source] for source in context)]
    titles = [roads.name_of(road.via[0]) for road in ways]
    for number, road in enumerate(ways, 1):
        title = titles[number - 1] if len(set(titles)) == len(titles) else f"road-{number}"
        draft.route([ids[place.id] for place in road.via], inputs, road.doubt, title if len(ways) > 1 else "main")
    shares = {place.id: share for place in places if (share := survey.seen.get(place.id, Seen()).imputed) is not None}
    draft.notes += told_shares(shares, len(shares))
    return draft.checked()


def _roads(survey: Survey, wanted: Wanted, file_name: str) -> tuple[list[Road], list[Road], list[str]]:
    """The routes, the stations that only inform a route of links, and what was left out."""
    usable = [place for place in survey.places.values() if place.mainline and can_be_name(place.id)]
    left_out = [name for name in survey.seen if not can_be_name(name)]
    if survey.seen:
        # A list names many more roads than the history was downloaded for.
        measured = {(place.road, place.direction) for place in usable if place.id in survey.seen}
        usable = [place for place in usable if (place.road, place.direction) in measured]
    ways, beside, notes = list[Road](), list[Road](), list[str]()
    if any(place.road for place in usable):
        left_out += [place.id for place in usable if not place.road and place.id in survey.seen]
        usable = [place for place in usable if place.road]
    if left_out:
        names = ", ".join(map(ascii, left_out[: roads.MOST_OFFERED]))
        notes.append(f"left out {len(left_out)} sources that are on no listed road or have no usable id: {names}")
    groups = roads.chosen(usable, wanted, file_name)
    for group in groups:
        links = [place for place in group if place.is_link]
        stations = [place for place in group if not place.is_link and (place.id in survey.seen or not survey.seen)]
        road = roads.of_stations(stations, survey.seen, wanted)
        if links:
            beside.append(road)
            road = _with_history(roads.of_links(links, wanted), survey)
        if len(road.via) > (0 if links else 1):
            ways.append(road)
        else:
            notes.append(f"left out {roads.name_of(group[0])}: it has no link, and fewer than two stations")
    if not ways:
        posts = [place.position_mi for group in groups for place in group if place.position_mi is not None]
        if wanted.postmiles:
            span = f"between {min(posts):g} and {max(posts):g}" if posts else "in miles from the first segment"
            raise InputError(f"{file_name}: fewer than two mainline stations lie there; give --postmiles {span}")
        raise InputError(
            f"{file_name}: a route needs a link, or two stations on one road, and it has neither; add more files"
        )
    return ways, beside, [*notes, *(note for road in (*ways, *beside) for note in road.notes)]


def _with_history(road: Road, survey: Survey) -> Road:
    """From the first link that has readings to the last. One between them stays, since the road does."""
    found = [number for number, link in enumerate(road.via) if link.id in survey.seen or not survey.seen]
    via = road.via[found[0] : found[-1] + 1] if found else []
    silent = [link.id for link in via if survey.seen and link.id not in survey.seen]
    return replace(road, via=via, notes=[*road.notes, *([f"no readings for {', '.join(silent)}"] if silent else [])])


def _station(place: Place, road: Road, number: int, units: str) -> dict[str, Any]:
    is_placed = road.placed and place.position_mi is not None
    position = (
        round((place.position_mi or 0) / MILES_IN[units], 4) if is_placed else (number, "give its real km or mile post")
    )
    lanes = len({lane for _, lane in place.loops}) or place.lanes or 0
    return {"position": position} | ({"lanes": lanes} if 1 <= lanes <= 16 else {})


def _link(place: Place, survey: Survey, units: str, limit: int) -> dict[str, Any]:
    seen = survey.seen.get(place.id, Seen())
    if (length := round((place.length_mi or 0) / MILES_IN[units], 6)) > 0:
        return {"length": length}
    if seen.distance_mi:
        return {"length": (max(round(seen.distance_mi / MILES_IN[units], 2), 0.01), "its speed times its travel time")}
    if seen.quick_s:
        return {"length": (max(round(seen.quick_s * limit / 3600, 1), 0.1), "guessed from its quickest times")}
    return {"length": (1.0, "give its real length")}


def _names(place: Place, ids: Mapping[str, str]) -> dict[str, Any]:
    names: list[Any] = [{"name": loop, "lane": lane} for loop, lane in place.loops if can_be_name(loop)]
    if ids[place.id] != place.id and place.id not in dict(place.loops):
        names.insert(0, place.id)
    return {"names": names} if names else {}


def _top(name: str, zone: str, units: str, limit: int, interval_s: int) -> dict[str, Any]:
    return {
        "name": (name, "name the site; its topics start with ttp/<name>") if name == DEFAULT_NAME else name,
        # Times with an offset say when they were, but not whose rush hour it was.
        "timezone": (zone, "give the road's own zone, such as Europe/Paris") if zone == "UTC" else zone,
        "units": units,
        "speed_limit": (limit, "give the posted limit"),
        "interval_s": interval_s,
        "horizons_min": [minutes for minutes in (0, 15, 30, 60) if minutes * 60 % interval_s == 0],
    }


def _holidays(zone: str, places: Iterable[Place]) -> dict[str, Any]:
    country, states = calendar.country_of(zone), {place.state for place in places}
    if country == "US" and len(states) == 1 and all(states) and calendar.has_holidays(code := f"US-{min(states)}"):
        return {"holidays": code}
    if country and calendar.has_holidays(country):
        return {"holidays": (country, "from the zone; add the state or region if it keeps others, as in US-CA")}
    return {}
