"""The feature vocabulary, shared by the recipes and by inputs files. Every term is a piece of ONNX graph."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ttp_edge.core.legs import CARRY_INTERVALS
from ttp_edge.core.predicting.calendar import CALENDAR
from ttp_edge.core.predicting.long_past import NOW, Shift, shifted
from ttp_edge.core.sensing.window import Channel
from ttp_edge.site.legs import legs_of
from ttp_edge.site.schema import Route, Site
from ttp_export.graph import Array, Operand, Tensor, concat, constant, days, op, placeholder, where

ROLLING = ("mean", "sum", "min", "max", "std")
PI_PARTS = (float(np.float32(np.pi)), np.pi - float(np.float32(np.pi)), 1.2246467991473532e-16)
"""Their sum is pi to twice the usual precision, and small multiples of the first two are exact."""


@dataclass(frozen=True)
class Columns:
    """[rows, len(names)]."""

    tensor: Tensor
    names: Sequence[str]


def joined(parts: Sequence[Columns]) -> Columns:
    return Columns(concat([part.tensor for part in parts]), [name for part in parts for name in part.names])


@dataclass(frozen=True)
class Series:
    """[rows, steps, len(names)], the newest step last."""

    tensor: Tensor
    names: Sequence[str]
    steps: int

    def then(self, function: Callable[[Tensor], Tensor], label: str = "{}") -> "Series":
        return Series(function(self.tensor), [label.format(name) for name in self.names], self.steps)

    def mixed(self, weights: Array, name: str) -> "Series":
        return Series(self.tensor @ np.reshape(weights, (-1, 1)), [name], self.steps)

    def beside(self, *others: "Series") -> "Series":
        every = (self, *others)
        return Series(concat([s.tensor for s in every]), [name for s in every for name in s.names], self.steps)

    def at(self, *lags: int) -> Columns:
        """The values so many intervals back; 0 is the interval just closed."""
        lags = lags or (0,)
        steps = [self.steps - 1 - lag for lag in lags]
        picked = self.tensor.take(steps, axis=1).reshape(0, -1) if len(lags) > 1 else self.tensor.take(steps[0], axis=1)
        return Columns(picked, self._names_at(lags))

    def lagged(self, *lags: int) -> "Series":
        """Side by side, in the order given. Steps from before the window are NaN."""
        if lags == (0,):
            return self
        padded = op("Pad", self.tensor, constant([0, max(lags), 0, 0, 0, 0], np.int64), np.nan)
        picked = padded.take(np.arange(self.steps)[:, None] + max(lags) - np.array(lags), axis=1)
        return Series(picked.reshape(0, 0, -1), self._names_at(lags), self.steps)

    def _names_at(self, lags: Sequence[int]) -> list[str]:
        return [f"{name}, lag {lag}" if lag else name for lag in lags for name in self.names]

    def change(self, span: int = 1) -> "Series":
        return self.then(lambda x: x - self.lagged(span).tensor, "change in {}" + (f" over {span}" if span > 1 else ""))

    def rolling(self, statistic: str, span: int) -> "Series":
        """As pandas' `rolling(span)`: NaN if any step is missing, and `std` of a sample."""
        spans = self.spans(span)
        return self.then(lambda _: summarised(spans, statistic, span, axis=2), f"{statistic} of {{}} over {span}")

    def spans(self, span: int) -> Tensor:
        """[rows, steps, span, len(names)]: each step with those before it."""
        padded = op("Pad", self.tensor, constant([0, span - 1, 0, 0, 0, 0], np.int64), np.nan)
        return padded.take(np.arange(self.steps)[:, None] + np.arange(span), axis=1)

    def carried(self, limit: int = CARRY_INTERVALS) -> "Series":
        """Fill each gap of up to `limit` steps with the value before it."""
        result, reach = self.tensor, 0
        while reach < min(limit, self.steps - 1):
            shift = min(reach + 1, limit - reach)
            result = result.or_else(result.take(np.maximum(np.arange(self.steps) - shift, 0), axis=1))
            reach += shift
        return self.then(lambda _: result)

    def nearest(self) -> "Series":
        """Fill each gap with the value before it or, at the window's start, the value after it."""
        backwards = np.arange(self.steps)[::-1]
        flipped = self.carried(self.steps).then(lambda x: x.take(backwards, axis=1))
        return flipped.carried(self.steps).then(lambda x: x.take(backwards, axis=1))

    def filled(self, value: Operand) -> "Series":
        return self.then(lambda x: x.or_else(value))

    def averaged(self, weights: Array) -> Tensor:
        """Weighted means of the known values, one for each column of `weights`; NaN where none is known."""
        known = op("Not", self.tensor.is_nan()).cast(self.tensor.dtype)
        return (self.tensor.or_else(0) @ weights) / (known @ weights)


def summarised(values: Tensor, statistic: str, count: int, axis: int) -> Tensor:
    total = values.reduce("Sum", axis)
    if statistic in ("sum", "mean"):
        return total if statistic == "sum" else total / count
    if statistic == "std":
        centred = values - values.reduce("Sum", axis, keep=True) / count
        return op("Sqrt", (centred * centred).reduce("Sum", axis) / max(count - 1, 1))
    return where(total.is_nan(), total, values.reduce(statistic.title(), axis))  # ReduceMax may skip a NaN.


class Frame:
    """A route's graph inputs. The window gains a channel whenever a term asks for a new one."""

    def __init__(self, site: Site, route: Route, steps: int) -> None:
        self.site = site
        self.route = route
        self.steps = steps
        self.legs = legs_of(site, route)
        self.window = placeholder("window", np.float64)
        self.calendar = placeholder("calendar", np.float64)
        self.channels: list[Channel] = []
        self.shift = NOW

    def earlier(self, shift: Shift) -> "Frame":
        """The same inputs, in which every measurement and the clock are of so much earlier."""
        frame = copy.copy(self)
        frame.shift = Shift(self.shift.days + shift.days, self.shift.intervals + shift.intervals)
        for cached in ("leg_times", "snapshot"):
            vars(frame).pop(cached, None)
        return frame

    def places(self, channels: Sequence[Channel]) -> list[int]:
        self.channels += [channel for channel in dict.fromkeys(channels) if channel not in self.channels]
        return [self.channels.index(channel) for channel in channels]

    def only(self, channels: Sequence[Channel]) -> Tensor:
        """The window's columns for these channels. It may be the window itself, so call it after the last is added."""
        places = self.places(channels)
        return self.window if places == list(range(len(self.channels))) else self.window.take(places)

    def measured(self, channels: Sequence[Channel]) -> Series:
        places = self.places([shifted(channel, self.shift) for channel in channels])
        return Series(self.window.take(places), [f"{q} at {source}" for source, q in channels], self.steps)

    @cached_property
    def leg_times(self) -> Series:
        """Seconds, with NaN for a missing leg."""
        measured = self.measured(self.legs.channels).tensor
        times = measured if self.legs.is_link.all() else self.legs.lengths * 3600 / measured
        if len(set(self.legs.is_link)) > 1:
            times = where(constant(self.legs.is_link, bool), measured, times)
        return Series(times, [f"time on {source}" for source in self.legs.sources], self.steps)

    def bridged(self, times: Series) -> Series:
        """Give a missing leg the pace of the known legs, the nearest on each side counting for nearly all."""
        middles, index = self.legs.middles, np.arange(len(self.legs.sources))
        weights = np.maximum(0.02 ** np.abs(index[:, None] - index), 1e-200) / (
            np.abs(middles[:, None] - middles) + 1e-9
        )
        paces = times.then(lambda x: x / self.legs.lengths)
        return times.filled(paces.averaged(weights) * self.legs.lengths)

    def total(self, times: Series) -> Series:
        return times.mixed(np.ones(len(times.names)), "route time")

    @cached_property
    def snapshot(self) -> Series:
        return self.total(self.bridged(self.leg_times.carried()))

    def route_mean(self, quantity: str, sources: Sequence[str] | None = None) -> Series:
        """Over the sources that have it."""
        series = self.measured([(source, quantity) for source in sources or self.route.via])
        return Series(series.averaged(np.ones((len(series.names), 1))), [f"mean {quantity}"], self.steps)

    def now(self, field: str) -> Tensor:
        """[rows, 1]: one of `CALENDAR`."""
        return self.calendar.take([CALENDAR.index(field)])

    def local_minutes(self, ahead_min: float) -> Tensor:
        """[rows, steps, 1]: local minutes since 1970, at the start of each step plus `ahead_min`."""
        ahead_min -= self.shift.back_s(self.site.interval_s) / 60
        offsets = ahead_min - np.arange(self.steps, 0, -1) * self.site.interval_s / 60
        weights = np.zeros((len(CALENDAR), self.steps))
        weights[CALENDAR.index("day")], weights[CALENDAR.index("minute")] = 1440, 1
        return op("Gemm", self.calendar, weights, offsets).reshape(0, -1, 1)

    def clock(self, name: str, ahead_min: float = 0) -> Series:
        """One of `CLOCK`, for the time that each step's readings are stamped with."""
        return Series(CLOCK[name](self, self.local_minutes(ahead_min)), [name.replace("_", " ")], self.steps)

    def by_day(self, table: Array, day: Tensor) -> Tensor:
        """Look a day up in a table that starts at `days.FIRST_DAY`."""
        index = op("Clip", (day - days.FIRST_DAY).cast(np.int64), 0, len(table) - 1)
        return constant(table, table.dtype).take(index, axis=0)


def floor_divided(value: Tensor, divisor: float) -> Tensor:
    # Through integers, because older runtimes lack Floor for float64. Times are never negative.
    return ((value + 1e-6) / divisor).cast(np.int64).cast(np.float64)


def remainder(value: Tensor, divisor: float) -> Tensor:
    return value - floor_divided(value, divisor) * divisor


def cyclic(series: Series, period: float) -> Series:
    both = series.then(lambda x: x, "sine of {}").beside(series.then(lambda x: x, "cosine of {}"))
    return both.then(lambda x: _wave(x * (2 * np.pi / period), np.repeat([0, 0.5], len(series.names))))


def sine(angle: Tensor) -> Tensor:
    return _wave(angle, 0.0)


def cosine(angle: Tensor) -> Tensor:
    return _wave(angle, 0.5)


def _wave(angle: Tensor, lead: Array | float) -> Tensor:
    """The sine of `angle` plus `lead` half turns, as exact near its zeros as numpy's.

    Trees do split between the 1e-16 that numpy gives for noon and the 0 of midnight. onnxruntime's Sin
    gives 0 for both on some CPUs, and 1.21 has no Cos in float64, so the angle is reduced here.
    """
    turns = op("Round", angle / np.pi + lead)
    shift = turns - lead
    for part in PI_PARTS:
        angle = angle - shift * part
    return op("Sin", angle) * op("Sin", (turns + 0.5) * np.pi)


def _kind_is(*kinds: int) -> Callable[[Frame, Tensor], Tensor]:
    def term(frame: Frame, minutes: Tensor) -> Tensor:
        table = np.isin(days.day_kinds(frame.site.holidays), kinds)
        return frame.by_day(table, floor_divided(minutes, 1440)).cast(np.float64)

    return term


def _of_date(part: Callable[[pd.DatetimeIndex], ArrayLike]) -> Callable[[Frame, Tensor], Tensor]:
    def term(frame: Frame, minutes: Tensor) -> Tensor:
        table = np.asarray(part(pd.date_range(f"{days.FIRST_YEAR}-01-01", f"{days.LAST_YEAR}-12-31")), np.int16)
        return frame.by_day(table.astype(np.int8) if table.max() < 128 else table, floor_divided(minutes, 1440)).cast(
            np.float64
        )

    return term


def _weekday(_frame: Frame, minutes: Tensor) -> Tensor:
    return remainder(floor_divided(minutes, 1440) + days.EPOCH.weekday(), 7)


CLOCK: dict[str, Callable[[Frame, Tensor], Tensor]] = {
    "minute_of_day": lambda _, minutes: remainder(minutes, 1440),
    "hour": lambda _, minutes: floor_divided(remainder(minutes, 1440), 60),
    "minute": lambda _, minutes: remainder(minutes, 60),
    "weekday": _weekday,
    "weekend": lambda frame, minutes: _weekday(frame, minutes).compare("Greater", 4).cast(np.float64),
    "day_of_month": _of_date(lambda dates: dates.day),
    "day_of_year": _of_date(lambda dates: dates.day_of_year),
    "week": _of_date(lambda dates: dates.isocalendar().week),
    "month": _of_date(lambda dates: dates.month),
    "quarter": _of_date(lambda dates: dates.quarter),
    "year": _of_date(lambda dates: dates.year),
    "holiday": _kind_is(days.HOLIDAY),
    "bridge_day": _kind_is(days.BRIDGE),
    "working_day": _kind_is(days.WORKING, days.BRIDGE),
}
