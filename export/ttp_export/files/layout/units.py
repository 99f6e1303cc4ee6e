"""The unit of each measurement in a table, and the step from it to one that a batch can state."""

import re
from typing import Any

import pandas as pd

from ttp_edge.errors import UnclearError
from ttp_export.files.cells import text_of
from ttp_export.files.layout.series import Series, is_ours
from ttp_export.files.layout.sheet import Sheet
from ttp_export.files.layout.titles import UNITS, field_of, unit_of, words_of

FACTORS = {
    "ft/s": 1.09728,
    "knots": 1.852,
    "min": 60,
    "h": 3600,
    "ms": 0.001,
    "0.1 s": 0.1,
    "veh/min": 60,
    "fraction": 100,
    "per mille": 0.1,
}
"""To km/h, seconds, vehicles an hour and percent."""
SHORTEST_USUAL_S = 20
SHORTEST_LINK_S = 2
"""Under this, even our own title for the column does not vouch for seconds."""
_UNIT_TITLE = re.compile(r"(?P<of>.*?)(units?(ofmeasure(ment)?)?|uom|einheit|unite|unidad|eenheid)")
_USUAL = {"speed": "km/h", "volume": "count", "occupancy": "percent", "travel_time": "s"}


def option_for(quantity: str) -> str:
    return f"--{quantity.replace('_', '-')}-unit"


def units_of(sheet: Sheet, series: Series) -> dict[str, str]:
    """A title's unit goes before an option's, which is for the files that state none."""
    units = {}
    for quantity, title in series.titles.items():
        stated, chosen = unit_of(title, quantity), getattr(sheet.job.choices, f"{quantity}_unit")
        stated = stated or _in_columns(sheet, sheet.sample).get(quantity)
        if (
            quantity == "volume"
            and re.search(r"(/|per) ?(l|ln|lane)\b|phpl", title.lower())
            and not _by_lane(sheet, series)
        ):
            sheet.job.note(
                f"warning: {sheet.name}: {title!r} is for one lane, and is read as the source's whole volume"
            )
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


def _by_lane(sheet: Sheet, series: Series) -> bool:
    return bool(series.lane or sheet.columns("lane"))


def unit_columns(sheet: Sheet) -> dict[int, str]:
    """The columns whose cells are units, and the quantity of each. Under a bare `unit` may also stand a device."""
    found = {}
    for column in sheet.free():
        if match := _UNIT_TITLE.fullmatch("".join(words_of(sheet.titles[column]))):
            texts = set(sheet.texts(column))
            for quantity in UNITS:
                if field_of(match["of"]) == quantity or (
                    match["of"] in ("", "value") and any(unit_of(f"({t})", quantity) in UNITS[quantity] for t in texts)
                ):
                    found[column] = quantity
                    break
    return found


def _in_columns(sheet: Sheet, rows: Any) -> dict[str, str]:
    stated = {}
    for column, quantity in unit_columns(sheet).items():
        texts = [text for text in map(text_of, rows[column].unique()) if text]
        found = {unit_of(f"({text})", quantity) or text for text in texts}
        if len(found) > 1:
            raise _mixed(sheet, column, texts[0])
        if found:
            stated[quantity] = found.pop()
    return stated


def _mixed(sheet: Sheet, column: int, first: str) -> UnclearError:
    title = sheet.label(column)
    return sheet.unclear(f"{title} is not the same in every row; import each in turn", "--where", f"{title}={first}")


def check_unchanged(sheet: Sheet, chunk: Any) -> None:
    """The units were settled by the first chunk."""
    if columns := list(unit_columns(sheet)):
        _in_columns(sheet, pd.concat([sheet.sample[columns], chunk[columns]]))


def may_be_minutes(sheet: Sheet, series: list[Series], of_links: bool) -> float | None:
    """The usual travel time, if it has no unit and nothing bears out seconds. A site's links are tested later."""
    columns = [one.columns["travel_time"] for one in series if "travel_time" in one.columns]
    if not columns or of_links or is_ours(sheet):
        return None
    values = [sheet.values(column) for column in columns[:20]]
    usual = float(max(times[times > 0].median() for times in values))
    shown = length_shows_minutes(sheet, series)
    return usual if (usual < SHORTEST_USUAL_S if shown is None else shown) else None


def length_shows_minutes(sheet: Sheet, series: list[Series]) -> bool | None:
    """None if the table's own lengths and speeds bear out neither minutes nor seconds."""
    columns = series[0].columns
    if (length := sheet.first("length")) is None or not columns.keys() >= {"speed", "travel_time"}:
        return None
    hours = sheet.values(length) / sheet.values(columns["speed"])
    ratio = float((3600 * hours / sheet.values(columns["travel_time"])).median())
    # The length and the speed may be one in miles and the other in km.
    return ratio > 2 if 0.5 < ratio < 2 or 30 < ratio < 120 else None


def durations(cells: Any, title: str) -> Any:
    """0:01:54 and 1:54 as 114, unless the title says hh:mm. Other cells stay as they are."""
    missing = ":00" if re.search(r"h:mm(?!:)", title.lower()) else ""

    def seconds(cell: Any) -> Any:
        match = re.fullmatch(r"(?:0 days )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", text_of(cell) + missing)
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3]) if match else cell

    return cells.map(seconds)
