from pathlib import Path
from typing import Any

import click

from ttp_edge.addresses import split_address
from ttp_edge.cli.options import PATH, login_options
from ttp_edge.mqtt.broker import broker_for
from ttp_edge.site.schema import Mqtt
from ttp_export.centre.archive import DEFAULT_MAX_MB
from ttp_export.centre.datex2 import COUNTRIES, Supplier
from ttp_export.centre.service import Options, run

PORT = 8090


@click.command("centre")
@click.option("--state", type=PATH, required=True, metavar="DIR", help="Where the sites' history is kept.")
@click.option("--listen", default=f"127.0.0.1:{PORT}", show_default=True, metavar="HOST:PORT", help="It has no login.")
@click.option("--host-name", "host_names", multiple=True, metavar="NAME", help="A DNS name that browsers may use.")
@click.option(
    "--max-mb", type=click.FloatRange(1), default=DEFAULT_MAX_MB, show_default=True, help="The history's size bound."
)
@click.option(
    "--country",
    type=click.Choice(COUNTRIES.split(), case_sensitive=False),
    default=Supplier.country,
    metavar="CODE",
    help="The supplier's country in DATEX II, such as nl.",
)
@click.option("--supplier", default=Supplier.name, metavar="ID", help="Its national identifier there.")
@login_options
def centre_command(
    state: Path,
    listen: str,
    host_names: tuple[str, ...],
    max_mb: float,
    country: str,
    supplier: str,
    broker: str | None,
    **login: Any,
) -> None:
    """Watch every gateway on a broker, collect their history, and serve the fleet page, metrics and DATEX II."""
    host, port = split_address(listen, "--listen")
    names = [split_address(name, "--host-name").host for name in host_names]
    reached = broker_for(Mqtt(**login), broker, Path())
    run(Options(reached, state, max_mb, (host, PORT if port is None else port), names, Supplier(country, supplier)))
