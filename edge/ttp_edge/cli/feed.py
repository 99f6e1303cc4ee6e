from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import broker_option, file_options, load_readings, readings_argument, site_argument
from ttp_edge.log import note
from ttp_edge.mqtt.broker import broker_for, connected
from ttp_edge.recordings.play import feed
from ttp_edge.site import load_site


@click.command("feed")
@site_argument
@readings_argument
@broker_option
@click.option(
    "--speed",
    type=click.FloatRange(0),
    default=60.0,
    show_default=True,
    metavar="FACTOR",
    help="Times real time; 0 is as fast as the broker takes them.",
)
@file_options
def feed_command(site_file: Path, files: tuple[Path, ...], broker: str | None, speed: float, **choices: Any) -> None:
    """Play recorded readings to a broker, for a gateway started with --clock data."""
    site = load_site(site_file)
    readings = load_readings(files, site, **choices)
    with connected(broker_for(site.mqtt, broker, site_file.parent)) as client:
        note(f"sent {feed(client, site, readings, speed)} readings")
