"""The part of a site file that describes the road, which is all that the centre needs in order to train."""

from typing import Any

import msgspec

from ttp_edge.errors import InputError, first_line, printable
from ttp_edge.site.checks import problems
from ttp_edge.site.schema import Sign, Site

# Named one by one, so that a key which is added later stays on the gateway until someone decides otherwise.
SITE_KEYS = (
    *("name", "timezone", "units", "speed_limit", "holidays", "interval_s", "horizons_min", "grace_s", "refresh"),
    *("min_coverage", "model_coverage", "fall_back", "blocked_text", "stations", "links", "context", "routes", "signs"),
)
SIGN_KEYS = (
    *("id", "routes", "rows", "columns", "layout", "heading", "upper_case", "show_range", "time_text", "over_text"),
    *("blocked_text", "limit_min", "over_limit", "hysteresis_s", "horizon_min", "hours", "rules", "distance_text"),
)
MOST_PAIRS = 250_000
"""Of a route or a sign with another part, which is what checking a site costs."""


def encode_road(site: Site) -> bytes:
    """JSON with the site file's keys. Defaults are left out, so an older centre can read a newer gateway's."""
    return msgspec.json.encode(_plain(site))


def decode_road(road: bytes, name: str) -> Site:
    """It comes from a gateway, so whatever would name a file, an address or another site is not believed."""
    try:
        site = msgspec.json.decode(encode_road(msgspec.json.decode(road, type=Site)), type=Site)
        users = len(site.routes) + len(site.signs)
        if users * (users + len(site.sources)) > MOST_PAIRS:
            problem = "it has too many routes and signs"
        else:
            problem = next(problems(site), "") if site.name == name else f"it is that of {site.name!r}"
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        problem = first_line(error)
    if problem:
        raise InputError(
            printable(f"{name}: its site file cannot be used ({problem[:200]}); is the gateway newer than the centre?")
        )
    return site


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, msgspec.Struct):
        return value
    keys = SITE_KEYS if isinstance(value, Site) else SIGN_KEYS if isinstance(value, Sign) else value.__struct_fields__
    defaults = dict(zip(reversed(value.__struct_fields__), reversed(value.__struct_defaults__), strict=False))
    return {
        key: _plain(getattr(value, key)) for key in keys if getattr(value, key) != defaults.get(key, msgspec.NODEFAULT)
    }
