"""Each term against pandas, on random readings with gaps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.roads import STATIONS, site_of
from ttp_edge.core.predicting.calendar import calendar_row
from ttp_edge.core.predicting.long_past import unshifted
from ttp_edge.model.runtime import session_for
from ttp_export.exporting.terms import TermError, Terms
from ttp_export.graph import build
from ttp_export.graph.features import Frame

A, B = 'speed("a")', 'speed("b")'
STATISTICS = ("mean", "sum", "min", "max", "std", "median")
PANDAS = {
    f"{A} < {B}": lambda t: t.a < t.b,
    f"{A} <= 50": lambda t: t.a <= 50,
    f"{A} == {B}": lambda t: t.a == t.b,
    f"{A} != 50": lambda t: t.a != 50,
    f"50 > {A} >= 20": lambda t: t.a.between(20, 50, "left"),
    f"({A} > 50) & ~({B} > 50) | (hour < 9)": lambda t: (t.a > 50) & ~(t.b > 50) | (t.index.hour < 9),
    f"{A} > 50 and not weekend or {B} < 30": lambda t: (t.a > 50) & (t.index.day_of_week < 5) | (t.b < 30),
    "hour in (7, 8, 17)": lambda t: t.index.hour.isin([7, 8, 17]),
    "weekday not in range(2, 5)": lambda t: ~t.index.day_of_week.isin([2, 3, 4]),
    "onehot(weekday, range(7))": lambda t: pd.get_dummies(pd.Categorical(t.index.day_of_week, range(7))),
    f"where({A} < 50, speed(each), 3)": lambda t: np.where((t.a < 50).to_numpy()[:, None], t, 3),
    f"clip({A}, 20, 70)": lambda t: t.a.clip(20, 70),
    f"clip(speed(each), None, {B})": lambda t: t.clip(upper=t.b, axis=0),
    f"clip({A}, lower=45)": lambda t: t.a.clip(lower=45),
    f"({A} - 50) ** 3": lambda t: (t.a - 50) ** 3,
    f"({A} - 50) ** 0.5": lambda t: (t.a - 50) ** 0.5,
    f"({A} - 50) // 0.1": lambda t: (t.a - 50) // 0.1,
    f"({A} - 50) % -7": lambda t: (t.a - 50) % -7,
    f"{A} // ({B} - 50)": lambda t: (t.a // (t.b - 50)).replace([np.inf, -np.inf], np.nan),
    "minute_of_day // 15": lambda t: (t.index.hour * 60 + t.index.minute) // 15,
    f"floor({A} / 4 - 9) + round({B} / 4)": lambda t: np.floor(t.a / 4 - 9) + (t.b / 4).round(),
    f"fill({A}, {B})": lambda t: t.a.fillna(t.b),
    f"median({A}, 4)": lambda t: t.a.rolling(4).median(),
    "median(speed(each), 5)": lambda t: t.rolling(5).median(),
    f"max({A}, {B})": lambda t: t[["a", "b"]].max(axis=1),
    f"ewm({A}, 6)": lambda t: t.a.ewm(span=6).mean(),
    "ewm(speed(each), alpha=0.4)": lambda t: t.ewm(alpha=0.4).mean(),
    f"ewm({A}, com=2)": lambda t: t.a.ewm(com=2).mean(),
    f"ewm({A}, halflife=20)": lambda t: t.a.ewm(halflife=20).mean(),
    f"lag({A}, 1, 288, 289, 400)": lambda t: t.a.shift([1, 288, 289, 400]),
    f"diff({A}, 288)": lambda t: t.a.diff(288),
    f"yesterday(mean({A}, 3), 15)": lambda t: t.a.rolling(3).mean().shift(285),
    "days_ago(speed(each), 2)": lambda t: t.shift(576),
    "day_of_month": lambda t: t.index.day,
    "day_of_year": lambda t: t.index.day_of_year,
    "week": lambda t: t.index.isocalendar().week,
    "year * 100 + month + quarter / 10": lambda t: t.index.year * 100 + t.index.month + t.index.quarter / 10,
    **{f"{name}(speed(each))": lambda t, name=name: t.agg(name, axis=1) for name in STATISTICS},
    **{f"{name}({A}, 6, min_periods=2)": lambda t, name=name: t.a.rolling(6, 2).agg(name) for name in STATISTICS},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return site_of(tmp_path_factory.mktemp("terms"))


@pytest.fixture(scope="module")
def computed(site):
    @cache
    def graph(text):
        frame = Frame(site, site.routes[0], 96)
        frame.places([("a", "speed")])
        tensor = Terms(frame, lambda series: series).parse(text).series.at().tensor
        return frame, session_for(build({"value": (tensor, None)}, {frame.window: None, frame.calendar: None}))

    def run(text, table, rows):
        frame, session = graph(text)
        columns = [table[source].shift(288 * s.days + s.intervals) for (source, _), s in map(unshifted, frame.channels)]
        window = np.column_stack(columns)[rows[:, None] + np.arange(-95, 1)]
        calendar = np.array([calendar_row(time.timestamp() + 300, site.zone) for time in table.index[rows]])
        return session.run(None, {"window": window, "calendar": calendar})[0]

    return run


@pytest.mark.parametrize("text", PANDAS)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 2**32), gaps=st.sampled_from([0.1, 0.4]), year=st.integers(2001, 2058), day=st.integers(-5, 366)
)
def test_a_term_equals_pandas(computed, text, seed, gaps, year, day):
    rng = np.random.default_rng(seed)
    times = pd.date_range(pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day - 2), periods=900, freq="5min")
    speeds = np.where(rng.random((900, 5)) < 0.5, 10 * rng.integers(1, 10, (900, 5)), rng.uniform(5, 99, (900, 5)))
    table = pd.DataFrame(np.where(rng.random((900, 5)) < gaps, np.nan, speeds), times.tz_localize("UTC"), STATIONS)
    rows = np.arange(100, 900, 13)
    expected = np.asarray(PANDAS[text](table), np.float64).reshape(900, -1)[rows]
    np.testing.assert_allclose(computed(text, table, rows), expected, rtol=1e-7, atol=1e-5 * ("std" in text))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("days_ago(snapshot, 29)", "up to 28 days"),
        ("last_week(lag(snapshot, 9000))", "up to 28 days"),
        ("yesterday(snapshot, 7)", "whole intervals"),
        ("yesterday(3)", "name a measurement"),
        ("ewm(snapshot, 5000)", "shorten it"),
        ("ewm(snapshot, alpha=2)", r"write ewm\("),
        ("mean(snapshot, 6, center=1)", r"write mean\("),
        ("mean(snapshot)", "across several columns"),
        ("onehot(hour, range(10 ** 9))", "must give 1 to 400"),
        ("speed(each) < lag(snapshot, 0, 1)", "5 columns < 2 columns"),
        ("(-8) ** 0.5", "cannot be read"),
    ],
)
def test_a_term_that_cannot_be_served_is_explained(site, text, said):
    with pytest.raises(TermError, match=said):
        Terms(Frame(site, site.routes[0], 96), lambda series: series).parse(text)
