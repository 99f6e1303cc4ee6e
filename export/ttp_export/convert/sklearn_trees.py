"""scikit-learn's own trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttp_export.convert.conversion import Apply, Refusals, coded
from ttp_export.convert.forest import Forest, Tree
from ttp_export.convert.rounds import Rounds, chosen
from ttp_export.convert.sklearn_parts import Columns, Findings, Part, treating_nan_like
from ttp_export.graph import Tensor, op


def _rounds(findings: Findings, held: int, best: int | None) -> Rounds:
    """These models predict with all that they hold. For fewer rounds the reader cuts the model, which is a copy."""
    findings.has_rounds = True
    return chosen(findings.hints.rounds, held, best, stops_at_best=False)


def _adds_in(findings: Findings) -> type | None:
    return np.float64 if findings.feeds_trees else None


def _forest(estimators: Sequence[Any], weight: float, columns: Columns, findings: Findings) -> Forest:
    trees = []
    for tree in (estimator.tree_ for estimator in estimators):
        missing_left, values = tree.missing_go_to_left.astype(bool), tree.value[:, :, 0] * weight
        sides = tree.children_left, tree.children_right
        trees.append(Tree(tree.feature, tree.threshold, *sides, missing_left, values, visits=tree.n_node_samples))
    forest = Forest(trees, len(columns), np.zeros(trees[0].values.shape[1]), np.float32, adds_in=_adds_in(findings))
    findings.add_probes(forest.probes({}), columns)
    return forest


def averaged(model: Any, columns: Columns, findings: Findings) -> Part:
    estimators = getattr(model, "estimators_", [model])
    forest = _forest(estimators, 1, columns, findings)
    apply = treating_nan_like(model, columns, lambda rows, _: forest.tensor(rows) / len(estimators))
    return Part(f"{type(model).__name__}, {len(estimators)} trees", apply, np.float32)


def gradient_boosting(model: Any, start: Apply | None, columns: Columns, findings: Findings) -> Part:
    rounds = _rounds(findings, len(model.estimators_), None)
    if rounds.used < rounds.held:
        model.estimators_ = model.estimators_[: rounds.used]
    forest = _forest(model.estimators_[:, 0], model.learning_rate, columns, findings)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        rows = rows.cast(np.float32)
        result = forest.tensor(rows)
        return result + start(rows, refusals).cast(result.dtype) if start else result

    stop = f", stopped early at round {rounds.held}" if rounds.held < model.n_estimators else ""
    description = f"GradientBoostingRegressor, {rounds.used} trees{str(rounds) or stop}"
    return Part(description, treating_nan_like(model, columns, apply), np.float32)


def histogram(model: Any, columns: Columns, findings: Findings) -> Part:
    width = len(columns)
    order, labels = np.arange(width), {}
    if model._preprocessor is not None:  # It moves the categorical columns to the front, and numbers their values.
        categorical = np.flatnonzero(model.is_categorical_)
        order = np.concatenate([categorical, np.flatnonzero(~model.is_categorical_)])
        for column, known in zip(
            categorical.tolist(), model._preprocessor.named_transformers_["encoder"].categories_, strict=True
        ):
            labels[column] = [label for label in known.tolist() if label == label and label is not None]
            findings.add_labels(columns[column], labels[column], plain=True)
    stopped = model.do_early_stopping_ and len(scores := model.validation_score_) > 1
    rounds = _rounds(findings, len(model._predictors), int(np.argmax(scores)) if stopped else None)
    if rounds.used < rounds.held:
        model._predictors = model._predictors[: rounds.used]
    trees = []
    for (predictor,) in model._predictors:
        nodes = predictor.nodes
        left = np.where(nodes["is_leaf"], -1, nodes["left"].astype(np.int64))
        bits = np.unpackbits(predictor.raw_left_cat_bitsets.view(np.uint8), axis=1, bitorder="little")
        members = {
            int(n): frozenset(np.flatnonzero(bits[nodes["bitset_idx"][n]]).tolist())
            for n in np.flatnonzero(nodes["is_categorical"])
        }
        trees.append(
            Tree(
                order[nodes["feature_idx"]],
                nodes["num_threshold"],
                left,
                nodes["right"].astype(np.int64),
                nodes["missing_go_to_left"].astype(bool),
                nodes["value"][:, None],
                members=members,
                visits=nodes["count"],
            )
        )
    forest = Forest(trees, width, np.ravel(model._baseline_prediction), np.float64, adds_in=_adds_in(findings))
    findings.add_probes(forest.probes(labels), columns)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        result = forest.tensor(coded(findings.in_order_of(labels, columns, rows.cast(np.float64)), labels, width))
        return op("Exp", result) if model.loss in ("poisson", "gamma") else result

    return Part(f"HistGradientBoostingRegressor, {len(trees)} trees, loss {model.loss}{rounds}", apply)
