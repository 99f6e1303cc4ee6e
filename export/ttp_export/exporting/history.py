"""The route and the readings that a user names."""

from collections.abc import Sequence
from pathlib import Path

from ttp_edge.errors import InputError, suggestion
from ttp_edge.log import note
from ttp_edge.site.schema import Route, Site
from ttp_export.files import Choices, read
from ttp_export.training.examples import Examples, examples_of
from ttp_export.training.timeline import Timeline, timeline_of

Files = str | Path | Sequence[str | Path]


def route_named(site: Site, name: str | None) -> Route:
    routes = {route.id: route for route in site.routes}
    if name is None and len(routes) == 1:
        return site.routes[0]
    if name not in routes:
        raise InputError(f"--route: {name or 'none'!r} is not a route of the site; {suggestion(name or '', routes)}")
    return routes[name]


def timeline_from(files: Files, site: Site, choices: Choices) -> Timeline | None:
    if not (paths := [Path(file) for file in ([files] if isinstance(files, str | Path) else files)]):
        return None
    readings, notes = read(paths, site, choices)
    for text in (*readings.understood, *notes):
        note(text)
    return timeline_of(site, readings)


def examples_in(timeline: Timeline, route: Route, name: str) -> Examples:
    if not len(examples := examples_of(timeline, route)):
        raise InputError(f"{name}: it holds no whole trip on route {route.id!r}; give longer readings")
    return examples
