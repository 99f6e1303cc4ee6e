"""Readings from files as they really come."""

import csv
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zoneinfo import ZoneInfo, available_timezones

from ttp_edge.errors import InputError, first_line, printable, suggestion
from ttp_edge.site.schema import Site
from ttp_export.files import formats
from ttp_export.files.batch import Batch, Choices, Job, StrayError
from ttp_export.files.cells import grids, text_of
from ttp_export.files.layout.sheet import columns_titled, header_row, named_columns, pairs
from ttp_export.files.members import ForeignError, Member, members_of
from ttp_export.files.plausibility import doubts_about, warnings_for
from ttp_export.files.recording import Recording, compacted, recording_of

__all__ = ["Choices", "Recording", "read"]
MOST_STRAYS_SHOWN = 10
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
    strays: list[InputError] = []
    # A list of sources must be known before the data that it describes, wherever it stands.
    for site_tables in (True, False):
        for path in paths:
            name = str(path)
            try:
                for member in members_of(path, choices.encoding):
                    name = member.name
                    if formats.describes_others(member) != site_tables:
                        continue
                    try:
                        batches += [compacted(batch, job) for batch in _batches(member, job)]
                    except (StrayError, ForeignError) as stray:
                        if name == str(path):
                            _check_options_used(job)
                            raise
                        strays.append(stray)
            except FileNotFoundError:
                raise InputError(f"{path}: no such file or folder; check the path") from None
            except DAMAGE as error:
                raise InputError(
                    f"{name}: cannot be read ({first_line(error)}); check that it is whole, or download it again"
                ) from None
    _check_options_used(job)
    if strays and not batches:
        raise min(strays, key=lambda stray: isinstance(stray, ForeignError))
    job.notes += [f"warning: skipped {stray}" for stray in strays[:MOST_STRAYS_SHOWN]]
    if len(strays) > MOST_STRAYS_SHOWN:
        job.note(f"warning: skipped {len(strays) - MOST_STRAYS_SHOWN} more files")
    batches = [batch for batch in batches if len(batch.table)]
    recording = recording_of(batches, job) if batches else None
    if recording is None or not len(recording):
        raise InputError("; ".join([str(job.skipped.nothing_left(paths)), *job.notes]))
    for doubt in doubts_about(recording.table, job, paths[0]):
        if not choices.as_is:
            raise doubt
        job.note(f"warning: {doubt.what}")
    unit_is_known = bool(choices.speed_unit) or all(batch.speed_unit for batch in batches if "speed" in batch.table)
    return recording, [
        *job.notes,
        *formats.imputed_notes(job),
        *job.skipped.lines(),
        *warnings_for(recording.table, site, unit_is_known),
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
            raise ForeignError(
                f"{member.name}: XML or HTML of no known format; "
                f"give {', '.join(formats.XML)}, or convert it to a table"
            )
        yield from module.read(member, job)
    else:
        yield from _from_grids(member, job)


def _from_grids(member: Member, job: Job) -> Iterator[Batch]:
    """A workbook may have sheets of notes beside its readings."""
    stated, readers, strays = job.choices.format, set(), []
    titles = [title for title in named_columns(job).values() if title]
    for grid in (grid for grid in grids(member) if grid.head):
        modules = [formats.GRIDS[stated]] if stated else list(formats.GRIDS.values())
        header = [text_of(cell) for cell in grid.head[header_row(grid, titles) or 0][1]] if titles else []
        if not stated and titles and all(columns_titled(title, header) for title in titles):
            modules = [formats.table]
        if module := next((module for module in modules if module.matches(grid)), None):
            try:
                yield from module.read(grid, job)
                readers.add(module)
            except StrayError as stray:
                strays.append(stray)
    if strays and not readers:
        raise strays[0]
    if not readers:
        raise ForeignError(f"{member.name}: it " + (f"is not in the format {stated}" if stated else "holds no rows"))
    job.notes += [f"skipped {stray}" for stray in strays if readers == {formats.table}]


def _check_options_used(job: Job) -> None:
    """A title that no table has is most likely mistyped."""
    given = [("--column", *pair, pair[1]) for pair in named_columns(job).items()]
    given += [("--where", *pair, pair[0]) for pair in pairs("--where", job.choices.where)]
    for option, left, right, title in given:
        if f"{option} {left}={right}" not in job.options_used:
            remedy = (
                suggestion(title, job.titles_seen) if job.titles_seen else "it is for plain tables: add --format table"
            )
            raise InputError(printable(f"{option} {left}={right}: no table has such a column; {remedy}"))
