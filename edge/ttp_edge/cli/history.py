import contextlib
import csv
import importlib
import math
import os
import sqlite3
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from ttp_edge.cli.options import PATH
from ttp_edge.core.checkpoint import Checkpoint, Layout
from ttp_edge.core.sensing.aggregate import LATEST, QUANTITIES
from ttp_edge.errors import InputError, first_line, printable, suggestion
from ttp_edge.files import spreadsheet_text
from ttp_edge.log import note
from ttp_edge.readings import MEASUREMENTS, Reading, iso
from ttp_edge.recordings.clean_csv import write_csv
from ttp_edge.site import Site, load_site
from ttp_edge.site.feeds import KMH
from ttp_edge.site.stamps import end_stamped
from ttp_edge.store.database import FILE, Interval, SignRow, Store

ARCHIVE_FILE, ARCHIVE_MODULE = "archive.sqlite", "ttp_export.centre.archive"
TIME_FORMATS = [
    "%Y-%m-%d",
    *(f"%Y-%m-%d{gap}%H:%M{end}{zone}" for gap in " T" for end in ("", ":%S", ":%S.%f") for zone in ("", "%z", " %z")),
]


@dataclass(frozen=True)
class _Record:
    """One site's, in a gateway's store or the centre's archive."""

    intervals: Callable[[float, float], Iterator[Interval]]
    sign_record: Callable[[float, float], Iterator[SignRow]]
    damaged: Callable[[], int]
    layouts: list[Layout]
    site: Site | None = None
    checkpoint: Checkpoint | None = None
    last_start: int | None = None


def _time(_context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    for form in TIME_FORMATS:
        with contextlib.suppress(ValueError):
            return datetime.strptime(text.strip(), form)
    raise InputError(
        f'{option.opts[0]}: {text!r} is not a time; write 2026-03-02, "2026-03-02 07:30" or 2026-03-02T07:30:15-08:00'
    )


@click.command("history")
@click.argument("site_file", metavar="[SITE]", type=PATH, required=False)
@click.option("--state", type=PATH, default="/var/lib/ttp-edge", show_default=True, metavar="DIR")
@click.option("--site", "name", metavar="NAME", help="Which site, in the centre's folder. In a gateway's, its file.")
@click.option(
    "--from", "first", callback=_time, metavar="TIME", help="A date or time; with no offset, in the site's zone."
)
@click.option("--to", "last", callback=_time, metavar="TIME", help="Up to but not including this.")
@click.option("--signs", is_flag=True, help="Write what each sign showed and why, not the readings.")
def history_command(
    site_file: Path | None,
    state: Path,
    first: datetime | None,
    last: datetime | None,
    signs: bool,
    name: str | None = None,
) -> None:
    """Write what a gateway recorded, or the centre collected, as CSV on stdout. Either may be running.

    With SITE, a site file, speeds are in its units.
    """
    site = load_site(site_file) if site_file else None
    if os.access(state, os.F_OK) and not os.access(state, os.X_OK):
        raise InputError(f"{state}: cannot be read; run this as root or as the gateway's user")
    at_centre = (state / ARCHIVE_FILE).exists() and (name is not None or not (state / FILE).exists())
    path = state / (ARCHIVE_FILE if at_centre else FILE)
    if not path.exists():
        raise InputError(f"{state}: it holds no {FILE}; give the folder of ttp-edge run --state, or of the centre")
    if name is not None and not at_centre:
        if not Path(name).is_file():
            raise InputError(f"{state}: it is a gateway's, with one site; leave --site out, or give the site's file")
        site = load_site(name)
    try:
        record = _collected(state, name or (site.name if site else None)) if at_centre else _stored(state)
        _write(record, site or record.site, first, last, signs)
    except (sqlite3.Error, PermissionError) as error:
        denied = not os.access(path, os.R_OK)
        remedy = "run this as root or as the gateway's user" if denied else "it may be damaged"
        raise InputError(f"{path}: cannot be read ({first_line(error)}); {remedy}") from None
    if record.damaged():
        note(f"skipped {record.damaged()} damaged rows of {path}")


def _stored(state: Path) -> _Record:
    store = Store(state, writing=False)
    checkpoint = store.checkpoint()
    layouts = list(store.layouts().values())
    last_start = checkpoint.end - checkpoint.layout.interval_s if checkpoint else None
    return _Record(store.intervals, store.sign_record, lambda: store.damaged, layouts, None, checkpoint, last_start)


def _collected(state: Path, name: str | None) -> _Record:
    # Like the workstation's commands, by name: a gateway's install may lack it.
    archive = importlib.import_module(ARCHIVE_MODULE).Archive(state, writing=False)
    if name not in (names := archive.sites()):
        what = "give --site NAME" if name is None else f"it holds nothing of {name!r}"
        remedy = suggestion(name or "", names) if names else "no gateway has sent its history yet"
        raise InputError(printable(f"{state}: {what}; {remedy}"))
    span = archive.span(name)
    return _Record(
        partial(archive.intervals, name),
        partial(archive.sign_record, name),
        lambda: archive.damaged,
        list(archive.layouts(name).values()),
        archive.site(name),
        last_start=span[1] if span else None,
    )


def _write(record: _Record, site: Site | None, first: datetime | None, last: datetime | None, signs: bool) -> None:
    checkpoint = record.checkpoint
    layout = checkpoint.layout if checkpoint else next(reversed(record.layouts), None)
    latest = site or layout
    zone = ZoneInfo(latest.timezone if latest else "UTC")
    span = (
        first.replace(tzinfo=first.tzinfo or zone).timestamp() if first else 0,
        last.replace(tzinfo=last.tzinfo or zone).timestamp() - 1e-3 if last else 2**62,
    )
    if span[0] > span[1] + 0.01:
        raise InputError("--from is later than --to; exchange them")
    if signs:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["time", "sign", "state", "multi", "reason"])
        writer.writerows(
            [iso(int(time), zone), *(spreadsheet_text(text or "") for text in texts)]
            for time, *texts in record.sign_record(*span)
        )
        if first and layout and record.last_start and span[0] > record.last_start + 3 * layout.interval_s:
            ended = iso(record.last_start + layout.interval_s, zone)
            note(f"the gateway's last interval ended at {ended}; it may not have run since")
    else:
        fields = sorted({q for each in record.layouts for _, q in each.channels} - {*QUANTITIES, LATEST})
        marked = bool(site and end_stamped(site)) or bool(checkpoint and checkpoint.end_stamped)
        write_csv(_readings(record.intervals(*span), latest.units if latest else ""), zone, fields, sys.stdout, marked)


def _readings(intervals: Iterable[Interval], units: str) -> Iterator[Reading]:
    for start, layout, row in intervals:
        sources: dict[str, dict[str, float]] = {}
        for (source, quantity), value in zip(layout.channels, row.tolist(), strict=True):
            if not math.isnan(value):
                sources.setdefault(source, {})[quantity] = value
        for source, values in sorted(sources.items()):
            speed, volume, occupancy, travel_time = map(values.get, MEASUREMENTS)
            if speed and layout.units != units:
                speed *= KMH["mph"] ** (1 if units == "metric" else -1)
            yield Reading(start, source, speed, volume, occupancy, travel_time, context=values)
