"""XGBoost boosters and their scikit-learn wrapper."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xgboost

from ttp_export.convert.category_lists import as_codes, check_lists, given_lists, highest_codes
from ttp_export.convert.conversion import Conversion, Hints, Labels, ModelError, Refusals, as_frame, coded, unsupported
from ttp_export.convert.forest import Forest, Tree
from ttp_export.convert.rounds import Rounds, chosen, no_rounds
from ttp_export.convert.xgboost_files import FROM_FILE, UNCOUNTED
from ttp_export.graph import Array, Tensor, op, where

PLAIN = {"squarederror", "linear", "squaredlogerror", "pseudohubererror", "absoluteerror", "quantileerror"}
EXPONENTIAL = {"reg:gamma", "reg:tweedie", "count:poisson"}
CATEGORY_TYPES = dict(enumerate(["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"], 9))
"""By XGBoost's own numbers. It predicts only from categories of the type that it was trained on."""


def booster_of(model: Any) -> Any:
    return model.get_booster() if hasattr(model, "get_booster") else model


def rounds_of(model: Any, hints: Hints) -> Rounds | None:
    """None for a linear booster, which keeps only its last round."""
    booster = booster_of(model)
    boosting = json.loads(booster.save_config())["learner"]["gradient_booster"]
    if boosting["name"] == "gblinear":
        if hints.rounds is not None:
            raise no_rounds()
        return None
    best = None if booster.attr("best_iteration") is None else int(booster.attr("best_iteration")) + 1
    if best and hints.rounds in (None, "best"):
        best = _best_as_counted_now(booster, best, boosting.get("gbtree", boosting)["gbtree_model_param"])
    # Booster.predict uses every round, and the wrapper stops at the best. A file is read as the wrapper reads it.
    stops = booster is not model or booster.attr(FROM_FILE) is not None
    return chosen(hints.rounds, booster.num_boosted_rounds(), best, stops)


def _best_as_counted_now(booster: Any, best: int, sizes: dict[str, str]) -> int:
    """Before 1.6 a file did not say how many trees make a round, so each tree is now counted as one."""
    wrapper = json.loads(booster.attr("scikit_learn") or "{}")
    if trees := booster.attr("best_ntree_limit") or wrapper.get("best_ntree_limit"):
        return max(best, int(trees) // int(sizes["num_parallel_tree"]))
    held = booster.num_boosted_rounds()
    if booster.attr(FROM_FILE) == UNCOUNTED and any(held % size == 0 for size in range(2, held // best + 1)):
        raise ModelError(
            f"it stopped early at round {best}, and a file from before XGBoost 1.6 does not say how many of its "
            f"{held} trees make a round; give --rounds {best} if you never set num_parallel_tree, else {best} times "
            "that number (the model's best_ntree_limit), or --rounds all for what Booster.predict gave"
        )
    return best


def predict_options(model: Any, hints: Hints) -> dict[str, Any]:
    rounds = rounds_of(model, hints)
    return {"iteration_range": (0, rounds.used if rounds else 0)}


def convert(model: Any, hints: Hints, feeds_trees: bool = False) -> Conversion:
    booster = booster_of(model)
    learner = json.loads(booster.save_raw("json"))["learner"]
    objective = learner["objective"]["name"]
    if objective.removeprefix("reg:") not in PLAIN and objective not in EXPONENTIAL | {"reg:logistic"}:
        kinds = {"binary": "classifier", "multi": "classifier", "survival": "survival objective", "rank": "ranker"}
        raise unsupported(
            f"the XGBoost {kinds.get(objective.split(':')[0], 'objective')} {objective!r}",
            "train a regressor of travel time",
        )
    missing = hints.missing if hints.missing is not None else _own_missing(model)
    missing = None if missing is None or np.isnan(missing) else float(missing)
    parameters, boosting = learner["learner_model_param"], learner["gradient_booster"]
    width, names = int(parameters["num_feature"]), learner.get("feature_names") or []
    base = np.broadcast_to(np.float32(json.loads(parameters["base_score"])), int(parameters.get("num_target", 1)))
    base = (
        np.log(base) if objective in EXPONENTIAL else np.log(base / (1 - base)) if objective == "reg:logistic" else base
    )
    inner, rounds = boosting.get("gbtree", boosting)["model"], rounds_of(model, hints)
    trees = _trees(boosting, inner, rounds.used) if rounds else []
    forest = Forest(trees, width, base, np.float32, adds_in=np.float32 if feeds_trees else None) if trees else None
    stored, (given, codes) = _labels(inner.get("cats", {})), given_lists(hints, names, width)
    labels, types = stored | given, booster.feature_types
    # Only a model that was trained on a bare array is known to have been given codes.
    bare = not names and types and set(types) <= {"q", "c"}
    check_lists(highest_codes(trees), labels, set(range(width)) if bare else codes, names)
    options = predict_options(model, hints)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        rows = rows.cast(np.float32)
        if missing is not None:
            rows = where(rows.compare("Equal", missing), np.nan, rows)
        rows = coded(rows, labels, width)
        if forest:
            margin = forest.tensor(rows)
        else:
            weights = np.reshape(inner["weights"], (width + 1, -1))
            margin = rows.or_else(0) @ weights[:-1] + (weights[-1] + base)
        if objective == "reg:logistic":
            return 1 / (1 + op("Exp", op("Neg", margin)))
        return op("Exp", margin) if objective in EXPONENTIAL else margin

    def predict(rows: Array) -> Array:
        data, kinds = (as_frame(rows, names, labels), None) if stored else (as_codes(rows, labels), types)
        matrix = xgboost.DMatrix(
            data, missing=np.nan if missing is None else missing, feature_types=kinds, enable_categorical=True
        )
        return np.asarray(booster.predict(matrix, validate_features=False, **options))

    size = f"{len(forest.trees)} trees" if forest else "linear"
    description = f"XGBoost {boosting['name']}, {size}, objective {objective}{rounds or ''}"
    probes = forest.probes(labels) if forest else []
    return Conversion(description, apply, predict, np.float32, (width,), names, labels, probes, missing)


def _own_missing(model: Any) -> Any:
    if hasattr(model, "get_booster"):
        return model.missing
    return json.loads(model.attr("scikit_learn") or "{}").get("missing")  # XGBoost 1 saved the wrapper's settings.


def _labels(stored: dict[str, Any]) -> Labels:
    """Since 3.1 the file keeps pandas' categories: numbers as they are, text as one run of bytes."""
    labels = {}
    for column, entry in enumerate(stored.get("enc", [])):
        if entry.get("values"):
            text = bytes(value % 256 for value in entry["values"]) if "offsets" in entry else b""
            if text:
                labels[column] = [text[a:b].decode() for a, b in pairwise(entry["offsets"])]
            else:
                labels[column] = list(np.array(entry["values"]).astype(CATEGORY_TYPES.get(entry.get("type"), np.int64)))
    return labels


def _trees(boosting: dict[str, Any], inner: dict[str, Any], rounds: int) -> list[Tree]:
    count = inner["iteration_indptr"][rounds]
    weights = boosting.get("weight_drop") or inner.get("weight_drop") or [1.0] * count
    return [_tree(*parts) for parts in zip(inner["trees"][:count], inner["tree_info"], weights, strict=False)]


def _tree(saved: dict[str, Any], target: int, weight: float) -> Tree:
    left, right = np.array(saved["left_children"]), np.array(saved["right_children"])
    conditions = np.array(saved["split_conditions"], dtype=np.float32)
    outputs = int(saved["tree_param"]["size_leaf_vector"])
    values: Array
    if outputs <= 1:
        values = conditions[:, None]
    elif "leaf_weights" in saved:  # A leaf's right child is then its place among these.
        values = np.reshape(saved["leaf_weights"], (-1, outputs))[np.where(left < 0, np.maximum(right, 0), 0)]
    else:
        values = np.reshape(saved["base_weights"], (-1, outputs))
    # XGBoost goes left below the threshold, which is at or below the float before it.
    threshold = np.nextafter(conditions, np.float32(-np.inf)).astype(np.float64)
    missing_left = np.array(saved["default_left"], dtype=bool)
    members = {}
    for node, start, size in zip(*(saved[f"categories_{key}"] for key in ("nodes", "segments", "sizes")), strict=True):
        # Its listed categories go right, so the children change places.
        members[node] = frozenset(saved["categories"][start : start + size])
        left[node], right[node], missing_left[node] = right[node], left[node], not missing_left[node]
    values = values.astype(np.float64) * weight
    visits = np.array(saved["sum_hessian"]) if len(saved.get("sum_hessian", ())) == len(left) else None
    column = np.array(saved["split_indices"])
    return Tree(column, threshold, left, right, missing_left, values, target, members, visits=visits)
