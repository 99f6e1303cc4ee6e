"""The site file and the broker to start on. With a state folder, a bad file does not keep the gateway down."""

import contextlib
from typing import NamedTuple

from msgspec.structs import replace

from ttp_edge.daemon.options import Options
from ttp_edge.errors import InputError
from ttp_edge.files import read_bytes, write_whole
from ttp_edge.log import log
from ttp_edge.mqtt.broker import Broker, broker_for
from ttp_edge.site import load_site
from ttp_edge.site.schema import Site

LAST_GOOD = "last-good-site.toml"


class Settings(NamedTuple):
    site: Site
    broker: Broker
    text: bytes | None = None
    """The site file, if it is sound and should be kept."""
    problem: str = ""


def settings_for(options: Options, lenient: bool) -> Settings:
    """`lenient` falls back on the last good site file, and then on a broker without the secrets that are missing."""
    folder, site = options.site.parent, None
    try:
        text, site = read_bytes(options.site), load_site(options.site)
        return Settings(site, broker_for(site.mqtt, options.broker, folder), text)
    except InputError as error:
        if not (lenient and options.state):
            raise
        failure = error
    with contextlib.suppress(InputError):
        earlier = load_site(options.state / LAST_GOOD)
        site = site or earlier
        broker = broker_for(earlier.mqtt, options.broker, folder)
        return _degraded(earlier, broker, f"running on the last good site file, because {failure}")
    if site is None:
        raise failure
    tls = bool(site.mqtt.tls or site.mqtt.ca_file or site.mqtt.cert_file)
    bare = replace(site.mqtt, password_file=None, ca_file=None, cert_file=None, key_file=None, tls=tls)
    return _degraded(
        site, broker_for(bare, options.broker, folder), f"running with no secrets for the broker: {failure}"
    )


def keep(settings: Settings, options: Options) -> None:
    """Best effort: the disk may be read-only."""
    if options.state and settings.text is not None:
        path = options.state / LAST_GOOD
        with contextlib.suppress(InputError, OSError):
            if not path.exists() or path.read_bytes() != settings.text:
                write_whole(path, settings.text)


def _degraded(site: Site, broker: Broker, problem: str) -> Settings:
    log.error("%s", problem)
    return Settings(site, broker, None, problem)
