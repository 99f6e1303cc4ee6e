from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options, load_readings, note, site_argument
from ttp_edge.errors import InputError
from ttp_edge.files import check_writable, write_whole
from ttp_edge.site import load_site
from ttp_export.cli.progress import progress
from ttp_export.recipes import DEFAULT, NAMES
from ttp_export.training.trainer import Plan, train


@click.command("train")
@site_argument
@click.argument("files", metavar="HISTORY...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="BUNDLE", help="The .ttp file to write.")
@click.option("--recipe", default=DEFAULT, show_default=True, metavar="NAME", help=", ".join(NAMES))
@click.option("--set", "changes", multiple=True, metavar="NAME=VALUE", help="Change one of the recipe's settings.")
@click.option(
    "--search", type=click.IntRange(0), default=0, metavar="N", help="Also try N random settings; keep the best."
)
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0, show_default=True)
@file_options
def train_command(
    site_file: Path,
    files: tuple[Path, ...],
    output: Path,
    recipe: str,
    changes: tuple[str, ...],
    search: int,
    seed: int,
    **choices: Any,
) -> None:
    """Build a bundle from detector history."""
    site = load_site(site_file)
    check_writable(output)
    for change in changes:
        if "=" not in change:
            raise InputError(f"--set {change}: no value; write NAME=VALUE")
    plan = Plan(recipe, dict(change.split("=", 1) for change in changes), search, seed)
    readings = load_readings(files, site, **choices)
    with progress("training") as advance:
        trained = train(site, readings, plan, advance)
    write_whole(output, trained.bundle)
    click.echo(trained.summary)
    note(f"wrote {output}")
