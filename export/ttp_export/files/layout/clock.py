"""Which columns hold a table's time, and what that time marks."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ttp_export.files import times
from ttp_export.files.cells import text_of
from ttp_export.files.layout.sheet import Sheet, is_date
from ttp_export.files.layout.titles import field_of, words_of
from ttp_export.graph import Array

_CLOCK = re.compile(r"\D{0,3}\d\d?:\d\d(:\d\d([.,]\d+)?)?(?![\d/.])")
_ENTRY = re.compile(r"entry|enter|depart|timein|origin")
_START = re.compile(rf"start|begin|{_ENTRY.pattern}")
_END = re.compile(r"\b(end|ending|exit|arrival|finish)\b")
_EXIT = re.compile(r"exit|arriv|timeout|destination")


@dataclass(frozen=True)
class Clock:
    """`day` is one column, or year, month and day. `time` is none, a time of day, or hour, minute and second."""

    day: tuple[int, ...]
    time: tuple[int, ...] = ()
    counted_from: datetime | None = None
    hours_from_one: bool = False
    packed: bool = False
    """715 is 07:15."""

    @property
    def columns(self) -> tuple[int, ...]:
        return *self.day, *self.time

    def cells(self, chunk: Any) -> Any:
        if len(self.columns) == 1 and self.counted_from is None:
            return chunk[self.day[0]]
        codes, distinct = pd.factorize(pd.Series(list(zip(*(chunk[c] for c in self.columns), strict=True))))
        joined = np.array([self._joined([text_of(cell) for cell in cells]) for cells in distinct], dtype=object)
        return pd.Series(joined[codes], chunk.index, dtype=object)

    def _joined(self, cells: list[str]) -> str:
        if self.counted_from:
            if re.fullmatch(r"\d{1,9}(\.\d*)?", cells[0]):
                return str(self.counted_from + timedelta(seconds=float(cells[0])))
            return f"{self.counted_from.date()} {cells[0]}" if cells[0] else ""
        cells = [cell.removesuffix(".0") for cell in cells]
        day, time = cells[: len(self.day)], cells[len(self.day) :]
        if self.packed and time[0].isdecimal():
            digits = time[0].zfill(4 if len(time[0]) <= 4 else 6)
            time = [digits[at : at + 2] for at in range(0, len(digits), 2)]
        if time and time[0].isdecimal():
            time = [str(int(time[0]) - self.hours_from_one), *(time[1:] or ["0"])]
        date = re.sub(r"[ T](00:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$", "", "-".join(part.zfill(2) for part in day))
        return f"{date} {':'.join(part.zfill(2) for part in time)}".strip()


def seconds_of(sheet: Sheet, cells: Any, order: str | None = None) -> Array:
    """Instants, with NaN for what is no plausible date."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    order = sheet.job.choices.date_order or times.proved_order(distinct) or order
    zone = sheet.job.zone(None)
    seconds, local = times.parsed(distinct, order, zone, sheet.name)
    seconds[~times.plausible(seconds)] = np.nan
    if zone and (local := local & np.isfinite(seconds)).any():
        seconds[local] = times.both_passes(seconds[local], zone)[0]
    instants: Array = seconds[codes]
    return instants


def sampled(sheet: Sheet, clock: Clock) -> Array:
    return seconds_of(sheet, clock.cells(sheet.spread()), "dmy")


def says_start(sheet: Sheet, clock: Clock, of_a_trip: bool = False) -> bool:
    return bool((_ENTRY if of_a_trip else _START).search("".join(words_of(sheet.label(*clock.columns)))))


def says_exit(sheet: Sheet, clock: Clock) -> bool:
    return bool(_EXIT.search("".join(words_of(sheet.label(*clock.columns)))))


def unit_between(sheet: Sheet, entry: Clock, exit_: Clock, travel_time: int) -> str | None:
    """The unit in which that column is the time from the one clock to the other, if there is one."""
    ratios = (sampled(sheet, exit_) - sampled(sheet, entry)) / sheet.values(travel_time, 20).replace(0, np.nan)
    sizes_s = {"s": 1, "min": 60, "ms": 0.001}
    return next((unit for unit, s in sizes_s.items() if (abs(ratios.dropna() / s - 1) < 0.1).mean() > 0.8), None)


def _says_end(sheet: Sheet, column: int) -> bool:
    title = sheet.titles[column]
    return field_of(title) == "end" or bool(_END.search(" ".join(words_of(title))))


def clocks_of(sheet: Sheet) -> tuple[Clock | None, Clock | None]:
    """A row's time and its end. One of the two is there."""
    dated = [column for column in sheet.free() if _holds_dates(sheet, column)]
    timed = [column for column in dated if _has_time_of_day(sheet, column)]
    chosen = sheet.named.get("time", [])
    if (travel_time := sheet.first("travel_time")) is not None and len(chosen) < 2 and "end" not in sheet.named:
        # Whatever their titles, two times that lie a travel time apart are an entry and an exit.
        for pair in permutations([*chosen, *timed][:4], 2):
            entry, exit_ = (Clock((column,)) for column in pair)
            if set(chosen) <= set(pair) and unit_between(sheet, entry, exit_, travel_time):
                return entry, exit_
    days = sorted((c for c in dated if c not in timed), key=lambda column: column not in sheet.columns("date"))
    parts = [sheet.first(field) for field in ("year", "month", "date")]
    day = (days[0],) if days else () if None in parts else tuple(part for part in parts if part is not None)
    ends = [c for c in timed if _says_end(sheet, c)]
    end = None
    if named := sheet.named.get("end", ends):
        end = Clock(day, (named[0],)) if day and _holds_clocks(sheet, named[0]) else Clock((named[0],))
    elif day and (clocks := [c for c in sheet.columns("end") if _holds_clocks(sheet, c)]):
        end = Clock(day, (clocks[0],))
    if chosen:
        clock = _named(sheet, chosen, day)
        return (None, clock) if _says_end(sheet, chosen[-1]) else (clock, end)
    timed = [column for column in timed if column not in ends]
    if titled := [column for column in sheet.columns("time") if column in timed]:
        return Clock((titled[0],)), end
    # Hours and days in columns of their own are most often made from a full stamp beside them.
    if day and (time := _time_of_day(sheet, end)) and (len(timed) != 1 or _holds_clocks(sheet, time[0])):
        return _joined(sheet, day, time), end
    if titled := [column for column in sheet.columns("date") if column in timed]:
        return Clock((titled[0],)), end
    starts = [column for column in timed if says_start(sheet, Clock((column,)))]
    if len(timed) == 1 or (end and len(starts) == 1):
        return Clock(((starts or timed)[0],)), end
    if timed:
        raise sheet.unclear(
            f"the time may be {' or '.join(map(sheet.label, timed))}", "--column", f"time={sheet.label(timed[0])}"
        )
    return (None, end) if end else (_last_resort(sheet, day), None)


def _last_resort(sheet: Sheet, day: tuple[int, ...]) -> Clock:
    column = next(iter([*sheet.columns("time"), *(c for c in sheet.free()[:50] if _holds_clocks(sheet, c))]), None)
    cell = next(iter(sheet.texts(column)), "") if column is not None else ""
    if column is not None and re.fullmatch(r"[\d.]+", cell) and not day:
        if sheet.job.choices.start:
            return Clock((column,), counted_from=sheet.job.choices.start)
        raise sheet.unclear(
            f"{sheet.label(column)} holds numbers such as {cell}, which are no dates; "
            "if they are seconds, say from when",
            "--start",
            "YYYY-MM-DDTHH:MM:SS",
        )
    if column is not None and _holds_clocks(sheet, column) and not day:
        if sheet.job.choices.start:
            return Clock((column,), counted_from=sheet.job.choices.start)
        what = f"{sheet.label(column)} holds times of day, and no column a date"
        raise sheet.unclear(what, "--start", "YYYY-MM-DD", stray=column not in sheet.columns("time"))
    if day:
        return Clock(day)
    if column is not None:
        return Clock((column,))  # Its cells are then reported, line by line.
    raise sheet.unclear(
        "no row near its top names a time column, no column holds dates, and it is in no agency's format",
        "--column",
        "time=TITLE",
        stray=True,
    )


def _named(sheet: Sheet, columns: list[int], day: tuple[int, ...]) -> Clock:
    if len(columns) > 1:
        cut = 1 if _holds_dates(sheet, columns[0], numbers=True) or len(columns) < 3 else 3
        return _joined(sheet, tuple(columns[:cut]), tuple(columns[cut:]))
    if day and _holds_clocks(sheet, columns[0]):
        return Clock(day, (columns[0],))
    counts = not _holds_dates(sheet, columns[0], numbers=True)
    return Clock((columns[0],), counted_from=sheet.job.choices.start if counts else None)


def _joined(sheet: Sheet, day: tuple[int, ...], time: tuple[int, ...]) -> Clock:
    if not time or _holds_clocks(sheet, time[0]):
        return Clock(day, time)
    numbers = pd.to_numeric(sheet.sample[time[0]], errors="coerce")
    packed = len(time) == 1 and (numbers.max() > 24 or any(len(text) == 4 for text in sheet.texts(time[0])))
    if packed and (numbers % 100 >= 60).any():
        raise sheet.unclear(
            f"{sheet.label(time[0])} is neither an hour nor a time such as 0715", "--column", "time=DATE+HOUR+MINUTE"
        )
    return Clock(day, time, hours_from_one=numbers.min() >= 1 and numbers.max() == 24 and not packed, packed=packed)


def _time_of_day(sheet: Sheet, end: Clock | None) -> tuple[int, ...]:
    clocks = [c for c in sheet.free() if not (end and c in end.columns) and _holds_clocks(sheet, c)]
    if titled := [c for c in (*sheet.columns("time"), *sheet.columns("hour")) if c in clocks]:
        return (titled[0],)
    if hours := sheet.columns("hour"):
        minutes = sheet.columns("minute")[:1]
        return hours[0], *minutes, *(sheet.columns("second")[:1] if minutes else ())
    if len(clocks := [c for c in clocks if field_of(sheet.titles[c]) is None]) == 1:
        return (clocks[0],)
    return tuple(c for c in sheet.columns("time")[:1] if all(map(str.isdecimal, sheet.texts(c))))


def _holds_dates(sheet: Sheet, column: int, numbers: bool = False) -> bool:
    """A number is a date only under a title that says so: an id may look like one."""
    title = sheet.titles[column]
    numbers |= field_of(title) in ("time", "date", "end") or bool(
        {"timestamp", "epoch", "date", "datetime"} & {*words_of(title)}
    )
    cells = sheet.spread()[column]
    if not numbers and (field_of(title) or not any(map(is_date, cells))):
        return False
    return bool(2 * np.isfinite(sampled(sheet, Clock((column,)))).sum() >= max(1, len(sheet.texts(column))))


def _has_time_of_day(sheet: Sheet, column: int) -> bool:
    cells = sheet.sample[column].drop_duplicates()[:50]
    seconds, _ = times.parsed(cells, times.proved_order(cells) or "dmy", sheet.job.zone(None), sheet.name)
    if (seconds[np.isfinite(seconds)] % 86_400).any():
        return True
    # Midnights alone are dates if the time of day stands beside them.
    beside = sheet.columns("hour") or any(_holds_clocks(sheet, other) for other in sheet.columns("time"))
    return not beside and any(":" in text or len(text) > 10 for text in sheet.texts(column))


def _holds_clocks(sheet: Sheet, column: int) -> bool:
    texts = sheet.texts(column)
    return 2 * sum(bool(_CLOCK.match(text)) and not is_date(text) for text in texts) > len(texts)
