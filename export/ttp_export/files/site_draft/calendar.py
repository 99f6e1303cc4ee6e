"""Whose holidays a road is likely to keep."""

import contextlib
import zoneinfo
from importlib import resources
from pathlib import Path


def country_of(zone: str) -> str | None:
    """By the zone database's own table, in which an old name such as US/Pacific must be looked up first."""
    countries = {row[2]: row[0] for row in _rows("zone.tab") if len(row) > 2}
    renamed = {row[2]: row[1] for row in _rows("tzdata.zi") if row[0] == "L"}
    return countries.get(zone) or countries.get(renamed.get(zone, ""))


def has_holidays(code: str) -> bool:
    import holidays

    country, _, subdivision = code.partition("-")
    try:
        holidays.country_holidays(country, subdiv=subdivision or None)
    except NotImplementedError:
        return False
    return True


def _rows(name: str) -> list[list[str]]:
    text = ""
    with contextlib.suppress(ImportError, OSError):
        system = next((path for folder in zoneinfo.TZPATH if (path := Path(folder, name)).is_file()), None)
        text = (system or resources.files("tzdata.zoneinfo") / name).read_text("utf-8")
    return [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
