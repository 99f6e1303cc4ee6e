import json
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest

from tests.processes import refused, ttp
from tests.roads import site_file
from ttp_edge.site import load_site
from ttp_export.evaluation.baselines import double_seasonal, holt_winters
from ttp_export.evaluation.metrics import Said, measures
from ttp_export.pipeline.trainer import Plan, train

FIRST = "2025-04-15"


def test_the_measures_by_hand():
    truth = np.array([[100.0], [400]])
    said = Said("m", np.array([[150.0], [250]]), np.array([[90.0], [200]]), np.array([[160.0], [300]]))
    assert measures(said, truth, truth > 0) == pytest.approx(
        {
            "trips": 2,
            "mae_s": 100,
            "rmse_s": 12_500**0.5,
            "mape": 0.4375,
            "smape": (0.4 + 300 / 650) / 2,
            "coverage": 0.5,
            "within_1_min": 0,
            "within_2_min": 0.5,
        },
        abs=1e-4,
    )


def test_only_the_double_seasonal_baseline_learns_a_weekly_pattern():
    week = np.zeros((7, 24))
    week[4, 16:19] = 1  # A jam on Friday evenings alone.
    values, start = np.tile(week.ravel(), 5) + np.random.default_rng(0).normal(0, 0.01, 5 * 168), 4 * 168
    before_the_jam = np.array([start + 4 * 24 + 14])
    split = SimpleNamespace(
        need=lambda days: None, series=(values, start, before_the_jam), daily=24, steps_ahead=np.array([[3]])
    )
    assert np.log(holt_winters(split)).item() < 0.3
    assert np.log(double_seasonal(split)).item() > 0.7


def test_every_method_is_scored_by_horizon_and_kind_of_traffic(road):
    result = ttp(
        "evaluate",
        road.site_file,
        road.history_file,
        road.later_file,
        "--model",
        road.bundle,
        "--from",
        FIRST,
        "--json",
    )
    rows = json.loads(result.stdout)["routes"][0]["results"]
    assert "warning" not in result.stderr
    assert {row["group"] for row in rows} == {"all", "peak", "off-peak", "working day", "congested", "free"}
    far = {row["method"]: row for row in rows if (row["group"], row["horizon_min"]) == ("all", 30)}
    assert list(far) == [
        "model.ttp",
        "snapshot",
        "time-of-day average",
        "nearest neighbours",
        "Holt-Winters, daily",
        "Holt-Winters, double",
        "ARIMA",
        "random forest",
    ]
    assert all(row["mae_s"] < 2 * far["snapshot"]["mae_s"] for row in far.values())
    assert 0 < far["model.ttp"]["gain_low"] <= far["model.ttp"]["gain"] <= far["model.ttp"]["gain_high"] < 1


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_keeps_names_as_text_and_warns_of_seen_days(road, tmp_path):
    name = "<script>$x^$"
    site = site_file(
        tmp_path, road.site_file.read_text().replace('"test"', f'"{name}"').replace('"AIRPORT"', '"<iframe>"')
    )
    (gated := tmp_path / f"{name}.ttp").write_bytes(
        train(load_site(site), road.history, Plan("gated", {"trees": 5, "steps": 20, "units": 4})).bundle
    )
    result = ttp(
        "evaluate",
        site,
        road.history_file,
        "--model",
        gated,
        road.bundle,
        "--from",
        "2025-04-14",
        "--html",
        tmp_path / "r.html",
    )
    assert "warning: model.ttp was trained on days up to 2025-04-14" in result.stderr
    assert "Holt-Winters, double is left out: it needs 8 days" in result.stderr
    assert "within 2 min" in result.stdout
    page = Page((tmp_path / "r.html").read_text())
    assert page.tags.count("svg") == 2 * (4 + 2 + 3)  # For a desk and for a phone.
    assert not {"script", "iframe"} & set(page.tags)
    assert page.text.count(name) > 5
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_a_first_day_after_the_readings_is_one_error(road):
    assert "the last is on 2025-04-1" in refused(
        "evaluate", road.site_file, road.later_file, "--model", road.bundle, "--from", "2030-01-01"
    )
