import sys
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options
from ttp_edge.log import note
from ttp_edge.recordings.clean_csv import write_csv
from ttp_edge.site import load_site
from ttp_edge.site.stamps import end_stamped
from ttp_export.files import Choices, read


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("--site", "site_file", type=PATH, help="Keep this site's sources only, in its units and zone.")
@file_options
def import_command(files: tuple[Path, ...], site_file: Path | None, **choices: Any) -> None:
    """Convert agency downloads, tables and GPS traces to clean readings CSV on stdout."""
    site = load_site(site_file) if site_file else None
    recording, notes = read(files, site, Choices(**choices))
    write_csv(recording, recording.zone, recording.context_fields, sys.stdout, marked=bool(site and end_stamped(site)))
    for text in (*recording.understood, *notes):
        note(text)
    has_speeds = recording.speed_unit and recording.table["speed"].notna().any()
    note(f"{len(recording)} readings" + (f", with speeds in {recording.speed_unit}" if has_speeds else ""))
