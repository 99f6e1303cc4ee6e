from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options, load_readings, site_argument
from ttp_edge.errors import InputError
from ttp_edge.files import check_writable, write_whole
from ttp_edge.log import note
from ttp_edge.site import load_site
from ttp_export.files import Choices
from ttp_export.pipeline.many_sites import Outcome, site_files, train_all
from ttp_export.pipeline.trainer import Plan, train
from ttp_export.progress import progress
from ttp_export.recipes import DEFAULT, NAMES, recipe_named
from ttp_export.training.settings import changed, settings_from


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
@click.option(
    "--until", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Leave this day and later ones for evaluate."
)
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Sites to train at once here. Default: one a core.")
@click.option("--dask", metavar="ADDRESS", help="Train a folder of sites on the cluster of this Dask scheduler.")
@file_options
def train_command(
    site_file: Path,
    files: tuple[Path, ...],
    output: Path,
    recipe: str,
    changes: tuple[str, ...],
    search: int,
    seed: int,
    until: datetime | None,
    jobs: int | None,
    dask: str | None,
    **choices: Any,
) -> None:
    """Build a bundle from detector history.

    SITE may be a folder of sites. Then -o is a folder too, and {site} in HISTORY stands for each site's name.
    """
    plan = Plan(recipe, settings_from(changes), search, seed, until.date() if until else None)
    changed(recipe_named(recipe), plan.settings)  # A mistyped setting should not wait for the history to load.
    if site_file.is_dir():
        sites = site_files(site_file)
        _write_all(train_all(sites, files, plan, Choices(**choices), jobs or -1, dask), len(sites), output)
        return
    if jobs or dask:
        raise InputError(f"{site_file}: --jobs and --dask share out a folder of sites; name the folder, or drop them")
    site = load_site(site_file)
    check_writable(output)
    readings = load_readings(files, site, **choices)
    with progress("training") as advance:
        trained = train(site, readings, plan, advance)
    write_whole(output, trained.bundle)
    click.echo(trained.summary)
    note(f"wrote {output}")


def _write_all(outcomes: Iterable[Outcome], count: int, folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; name a folder for the bundles") from None
    failed = []
    for number, outcome in enumerate(outcomes, 1):
        for text in outcome.notes:
            note(f"{outcome.name}: {text}")
        if outcome.trained is None:
            failed.append(outcome.name)
            continue
        write_whole(path := folder / f"{outcome.name}.ttp", outcome.trained.bundle)
        click.echo(f"site {outcome.name}\n{outcome.trained.summary}")
        note(f"wrote {path} ({number} of {count})")
    if failed:
        raise InputError(
            f"{len(failed)} of {count} sites did not train: {', '.join(sorted(failed))}; the reasons are above"
        )
