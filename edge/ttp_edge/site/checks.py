"""What a site file must satisfy beyond each key's own type."""

import contextlib
import ipaddress
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from ttp_edge.addresses import SNMP_PORT, split_address
from ttp_edge.errors import suggestion
from ttp_edge.readings import FIELDS
from ttp_edge.site.hours import HOURS, Hours
from ttp_edge.site.legs import legs_of
from ttp_edge.site.names import aliases_of
from ttp_edge.site.schema import Context, Link, Route, Sign, Site, Source, Station
from ttp_edge.site.sign_layout import Layout, LayoutError

TRUTH_LENGTH_TOLERANCE = 0.1


def problems(site: Site) -> Iterator[str]:
    """Each problem as "key: what is wrong; remedy". Only the first is reliable: later checks assume the earlier."""
    yield from _zone_problems("timezone", site.timezone)
    if 3600 % site.interval_s:
        yield f"interval_s: {site.interval_s} does not divide an hour; use 60, 300, 900 or the like"
    if any(a >= b for a, b in pairwise(site.horizons_min)):
        yield "horizons_min: not in rising order; list each horizon once, shortest first"
    sources: tuple[Source, ...] = (*site.stations, *site.links, *site.context)
    yield from _repeats("stations, links and context", [source.id for source in sources])
    yield from _repeats("routes", [route.id for route in site.routes])
    yield from _repeats("signs", [sign.id for sign in site.signs])
    yield from _source_problems(site)
    yield from _name_problems(site)
    for number, route in enumerate(site.routes, 1):
        yield from (f"routes[{number}].{problem}" for problem in _route_problems(site, route))
    yield from _sign_problems(site)
    for number, feed in enumerate(site.feeds, 1):
        yield from (f"feeds[{number}].{problem}" for problem in feed.problems(site.sources | site.aliases))
        if feed.timezone is not None:
            yield from _zone_problems(f"feeds[{number}].timezone", feed.timezone)
    if site.mqtt.password_file and not site.mqtt.username:
        yield "mqtt.username: missing; a password needs a user name"
    if site.mqtt.key_file and not site.mqtt.cert_file:
        yield "mqtt.cert_file: missing; key_file needs its certificate"


def _zone_problems(key: str, zone: str) -> Iterator[str]:
    try:
        ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        yield f"{key}: {zone!r} is not an IANA zone; {suggestion(zone, sorted(available_timezones()))}"


def _repeats(key: str, ids: Sequence[str]) -> Iterator[str]:
    seen = set()
    for name in ids:
        if name in seen:
            yield f"{key}: the id {name!r} stands twice; remove or rename one"
        seen.add(name)


def _source_problems(site: Site) -> Iterator[str]:
    measuring: dict[str, Sequence[Station | Link]] = {"stations": site.stations, "links": site.links}
    for key, sources in measuring.items():
        for number, source in enumerate(sources, 1):
            if source.period_s and site.interval_s % source.period_s:
                yield f"{key}[{number}].period_s: {source.period_s} does not divide interval_s; change either"
    for number, link in enumerate(site.links, 1):
        if len(set(link.shape)) == 1 or not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in link.shape):
            yield f"links[{number}].shape: not a line on the globe; give two or more [latitude, longitude] pairs"
    for number, context in enumerate(site.context, 1):
        yield from _repeats(f"context[{number}].fields", context.fields)
        for name in context.fields:
            if name in FIELDS or not name.isidentifier():
                yield f"context[{number}].fields: {name!r} cannot be used; choose a word that is no reading field"


def _name_problems(site: Site) -> Iterator[str]:
    ids = site.sources
    owners: dict[str, str] = {}
    sections: dict[str, Sequence[Source]] = {"stations": site.stations, "links": site.links, "context": site.context}
    for section, sources in sections.items():
        for number, source in enumerate(sources, 1):
            key = f"{section}[{number}].names"
            for name, alias in aliases_of(source.id, source.names):
                if name in ids and (name != source.id or alias.lane):
                    yield f"{key}: {name!r} is also the id of a whole source; give that source another id"
                if name in owners:
                    yield f"{key}: {name!r} is already a name of {owners[name]!r}; list it once"
                if alias.lane and isinstance(source, Context):
                    yield f"{key}: a context source has no lanes; remove the lane from {name!r}"
                owners[name] = source.id


def _route_problems(site: Site, route: Route) -> Iterator[str]:
    sources = site.sources
    for key, names in (("via", route.via), ("inputs", route.inputs), ("truth", route.truth)):
        for name in names:
            if name not in sources:
                yield f"{key}: {name!r} is not a source of this site; {suggestion(name, sources)}"
    yield from _repeats("via", route.via + route.inputs)
    if not route.via:
        yield "via: empty; list the route's stations or links in driving order"
    via = [sources[name] for name in route.via]
    for source in via:
        if isinstance(source, Context):
            yield f"via: {source.id!r} is not on the road; move it to inputs"
    for is_link, run in groupby(via, lambda source: isinstance(source, Link)):
        if is_link:
            continue
        stations = [source for source in run if isinstance(source, Station)]
        if len(stations) == 1:
            yield f"via: station {stations[0].id!r} alone has no length; add the next station, or move it to inputs"
        rising = stations[-1].position > stations[0].position
        for before, after in pairwise(stations):
            if after.position == before.position or (after.position > before.position) != rising:
                yield (
                    f"via: {after.id!r} (position {after.position:g}) does not lie beyond {before.id!r} "
                    f"({before.position:g}); list stations in driving order, and check their positions"
                )
    yield from _truth_problems(site, route)


def _truth_problems(site: Site, route: Route) -> Iterator[str]:
    yield from _repeats("truth", route.truth)
    for name in route.truth:
        link, length = site.sources[name], legs_of(site, route).length
        if not isinstance(link, Link):
            yield f"truth: {name!r} measures no trips; name a [[links]] source that spans the route"
        elif users := [other.id for other in site.routes if name in other.via + other.inputs]:
            yield f"truth: {name!r} is also a leg or an input of route {users[0]!r}; keep it in one of the two"
        elif abs(link.length - length) > TRUTH_LENGTH_TOLERANCE * length:
            yield (
                f"truth: {name!r} is {link.length:g} long and the route {length:.4g}; "
                "each truth must span the whole route, so correct the length, or via"
            )


def _sign_problems(site: Site) -> Iterator[str]:
    routes = [route.id for route in site.routes]
    for number, sign in enumerate(site.signs, 1):
        key = f"signs[{number}]"
        if not sign.routes:
            yield f"{key}.routes: empty; name the routes to show"
        for name in sign.routes:
            if name not in routes:
                yield f"{key}.routes: {name!r} is not a route; {suggestion(name, routes)}"
        yield from _repeats(f"{key}.routes", sign.routes)
        if sign.horizon_min not in (None, *site.horizons_min):
            yield f"{key}.horizon_min: {sign.horizon_min} is not predicted; add it to horizons_min"
        yield from (f"{key}.{problem}" for problem in _controller_problems(sign, site.signs[: number - 1]))
        if site.signs_overrides(sign) and site.updates is None:
            yield f"{key}.signed_overrides: there is no key to check them with; add [updates] with its public_key"
        try:
            Hours(sign.hours, site.zone)
        except ValueError as error:
            yield f"{key}.hours: {error}; {HOURS}"
        try:
            Layout(site, sign)
        except LayoutError as error:
            yield f"{key}.{error}"


def _controller_problems(sign: Sign, earlier: Sequence[Sign]) -> Iterator[str]:
    if not sign.address:
        return
    if sign.snmp == "v3":
        for key in ("snmp_user", "auth_file"):
            if not getattr(sign, key):
                yield f"{key}: missing; SNMPv3 needs snmp_user and auth_file, and privacy_file to encrypt"
    elif sign.snmp_user or sign.auth_file or sign.privacy_file:
        yield f'snmp: {sign.snmp} has no user, authentication or privacy; write snmp = "v3"'
    elif not (sign.community_file or sign.community_env):
        yield "community_file: missing; a sign with an address needs community_file or community_env"
    if sign.replace_up_to > sign.priority:
        yield f"replace_up_to: the sign would refuse us at priority {sign.priority}; raise priority, or lower this"
    for other in earlier:
        if other.address and _endpoint(other.address) == _endpoint(sign.address):
            yield (
                f"address: sign {other.id!r} has the same, and the two would replace each other's message; "
                "give one sign both routes, or correct the address"
            )


def _endpoint(address: str) -> tuple[str, int]:
    host, port = split_address(address, "a sign's address")
    host = host.strip().lower().rstrip(".")
    with contextlib.suppress(ValueError):
        host = ipaddress.ip_address(host).compressed
    return "127.0.0.1" if host == "localhost" else host, port or SNMP_PORT
