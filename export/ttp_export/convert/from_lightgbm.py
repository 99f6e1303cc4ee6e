"""LightGBM boosters and their scikit-learn wrapper."""

import re
from typing import Any

import numpy as np

from ttp_export.convert.category_lists import as_codes, check_lists, given_lists, highest_codes
from ttp_export.convert.conversion import Conversion, Hints, Labels, ModelError, Refusals, as_frame, coded, unsupported
from ttp_export.convert.forest import ZERO, Forest, Linear, Tree, tree_from
from ttp_export.convert.rounds import Rounds, chosen
from ttp_export.graph import Array, Tensor, op

PLAIN = {"regression", "regression_l1", "huber", "fair", "quantile", "mape", "custom"}
EXPONENTIAL = {"poisson", "gamma", "tweedie"}


def rounds_of(model: Any, hints: Hints) -> Rounds:
    booster = getattr(model, "booster_", model)
    best = getattr(model, "best_iteration_", booster.best_iteration)
    return chosen(hints.rounds, booster.current_iteration(), best, stops_at_best=True)


def predict_options(model: Any, hints: Hints) -> dict[str, Any]:
    return {"num_iteration": rounds_of(model, hints).used}


def trees_of(dump: dict[str, Any]) -> list[Tree]:
    return [_tree(info["tree_structure"]) for info in dump["tree_info"]]


def convert(model: Any, hints: Hints, feeds_trees: bool = False) -> Conversion:
    booster, rounds = getattr(model, "booster_", model), rounds_of(model, hints)
    dump = booster.dump_model(rounds.used)
    objective, *flags = dump.get("objective", "custom").split()
    if objective not in PLAIN | EXPONENTIAL | {"cross_entropy"} or hasattr(model, "classes_"):
        kind = (
            "classifier"
            if objective.startswith(("binary", "multiclass")) or hasattr(model, "classes_")
            else "objective"
        )
        raise unsupported(f"the LightGBM {kind} {objective!r}", "train a regressor of travel time")
    width = dump["max_feature_idx"] + 1
    names = [] if dump["feature_names"][0] == "Column_0" else dump["feature_names"]
    trees, (given, codes) = trees_of(dump), given_lists(hints, names, width)
    highest = highest_codes(trees)
    labels = _labels(booster, given, set(highest) - codes)
    # A table without pandas categories leaves an empty list, and a bare array no names: both gave it codes.
    lost = names and booster.pandas_categorical is None
    check_lists(highest, labels, codes if lost else set(range(width)), names)
    adds_in = np.float64 if feeds_trees else None
    forest = Forest(trees, width, np.zeros(1), np.float64, negative_is_invalid=False, adds_in=adds_in)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        result = forest.tensor(coded(rows.cast(np.float64), labels, width))
        if dump["average_output"]:
            result /= len(trees)
        if objective in EXPONENTIAL:
            return op("Exp", result)
        if objective == "cross_entropy":
            return 1 / (1 + op("Exp", op("Neg", result)))
        return result * op("Abs", result) if "sqrt" in flags else result

    def predict(rows: Array) -> Array:
        data = as_frame(rows, names, labels) if booster.pandas_categorical else as_codes(rows, labels)
        return np.asarray(booster.predict(data, num_iteration=rounds.used))

    leaves = " with linear leaves" if any(tree.linear for tree in trees) else ""
    description = f"LightGBM, {len(trees)} trees{leaves}, objective {objective}{rounds}"
    return Conversion(description, apply, predict, np.float64, (width,), names, labels, forest.probes(labels))


def _labels(booster: Any, given: Labels, split_on: set[int]) -> Labels:
    """The file keeps pandas' category lists in column order, but not which columns they belong to."""
    stored = booster.pandas_categorical or []
    if not stored or len(given) == len(stored):
        return dict(sorted(given.items()))
    match = re.search(r"^\[categorical_feature: ([\d,]+)\]$", booster.model_to_string(num_iteration=1), re.MULTILINE)
    columns = sorted({*(map(int, match[1].split(",")) if match else split_on), *given})
    if len(columns) != len(stored):
        raise ModelError(
            f"the model holds {len(stored)} pandas category lists ({str(stored)[:100]}) but not their columns; "
            "give each with --categories COLUMN=A,B,C"
        )
    return dict(zip(columns, stored, strict=True))


def _tree(root: dict[str, Any]) -> Tree:
    nodes, pending = [], [root]
    members, zero_missing, linear = {}, set(), {}
    for index, node in enumerate(pending):
        if "split_feature" not in node:
            nodes.append((0, 0.0, -1, -1, False, [node["leaf_value"]]))
            if "leaf_const" in node:
                linear[index] = Linear(node["leaf_const"], node["leaf_features"], node["leaf_coeff"])
            continue
        if node["decision_type"] == "==":
            members[index] = frozenset(map(int, str(node["threshold"]).split("||")))
            threshold, missing_left = 0.0, False
        else:
            threshold = node["threshold"]
            if -ZERO <= threshold < ZERO:  # Everything in this band is read as zero, so it goes one way.
                threshold = ZERO if threshold >= 0 else float(np.nextafter(-ZERO, -1))
            # A column that had no NaN in training reads NaN as zero.
            missing_left = threshold >= 0 if node["missing_type"] == "None" else node["default_left"]
            if node["missing_type"] == "Zero":
                zero_missing.add(index)
        nodes.append((node["split_feature"], threshold, len(pending), len(pending) + 1, missing_left, [0.0]))
        pending += [node["left_child"], node["right_child"]]
    visits = np.array([node.get("internal_count", node.get("leaf_count", 0)) for node in pending])
    return tree_from(nodes, members=members, zero_missing=zero_missing, linear=linear, visits=visits)
