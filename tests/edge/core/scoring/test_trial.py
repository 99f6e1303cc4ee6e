import msgspec
import numpy as np
import pytest

from tests.roads import Rig, site_of
from ttp_edge.core.checkpoint import Checkpoint, checkpoint_of, layout_of, restore
from ttp_edge.monitoring.reports import route_report


class Constant:
    channels, horizons_min = (("a", "speed"),), (0, 15)

    def __init__(self, name, seconds):
        self.id, self.seconds, self.window, self.calendar = name, seconds, np.zeros((3, 1)), np.zeros(4)

    def run(self):
        return [[self.seconds, self.seconds - 1, self.seconds + 1]] * 2


def trial(rig):
    return route_report(rig.engine.predictors["main"], rig.engine.site)["trial"]


def test_a_trial_leaves_out_what_the_serving_model_did_before_it(tmp_path):
    rig, old = Rig(site_of(tmp_path)), {"main": Constant("old", 550.0)}  # 12 km at 80 km/h take 540 s.
    rig.engine.use(old)
    rig.run(range(24), speed=50.0).run(range(24, 33))
    assert trial(rig) is None
    rig.engine.use(old, {"main": Constant("new", 560.0)})
    rig.run(range(33, 60))
    scores = route_report(rig.engine.predictors["main"], rig.engine.site)["scores"]
    assert scores["model"][0]["mae_s"] > 5 * scores["shadow"][0]["mae_s"]
    (day,) = trial(rig)["days"].values()
    assert day == (sum(row["trips"] for row in scores["shadow"]), 20, 10, 0)
    assert trial(rig)["horizons"]["15"] == (scores["shadow"][1]["trips"], 20, 10, 0)


@pytest.mark.parametrize(("serving", "is_kept"), [("old", True), ("other", False)])
def test_a_trial_survives_a_restart_with_the_same_two(tmp_path, serving, is_kept):
    site, shadow = site_of(tmp_path), {"main": Constant("new", -1.0)}
    before, after = Rig(site), Rig(site)
    before.engine.use({"main": Constant("old", 550.0)}, shadow)
    before.run(range(20))
    assert trial(before)["horizons"]["0"][1:] == (0, 10, 0)  # With no usable number, it stands as the snapshot.
    after.engine.use({"main": Constant(serving, 550.0)}, shadow)
    stored = msgspec.json.encode(checkpoint_of(before.engine, layout_of(site)))
    restore(after.engine, msgspec.json.decode(stored, type=Checkpoint), {})
    assert trial(after)["days"] == (trial(before)["days"] if is_kept else {})
