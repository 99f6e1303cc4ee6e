import os
import sys
from pathlib import Path

import numpy as np
import pytest

from ttp_edge.model.bundle import read_bundle
from ttp_edge.model.runtime import RouteModel

FILES = Path("/proc/self/fd")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs files in memory")


@linux_only
def test_a_loaded_model_holds_neither_its_graph_nor_a_file(road):
    route = read_bundle(road.bundle).routes["main"]
    holders, files = sys.getrefcount(route.graph), set(FILES.iterdir())
    model = RouteModel("m", route)
    assert (sys.getrefcount(route.graph), set(FILES.iterdir())) == (holders, files)
    assert model.passes(route.checks)


@linux_only
def test_a_system_with_no_files_in_memory_gets_the_same_numbers(road, monkeypatch):
    route = read_bundle(road.bundle).routes["main"]
    light = RouteModel("m", route)
    monkeypatch.delattr(os, "memfd_create")
    plain = RouteModel("m", route)
    assert light.passes(route.checks)
    assert plain.passes(route.checks)
    np.testing.assert_array_equal(light.run(), plain.run())
