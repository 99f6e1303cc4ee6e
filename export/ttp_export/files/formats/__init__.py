"""One module for each kind of file. A grid format has `matches(grid)` and an XML format `MARKS`; both have `read`."""

from typing import Any

from ttp_export.files.formats import datex2, gps, pems, sumo, table, taiwan_etag, taiwan_vd, tdcs, webtris
from ttp_export.files.formats.places import imputed_notes
from ttp_export.files.members import Member

__all__ = ["GRIDS", "XML", "describes_others", "imputed_notes"]
GRIDS: dict[str, Any] = {
    "pems": pems,
    "tdcs-m04a": tdcs,
    "tdcs-m05a": tdcs,
    "taiwan-etag": taiwan_etag,
    "webtris": webtris,
    "gps": gps,
    "table": table,
}
XML: dict[str, Any] = {"taiwan-vd": taiwan_vd, "datex2": datex2, "sumo": sumo}


def describes_others(member: Member) -> bool:
    """Whether it lists sources, and so must be read before their readings."""
    return datex2.SITE_TABLE in member.text_head
