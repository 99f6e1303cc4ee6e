import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import click

from ttp_edge.cli.options import PATH, file_options
from ttp_edge.errors import InputError
from ttp_edge.files import write_whole
from ttp_edge.log import note
from ttp_export.files import DAMAGE, Choices, formats, read
from ttp_export.files.batch import Job
from ttp_export.files.cells import grids
from ttp_export.files.formats.pems import CONTOURS
from ttp_export.files.formats.places import imputed_notes
from ttp_export.files.members import members_of
from ttp_export.files.site_draft import DEFAULT_NAME, GUESS, Draft, Wanted, from_history, from_list

ANY_DAY = datetime(2020, 1, 15)


@click.command("init")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", type=PATH, help="The site file to write. Default: stdout.")
@click.option("--name", default=DEFAULT_NAME, show_default=True, help="The site's name, which goes into its topics.")
@click.option("--units", type=click.Choice(["metric", "imperial"]), help="If the files do not say.")
@click.option("--freeway", metavar="ROAD", help="Which road of an agency's list, such as 880 or I-66.")
@click.option("--direction", metavar="N|S|E|W", help="Which direction of it.")
@click.option(
    "--postmiles", type=(float, float), metavar="FROM TO", help="Which stretch: mileposts, or miles along segments."
)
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
    """Draft a site file from history, from an agency's list of stations or segments, or from both."""
    if output and output.exists():
        raise InputError(f"{output}: it exists, and may hold your own work; remove it or choose another name")
    wanted = Wanted(freeway, direction, postmiles)
    draft, notes = _drafted(files, Choices(**choices), re.sub("[/+#]", "-", name), units, wanted)
    for text in (*notes, *draft.notes):
        note(text)
    if output:
        write_whole(output, str(draft).encode())
    else:
        click.echo(draft, nl=False)
    note(f"warning: {draft.guesses} values are guesses. Mend each line marked {GUESS[:-1]}, then run ttp-edge check.")


def _drafted(
    files: Sequence[Path], choices: Choices, name: str, units: str | None, wanted: Wanted
) -> tuple[Draft, list[str]]:
    if job := _lists_alone(files, choices):
        return from_list(job, str(files[0]), name, units, wanted), [*job.understanding(), *job.skipped.lines()]
    if choices.start is None and _is_undated(files[0], choices):
        choices = replace(choices, start=ANY_DAY)
    recording, notes = read(files, None, choices)
    # The draft tells the imputed shares of the sources that it keeps.
    of_all = set(imputed_notes(Job(None, choices, kept=recording.kept)))
    notes = [*recording.understood, *(text for text in notes if text not in of_all)]
    return from_history(recording, files, name, units, wanted), notes


def _lists_alone(files: Sequence[Path], choices: Choices) -> Job | None:
    """The job that has read them, if every file is a list of sources."""
    job = Job(None, choices)
    if not all(path.is_file() or path.is_dir() for path in files):  # A pipe can be read only once.
        return None
    try:
        for member in (member for path in files for member in members_of(path, choices.encoding)):
            for grid in islice(grids(member), 1):
                if not (module := formats.list_format(grid)):
                    return None
                list(module.read(grid, job))
    except (*DAMAGE, InputError):  # Reading it as history will say what is wrong.
        return None
    return job if job.kept.get("places") else None


def _is_undated(path: Path, choices: Choices) -> bool:
    """A PeMS contour saved as text has lost its date, which a draft does not need."""
    with contextlib.suppress(*DAMAGE):
        for member in islice(members_of(path, choices.encoding) if path.is_file() or path.is_dir() else (), 1):
            return any(title in member.text_head for title in CONTOURS)
    return False
