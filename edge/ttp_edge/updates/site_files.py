"""A site file from the centre, joined with what only the gateway's own file may say."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import fields, replace
from paho.mqtt.client import topic_matches_sub

from ttp_edge.errors import InputError
from ttp_edge.mqtt.topics import Topics
from ttp_edge.site.checks import problems
from ttp_edge.site.schema import Sign, Site
from ttp_edge.site.typed_toml import parsed

LOCAL_SECTIONS = ("mqtt", "updates", "page", "store")
"""The page has no login, and no rollback brings back the history that a smaller store has dropped."""
LOCAL_SIGN_KEYS = (
    *("address", "transport", "snmp", "snmp_user", "auth", "privacy"),
    *("auth_file", "privacy_file", "community_file", "community_env"),
)
"""Which secret goes where, and how well it is guarded on the way."""
LONGEST_TOPIC, MOST_LEVELS = 1000, 100
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_NOT_IN_TOPICS = re.compile(f"[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_PLANE_ENDS}]")
"""MQTT 3.1.1, 1.5.3, lets a broker hang up on these, and mosquitto does."""


@dataclass(frozen=True)
class SiteFile:
    """The `site` in force, and the `local` one, from `path`."""

    site: Site
    local: Site
    path: Path
    deployed: str | None = None
    """The id of the centre's file, if that is in force."""
    replaced: str | None = None
    """The id of the centre's file, if a local edit has taken its place."""


def file_id(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:12]


def site_from(text: bytes, name: str) -> Site:
    return parsed(text.decode(errors="replace"), Site, name)


def joined(sent: Site, local: Site, name: str) -> Site:
    own = {sign.id: sign for sign in local.signs}
    signs = tuple(_with_login(sign, own.get(sign.id)) for sign in sent.signs)
    site = replace(sent, name=local.name, signs=signs, **{key: getattr(local, key) for key in LOCAL_SECTIONS})
    for problem in problems(site):
        raise InputError(f"{name}: {problem}")
    return site


def objections(sent: Site, local: Site) -> Iterator[str]:
    """Why a file that is sound in itself must not come by order."""
    if sent.name != local.name:
        yield f"name: it is for {sent.name!r}, and this is {local.name!r}; a site is renamed on its gateway"
    addressed = {sign.id for sign in local.signs if sign.address}
    for number, sign in enumerate(sent.signs, 1):
        if sign.address and sign.id not in addressed:
            yield (
                f"signs[{number}].address: the gateway's own site file gives none for sign {sign.id!r}, "
                "and an order cannot say where a secret goes; add the sign there first"
            )
    for name in (*sent.sources, *sent.aliases, *(each.id for each in sent.routes), *(each.id for each in sent.signs)):
        if _NOT_IN_TOPICS.search(name):
            yield f"the id {name!a} has a character for which a broker hangs up; remove it"
    topics = Topics(local.name)
    ours = (topics.order, topics.offer, topics.part("0", 0), topics.status)
    for number, feed in enumerate(sent.feeds, 1):
        topic = feed.subscription
        if topic in (each.subscription for each in local.feeds):
            continue
        is_too_long = len(topic.encode()) > LONGEST_TOPIC or topic.count("/") >= MOST_LEVELS
        if is_too_long or topic.startswith("$") or _NOT_IN_TOPICS.search(topic):
            yield f"feeds[{number}].topic: a broker may hang up on it; give a short, plain topic with no leading $"
        elif any(topic_matches_sub(topic, each) for each in ours):
            yield f"feeds[{number}].topic: it covers the gateway's own orders or status; give a narrower topic"


def overruled(sent: Site, site: Site) -> list[str]:
    """The keys that the centre's file sets, and to which the gateway gives other values."""
    keys = [key for key in LOCAL_SECTIONS if key in _stated(sent) and getattr(sent, key) != getattr(site, key)]
    for number, (theirs, ours) in enumerate(zip(sent.signs, site.signs, strict=True), 1):
        stated = [key for key in LOCAL_SIGN_KEYS if key in _stated(theirs)]
        keys += [f"signs[{number}].{key}" for key in stated if getattr(theirs, key) != getattr(ours, key)]
    return keys


def fingerprint(local: Site) -> str:
    """Of all that an order can replace. Comments, layout and the keys that a later release adds do not change it."""
    stated = _stated(replace(local, signs=tuple(_with_login(sign, None) for sign in local.signs)))
    shared = {key: value for key, value in stated.items() if key not in LOCAL_SECTIONS}
    return file_id(msgspec.json.encode(shared, order="sorted"))


def _with_login(sign: Sign, own: Sign | None) -> Sign:
    own = own or Sign(id=sign.id, routes=())
    return replace(sign, **{key: getattr(own, key) for key in LOCAL_SIGN_KEYS})


def _stated(value: Any) -> Any:
    """Plain values, less the keys that have their defaults."""
    if isinstance(value, msgspec.Struct):
        return {
            field.name: _stated(each)
            for field in fields(value)
            if (each := getattr(value, field.name)) != field.default and each != {}
        }
    return [_stated(each) for each in value] if isinstance(value, tuple) else value
