"""The unit of each measurement in a table, and the step from it to one that a batch can state."""

import re
from typing import Any

from ttp_export.files.cells import text_of
from ttp_export.files.layout.series import Series, is_ours
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.titles import UNITS, unit_of

FACTORS = {
    "ft/s": 1.09728,
    "knots": 1.852,
    "min": 60,
    "h": 3600,
    "ms": 0.001,
    "veh/min": 60,
    "fraction": 100,
}
"""To km/h, seconds, vehicles an hour and percent."""
SHORTEST_USUAL_S = 20
_USUAL = {"speed": "km/h", "volume": "count", "occupancy": "percent", "travel_time": "s"}


def option_for(quantity: str) -> str:
    return f"--{quantity.replace('_', '-')}-unit"


def units_of(sheet: Sheet, series: Series) -> dict[str, str]:
    """A title's unit goes before an option's, which is for the files that state none."""
    units = {}
    for quantity, title in series.titles.items():
        stated, chosen = unit_of(title, quantity), getattr(sheet.job.choices, f"{quantity}_unit")
        if quantity == "travel_time" and any(":" in text for text in sheet.texts(series.columns[quantity])):
            stated = "s"
        if stated in UNITS[quantity] and not (quantity == "volume" and chosen):
            chosen = stated
        elif stated and not chosen:
            raise sheet.unclear(
                f"in {title!r}, {stated!r} is no unit that is known", option_for(quantity), _USUAL[quantity]
            )
        if chosen:
            units[quantity] = chosen
    return units


def may_be_minutes(sheet: Sheet, series: list[Series], of_links: bool) -> float | None:
    """The usual travel time, if it has no unit and nothing bears out seconds. A site's links are tested later."""
    columns = [one.columns["travel_time"] for one in series if "travel_time" in one.columns]
    if not columns or of_links or is_ours(sheet):
        return None
    values = [sheet.values(column) for column in columns[:20]]
    usual = float(max(times[times > 0].median() for times in values))
    if (length := sheet.first("length")) is not None and "speed" in series[0].columns:
        ratio = (3600 * sheet.values(length) / sheet.values(series[0].columns["speed"]) / values[0]).median()
        # The length and the speed may be one in miles and the other in km.
        if 0.5 < ratio < 2 or 30 < ratio < 120:
            return usual if ratio > 2 else None
    return usual if usual < SHORTEST_USUAL_S else None


def durations(cells: Any, title: str) -> Any:
    """0:01:54 and 1:54 as 114, unless the title says hh:mm. Other cells stay as they are."""
    missing = ":00" if re.search(r"h:mm(?!:)", title.lower()) else ""

    def seconds(cell: Any) -> Any:
        match = re.fullmatch(r"(?:0 days )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", text_of(cell) + missing)
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3]) if match else cell

    return cells.map(seconds)
