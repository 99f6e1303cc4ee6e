import math
from pathlib import Path

import click

from ttp_edge.cli import installed
from ttp_edge.cli.listening import listen
from ttp_edge.cli.options import PATH, broker_option, model_option, site_argument
from ttp_edge.core.engine import Models
from ttp_edge.errors import InputError, printable
from ttp_edge.log import note
from ttp_edge.model.runtime import load_models
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.signs.text import face
from ttp_edge.site import load_site
from ttp_edge.site.guesses import guesses
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Site
from ttp_edge.site.sign_layout import Layout
from ttp_edge.updates.deployments import Deployments, site_file_in_force
from ttp_edge.updates.site_files import SiteFile


@click.command("check")
@site_argument
@model_option
@click.option("--listen", "listening", is_flag=True, help="Then show live what each message is read as, or why not.")
@click.option("--duration", type=click.FloatRange(0), default=math.inf, metavar="SECONDS", help="How long to listen.")
@broker_option
@click.option("--state", type=PATH, metavar="DIR", help="The folder of run --state. Default: the installed one.")
def check_command(
    site_file: Path, model: Path | None, listening: bool, duration: float, broker: str | None, state: Path | None = None
) -> None:
    """Check a site file, draw each sign's widest message, and try a bundle on this CPU."""
    site = load_site(site_file)
    state = installed.state_for(site_file, state)
    try:
        in_force = site_file_in_force(site, site_file, state)
    except InputError as error:
        note(f"warning: {error}. Until then the gateway starts on {site_file}")
        in_force = SiteFile(site, site, site_file)
    if not model:  # A bundle given by hand belongs with the file given by hand.
        site = in_force.site
    models = load_models(model, site) if model else _in_use(site_file, site, state)
    if state:
        click.echo(installed.which_is_in_force(in_force, state))
    click.echo(
        f"site {site.name}: {len(site.stations)} stations, {len(site.links)} links, {site.interval_s} s intervals"
    )
    for route in site.routes:
        legs = legs_of(site, route)
        basis = f"model {models[route.id].id}" if route.id in models else "the snapshot"
        click.echo(
            f"route {route.id}: {legs.length:.1f} {'km' if site.units == 'metric' else 'mi'}, "
            f"{legs.limit_times_s.sum() / 60:.1f} min at the speed limit, served by {basis}"
        )
    for sign in site.signs:
        click.echo(f"sign {sign.id}, at its widest:")
        for phases in Layout(site, sign).widest():
            click.echo(face(phases, sign.rows, sign.columns))
    click.echo(_verdict(site_file))
    for line in listen(site, broker_for(site.mqtt, broker, site_file.parent), duration) if listening else ():
        click.echo(line)


def _verdict(site_file: Path) -> str:
    remaining = list(guesses(site_file)) if site_file.is_file() else []  # A pipe cannot be read again.
    for number, setting, todo in remaining:
        shown = setting if len(setting) <= 60 else setting[:57] + "..."
        said = ": ".join(filter(None, (shown, todo)))
        note(printable(f"warning: {site_file} line {number} is still marked CHECK: {said}"))
    if not remaining:
        return "ok"
    count = "1 guess remains" if len(remaining) == 1 else f"{len(remaining)} guesses remain"
    return f"valid, but {count}, so the above may be wrong; mend each line, and delete its CHECK comment"


def _in_use(site_file: Path, site: Site, state: Path | None) -> Models:
    """On a gateway, the bundle that it would serve with this site file."""
    model = installed.installed_model(site_file)
    paths = Deployments(state, site, model).in_use() if state else [model]
    for path in filter(None, paths):
        try:
            return load_models(path, site)
        except InputError as error:
            note(f"warning: {error}. Until then the gateway serves the best that fits, down to the snapshot")
    return {}
