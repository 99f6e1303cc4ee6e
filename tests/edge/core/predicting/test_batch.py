"""A recording that is replayed in batches must give what it gives step by step."""

import random

import numpy as np
import pytest

from tests.roads import NOON, STATIONS, site_of
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay

SHORT = '[[routes]]\nid = "short"\nvia = ["a", "b", "c"]\n'


class Pace:
    """Follows one speed and the clock. Many rows at once come out `drift_s` longer, or fail if that is None."""

    id, channels, horizons_min, correct = "pace", (("a", "speed"),), (0, 15), True

    def __init__(self, drift_s):
        self.window, self.calendar = np.zeros((2, 1)), np.zeros(4)
        self.drift_s, self.runs = drift_s, 0

    def run(self):
        self.runs += 1
        return self._rows(self.window, self.calendar, 0.0)

    def run_many(self, windows, calendars):
        pairs = [] if self.drift_s is None else zip(windows, calendars, strict=True)
        return [self._rows(window, calendar, self.drift_s) for window, calendar in pairs]

    def _rows(self, window, calendar, more_s):
        seconds = float(43_200 / window[-1, 0] + calendar[2] / 100 + more_s)
        return [[seconds, seconds * 0.97, seconds * 1.02]] * 2


def by_the_minute():
    """With a crawl, lost messages, an outage, and a recording that starts over."""
    rng = random.Random(0)
    return [
        Reading(NOON + 60 * minute, name, rng.uniform(*(5, 9) if 100 < minute < 125 else (70, 90)), rng.randint(15, 25))
        for minute in [*range(200), *range(233, 317), *range(17)]
        for name in STATIONS
        if rng.random() > 0.01
    ]


def said_and_scores(site, readings, models):
    said = []
    engine = replay(site, readings, models, said.append)
    return said, [(p.scorecard, list(p.trail), p.latest) for p in engine.predictors.values()]


@pytest.mark.parametrize("drift_s", [0.0, 0.06, None])
def test_batches_change_no_prediction_and_no_score(tmp_path, drift_s):
    site, readings = site_of(tmp_path, station="period_s = 60", rest=SHORT), by_the_minute()
    singly, batched = ({"main": Pace(drift_s), "short": Pace(drift_s)} for _ in range(2))
    expected = said_and_scores(site, iter(readings), singly)
    assert {prediction.basis for prediction in expected[0]} >= {"model", "none"}
    assert said_and_scores(site, readings, batched) == expected
    assert (batched["main"].runs < singly["main"].runs / 2) == (drift_s == 0)


def test_a_real_graph_runs_in_batches_and_gives_the_same(road):
    models, readings = load_models(road.bundle, road.site), road.later[: 8 * 200]
    assert said_and_scores(road.site, readings, models) == said_and_scores(road.site, iter(readings), models)
    model = models["main"]
    assert model.run_many(np.array([model.window] * 2), np.array([model.calendar] * 2)) == [model.run()] * 2
    assert model.run_many(np.zeros((2, 1, 1)), np.zeros((2, 4))) == []


def test_readings_that_are_still_being_made_get_each_prediction_at_once(tmp_path):
    said, lags_s = [], []

    def live():
        for minute in range(40):
            yield from (Reading(NOON + 60 * minute, name, 80.0 + minute, 20) for name in STATIONS)
            lags_s.append(NOON + 60 * (minute + 1) - said[-1].time if minute > 10 else 0)

    replay(site_of(tmp_path, station="period_s = 60"), live(), {}, said.append)
    assert set(lags_s) == {0}
