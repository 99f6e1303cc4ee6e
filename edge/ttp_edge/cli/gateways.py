"""Finding a gateway from the centre, by its name or its site file."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ttp_edge.cli import installed
from ttp_edge.errors import InputError
from ttp_edge.mqtt.broker import Broker, broker_for
from ttp_edge.site import load_site
from ttp_edge.site.schema import Mqtt


def name_and_broker(site: str, address: str | None, login: Mapping[str, Any]) -> tuple[str, Broker]:
    """A site file gives its own broker and login, unless the command line gives a login.

    So does that of an installed gateway, when the command line names no broker either.
    """
    settings, folder = Mqtt(**login), Path()
    if not (address or any(login.values()) or site.endswith(".toml")) and installed.SITE.exists():
        with contextlib.suppress(InputError):  # A broken site file is one reason to ask for the status.
            settings, folder = installed.site_in_force(installed.SITE, installed.STATE).mqtt, installed.SITE.parent
            address = installed.run_option(installed.SITE, "--broker")
    if site.endswith(".toml"):
        loaded = load_site(site)
        if not any(login.values()):
            settings, folder = loaded.mqtt, Path(site).parent
        site = loaded.name
    if set(site) & set("/+#"):
        raise InputError(f"{site}: not a site's name, nor a .toml file; give either")
    return site, broker_for(settings, address, folder)
