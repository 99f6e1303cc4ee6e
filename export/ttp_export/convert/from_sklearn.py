"""scikit-learn's tree ensembles, and the pipelines and wrappers around any supported regressor."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ttp_export.convert import from_lightgbm, from_xgboost
from ttp_export.convert.conversion import Apply, Conversion, Hints, Refusals, as_frame, coded, unsupported
from ttp_export.convert.forest import Forest, Tree
from ttp_export.convert.sklearn_steps import Columns, Findings, Origin, chain, elementwise
from ttp_export.graph import Array, Tensor, any_in_row, concat, op


@dataclass(frozen=True)
class Part:
    description: str
    apply: Apply
    dtype: type = np.float64


def convert(model: Any, hints: Hints) -> Conversion:
    if is_classifier(model):
        raise unsupported(f"the classifier {type(model).__name__}", "train a regressor of travel time")
    if not hasattr(model, "n_features_in_"):
        raise unsupported(f"a {type(model).__name__} that is not fitted", "fit it first")
    width, names = int(model.n_features_in_), [str(name) for name in getattr(model, "feature_names_in_", [])]
    findings = Findings(hints)
    part = regressor(model, [Origin(column) for column in range(width)], findings)

    def predict(rows: Array) -> Array:
        data = rows
        if names or findings.labels:
            data = as_frame(rows, names, findings.labels)
            for column in findings.plain:  # An encoder takes values, and must see an unseen one as it is.
                values = data.iloc[:, column].astype(object)
                unseen = values.isna() & ~np.isnan(rows[:, column])
                is_text = any(isinstance(label, str) for label in findings.labels[column])
                data.isetitem(column, values.mask(unseen, "unseen") if is_text else rows[:, column])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(model.predict(data))

    return Conversion(
        part.description,
        part.apply,
        predict,
        part.dtype,
        (width,),
        names,
        findings.labels,
        findings.probes,
        findings.missing,
    )


def regressor(model: Any, columns: Columns, findings: Findings) -> Part:
    library, name = type(model).__module__.partition(".")[0], type(model).__name__
    if library in ("xgboost", "lightgbm", "catboost"):
        return _boosted(library, model, columns, findings)
    if library == "sklearn" and name in READERS:
        return READERS[name](model, columns, findings)
    if library == "sklearn" and name in ("GridSearchCV", "RandomizedSearchCV"):
        return regressor(model.best_estimator_, columns, findings)
    raise unsupported(f"the estimator {name}")


def _boosted(library: str, model: Any, columns: Columns, findings: Findings) -> Part:
    if library == "catboost":
        from ttp_export.convert import from_catboost

        inner = from_catboost.convert(model, findings.hints)
    else:
        inner = (from_xgboost if library == "xgboost" else from_lightgbm).convert(model, findings.hints)
    for column, labels in inner.labels.items():
        findings.add_labels(columns[column], labels)
    findings.add_probes(inner.probes, columns)
    findings.missing = inner.missing
    return Part(inner.description, inner.apply, inner.dtype)


def _pipeline(model: Any, columns: Columns, findings: Findings) -> Part:
    steps, columns = chain(model.steps[:-1], columns, findings)
    last = regressor(model.steps[-1][1], columns, findings)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        # Scaling in float32 moves values across thresholds. scikit-learn scales in float64 and casts after.
        return last.apply(steps(rows.cast(np.float64), refusals), refusals)

    names = [type(step).__name__ for _, step in model.steps[:-1]]
    return Part(f"Pipeline of {', '.join([*names, last.description])}", apply, np.float64 if names else last.dtype)


def _multi_output(model: Any, columns: Columns, findings: Findings) -> Part:
    parts = [regressor(estimator, columns, findings) for estimator in model.estimators_]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        return concat([part.apply(rows, refusals).cast(np.float64) for part in parts])

    return Part(f"{len(parts)} outputs, each {parts[0].description}", apply, parts[0].dtype)


def _transformed_target(model: Any, columns: Columns, findings: Findings) -> Part:
    inner = regressor(model.regressor_, columns, findings)
    scaler = model.transformer_
    inverse = elementwise(scaler.inverse_transform, scaler.n_features_in_, f"the target's {type(scaler).__name__}")

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        return inverse(inner.apply(rows, refusals).cast(np.float64))

    return Part(f"{inner.description}, with a transformed target", apply, inner.dtype)


def _classic(model: Any, estimators: Sequence[Any], weight: float, columns: Columns, findings: Findings) -> Apply:
    trees = []
    for tree in (estimator.tree_ for estimator in estimators):
        missing_left, values = tree.missing_go_to_left.astype(bool), tree.value[:, :, 0] * weight
        trees.append(Tree(tree.feature, tree.threshold, tree.children_left, tree.children_right, missing_left, values))
    forest = Forest(trees, len(columns), np.zeros(trees[0].values.shape[1]), np.float32)
    findings.add_probes(forest.probes({}), columns)
    takes_nan = _takes_nan(model, forest.width)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if not takes_nan:
            refusals.append(any_in_row(rows.is_nan()))
        return forest.tensor(rows)

    return apply


def _takes_nan(model: Any, width: int) -> bool:
    # Asked, not looked up: the answer depends on the release, the criterion and the number of outputs.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.predict(np.full((1, width), np.nan))
        except ValueError:
            return False
    return True


def _averaged(model: Any, columns: Columns, findings: Findings) -> Part:
    estimators = getattr(model, "estimators_", [model])
    apply = _classic(model, estimators, 1 / len(estimators), columns, findings)
    return Part(f"{type(model).__name__}, {len(estimators)} trees", apply, np.float32)


def _gradient_boosting(model: Any, columns: Columns, findings: Findings) -> Part:
    trees = _classic(model, model.estimators_[:, 0], model.learning_rate, columns, findings)
    start: Apply | None = None
    constant: Any = 0.0 if isinstance(model.init_, str) else getattr(model.init_, "constant_", None)
    if constant is None:
        start = (_linear if hasattr(model.init_, "coef_") else regressor)(model.init_, columns, findings).apply

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        rows = rows.cast(np.float32)
        return trees(rows, refusals) + (start(rows, refusals).cast(np.float32) if start else np.ravel(constant))

    return Part(f"GradientBoostingRegressor, {len(model.estimators_)} trees", apply, np.float32)


def _linear(model: Any, _columns: Columns, _findings: Findings) -> Part:
    weights = np.reshape(model.coef_, (-1, 1))
    return Part(type(model).__name__, lambda rows, _: rows.cast(np.float64) @ weights + model.intercept_)


def _histogram(model: Any, columns: Columns, findings: Findings) -> Part:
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
            )
        )
    forest = Forest(trees, width, np.ravel(model._baseline_prediction), np.float64)
    findings.add_probes(forest.probes(labels), columns)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        result = forest.tensor(coded(rows.cast(np.float64), labels, width))
        return op("Exp", result) if model.loss in ("poisson", "gamma") else result

    return Part(f"HistGradientBoostingRegressor, {len(trees)} trees, loss {model.loss}", apply)


READERS: dict[str, Callable[[Any, Columns, Findings], Part]] = {
    "Pipeline": _pipeline,
    "MultiOutputRegressor": _multi_output,
    "TransformedTargetRegressor": _transformed_target,
    "GradientBoostingRegressor": _gradient_boosting,
    "HistGradientBoostingRegressor": _histogram,
    "RandomForestRegressor": _averaged,
    "ExtraTreesRegressor": _averaged,
    "DecisionTreeRegressor": _averaged,
}
