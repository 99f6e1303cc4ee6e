"""Measured trips as a route's truth, in the gateway."""

import random

import msgspec
import numpy as np
import pytest

from benchmarks.trips import as_readings, in_order, with_truth
from tests.edge.core.test_late_feeds import Wall, sent
from tests.roads import NOON, Rig, interval, site_of, site_text
from ttp_edge.core.checkpoint import Checkpoint, checkpoint_of, layout_of, restore
from ttp_edge.core.truth import took_s
from ttp_edge.errors import InputError
from ttp_edge.monitoring.reports import detector_report, route_report
from ttp_edge.readings import Reading
from ttp_edge.recordings.replay import replay
from ttp_edge.site.legs import legs_of

SNAPSHOT_S = 540  # 12 km at 80 km/h.


@pytest.fixture
def site(tmp_path):
    return with_truth(site_of(tmp_path))


def stations(numbers):
    return [reading for number in numbers for reading in interval(number)]


def trips(first, last, every_s=70, time_s=700):
    departures = range(NOON + 300 * first + 11, NOON + 300 * last, every_s)
    return as_readings(departures, [time_s] * len(departures))


def score(engine):
    return route_report(engine.predictors["main"], engine.site)["scores"]["snapshot"][0]


def took(site, by_row, departures_s, rows=60):
    """`by_row` gives the seconds and the vehicles that left in each interval."""
    table = np.full((rows, 7), np.nan)
    table[:, :5] = 80
    for row, values in by_row.items():
        if row < rows:
            table[row, 5:] = values
    return took_s(legs_of(site, site.routes[0]), table, np.array(departures_s, float), 300)


def test_a_trip_counts_for_when_it_set_out(site):
    by_row = {10: (600, 9), 11: (750, 9), 12: (900, 9)}  # They set out at 2550, 2700 and 2850.
    assert took(site, by_row, [2550, 2625, 2850]).tolist() == [600, 675, 900]
    assert np.isnan(took(site, by_row, [2300, 3150, 3750])).all()


def test_a_trip_alone_stands_for_one_interval_and_the_rest_have_no_truth(site):
    result = took(site, {10: (650, 1), 30: (700, 1)}, np.arange(60) * 300)
    assert {int(row): result[row] for row in np.flatnonzero(np.isfinite(result))} == {8: 650, 28: 700}


def test_a_lone_driver_who_stopped_is_left_out_but_a_queue_that_the_stations_miss_is_not(site):
    free = dict.fromkeys(range(8, 20), (560, 1))
    departures_s = np.arange(8, 17) * 300
    for stops in ({14: (1100, 1)}, {14: (2000, 1), 15: (2100, 2)}):
        assert set(took(site, free | stops, departures_s)) == {560}
    queue = {13: (800, 1), 14: (1000, 1), 15: (1200, 1), 16: (1100, 1), 17: (800, 1)}
    assert took(site, free | queue, [4650 - 1200]) == 1200


@pytest.mark.parametrize("seed", range(20))
def test_later_rows_never_change_an_answer(site, seed):
    rng = random.Random(seed)
    share, departures_s = rng.uniform(0.1, 0.9), np.arange(60) * 300
    by_row = {r: (rng.choice([550, 700, 1000, 1900]), rng.randint(1, 4)) for r in range(60) if rng.random() < share}
    final = took(site, by_row, departures_s)
    assert np.isfinite(final).any()
    for rows in range(1, 60):
        known = np.isfinite(early := took(site, by_row, departures_s, rows))
        assert early[known] == pytest.approx(final[known])


@pytest.mark.parametrize(
    ("sent_as", "expected"),
    [
        ([{"travel_time": s} for s in (580, 600, 620, 2500, 20)], (600, 3)),
        ([{"travel_time": 600}, {"travel_time": 1500}], (600, 1)),
        ([{"travel_time": 600, "volume": 30}, {"travel_time": 700, "volume": 10}], (625, 40)),
        ([{"speed": 72}, {"travel_time": 500, "volume": 0}], (600, 1)),
    ],
)
def test_an_interval_holds_the_mean_of_those_who_drove_straight_through(site, sent_as, expected):
    rig = Rig(site).run([0]).add(Reading(NOON + 7 * n, "tags", **values) for n, values in enumerate(sent_as)).run([1])
    assert (rig.value("tags", "travel_time", 0), rig.value("tags", "volume", 0)) == expected


def test_two_sources_are_pooled_by_their_vehicles(site):
    legs = legs_of(site, msgspec.structs.replace(site.routes[0], truth=("tags", "gps")))
    table = np.tile([80.0] * 5 + [600, 700, 3, 1], (20, 1))
    table[10:, [5, 7]] = np.nan
    assert took_s(legs, table, np.array([900.0, 4200]), 300).tolist() == [625, 700]


def test_the_live_score_is_against_the_trips_and_only_where_there_are_some(site):
    engine = replay(site, in_order(stations(range(72)), trips(12, 36)), {}, lambda _: None)
    row = score(engine)
    assert (row["mae_s"], row["bias_s"]) == (700 - SNAPSHOT_S, SNAPSHOT_S - 700)
    assert 24 <= row["trips"] <= 25
    assert route_report(engine.predictors["main"], site)["truth"] == "measured"
    assert {detector_report(d, engine)["state"] for d in engine.window.detectors.values()} == {"ok"}


@pytest.mark.parametrize(("period_s", "delay_s"), [(60, 0), (300, 1200)])
def test_trips_hold_up_no_prediction_and_are_no_fault(tmp_path, period_s, delay_s):
    plain, arrivals = site_of(tmp_path), sent(lambda *_: 3, last=6 * 3600, period_s=period_s)
    means = [Reading(NOON + 300 * n, "tags", travel_time=700, volume=20) for n in range(24)]
    ours = Wall(site := with_truth(plain, delay_s)).play([*arrivals, *((r.time + 340 + delay_s, r) for r in means)])
    theirs = Wall(plain).play(arrivals)

    def shown(said):
        return [(now, p.time, p.expires, [h.seconds for h in p.horizons]) for now, p in said]

    assert shown(ours.said) == shown(theirs.said)
    assert ours.reports()["tags"] == {"state": "ok", "reason": "no trip for 4 h"}
    assert score(ours.engine)["trips"] == 21
    replayed = [], []
    replay(site, in_order(means, (r for _, r in arrivals)), {}, lambda p: replayed[0].append((0, p)))
    replay(plain, (r for _, r in arrivals), {}, lambda p: replayed[1].append((0, p)))
    assert shown(replayed[0]) == shown(replayed[1])


def restarted(engine, site):
    window, layout = engine.window, layout_of(engine.site)
    window.flush()
    stored = msgspec.json.decode(msgspec.json.encode(checkpoint_of(engine, layout)), type=Checkpoint)
    rows = {
        window.whole.head - n: (layout, window.whole.values[(window.whole.head - n) % window.rows]) for n in range(40)
    }
    rig = Rig(site)
    assert restore(rig.engine, stored, rows)
    return rig


def test_a_restart_loses_no_score(site):
    readings = in_order(stations(range(60)), trips(0, 50))
    first, second = ([r for r in readings if (r.time < NOON + 9000) == early] for early in (True, False))
    resumed = restarted(Rig(site).add(first).engine, site).add(second)
    assert score(resumed.engine) == score(Rig(site).add(readings).engine)
    assert score(resumed.engine)["trips"] >= 49


def test_scores_start_over_when_the_truth_changes(tmp_path, site):
    before = Rig(site_of(tmp_path)).run(range(30)).engine
    assert score(before)["trips"] > 20
    assert route_report(restarted(before, site).engine.predictors["main"], site)["scores"] == {"snapshot": []}


@pytest.mark.parametrize(
    ("keys", "length", "message"),
    [
        ('truth = ["tag"]', 12, "'tag' is not a source of this site"),
        ('truth = ["a"]', 12, "'a' measures no trips"),
        ('truth = ["tags", "tags"]', 12, "stands twice"),
        ('truth = ["tags"]\ninputs = ["tags"]', 12, "also a leg or an input of route 'main'"),
        ('truth = ["tags"]', 7.5, "'tags' is 7.5 long and the route 12;"),
    ],
)
def test_a_truth_that_cannot_be_one_is_refused(tmp_path, keys, length, message):
    text = site_text(rest=f'[[links]]\nid = "tags"\nlength = {length}\n').replace("label =", f"{keys}\nlabel =")
    with pytest.raises(InputError, match=rf"routes\[1\].truth: .*{message}"):
        site_of(tmp_path, text)
