import numpy as np
import pytest

from tests.roads import NOON, ROOT, Rig
from ttp_edge.model.runtime import load_models
from ttp_edge.readings import Reading
from ttp_edge.site import load_site

FOLDER = ROOT / "tests/fixtures/format-2"


def test_a_stored_bundle_of_format_2_reads_yesterday_and_last_week():
    """Its model is x yesterday, plus 0.7 of y last week and half an hour on, plus 0.3 of x 96 intervals back."""
    rig = Rig(site := load_site(FOLDER / "site.toml"))
    rig.engine.use(load_models(FOLDER / "model.ttp", site))
    x, y = np.random.default_rng(1).uniform(200, 260, (2, 700))
    for number in range(700):
        rig.add(Reading(NOON + 900 * number, name, travel_time=each[number]) for name, each in (("x", x), ("y", y)))
    newest = (rig.said[-1].time - NOON) // 900 - 1
    # y is delayed by one interval.
    expected_s = 1.3 * x[newest - 96] + 0.7 * y[newest - 7 * 96 + 2 - 1]
    assert rig.said[-1].horizons[0].seconds == pytest.approx(expected_s, abs=0.06)
    assert {prediction.basis for prediction in rig.said[5:660]} == {"snapshot"}
