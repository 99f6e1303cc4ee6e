"""XGBoost boosters and their scikit-learn wrapper."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xgboost

from ttp_export.convert.conversion import (
    Conversion,
    Hints,
    Labels,
    Refusals,
    as_frame,
    coded,
    given_labels,
    unsupported,
)
from ttp_export.convert.forest import Forest, Tree
from ttp_export.graph import Array, Tensor, op, where

PLAIN = {"squarederror", "linear", "squaredlogerror", "pseudohubererror", "absoluteerror", "quantileerror"}
EXPONENTIAL = {"reg:gamma", "reg:tweedie", "count:poisson"}


def convert(model: Any, hints: Hints) -> Conversion:
    wrapped = hasattr(model, "get_booster")
    booster = model.get_booster() if wrapped else model
    learner = json.loads(booster.save_raw("json"))["learner"]
    objective = learner["objective"]["name"]
    if objective.removeprefix("reg:") not in PLAIN and objective not in EXPONENTIAL | {"reg:logistic"}:
        kinds = {"binary": "classifier", "multi": "classifier", "survival": "survival objective", "rank": "ranker"}
        raise unsupported(
            f"the XGBoost {kinds.get(objective.split(':')[0], 'objective')} {objective!r}",
            "train a regressor of travel time",
        )
    missing = hints.missing if hints.missing is not None else model.missing if wrapped else None
    missing = None if missing is None or np.isnan(missing) else float(missing)
    parameters, boosting = learner["learner_model_param"], learner["gradient_booster"]
    width, names = int(parameters["num_feature"]), learner.get("feature_names") or []
    base = np.broadcast_to(np.float32(json.loads(parameters["base_score"])), int(parameters.get("num_target", 1)))
    base = (
        np.log(base) if objective in EXPONENTIAL else np.log(base / (1 - base)) if objective == "reg:logistic" else base
    )
    # Booster.predict uses every round, but the wrapper, which most people validate with, stops at the best.
    best = learner["attributes"].get("best_iteration")
    rounds = int(best) + 1 if best is not None and boosting["name"] != "gblinear" else 0
    inner = boosting.get("gbtree", boosting)["model"]
    labels = _labels(inner.get("cats", {})) | given_labels(hints, names, width)
    forest = (
        None if boosting["name"] == "gblinear" else Forest(_trees(boosting, inner, rounds), width, base, np.float32)
    )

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
        data, types = (as_frame(rows, names, labels), None) if labels else (rows, booster.feature_types)
        matrix = xgboost.DMatrix(
            data, missing=np.nan if missing is None else missing, feature_types=types, enable_categorical=True
        )
        return np.asarray(booster.predict(matrix, iteration_range=(0, rounds), validate_features=False))

    size = f"{len(forest.trees)} trees" if forest else "linear"
    stop = f", stopped early at round {rounds}" if rounds else ""
    description = f"XGBoost {boosting['name']}, {size}, objective {objective}{stop}"
    probes = forest.probes(labels) if forest else []
    return Conversion(description, apply, predict, np.float32, (width,), names, labels, probes, missing)


def _labels(stored: dict[str, Any]) -> Labels:
    """Since 3.1 the file keeps pandas' categories: numbers as they are, text as one run of bytes."""
    labels = {}
    for column, entry in enumerate(stored.get("enc", [])):
        if entry.get("values"):
            text = bytes(value % 256 for value in entry["values"]) if "offsets" in entry else b""
            labels[column] = [text[a:b].decode() for a, b in pairwise(entry["offsets"])] if text else entry["values"]
    return labels


def _trees(boosting: dict[str, Any], inner: dict[str, Any], rounds: int) -> list[Tree]:
    count = inner["iteration_indptr"][rounds] if rounds else len(inner["trees"])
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
    return Tree(np.array(saved["split_indices"]), threshold, left, right, missing_left, values, target, members)
