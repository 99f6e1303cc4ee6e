import json
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options, load_readings, readings_argument, site_argument
from ttp_edge.cli.table import aligned
from ttp_edge.files import check_writable, write_whole
from ttp_edge.log import note
from ttp_edge.model.bundle import read_bundle
from ttp_edge.site import load_site
from ttp_export.evaluation import tables
from ttp_export.evaluation.comparison import compare, first_unseen_day
from ttp_export.progress import progress
from ttp_export.training.label_account import told


@click.command("evaluate")
@site_argument
@readings_argument
@click.option("--model", "models", type=PATH, multiple=True, metavar="BUNDLE...", help="One or more .ttp bundles.")
@click.option(
    "--from",
    "first",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="The first day to score. Default: the day after the bundles' training.",
)
@click.option("--html", type=PATH, metavar="FILE", help="Also write a report with charts.")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@file_options
def evaluate_command(
    site_file: Path,
    files: tuple[Path, ...],
    models: tuple[Path, ...],
    first: datetime | None,
    html: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Score bundles and simple methods on the days after training. The simple methods learn from the days before."""
    site = load_site(site_file)
    if html:
        check_writable(html)
    # In "--model a.ttp b.ttp", click takes the second for a readings file.
    paths = [*models, *(file for file in files if file.suffix == ".ttp")]
    distinct = len({path.name for path in paths}) == len(paths)
    bundles = {path.name if distinct else str(path): read_bundle(path) for path in paths}
    day = first.date() if first else first_unseen_day(bundles)
    readings = load_readings([file for file in files if file.suffix != ".ttp"], site, **choices)
    with progress("evaluating") as advance:
        comparisons = compare(site, readings, bundles, day, advance)
    for comparison in comparisons:
        for text in comparison.notes:
            note(text)
    if html:
        from ttp_export.evaluation.report import page

        write_whole(html, page(comparisons).encode())
        note(f"wrote {html}")
    if as_json:
        routes = [
            {"route": c.examples.route.id, "truth": c.truth, "notes": c.notes, "results": c.rows} for c in comparisons
        ]
        click.echo(json.dumps({"site": site.name, "from": str(day), "routes": routes}, indent=1))
        return
    for comparison in comparisons:
        click.echo(f"route {comparison.examples.route.id}, {comparison.period}\n")
        if comparison.examples.route.truth:
            click.echo(told(comparison.truth) + "\n")
        click.echo(aligned(tables.by_horizon(comparison), 2) + "\n\n" + aligned(tables.by_traffic(comparison), 1))
