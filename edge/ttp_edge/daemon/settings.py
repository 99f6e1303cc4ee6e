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
from ttp_edge.updates.deployments import site_file_in_force
from ttp_edge.updates.site_files import SiteFile

LAST_GOOD = "last-good-site.toml"


class Settings(NamedTuple):
    site_file: SiteFile
    broker: Broker
    text: bytes | None = None
    """The local site file, if it is sound and should be kept."""
    problem: str = ""
    passed_over: str = ""
    """Why the deployed site file cannot be used."""


def settings_for(options: Options, lenient: bool) -> Settings:
    """`lenient` falls back on the local site file, on the last good one, and then on a broker without the secrets
    that are missing."""
    settings = _local_settings(options, lenient)
    try:
        site_file = site_file_in_force(settings.site_file.local, options.site, options.state)
    except InputError as error:
        if not lenient:
            raise
        log.error("%s", why := f"running on the local site file, because {error}")
        return settings._replace(passed_over=why)
    if site_file.replaced:
        log.info("%s was edited, so it takes the place of deployed site file %s", options.site, site_file.replaced)
    return settings._replace(site_file=site_file)


def _local_settings(options: Options, lenient: bool) -> Settings:
    def degraded(site: Site, broker: Broker, problem: str) -> Settings:
        log.error("%s", problem)
        return Settings(SiteFile(site, site, options.site), broker, None, problem)

    folder, site = options.site.parent, None
    try:
        text, site = read_bytes(options.site), load_site(options.site)
        return Settings(SiteFile(site, site, options.site), broker_for(site.mqtt, options.broker, folder), text)
    except InputError as error:
        if not (lenient and options.state):
            raise
        failure = error
    with contextlib.suppress(InputError):
        earlier = load_site(options.state / LAST_GOOD)
        site = site or earlier
        broker = broker_for(earlier.mqtt, options.broker, folder)
        return degraded(earlier, broker, f"running on the last good site file, because {failure}")
    if site is None:
        raise failure
    tls = bool(site.mqtt.tls or site.mqtt.ca_file or site.mqtt.cert_file)
    bare = replace(site.mqtt, password_file=None, ca_file=None, cert_file=None, key_file=None, tls=tls)
    return degraded(
        site, broker_for(bare, options.broker, folder), f"running with no secrets for the broker: {failure}"
    )


def keep(settings: Settings, options: Options) -> None:
    """Best effort: the disk may be read-only."""
    if options.state and settings.text is not None:
        path = options.state / LAST_GOOD
        with contextlib.suppress(InputError, OSError):
            if not path.exists() or path.read_bytes() != settings.text:
                write_whole(path, settings.text)
