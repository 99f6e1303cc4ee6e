"""The methods that a model must beat. Each learns from the days before the first that is scored."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from ttp_edge.errors import first_line
from ttp_export.graph import Array, days
from ttp_export.graph.features import Frame, cyclic, joined
from ttp_export.training.examples import Examples

LEARNING_DAYS = 56
LAGS = 12


class TooShortError(Exception):
    """Says what the method needs."""


@dataclass
class Split:
    before: Examples
    after: Examples

    def __post_init__(self) -> None:
        self.site = self.after.timeline.site
        self.before = self.before[self.before.day >= self.after.day[0] - LEARNING_DAYS]
        self.daily = 86_400 // self.site.interval_s

    def need(self, count: int) -> None:
        if (
            not len(self.before)
            or self.before.day[-1] - self.before.day[0] + 1 < count
            or np.isnan(self.before.truth_s).all(axis=0).any()
        ):
            raise TooShortError(f"{count} days of readings before the first scored day")

    @cached_property
    def series(self) -> tuple[Array, int, Array]:
        """The log snapshot on an unbroken grid, where the scored days start in it, and each scored example's place."""
        ends = np.concatenate([self.before.calendar[:, 0], self.after.calendar[:, 0]])
        places = ((ends - ends[0]) // self.site.interval_s).astype(int)
        values = np.full(places[-1] + 1, np.nan)
        values[places] = np.log(np.concatenate([self.before.snapshot_s, self.after.snapshot_s]))
        return pd.Series(values).ffill().to_numpy(), int(places[len(self.before)]), places[len(self.before) :]

    @cached_property
    def steps_ahead(self) -> Array:
        """A forecast of the snapshot stands for a trip best if it is for the middle of that trip."""
        ahead_s = 60 * np.array(self.site.horizons_min) + self.after.snapshot_s[:, None] / 2
        return np.asarray(np.minimum(ahead_s // self.site.interval_s + 1, self.daily - 1), dtype=int)

    def regressed(self, make: Callable[[], Any]) -> Array:
        self.need(2)
        frame = Frame(self.site, self.after.route, LAGS + 2)
        clock = cyclic(frame.clock("minute_of_day"), 1440).beside(frame.clock("working_day"))
        columns = joined([frame.snapshot.nearest().at(*range(LAGS)), clock.at()]).tensor
        rows, new = (examples.compute(frame, columns) for examples in (self.before, self.after))
        rows, new = (np.hstack([np.log(part[:, :LAGS]), part[:, LAGS:]]) for part in (rows, new))
        return np.column_stack(
            [make().fit(rows[np.isfinite(y)], y[np.isfinite(y)]).predict(new) for y in self.before.truth_s.T]
        )


def time_of_day(split: Split) -> Array:
    split.need(1)

    def keys(examples: Examples) -> list[Array]:
        return [days.kinds_of(examples.day, split.site.holidays) >= days.WEEKEND, examples.minute]

    truth = pd.DataFrame(split.before.truth_s)
    exact = truth.groupby(keys(split.before)).mean().reindex(pd.MultiIndex.from_arrays(keys(split.after))).to_numpy()
    any_day = truth.groupby(split.before.minute).mean().reindex(split.after.minute).fillna(truth.mean()).to_numpy()
    return np.asarray(np.where(np.isnan(exact), any_day, exact))


def holt_winters(split: Split) -> Array:
    split.need(3)
    (values, start, places), period = split.series, split.daily
    level, season = _seasons(values[:start], period)

    def model(series: Array) -> Any:
        return ExponentialSmoothing(
            series,
            seasonal="add",
            seasonal_periods=period,
            initialization_method="known",
            initial_level=level,
            initial_seasonal=season,
        )

    learned = model(values[:start]).fit().params
    run = model(values).fit(
        learned["smoothing_level"], smoothing_seasonal=learned["smoothing_seasonal"], optimized=False
    )
    return np.asarray(np.exp(run.level[places, None] + run.season[places[:, None] + split.steps_ahead - period]))


def double_seasonal(split: Split) -> Array:
    """Taylor's Holt-Winters with a daily and a weekly season, which statsmodels lacks."""
    split.need(8)
    (values, start, places), day, week = split.series, split.daily, 7 * split.daily
    first_level, first_season = _seasons(values[:start], day)
    # A fit to one-step errors leaves the seasons nearly as they start, so the weekly one cannot start at zero.
    # It is shrunk, because each of its values has been seen only once a week.
    first_week = _seasons(values[:start] - np.resize(first_season, start), week)[1] * start / (start + week)

    def run(series: Array, rates: Array) -> tuple[float, Array, Array, Array]:
        (alpha, delta, omega), level, squares = rates.tolist(), first_level, 0.0
        levels, daily, weekly = [], first_season.tolist(), first_week.tolist()
        for step, value in enumerate(series.tolist()):
            error = value - level - daily[step] - weekly[step]
            level += alpha * error
            levels.append(level)
            daily.append(daily[step] + delta * error)
            weekly.append(weekly[step] + omega * error)
            squares += error * error
        return squares, np.array(levels), np.array(daily), np.array(weekly)

    best = minimize(
        lambda rates: run(values[:start], rates)[0], [0.8, 0.05, 0.05], bounds=[(0, 1), (0, 0.4), (0, 0.4)]
    ).x
    _, levels, daily, weekly = run(values, best)
    ahead = places[:, None] + split.steps_ahead
    return np.asarray(np.exp(levels[places, None] + daily[ahead] + weekly[ahead]))


def arima(split: Split) -> Array:
    split.need(2)
    values, start, places = split.series
    mean = values[:start].mean()
    run = ARIMA(values[:start] - mean, order=(2, 0, 2), trend="n").fit().apply(values - mean).filter_results
    state, forecasts = run.filtered_state[:, places], []
    for _ in range(split.steps_ahead.max()):
        state = run.transition[:, :, 0] @ state
        forecasts.append(run.design[0, :, 0] @ state)
    return np.asarray(np.exp(mean + np.take_along_axis(np.transpose(forecasts), split.steps_ahead - 1, axis=1)))


def _seasons(values: Array, period: int) -> tuple[float, Array]:
    means = pd.Series(values).groupby(np.arange(len(values)) % period).mean().to_numpy()
    return float(means.mean()), means - means.mean()


BASELINES: dict[str, Callable[[Split], Array]] = {
    "time-of-day average": time_of_day,
    "nearest neighbours": lambda split: split.regressed(lambda: KNeighborsRegressor(10, weights="distance")),
    "Holt-Winters, daily": holt_winters,
    "Holt-Winters, double": double_seasonal,
    "ARIMA": arima,
    "random forest": lambda split: split.regressed(
        lambda: RandomForestRegressor(100, min_samples_leaf=5, max_features=0.4, random_state=0)
    ),
}


def baselines(split: Split, notes: list[str]) -> dict[str, Array]:
    results = {}
    for name, method in BASELINES.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                results[name] = method(split)
        except TooShortError as need:
            notes.append(f"{name} is left out: it needs {need}")
        except (ValueError, np.linalg.LinAlgError) as error:
            notes.append(f"{name} is left out: it could not be fitted ({first_line(error)})")
    return results
