"""The zone that a table gives for its times, in their title or in a column of its own."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from ttp_edge.errors import printable
from ttp_export.files.cells import text_of
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.titles import words_of

_SHORT_NAME = re.compile(r"([ecmp]|ak|h)[sd]t|[cew]es?t|bst|msk|[jki]st|(a[ecw]|nz)[sd]t")


def zone_of(sheet: Sheet, clock_title: str) -> str | None:
    """A short name such as CST stands for several zones, so it is only compared with the one in use."""
    words, column = words_of(clock_title), sheet.first("zone")
    if {"utc", "gmt"} & {*words}:
        return "UTC"
    names = {word.upper() for word in words if _SHORT_NAME.fullmatch(word)}
    if column is not None:
        names |= set(map(text_of, sheet.sample[column].unique())) - {""}
    if names and names <= {"UTC", "GMT", "utc", "Z"}:
        return "UTC"
    if len(names) == 1 and "/" in min(names) and min(names) in available_timezones():
        return min(names)
    zone = sheet.job.zone(None)
    if zone and not sheet.job.choices.timezone and (others := names - _names_of(zone)):
        sheet.job.note(
            printable(
                f"warning: {sheet.name}: it names the zone {min(others)[:40]}, but times with no offset are taken as "
                f"{zone.key}; if that is wrong, give --timezone"
            )
        )
    return None


def _names_of(zone: ZoneInfo) -> set[str | None]:
    return {zone.key, *(datetime(2025, month, 1, tzinfo=zone).tzname() for month in (1, 7))}
