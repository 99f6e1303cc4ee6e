import numpy as np
import pandas as pd
import pytest

from tests.roads import shared
from ttp_edge.core.legs import experienced_s, snapshots_s
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.site import load_site
from ttp_edge.site.legs import Legs
from ttp_export.training.examples import examples_of
from ttp_export.training.timeline import timeline_of

NAN = np.nan


def legs(*links):
    return Legs(tuple("abc"[: len(links)]), np.full(len(links), 5.0), np.array(links), 100)


def test_a_vehicle_crosses_each_zone_at_the_speed_it_finds_there():
    speeds = np.array([[50.0, 100], [100, 25], [100, 100]])
    assert experienced_s(legs(False, False), speeds, np.array([0.0, 500, 850]), 300) == pytest.approx(
        [360 + 720, 360, NAN], nan_ok=True
    )


def test_a_links_reading_belongs_to_vehicles_that_entered_earlier():
    times = np.array([[100.0], [200], [200]])  # Entered at 50, 250 and 550.
    assert experienced_s(legs(True), times, np.array([50.0, 150, 551]), 300) == pytest.approx(
        [100, 150, NAN], nan_ok=True
    )


def test_a_gap_is_carried_two_intervals_and_then_bridged():
    speeds = np.array([[100, 25, 50], *[[100, NAN, 50]] * 3])
    assert snapshots_s(legs(False, False, False), speeds).tolist() == [1260, 1260, 1260, 180 + 270 + 360]


@pytest.mark.parametrize("corridor", ["i405-loops", "taiwan-n5-north"])
def test_labels_equal_the_reference_answers(corridor):
    folder = shared("data", corridor)
    site = load_site(folder / "site.toml")
    examples = examples_of(timeline_of(site, read_clean([folder / "test.csv.gz"], site, Skipped())), site.routes[0])
    reference = pd.read_csv(folder / "reference.csv.gz")
    ours = {
        (end, h): s
        for end, row in zip(examples.calendar[:, 0], examples.truth_s, strict=True)
        for h, s in zip(site.horizons_min, row, strict=True)
    }
    found = [
        ours.get((pd.Timestamp(t).timestamp(), h), NAN)
        for t, h in zip(reference.time, reference.horizon_min, strict=True)
    ]
    assert (np.abs(found - reference.truth) < 0.06).mean() > 0.995
