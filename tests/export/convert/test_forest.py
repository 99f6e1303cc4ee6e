from dataclasses import replace

import numpy as np
import onnx
import pytest
import xgboost

from ttp_edge.model.runtime import session_for
from ttp_export.convert.conversion import Hints
from ttp_export.convert.forest import Forest, tree_from
from ttp_export.convert.libraries import convert
from ttp_export.graph import build, placeholder


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("missing_left", [False, True])
def test_the_order_of_a_splits_sides_changes_no_result(dtype, missing_left):
    limits = np.finfo(dtype)
    edges = np.array([0, limits.smallest_subnormal, limits.tiny, 0.1, 1, limits.max, np.inf], dtype)
    edges = np.concatenate([edges, -edges])
    with np.errstate(over="ignore"):
        values = np.concatenate([edges, *(np.nextafter(edges, dtype(way)) for way in (np.inf, -np.inf, np.nan))])
    leaves = [(0, 0, -1, -1, False, [side]) for side in (1, 2)]
    stumps = [tree_from([(0, edge, 1, 2, missing_left, [0]), *leaves], target=n) for n, edge in enumerate(edges)]
    expected = np.where(np.where(np.isnan(values[:, None]), missing_left, values[:, None] <= edges), 1, 2)

    rows = placeholder("rows", dtype)
    for visits, turned in (([10, 9, 1], True), ([10, 1, 9], False)):
        trees = [replace(stump, visits=np.array(visits)) for stump in stumps]
        sides = Forest(trees, 1, np.zeros(len(edges)), dtype).tensor(rows)
        assert (1 in sides.attributes["nodes_featureids"]) == turned
        (got,) = session_for(build({"sides": (sides, None)}, {rows: None})).run(None, {"rows": values[:, None]})
        np.testing.assert_array_equal(got, expected)


def test_leaves_of_many_outputs_take_one_record_each():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 3)).astype(np.float32)
    model = xgboost.XGBRegressor(n_estimators=5, max_depth=3, multi_strategy="multi_output_tree", n_jobs=1)
    model.fit(features, features @ rng.normal(size=(3, 4)) + [10, 20, 30, 40])
    rows = placeholder("rows", np.float32)
    graph = build({"y": (convert(model, Hints()).tensor(rows), None)}, {rows: None})

    np.testing.assert_allclose(session_for(graph).run(None, {"rows": features})[0], model.predict(features), rtol=1e-6)
    (node,) = (node for node in onnx.load_from_string(graph).graph.node if node.op_type == "TreeEnsembleRegressor")
    stored = {attribute.name: attribute for attribute in node.attribute}
    assert len(stored["target_ids"].ints) == list(stored["nodes_modes"].strings).count(b"LEAF")
