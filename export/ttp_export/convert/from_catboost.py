"""CatBoost regressors, read from the library's own JSON form."""

import json
import tempfile
from pathlib import Path
from typing import Any

import catboost
import numpy as np

from ttp_edge.moved import formerly
from ttp_export.convert.conversion import Conversion, Hints, Refusals, unsupported
from ttp_export.convert.forest import Forest, Tree, tree_from
from ttp_export.convert.rounds import Rounds, chosen
from ttp_export.graph import Array, Tensor, concat, op

PLAIN = {
    "RMSE",
    "MAE",
    "Quantile",
    "MultiQuantile",
    "Huber",
    "MAPE",
    "Expectile",
    "Lq",
    "LogCosh",
    "MultiRMSE",
    "MultiRMSEWithMissingValues",
}
EXPONENTIAL = {"Poisson", "Tweedie"}
UNCERTAIN = "RMSEWithUncertainty"


def rounds_of(model: Any, hints: Hints) -> Rounds:
    best = model.get_best_iteration()
    return chosen(hints.rounds, model.tree_count_, None if best is None else best + 1, stops_at_best=False)


def predict_options(model: Any, hints: Hints) -> dict[str, Any]:
    return {"ntree_end": rounds_of(model, hints).used}


@formerly(_hints="hints")
def convert(model: Any, hints: Hints, feeds_trees: bool = False) -> Conversion:
    loss = model.get_all_params().get("loss_function", "RMSE").partition(":")[0]
    if loss not in PLAIN | EXPONENTIAL | {UNCERTAIN}:
        kind = "classifier" if loss.startswith(("Logloss", "CrossEntropy", "MultiClass", "MultiLogloss")) else "loss"
        raise unsupported(f"the CatBoost {kind} {loss!r}", "train a regressor of travel time")
    if model.get_cat_feature_indices() or model.get_text_feature_indices() or model.get_embedding_feature_indices():
        raise unsupported("CatBoost with categorical, text or embedding features", "give it those columns as numbers")
    with tempfile.TemporaryDirectory() as folder:
        model.save_model(str(path := Path(folder, "model.json")), format="json")
        saved = json.loads(path.read_text(encoding="utf-8"))
    features = saved["features_info"]["float_features"]
    scale, bias = saved["scale_and_bias"]
    nested = saved.get("trees") or [
        _nested(tree, len(tree["splits"] or []), 0, len(bias)) for tree in saved["oblivious_trees"]
    ]
    rounds = rounds_of(model, hints)
    trees = [_tree(root, features, scale, len(bias)) for root in nested[: rounds.used]]
    forest = Forest(trees, len(features), np.array(bias), np.float32, adds_in=np.float64 if feeds_trees else None)
    kind = "Exponent" if loss in EXPONENTIAL else UNCERTAIN if loss == UNCERTAIN else "RawFormulaVal"

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        raw = forest.tensor(rows)
        if loss == UNCERTAIN:  # The mean, then the variance from the log of the deviation.
            return concat([raw.take([0]), op("Exp", raw.take([1]) * 2)])
        return op("Exp", raw) if loss in EXPONENTIAL else raw

    def predict(rows: Array) -> Array:
        return np.asarray(catboost.CatBoost.predict(model, rows, prediction_type=kind, ntree_end=rounds.used))

    names = [] if model.feature_names_[0] == "0" else model.feature_names_
    description = f"CatBoost, {len(trees)} trees, loss {loss}{rounds}"
    return Conversion(description, apply, predict, np.float32, (len(features),), names, {}, forest.probes({}))


def _nested(tree: dict[str, Any], levels: int, leaf: int, outputs: int) -> dict[str, Any]:
    """A symmetric tree as an ordinary one. Each level's answer is one bit of the leaf's number."""
    if not levels:
        return {"value": tree["leaf_values"][leaf * outputs : (leaf + 1) * outputs]}
    left, right = (_nested(tree, levels - 1, leaf | bit << (levels - 1), outputs) for bit in (0, 1))
    return {"split": tree["splits"][levels - 1], "left": left, "right": right}


def _tree(root: dict[str, Any], features: list[dict[str, Any]], scale: float, outputs: int) -> Tree:
    nodes, pending = [], [root]
    for node in pending:
        if "split" not in node:
            nodes.append((0, 0.0, -1, -1, False, (np.atleast_1d(node["value"]) * scale).tolist()))
            continue
        feature = features[node["split"]["float_feature_index"]]
        border, missing_left = float(np.float32(node["split"]["border"])), feature["nan_value_treatment"] != "AsTrue"
        nodes.append(
            (feature["flat_feature_index"], border, len(pending), len(pending) + 1, missing_left, [0.0] * outputs)
        )
        pending += [node["left"], node["right"]]
    return tree_from(nodes)
