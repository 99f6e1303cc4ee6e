"""Arguments and options that several commands share."""

from collections.abc import Collection, Sequence
from pathlib import Path

import click

from ttp_edge.readings import Reading
from ttp_edge.recording import Skipped, read_clean
from ttp_edge.site.schema import Site

PATH = click.Path(path_type=Path)

site_argument = click.argument("site_file", metavar="SITE", type=PATH)
readings_argument = click.argument("files", metavar="READINGS...", nargs=-1, required=True, type=PATH)
model_option = click.option("--model", type=PATH, metavar="BUNDLE", help="A .ttp bundle. Without one, the snapshot.")
broker_option = click.option("--broker", metavar="HOST:PORT", help="Default: the site file's, else 127.0.0.1:1883.")


def note(text: str) -> None:
    click.echo(text, err=True)


def load_readings(files: Sequence[Path], site: Site) -> Collection[Reading]:
    skipped = Skipped()
    readings = read_clean(files, site, skipped)
    for line in skipped.lines():
        note(line)
    return readings
