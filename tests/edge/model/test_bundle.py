import io
import json
import zipfile

import numpy as np
import onnx
import pytest

from tests.roads import site_of
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import read_bundle, unpack
from ttp_edge.model.runtime import load_models, models_of


def rewritten(path, changes):
    buffer = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as target:
        for name in {*source.namelist(), *changes}:
            content = source.read(name) if name in source.namelist() else b""
            target.writestr(name, changes.get(name, bytes)(content))
    return buffer.getvalue()


def external(graph):
    model = onnx.load_from_string(graph)
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "weights.bin")
    return model.SerializeToString()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"manifest.json": lambda m: json.dumps(json.loads(m) | {"format_version": 3})}, "bundle format 3 is newer"),
        ({"manifest.json": lambda m: m[:50]}, "not a whole .ttp bundle"),
        ({"graphs/0.onnx": lambda g: g[:999]}, "does not load"),
        ({"graphs/0.onnx": external}, "points at an external file"),
        ({"checks/0.f64": lambda c: c[:-8] + np.float64(1).tobytes()}, "gives other numbers here"),
        ({"checks/0.f64": lambda _: b""}, "no check rows"),
        ({"../escape": lambda _: b"x"}, "points outside the bundle"),
        ({"padding": lambda _: bytes(257 * 2**20)}, "unpacks to over 256 MB"),
    ],
)
def test_a_bad_bundle_is_refused_with_its_cause(road, changes, said):
    with pytest.raises(InputError, match=said):
        models_of(unpack(rewritten(road.bundle, changes), "m.ttp"), road.site)


@pytest.mark.parametrize("length", [0, 10, 5000, -1])
def test_a_truncated_bundle_is_refused(road, length):
    with pytest.raises(InputError, match=r"not a whole \.ttp bundle"):
        unpack(road.bundle.read_bytes()[:length], "m.ttp")


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"metric"', '"imperial"', "units = metric"),
        ("= 300", "= 600", "interval_s = 300"),
        ("1.70", "2.70", "other sources, positions"),
        ('"main"', '"north"', "has a route 'main'"),
        ("lanes = 3", "delay_s = 600", "another delay_s"),
    ],
)
def test_a_bundle_for_another_road_does_not_fit(road, tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        load_models(road.bundle, site_of(tmp_path, road.site_file.read_text().replace(old, new)))


def test_the_manifest_says_what_the_graph_expects_and_how_it_was_made(road):
    (entry,) = read_bundle(road.bundle).manifest.routes
    assert (entry.window, entry.horizons_min, entry.made["recipe"]) == (12, (0, 15, 30), "corridor")
    assert ("km0", "speed") in entry.channels
