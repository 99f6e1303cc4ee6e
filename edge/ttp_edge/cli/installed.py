"""Where the installer puts a gateway's files."""

import os
import re
from pathlib import Path

from ttp_edge.daemon.settings import LAST_GOOD
from ttp_edge.errors import InputError
from ttp_edge.site import load_site
from ttp_edge.site.schema import Site
from ttp_edge.updates.deployments import site_file_path
from ttp_edge.updates.site_files import SiteFile

SITE = Path("/etc/ttp-edge/site.toml")
STATE = Path("/var/lib/ttp-edge")
ACL = Path("/etc/mosquitto/ttp-edge.acl")


def is_installed_site(site_file: Path) -> bool:
    return os.access(SITE, os.F_OK) and site_file.resolve() == SITE.resolve()


def run_option(site_file: Path, flag: str) -> str | None:
    """What the service's `options` file, which lies beside the site file, gives `run` for a flag."""
    try:
        text = site_file.with_name("options").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    lines = re.findall(r"(?m)^\s*TTP_OPTIONS=(.*)$", text)
    values = re.findall(rf"{flag}[= ]+([^\s\"']+)", lines[-1]) if lines else []
    return str(values[-1]) if values else None


def installed_model(site_file: Path) -> Path | None:
    return Path(model) if (model := run_option(site_file, "--model")) else None


def site_in_force(site_file: Path, state: Path) -> Site:
    """The site file, or the last good one if a gateway would start on that."""
    try:
        return load_site(site_file)
    except InputError:
        if not os.access(state / LAST_GOOD, os.R_OK):
            raise
        return load_site(state / LAST_GOOD)


def which_is_in_force(site_file: SiteFile, state: Path | None) -> str:
    """As of the gateway's next start or reload."""
    if state and site_file.deployed:
        return (
            f"deployed site file {site_file.deployed} is in force ({site_file_path(state, site_file.deployed)}), "
            f"with the logins of {site_file.path}; any other edit there takes its place"
        )
    if site_file.replaced:
        return f"{site_file.path} is in force: it was edited, and takes the place of deployed {site_file.replaced}"
    if state and os.access(state, os.F_OK) and not os.access(state, os.X_OK):
        return f"{site_file.path} is in force unless another was deployed; run this with sudo to know"
    return f"{site_file.path} is in force"


def state_for(site_file: Path, state: Path | None) -> Path | None:
    """The folder that was given, or else the installed one if this is the installed site file."""
    return state or (STATE if is_installed_site(site_file) else None)
