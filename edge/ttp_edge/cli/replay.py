import sys
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import file_options
from ttp_edge.cli.options import load_readings, model_option, note, readings_argument, site_argument
from ttp_edge.replay import csv_emitter, replay
from ttp_edge.runtime import load_models
from ttp_edge.site import load_site


@click.command("replay")
@site_argument
@readings_argument
@model_option
@file_options
def replay_command(site_file: Path, files: tuple[Path, ...], model: Path | None, **choices: Any) -> None:
    """Print as CSV what the gateway would have predicted from recorded readings."""
    site = load_site(site_file)
    models = load_models(model, site)
    engine = replay(site, load_readings(files, site, **choices), models, csv_emitter(site, sys.stdout))
    for cause, count in engine.refused.items():
        note(f"refused {count} readings ({cause})")
