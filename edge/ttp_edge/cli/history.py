import contextlib
import csv
import math
import os
import sqlite3
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from ttp_edge.cli.options import PATH
from ttp_edge.core.sensing.aggregate import LATEST, QUANTITIES
from ttp_edge.errors import InputError, first_line
from ttp_edge.files import spreadsheet_text
from ttp_edge.log import note
from ttp_edge.readings import MEASUREMENTS, Reading, iso
from ttp_edge.recordings.clean_csv import write_csv
from ttp_edge.site import load_site
from ttp_edge.site.feeds import KMH
from ttp_edge.site.stamps import end_stamped
from ttp_edge.store.database import FILE, Store

TIME_FORMATS = [
    "%Y-%m-%d",
    *(f"%Y-%m-%d{gap}%H:%M{end}{zone}" for gap in " T" for end in ("", ":%S", ":%S.%f") for zone in ("", "%z", " %z")),
]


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
@click.option(
    "--from", "first", callback=_time, metavar="TIME", help="A date or time; with no offset, in the site's zone."
)
@click.option("--to", "last", callback=_time, metavar="TIME", help="Up to but not including this.")
@click.option("--signs", is_flag=True, help="Write what each sign showed and why, not the readings.")
def history_command(
    site_file: Path | None, state: Path, first: datetime | None, last: datetime | None, signs: bool
) -> None:
    """Write what the gateway recorded as CSV on stdout. It may be running. With SITE, speeds are in its units."""
    site = load_site(site_file) if site_file else None
    if os.access(state, os.F_OK) and not os.access(state, os.X_OK):
        raise InputError(f"{state}: cannot be read; run this as root or as the gateway's user")
    if not (state / FILE).exists():
        raise InputError(f"{state}: it holds no {FILE}; give the folder of ttp-edge run --state")
    try:
        store = Store(state, writing=False)
        checkpoint = store.checkpoint()
        latest = site or (checkpoint.layout if checkpoint else next(reversed(store.layouts().values()), None))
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
                for time, *texts in store.sign_record(*span)
            )
            if first and checkpoint and span[0] > checkpoint.end + 2 * checkpoint.layout.interval_s:
                note(f"the gateway's last interval ended at {iso(checkpoint.end, zone)}; it may not have run since")
        else:
            fields = sorted(
                {q for layout in store.layouts().values() for _, q in layout.channels} - {*QUANTITIES, LATEST}
            )
            marked = bool(site and end_stamped(site)) or bool(checkpoint and checkpoint.end_stamped)
            write_csv(_readings(store, span, latest.units if latest else ""), zone, fields, sys.stdout, marked)
    except (sqlite3.Error, PermissionError) as error:
        denied = not os.access(state / FILE, os.R_OK)
        remedy = "run this as root or as the gateway's user" if denied else "it may be damaged"
        raise InputError(f"{state / FILE}: cannot be read ({first_line(error)}); {remedy}") from None
    if store.damaged:
        note(f"skipped {store.damaged} damaged rows of {store.path}")


def _readings(store: Store, span: tuple[float, float], units: str) -> Iterator[Reading]:
    for start, layout, row in store.intervals(*span):
        sources: dict[str, dict[str, float]] = {}
        for (source, quantity), value in zip(layout.channels, row.tolist(), strict=True):
            if not math.isnan(value):
                sources.setdefault(source, {})[quantity] = value
        for source, values in sorted(sources.items()):
            speed, volume, occupancy, travel_time = map(values.get, MEASUREMENTS)
            if speed and layout.units != units:
                speed *= KMH["mph"] ** (1 if units == "metric" else -1)
            yield Reading(start, source, speed, volume, occupancy, travel_time, context=values)
