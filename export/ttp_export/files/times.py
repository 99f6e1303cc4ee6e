"""Times as people and spreadsheets write them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import dateutil.parser
import numpy as np
import pandas as pd

from ttp_edge.errors import InputError
from ttp_export.graph import Array

_DAY_AND_MONTH = re.compile(r"\D*(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])")
_SPAN = re.compile(r" (\d\d?):(\d\d)( ?[-~\u2013] ?)(\d\d?):(\d\d)$")
_INTERVAL = re.compile(r"\[?(\d{4}-\d\d-\d\d[ T][^,/]+?) ?(,|/| - ) ?\d{4}-\d\d-\d\d[ T].+")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
PLAUSIBLE_YEARS = (1990, 2100)


def plausible(seconds: Array) -> Any:
    """Outside these years, a time is a placeholder or a number that was never a time."""
    first, last = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in PLAUSIBLE_YEARS)
    return (seconds >= first) & (seconds < last)


def proved_order(cells: Iterable[Any]) -> str | None:
    """ "dmy" or "mdy" if any cell can be read only one way."""
    votes = {"dmy": 0, "mdy": 0}
    for cell in cells:
        if isinstance(cell, str) and (match := _DAY_AND_MONTH.match(cell)):
            votes["dmy"] += int(match[1]) > 12 or (match[2] == "." and int(match[3]) <= 12)
            votes["mdy"] += int(match[3]) > 12
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parsed(cells: Iterable[Any], order: str | None, zone: ZoneInfo | None, name: str) -> tuple[Array, Array]:
    """Seconds since 1970 on the cell's own clock (NaN if it is no time), and whether that clock is local."""
    seconds, local, cells = [], [], list(cells)
    # 2024061407 is also a second of 2034, but a column of such seconds would not all read as dates and hours.
    if len(cells) > 1 and all(_DATE_AND_HOUR.fullmatch(str(cell)) for cell in cells):
        cells = [f"{cell}00" for cell in cells]
    for cell in _starts_of_spans(cells):
        try:
            moment = _moment(cell, order, zone, name)
            local.append(moment.tzinfo is None)
            seconds.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError, TypeError, OSError, dateutil.parser.UnknownTimezoneWarning):
            local[len(seconds) :] = [False]
            seconds.append(np.nan)
    return np.array(seconds, dtype=np.float64), np.array(local, dtype=bool)


def _starts_of_spans(cells: list[Any]) -> list[Any]:
    """In "07:00-07:15" the second time may end a period or be an offset. It ends one if it always follows closely."""
    spans = [_SPAN.search(cell) if isinstance(cell, str) else None for cell in cells]
    minutes = {(60 * (int(s[4]) - int(s[1])) + int(s[5]) - int(s[2])) % 1440 for s in spans if s}
    if not minutes or (all(s[3] == "-" for s in spans if s) and (len(minutes) > 1 or not 0 < max(minutes) <= 60)):
        return cells
    return [cell[: span.end(2)] if span else cell for cell, span in zip(cells, spans, strict=True)]


def both_passes(wall_s: Array, zone: ZoneInfo) -> tuple[Array, Array]:
    """Local times as instants, taking a repeated hour's first pass and then its second. A skipped hour is NaN."""
    index = pd.to_datetime(np.round(wall_s * 1000), unit="ms")
    passes = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT") for summer in (True, False)
    )
    one, other = (
        ((moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta("1s")).to_numpy(np.float64) for moments in passes
    )
    return np.minimum(one, other), np.maximum(one, other)


def _moment(cell: Any, order: str | None, zone: ZoneInfo | None, name: str) -> datetime:
    if isinstance(cell, datetime):
        return cell.to_pydatetime(warn=False) if hasattr(cell, "to_pydatetime") else cell
    text = unicodedata.normalize("NFKC", str(cell)).strip("\ufeff\u200b' \t")
    if interval := _INTERVAL.fullmatch(text):
        text = interval[1]
    if re.fullmatch(r"(19|20)\d{6}(\d{4}(\d\d)?)?", text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    if re.fullmatch(r"\d+([.,]\d*)?", text):
        number = float(text.replace(",", "."))
        if _SPREADSHEET_EPOCH_DAYS < number < 3 * _SPREADSHEET_EPOCH_DAYS:
            return _EPOCH + timedelta(seconds=round((number - _SPREADSHEET_EPOCH_DAYS) * 86_400))
        per_second = next((count for count in (1e9, 1e6, 1e3) if number > 1e8 * count), 1)
        return datetime.fromtimestamp(number / per_second, UTC)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _spelled(text, order, zone, name)


def _spelled(text: str, order: str | None, zone: ZoneInfo | None, name: str) -> datetime:
    text = re.sub("[\u5e74\u6708]", "/", text).replace("\u65e5", " ")
    for word, half in (("\u4e0a\u5348", "AM"), ("\u4e0b\u5348", "PM")):
        text = f"{text.replace(word, ' ')} {half}" if word in text else text
    text, midnight = re.subn(r"(?<=[ T])24:00", "00:00", text)
    match = _DAY_AND_MONTH.match(text)
    if match and order is None and int(match[1]) != int(match[3]):
        raise InputError(
            f"{name}: in {text!r} the day and month cannot be told apart; "
            "settle it with --date-order dmy or --date-order mdy"
        )

    def offset(abbreviation: str | None, stated: int | None) -> Any:
        if stated is not None or abbreviation is None:
            return stated
        for month in (1, 7) if zone else ():
            if (sample := datetime(2025, month, 1, tzinfo=zone)).tzname() == abbreviation:
                return int((sample.utcoffset() or timedelta()).total_seconds())
        raise ValueError(abbreviation)

    # dateutil would read UTC+8 the POSIX way, as eight hours behind.
    text = re.sub(r"\s*(UTC|GMT)(?=[+-])", " ", text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        moment: datetime = dateutil.parser.parse(
            text, default=datetime(1, 1, 1), dayfirst=bool(match) and order == "dmy", tzinfos=offset
        )
    if moment.year == 1:
        raise ValueError("no date")
    return moment + timedelta(days=midnight)
