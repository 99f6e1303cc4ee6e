import os
from functools import partial

from ttp_export.pipeline.workers import share_out


def test_a_worker_that_dies_costs_only_its_own_site():
    work = {"dies": partial(os._exit, 1), "raises": partial(int, "x"), "works": partial(int, "7")}
    results = dict(share_out([*work, "unprepared"], work.__getitem__, 2, None))
    assert "its worker died" in str(results["dies"])
    assert "invalid literal" in str(results["raises"])
    assert "unprepared" in str(results["unprepared"])
    assert results["works"] == 7
