"""The calendar that every graph takes beside its window."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

CALENDAR = ("epoch_s", "day", "minute", "weekday")
"""Of the moment of prediction: epoch seconds, local days since 1970, local minutes since midnight, Monday as 0."""

_EPOCH_DAY = date(1970, 1, 1).toordinal()


def calendar_row(epoch_s: float, zone: ZoneInfo) -> tuple[float, float, float, float]:
    local = datetime.fromtimestamp(epoch_s, zone)
    return epoch_s, local.toordinal() - _EPOCH_DAY, local.hour * 60 + local.minute + local.second / 60, local.weekday()
