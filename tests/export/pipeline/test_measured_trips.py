"""Measured trips as the truth of train, evaluate and the centre."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.trips import as_readings, in_order, probe_cars, simulated, with_truth
from tests.roads import NOON, interval, shared, site_of
from ttp_edge.cli.history import _readings
from ttp_edge.core.checkpoint import layout_of
from ttp_edge.core.scoring.scorecard import SNAPSHOT
from ttp_edge.errors import InputError
from ttp_edge.recordings.replay import replay
from ttp_edge.store.road import decode_road, encode_road
from ttp_export.centre.retrain.history import arranged, timeline_from
from ttp_export.centre.site_view import route_history
from ttp_export.evaluation.comparison import compare
from ttp_export.training.examples import examples_of
from ttp_export.training.label_account import told
from ttp_export.training.timeline import timeline_of


@pytest.fixture
def site(tmp_path):
    return with_truth(site_of(tmp_path))


@pytest.fixture
def readings():
    """Ten hours with a queue that the stations understate, and trips in the first six."""
    rng = np.random.default_rng(0)
    departures = np.sort(rng.uniform(0, 6 * 3600, 120))
    times_s = 560 + 500 * np.exp(-(((departures - 9000) / 2400) ** 2)) + 1500 * (rng.random(120) < 0.05)
    stations = [r for n in range(120) for r in interval(n, 80 - 20 * np.exp(-(((n - 30) / 8) ** 2)))]
    return in_order(stations, as_readings((NOON + departures).tolist(), times_s.tolist()))


def test_evaluate_and_the_live_score_agree_and_say_what_they_used(site, readings):
    (comparison,) = compare(site, readings, {}, date(2026, 1, 5), lambda _: None)
    live = replay(site, readings, {}, lambda _: None).predictors["main"].scorecard.scores[SNAPSHOT].report((0, 15))
    rows = [r for r in comparison.rows if (r["method"], r["group"]) == ("snapshot", "all")]
    for ours in live:
        (theirs,) = (row for row in rows if row["horizon_min"] == ours["horizon_min"])
        assert (ours["trips"], ours["mae_s"]) == pytest.approx((theirs["trips"], theirs["mae_s"]), abs=0.1)
    measured = live[0]["trips"]
    assert 60 < measured <= 72
    assert f"{measured} departures have a measured time, none has a rebuilt one, and {120 - measured} are" in told(
        comparison.truth
    )


def test_legs_and_scaled_copies_add_up_to_the_measured_trip(site, readings):
    examples = examples_of(timeline_of(site, readings), site.routes[0])
    assert 1000 < np.nanmax(examples.truth_s) < 1070
    copy = examples.with_delays_scaled(np.random.default_rng(0), 0.3)
    assert np.nanmax(np.abs(copy.truth_s - examples.truth_s)) > 5
    for each in (examples, copy):
        np.testing.assert_allclose(each.leg_truth_s().sum(axis=1), each.truth_s, 1e-5)
    ours, theirs = (each.truth_s / each.rebuilt_legs_s().sum(axis=1) for each in (examples, copy))
    np.testing.assert_allclose(ours, theirs, 1e-5)


def test_stored_rows_give_the_same_labels_at_the_centre_and_as_csv(site, readings):
    timeline = timeline_of(site, readings)
    stored = [(int(end) - 300, layout_of(site), row) for end, row in zip(timeline.ends, timeline.values, strict=True)]
    theirs = decode_road(encode_road(site), site.name)
    expected = examples_of(timeline, site.routes[0]).truth_s
    for other in (timeline_from(theirs, arranged(theirs, stored)), timeline_of(theirs, _readings(stored, site.units))):
        np.testing.assert_allclose(examples_of(other, theirs.routes[0]).truth_s, expected)
    archive = SimpleNamespace(intervals=lambda _, first, last: [row for row in stored if first <= row[0] <= last])
    drawn = np.array(route_history(archive, theirs, theirs.routes[0], NOON, NOON + 36_000)["truths"])
    assert drawn[np.isfinite(drawn)] == pytest.approx(expected[np.isfinite(expected[:, 0]), 0], abs=0.5)


def test_a_history_with_no_trips_is_refused_rather_than_rebuilt(site, readings):
    with pytest.raises(InputError, match="hold no such trip; give the file of trips too, or remove truth"):
        examples_of(timeline_of(site, (r for r in readings if r.source != "tags")), site.routes[0])


def test_where_stations_read_too_fast_a_model_learns_better_from_trips(tmp_path):
    errors = simulated(tmp_path, 300, days=(4, 1), settings={"trees": 20, "steps": 60, "networks": 1, "copies": 2})
    assert errors["measured"].mae_s < 0.6 * errors["rebuilt"].mae_s
    assert errors["measured"].queued_mae_s < 0.5 * errors["rebuilt"].queued_mae_s


def test_the_live_score_agrees_with_real_probe_cars():
    figures = probe_cars(shared("trips", "i880-mobile-century"))
    assert figures["rebuilt: off by"] == pytest.approx(0.19, abs=0.01)
    assert figures["measured: off by"] < 0.1
    assert figures["measured: live score, s"] == pytest.approx(figures["snapshot against the cars, s"], rel=0.1)
    assert figures["rebuilt: live score, s"] < 0.5 * figures["snapshot against the cars, s"]
