"""When a sign is in use: windows of local time, on some days of the week or on all."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

HOURS = 'give local times such as "06:00-21:00", or a list such as ["Mon-Fri 06:00-09:30", "Sat,Sun 10:00-18:00"]'
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_MIN, WEEK_MIN = 1440, 7 * 1440
_WINDOW = re.compile(r"(?:(\D+?)\s+)?([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)")


class Spell(NamedTuple):
    on: bool
    until: float


class Hours:
    """A window that passes midnight belongs to the day on which it opens. One that ends as it opens lasts a day."""

    def __init__(self, text: str | Sequence[str] | None, zone: ZoneInfo) -> None:
        """Raises ValueError, with the window at fault."""
        self._zone = zone
        self._windows: list[tuple[int, int]] = []
        for window in ["00:00-24:00"] if text is None else [text] if isinstance(text, str) else text:
            match = _WINDOW.fullmatch(window.strip().replace("\u2013", "-"))
            if not match:
                raise ValueError(f"{window!r} is not a window of time")
            start, end = (int(match[group]) * 60 + int(match[group + 1]) for group in (2, 4))
            days = _days(match[1]) if match[1] else range(7)
            self._windows += [(day * DAY_MIN + start, (end - start) % DAY_MIN or DAY_MIN) for day in days]
        if not self._windows:
            raise ValueError("the list is empty, so the sign would never be on")
        edges = {(start + length) % WEEK_MIN for start, length in self._windows} | {s for s, _ in self._windows}
        self._changes = [edge for edge in edges if self._is_on(edge) != self._is_on(edge - 1)]

    def at(self, now: float) -> Spell:
        if not self._changes:
            return Spell(True, math.inf)
        local = datetime.fromtimestamp(now, self._zone).replace(second=0, microsecond=0)
        minute = local.weekday() * DAY_MIN + local.hour * 60 + local.minute
        change = local + timedelta(minutes=min((edge - minute - 1) % WEEK_MIN + 1 for edge in self._changes))
        # Where daylight saving repeats or skips that time, the earlier meaning is the one to wake for.
        instants = [instant for fold in (0, 1) if (instant := change.replace(fold=fold).timestamp()) > now]
        return Spell(self._is_on(minute), min(instants, default=now + 1))

    def _is_on(self, minute: int) -> bool:
        return any((minute - start) % WEEK_MIN < length for start, length in self._windows)


def _days(text: str) -> list[int]:
    days = []
    for part in text.split(","):
        first, dash, last = (name.strip() for name in part.partition("-"))
        start = _day(first)
        days += [(start + step) % 7 for step in range((_day(last if dash else first) - start) % 7 + 1)]
    return days


def _day(name: str) -> int:
    for number, day in enumerate(DAYS):
        if len(name) >= 3 and day.startswith(name.lower()):
            return number
    raise ValueError(f"{name!r} is not a day of the week")
