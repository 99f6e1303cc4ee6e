from pathlib import Path

import click

from ttp_edge.cli.options import PATH, broker_option, model_option, site_argument
from ttp_edge.daemon.options import Options
from ttp_edge.daemon.service import Service


@click.command("run")
@site_argument
@model_option
@broker_option
@click.option("--state", type=PATH, metavar="DIR", help="Where to keep history and deployed bundles.")
@click.option(
    "--clock", type=click.Choice(["wall", "data"]), default="wall", help="data: take the time from the readings."
)
@click.option("--page", metavar="HOST:PORT", help="Serve the technician's page here, whatever the site file says.")
def run_command(
    site_file: Path, model: Path | None, broker: str | None, state: Path | None, clock: str, page: str | None
) -> None:
    """Take readings over MQTT, and publish predictions and sign messages until stopped."""
    Service(Options(site_file, model, broker, state, clock == "data", page)).run()
