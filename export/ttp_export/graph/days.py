"""Kinds of day. The table goes into the graph, so a gateway needs no holiday library."""

import warnings
from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np

from ttp_edge.errors import InputError, suggestion
from ttp_export.graph import Array

WORKING, BRIDGE, WEEKEND, HOLIDAY = range(4)
PEAK_HOURS = (7, 8, 9, 16, 17, 18)
FIRST_YEAR, LAST_YEAR = 2000, 2060
EPOCH = date(1970, 1, 1)
FIRST_DAY = (date(FIRST_YEAR, 1, 1) - EPOCH).days


def date_of(day: float) -> date:
    return EPOCH + timedelta(days=int(day))


def weekday_of(days: Array) -> Array:
    return np.asarray((days + EPOCH.weekday()) % 7)


@cache
def day_kinds(code: str | None) -> Array:
    """Each day's kind from `FIRST_DAY` on. A bridge day is a working day between a holiday and another day off."""
    days = np.arange(FIRST_DAY, (date(LAST_YEAR + 1, 1, 1) - EPOCH).days)
    weekend, holiday, worked = [5, 6], np.zeros(len(days), bool), np.zeros(len(days), bool)
    if code:
        country, _, region = code.partition("-")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                calendar = holidays.country_holidays(country, region or None, range(FIRST_YEAR, LAST_YEAR + 1))
        except NotImplementedError:
            known = holidays.list_supported_countries()
            remedy = suggestion(code, [f"{country}-{r}" for r in known[country]] if known.get(country) else known)
            raise InputError(f"holidays: {code!r} is not a known country or subdivision; {remedy}") from None
        weekend = list(calendar.weekend)
        holiday = np.isin(days, [(day - EPOCH).days for day in calendar])
        worked = np.isin(days, [(day - EPOCH).days for day in calendar.weekend_workdays])
    kinds = np.where(holiday, HOLIDAY, np.where(np.isin(weekday_of(days), weekend) & ~worked, WEEKEND, WORKING))
    before, after = np.roll(kinds, 1), np.roll(kinds, -1)
    between = (np.minimum(before, after) >= WEEKEND) & (np.maximum(before, after) == HOLIDAY)
    return np.where((kinds == WORKING) & between, BRIDGE, kinds).astype(np.int8)


def kinds_of(days: Array, code: str | None) -> Array:
    table = day_kinds(code)
    result: Array = table[np.clip(days.astype(np.int64) - FIRST_DAY, 0, len(table) - 1)]
    return result
