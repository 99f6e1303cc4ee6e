from pathlib import Path

import click

from ttp_edge.cli.options import model_option, site_argument
from ttp_edge.core.legs import legs_of
from ttp_edge.runtime import load_models
from ttp_edge.signs.layout import Layout
from ttp_edge.signs.text import face
from ttp_edge.site import load_site


@click.command("check")
@site_argument
@model_option
def check_command(site_file: Path, model: Path | None) -> None:
    """Check a site file, draw each sign's widest message, and try a bundle on this CPU."""
    site = load_site(site_file)
    models = load_models(model, site)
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
    click.echo("ok")
