"""One module for each kind of file. A grid format has `matches(grid)` and an XML format `MARKS`; both have `read`."""

import re
from typing import Any

from ttp_export.files.cells import Grid
from ttp_export.files.formats import (
    datex2,
    gps,
    npmrds,
    pems,
    portal,
    sumo,
    table,
    taiwan_etag,
    taiwan_vd,
    tdcs,
    webtris,
)
from ttp_export.files.formats.places import imputed_notes
from ttp_export.files.members import Member

__all__ = ["GRIDS", "XML", "describes_others", "imputed_notes", "list_format"]
GRIDS: dict[str, Any] = {
    "tdcs-m04a": tdcs,  # First, since they come by the thousand and are told apart at a glance.
    "tdcs-m05a": tdcs,
    "pems": pems,
    "npmrds": npmrds,
    "portal": portal,
    "taiwan-etag": taiwan_etag,
    "webtris": webtris,
    "gps": gps,
    "table": table,
}
XML: dict[str, Any] = {"taiwan-vd": taiwan_vd, "datex2": datex2, "sumo": sumo}
_LIST_TITLES = re.compile(r"timezone_name|road_order|station_?id.*(milepost|lane)|(milepost|lane).*station_?id", re.I)


def describes_others(member: Member) -> bool:
    """Whether it lists sources, and so must be read before their readings."""
    return datex2.SITE_TABLE in member.text_head or bool(_LIST_TITLES.search(member.text_head[:2000]))


def list_format(grid: Grid) -> Any:
    """The format in which it is a list of sources with no readings, if any."""
    return next((module for module in (pems, npmrds, portal) if module.lists_sources(grid)), None)
