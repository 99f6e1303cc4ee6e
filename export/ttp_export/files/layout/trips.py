"""Whether a table's rows are periods or single vehicles, and so what their time marks."""

from dataclasses import dataclass

import numpy as np

from ttp_edge.site.stamps import MARK
from ttp_export.files.layout.clock import Clock, sampled, says_exit, says_start, unit_between
from ttp_export.files.layout.sheet import Sheet

STAMPS = {
    "start": "the start of each period",
    "end": "the end of each period",
    "entry": "each trip's entry, and stamped at its exit",
    "exit": "each vehicle's exit",
}


@dataclass(frozen=True)
class Timing:
    clock: Clock
    stamp: str
    is_open: bool = False
    """Nothing in the file says which end is marked."""
    period_s: int | None = None
    travel_time_unit: str | None = None
    """As the entry and the exit prove it."""


def spans_s(sheet: Sheet, time: Clock | None, end: Clock | None) -> np.ndarray:
    return sampled(sheet, end) - sampled(sheet, time) if time and end else np.array([np.nan])


def are_periods(spans: np.ndarray) -> bool:
    """Periods are of one length, in whole tens of seconds. Some end a second early."""
    spans = spans[np.isfinite(spans)]
    return bool(len(spans)) and (spans == np.median(spans)).mean() > 0.8 and (np.median(spans) + 1) % 10 <= 1


def timing_of(sheet: Sheet, time: Clock | None, end: Clock | None, columns: dict[str, int]) -> Timing:
    clock = time or end
    assert clock is not None
    spans = spans_s(sheet, time, end)
    counted = "occupancy" in columns or ("volume" in columns and (sheet.values(columns["volume"]) > 1).any())
    by_vehicle = bool(sheet.columns("vehicle")) and not counted
    if "travel_time" in columns and not counted:
        if time and end and (spans > 0).any():
            unit = unit_between(sheet, time, end, columns["travel_time"])
            if unit or by_vehicle or not are_periods(spans):
                # An exit's time of day may belong to the day after the row's date.
                return Timing(*((time, "entry") if end.time else (end, "exit")), travel_time_unit=unit)
        stamps = sampled(sheet, clock)
        # Periods start and end on round seconds, and vehicles pass at any.
        scattered = ((stamps + 1) % 10 > 1).mean() > 0.5 and (time is None or says_start(sheet, time))
        titled = says_start(sheet, time, of_a_trip=True) if time else says_exit(sheet, clock)
        if not are_periods(spans) and (by_vehicle or scattered or titled):
            chosen = sheet.job.choices.stamp
            return Timing(
                clock, "entry" if (chosen == "start" if chosen else time and says_start(sheet, time)) else "exit"
            )
    elif by_vehicle and "speed" in columns:
        return Timing(end or clock, "exit")
    if time is None:
        return Timing(clock, "end")
    period_s = int((np.nanmedian(spans) + 1) // 10 * 10) if are_periods(spans) else None
    return Timing(time, "start", MARK not in sheet.titles and not says_start(sheet, time), period_s)
