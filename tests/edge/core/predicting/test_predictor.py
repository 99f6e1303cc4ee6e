"""A model far from what it learned."""

import numpy as np
import pytest

from tests.roads import NOON, STATIONS, Rig, interval, site_of
from ttp_edge.readings import Reading


class Steady:
    """Says ten minutes, whatever the road does."""

    id, channels, horizons_min = "steady", (("a", "speed"),), (0, 15)

    def __init__(self, longest_s):
        self.window, self.calendar, self.longest_s = np.zeros((2, 1)), np.zeros(4), longest_s

    def run(self):
        return [[600.0, 550.0, 650.0]] * 2


def last(tmp_path, readings, longest_s=None):
    rig = Rig(site_of(tmp_path))
    rig.engine.use({"main": Steady(longest_s)})
    return rig.run(range(3)).add(readings).said[-1]


def test_an_empty_road_gets_the_time_at_the_limit_and_not_the_models(tmp_path):
    said = last(tmp_path, [Reading(NOON + 300 * n, name, 0, 0, 0) for n in range(3, 8) for name in STATIONS])
    assert (said.basis, said.horizons[0].seconds, said.model) == ("snapshot", 432, None)
    assert "empty" in said.reason


def test_traffic_far_slower_than_its_history_gets_the_snapshot(tmp_path):
    said = last(tmp_path, interval(3, speed=20.0), longest_s=1200)
    assert (said.horizons[0].basis, said.horizons[0].seconds) == ("snapshot", 2160)
    assert (said.horizons[1].basis, said.horizons[1].seconds, said.horizons[1].high_s) == ("model", 600, 2160)
    assert "far slower" in said.reason
    assert last(tmp_path, interval(3, speed=60.0), longest_s=1200).horizons[0].basis == "model"


@pytest.mark.parametrize(("speed", "high_s", "told"), [(4.0, 10_800, True), (20.0, 2160, True), (60.0, 650, False)])
def test_a_bundle_that_does_not_say_what_it_learned_gets_a_range_that_holds_a_crawl(tmp_path, speed, high_s, told):
    said = last(tmp_path, interval(3, speed=speed))
    assert (said.basis, said.horizons[0].high_s, "widened" in said.reason) == ("model", high_s, told)
