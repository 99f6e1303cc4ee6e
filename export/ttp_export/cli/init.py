import contextlib
import re
from itertools import islice
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options
from ttp_edge.errors import InputError
from ttp_edge.files import write_whole
from ttp_edge.log import note
from ttp_export.files import DAMAGE, Choices, read
from ttp_export.files.cells import grids
from ttp_export.files.formats import pems
from ttp_export.files.members import members_of
from ttp_export.files.site_draft import GUESS, Draft, from_history, from_metadata


@click.command("init")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", type=PATH, help="The site file to write. Default: stdout.")
@click.option("--name", default="my-site", show_default=True, help="The site's name, which goes into its topics.")
@click.option("--units", type=click.Choice(["metric", "imperial"]), help="If the files do not say.")
@click.option("--freeway", metavar="NUMBER", help="For PeMS metadata, such as 880.")
@click.option("--direction", metavar="N|S|E|W", help="For PeMS metadata.")
@click.option("--postmiles", type=(float, float), metavar="FROM TO", help="For PeMS metadata: absolute postmiles.")
@file_options
def init_command(
    files: tuple[Path, ...],
    output: Path | None,
    name: str,
    units: str | None,
    freeway: str | None,
    direction: str | None,
    postmiles: tuple[float, float] | None,
    **choices: Any,
) -> None:
    """Draft a site file from history, or from PeMS station metadata."""
    if output and output.exists():
        raise InputError(f"{output}: it exists, and may hold your own work; remove it or choose another name")
    name = re.sub("[/+#]", "-", name)
    draft: Draft | None = None
    with contextlib.suppress(*DAMAGE):  # Reading it as history will say what is wrong.
        for member in islice(members_of(files[0]), 1):
            for grid in filter(pems.is_metadata, islice(grids(member), 1)):
                draft = from_metadata(grid, name, freeway, direction, postmiles)
    if draft is None:
        recording, notes = read(files, None, Choices(**choices))
        draft = from_history(recording, files, name, units)
        for text in (*recording.understood, *notes):
            note(text)
    if output:
        write_whole(output, str(draft).encode())
    else:
        click.echo(draft, nl=False)
    note(
        f"warning: {str(draft).count(GUESS)} values are guesses. Mend each line marked {GUESS[:-1]}, then run "
        "ttp-edge check."
    )
