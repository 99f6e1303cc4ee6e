"""Live scoring, and what the gateway does about it."""

import numpy as np
import pandas as pd
import pytest

from tests.roads import shared, site_of
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.recordings.replay import replay
from ttp_edge.site import load_site
from ttp_export.demo import road as simulator

DAY_S = 86_400


@pytest.mark.parametrize("corridor", ["i405-loops", "taiwan-n1-north"])
def test_the_live_score_equals_the_reference_answers(corridor):
    site, reference = (
        load_site(shared("data", corridor, "site.toml")),
        pd.read_csv(shared("data", corridor, "reference.csv.gz")),
    )
    engine = replay(site, read_clean([shared("data", corridor, "test.csv.gz")], site, Skipped()), {}, lambda _: None)
    rows = pd.DataFrame(engine.predictors["main"].scorecard.scores["snapshot"].report(site.horizons_min))
    errors = (reference.snapshot - reference.truth).groupby(reference.horizon_min)
    assert rows.mae_s.tolist() == pytest.approx(errors.agg(lambda e: e.abs().mean()).tolist(), rel=0.02)
    assert rows.bias_s.tolist() == pytest.approx(errors.mean().tolist(), abs=3)
    assert rows.inside.between(0.76, 0.84).all()


@pytest.fixture(scope="module")
def fortnight():
    return simulator.simulate(12, seed=7).readings


def changed(readings, first_day, last_day, change):
    start = simulator.FIRST_DAY.timestamp()
    return [change(r) if first_day <= (r.time - start) / DAY_S < last_day else r for r in readings]


def served_by_day(road, readings, site=None):
    said = []
    replay(site or road.site, readings, load_models(road.bundle, road.site), said.append)
    return np.reshape([prediction.basis == "model" for prediction in said], (-1, 288)), said


def roadworks(reading):
    """A lower limit, day and night, which the model takes for a jam that is about to clear."""
    return Reading(
        reading.time, reading.source, min(reading.speed, 55 + reading.volume % 3), reading.volume, reading.occupancy
    )


def test_a_changed_road_falls_back_within_a_day_and_returns_when_the_model_wins_again(road, fortnight):
    served, said = served_by_day(road, changed(fortnight, 2, 7, roadworks))
    assert served[:2].all()
    assert not served[2, -1]
    assert not served[3:7].any()
    assert served[9:].all()
    assert {p.reason for p in said[3 * 288 : 7 * 288]} == {"the model has been worse than the snapshot"}


def test_one_incident_does_not_trip_it(road, fortnight):
    def closure(reading):
        return Reading(reading.time, reading.source, 12 + reading.volume % 3, reading.volume, 45)

    assert served_by_day(road, changed(fortnight[: 4 * 288 * 8], 2 + 10 / 24, 2 + 13 / 24, closure))[0].all()


def test_falling_back_can_be_turned_off(road, fortnight, tmp_path):
    site = site_of(tmp_path, "fall_back = false\n" + road.site_file.read_text())
    assert served_by_day(road, changed(fortnight[: 3 * 288 * 8], 0, 3, roadworks), site)[0].all()


def test_the_range_adapts_until_it_holds_80_percent_on_a_noisier_road(road, fortnight):
    rng = np.random.default_rng(0)
    noisy = changed(
        fortnight, 0, 12, lambda r: Reading(r.time, r.source, r.speed * rng.uniform(0.85, 1.15), r.volume, r.occupancy)
    )
    models = load_models(road.bundle, road.site)
    score = replay(road.site, noisy, models, lambda _: None).predictors["main"].scorecard.scores[models["main"].id]
    assert all(0.76 < row["inside"] < 0.84 for row in score.report(road.site.horizons_min))
    assert score.widths[0] > 2
