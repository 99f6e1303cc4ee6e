"""Readings from files as they really come."""

import csv
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zoneinfo import ZoneInfo, available_timezones

from ttp_edge.errors import InputError, first_line, suggestion
from ttp_edge.site.schema import Site
from ttp_export.files import formats
from ttp_export.files.batch import Batch, Choices, Job
from ttp_export.files.cells import grids
from ttp_export.files.members import Member, members_of
from ttp_export.files.plausibility import warnings_for
from ttp_export.files.recording import Recording, compacted, recording_of

__all__ = ["Choices", "Recording", "read"]
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    RuntimeError,
    zlib.error,
    zipfile.BadZipFile,
    csv.Error,
    ParseError,
)


def read(paths: Sequence[Path], site: Site | None, choices: Choices) -> tuple[Recording, list[str]]:
    """The readings, and what the user should be told about them."""
    _check(choices)
    job, batches = Job(site, choices), list[Batch]()
    # A list of sources must be known before the data that it describes, wherever it stands.
    for site_tables in (True, False):
        for path in paths:
            name = str(path)
            try:
                for member in members_of(path, choices.encoding):
                    name = member.name
                    if formats.describes_others(member) == site_tables:
                        batches += [compacted(batch, job) for batch in _batches(member, job)]
            except FileNotFoundError:
                raise InputError(f"{path}: no such file or folder; check the path") from None
            except DAMAGE as error:
                raise InputError(
                    f"{name}: cannot be read ({first_line(error)}); check that it is whole, or download it again"
                ) from None
    batches = [batch for batch in batches if len(batch.table)]
    recording = recording_of(batches, job) if batches else None
    if recording is None or not len(recording):
        raise InputError("; ".join([str(job.skipped.nothing_left(paths)), *job.notes]))
    return recording, [
        *job.notes,
        *formats.imputed_notes(job),
        *job.skipped.lines(),
        *warnings_for(recording.table, site),
    ]


def _check(choices: Choices) -> None:
    if choices.format not in (None, *formats.GRIDS, *formats.XML):
        raise InputError(
            f"--format {choices.format}: unknown; {suggestion(choices.format or '', [*formats.GRIDS, *formats.XML])}"
        )
    try:
        ZoneInfo(choices.timezone or "UTC")
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"--timezone {choices.timezone}: not an IANA zone; "
            f"{suggestion(choices.timezone or '', sorted(available_timezones()))}"
        ) from None


def _batches(member: Member, job: Job) -> Iterator[Batch]:
    stated = job.choices.format
    if not member.text_head:
        job.note(f"{member.name} is empty")
    elif stated in formats.XML or member.text_head.startswith("<"):
        known = (module for module in formats.XML.values() if any(mark in member.text_head for mark in module.MARKS))
        if (module := formats.XML.get(stated or "") or next(known, None)) is None:
            raise InputError(
                f"{member.name}: XML or HTML of no known format; "
                f"give {', '.join(formats.XML)}, or convert it to a table"
            )
        yield from module.read(member, job)
    else:
        found = False
        for grid in (grid for grid in grids(member) if grid.head):
            modules = [formats.GRIDS[stated]] if stated else formats.GRIDS.values()
            if module := next((module for module in modules if module.matches(grid)), None):
                found = True
                yield from module.read(grid, job)
        if not found:
            what = (
                f"it is not in the format {stated}"
                if stated
                else "no row near its top names a time column, and it is in no agency's format"
            )
            raise InputError(f"{member.name}: {what}; a table needs a header with time, source and a measurement")
