import sys
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options, load_readings, model_option, readings_argument, site_argument
from ttp_edge.files import check_writable, write_whole
from ttp_edge.log import note
from ttp_edge.model.runtime import load_models
from ttp_edge.monitoring.reports import route_report
from ttp_edge.mqtt.payloads import encode
from ttp_edge.recordings.replay import csv_emitter, replay
from ttp_edge.site import load_site


@click.command("replay")
@site_argument
@readings_argument
@model_option
@click.option("--scores", type=PATH, metavar="FILE", help="Also write the scores that the gateway would hold, as JSON.")
@file_options
def replay_command(
    site_file: Path, files: tuple[Path, ...], model: Path | None, scores: Path | None, **choices: Any
) -> None:
    """Print as CSV what the gateway would have predicted from recorded readings."""
    site = load_site(site_file)
    if scores:
        check_writable(scores)
    models = load_models(model, site)
    engine = replay(site, load_readings(files, site, **choices), models, csv_emitter(site, sys.stdout))
    for cause, count in engine.refused.items():
        note(f"refused {count} readings ({cause})")
    if scores:
        write_whole(
            scores,
            encode({name: route_report(predictor, site)["scores"] for name, predictor in engine.predictors.items()}),
        )
