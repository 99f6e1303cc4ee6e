"""The site file: what is on the road, and what the gateway should do with it."""

from pathlib import Path

from ttp_edge.errors import InputError
from ttp_edge.site.checks import problems
from ttp_edge.site.names import Alias
from ttp_edge.site.schema import Context, Link, Route, Sign, Site, Source, Station
from ttp_edge.site.typed_toml import load

__all__ = ["Alias", "Context", "Link", "Route", "Sign", "Site", "Source", "Station", "load_site"]


def load_site(path: Path | str) -> Site:
    site = load(Path(path), Site)
    for problem in problems(site):
        raise InputError(f"{path}: {problem}")
    return site
