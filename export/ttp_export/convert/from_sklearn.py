"""scikit-learn's pipelines, blends and wrappers, around any supported regressor."""

import copy
import importlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ttp_export.convert import sklearn_smooth, sklearn_trees
from ttp_export.convert.conversion import Apply, Conversion, Hints, Refusals, as_frame, fed_values, unsupported
from ttp_export.convert.rounds import no_rounds
from ttp_export.convert.sklearn_parts import Columns, Findings, Origin, Part, Sparse, stored_like, treating_nan_like
from ttp_export.convert.sklearn_steps import chain, elementwise
from ttp_export.graph import Array, Tensor, any_in_row, concat, constant, op, where


def convert(model: Any, hints: Hints) -> Conversion:
    if is_classifier(model):
        raise unsupported(f"the classifier {type(model).__name__}", "train a regressor of travel time")
    first = _first_to_read(model)
    if not hasattr(first, "n_features_in_"):
        raise unsupported(f"a {type(model).__name__} that is not fitted", "fit it first")
    width, names = int(first.n_features_in_), [str(name) for name in getattr(first, "feature_names_in_", [])]
    if hints.rounds is not None:
        model = copy.deepcopy(model)  # The readers make its own `predict` stop at those rounds.
    findings = Findings(hints)
    part = regressor(model, [Origin(column) for column in range(width)], findings)
    if hints.rounds is not None and not findings.has_rounds:
        raise no_rounds()

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        for column in findings.as_category:  # pandas makes an unseen category NaN, for every part alike.
            known = any_in_row(rows.take([column]).compare("Equal", fed_values(findings.labels[column])))
            rows = where(op("Or", known, constant(np.arange(width) != column, bool)), rows, np.nan)
        return part.apply(rows, refusals)

    def predict(rows: Array) -> Array:
        data = rows
        if names or findings.labels:
            data = as_frame(rows, names, findings.labels)
            # An encoder takes values, and must see an unseen one as it is.
            for column in findings.plain - findings.as_category:
                values = data.iloc[:, column].astype(object)
                unseen = values.isna() & ~np.isnan(rows[:, column])
                is_text = any(isinstance(label, str) for label in findings.labels[column])
                data.isetitem(column, values.mask(unseen, "unseen") if is_text else rows[:, column])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(model.predict(data))

    return Conversion(
        part.description,
        apply,
        predict,
        part.dtype,
        (width,),
        names,
        findings.labels,
        findings.probes,
        findings.missing,
    )


def _first_to_read(model: Any) -> Any:
    """A pipeline that starts with "passthrough" does not know its own columns."""
    if hasattr(model, "n_features_in_"):
        return model
    inner = [step for _, step in getattr(model, "steps", [])] + [getattr(model, "best_estimator_", None)]
    return next((_first_to_read(step) for step in inner if step is not None and not isinstance(step, str)), model)


def regressor(model: Any, columns: Columns, findings: Findings) -> Part:
    library, name = type(model).__module__.partition(".")[0], type(model).__name__
    if library in ("xgboost", "lightgbm", "catboost"):
        return _boosted(library, model, columns, findings)
    if library == "sklearn" and name in READERS:
        return READERS[name](model, columns, findings)
    if library == "sklearn" and name.endswith("SearchCV"):
        return regressor(model.best_estimator_, columns, findings)
    if library == "sklearn" and name in ("RANSACRegressor", "FrozenEstimator"):
        return regressor(getattr(model, "estimator_", model.estimator), columns, findings)
    if _is_linear(model):
        return sklearn_smooth.linear(model, columns, findings)
    raise unsupported(f"the estimator {name}", "docs/converters.md lists what is")


def _is_linear(model: Any) -> bool:
    return type(model).__module__.startswith("sklearn.") and hasattr(model, "coef_") and hasattr(model, "intercept_")


def _boosted(library: str, model: Any, columns: Columns, findings: Findings) -> Part:
    reader = importlib.import_module(f"ttp_export.convert.from_{library}")
    inner = reader.convert(model, findings.hints, findings.feeds_trees)
    if findings.hints.rounds is not None:
        model.predict = partial(model.predict, **reader.predict_options(model, findings.hints))
    for column, labels in inner.labels.items():
        findings.add_labels(columns[column], labels)
    findings.add_probes(inner.probes, columns)
    findings.missing, findings.has_rounds = findings.missing if inner.missing is None else inner.missing, True
    absent_is_missing = library == "xgboost" and isinstance(columns, Sparse)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if absent_is_missing:
            rows = where(rows.compare("Equal", 0), np.nan, rows)
        result: Tensor = inner.apply(findings.in_order_of(inner.labels, columns, rows), refusals)
        return result

    sparse = ", on a sparse matrix whose zeros are missing" if absent_is_missing else ""
    return Part(inner.description + sparse, apply, inner.dtype)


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


def _gradient_boosting(model: Any, columns: Columns, findings: Findings) -> Part:
    start = None if isinstance(model.init_, str) else regressor(model.init_, columns, findings).apply
    return sklearn_trees.gradient_boosting(model, start, columns, findings)


def _members(estimators: Sequence[Any], columns: Columns, findings: Findings) -> tuple[str, Apply]:
    """Their descriptions, and their results side by side."""
    parts = [regressor(estimator, columns, findings) for estimator in estimators]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        return concat([part.apply(rows, refusals).cast(np.float64) for part in parts])

    return "; ".join(part.description for part in parts), apply


@contextmanager
def _feeding(later: Any, findings: Findings) -> Iterator[None]:
    before = findings.feeds_trees
    findings.feeds_trees = before or not _is_linear(later)
    yield
    findings.feeds_trees = before


def _voting(model: Any, columns: Columns, findings: Findings) -> Part:
    listed, members = _members(model.estimators_, columns, findings)
    weights = np.ones(len(model.estimators_)) if model.weights is None else np.array(model._weights_not_none, float)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        return (members(rows, refusals) * weights).reduce("Sum", 1, keep=True) / float(weights.sum())

    return Part(f"VotingRegressor of ({listed})", apply)


def _stacking(model: Any, columns: Columns, findings: Findings) -> Part:
    with _feeding(model.final_estimator_, findings):
        listed, members = _members(model.estimators_, columns, findings)
    made: Columns = [None] * len(model.estimators_)
    final = regressor(
        model.final_estimator_, stored_like(columns, [*made, *columns]) if model.passthrough else made, findings
    )

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        results = members(rows, refusals)
        return final.apply(concat([results, rows.cast(np.float64)]) if model.passthrough else results, refusals)

    return Part(f"StackingRegressor of ({listed}) into {final.description}", apply)


def _regressor_chain(model: Any, columns: Columns, findings: Findings) -> Part:
    with _feeding(model.estimators_[0], findings):
        parts = [
            regressor(estimator, stored_like(columns, [*columns, *[None] * earlier]), findings)
            for earlier, estimator in enumerate(model.estimators_)
        ]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        rows = rows.cast(np.float64)
        for part in parts:
            rows = concat([rows, part.apply(rows, refusals).cast(np.float64)])
        return rows.take(len(columns) + np.argsort(model.order_))

    description = f"RegressorChain of {len(parts)} outputs, each {parts[0].description}"
    return Part(description, treating_nan_like(model, columns, apply))


def _bagging(model: Any, columns: Columns, findings: Findings) -> Part:
    parts = [
        (regressor(estimator, stored_like(columns, [columns[c] for c in picked]), findings), picked)
        for estimator, picked in zip(model.estimators_, model.estimators_features_, strict=True)
    ]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        results = [part.apply(rows.take(picked), refusals).cast(np.float64) for part, picked in parts]
        return sum(results[1:], results[0]) / len(parts)

    return Part(f"BaggingRegressor of {len(parts)}, each {parts[0][0].description}", apply)


def _ada_boost(model: Any, columns: Columns, findings: Findings) -> Part:
    _, members = _members(model.estimators_, columns, findings)
    count = len(model.estimators_)
    weights = model.estimator_weights_[:count]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        """The weighted median: the least result that has half the weight at or below it."""
        results = members(rows, refusals)
        below = results.reshape(0, 1, count).compare("LessOrEqual", results.reshape(0, count, 1)).cast(np.float64)
        enough = (below * weights).reduce("Sum", 2).compare("GreaterOrEqual", weights.sum() / 2)
        return where(enough, results, np.inf).reduce("Min", 1, keep=True)

    return Part(f"AdaBoostRegressor of {count}", treating_nan_like(model, columns, apply))


READERS: dict[str, Callable[[Any, Columns, Findings], Part]] = {
    "Pipeline": _pipeline,
    "MultiOutputRegressor": _multi_output,
    "TransformedTargetRegressor": _transformed_target,
    "GradientBoostingRegressor": _gradient_boosting,
    "HistGradientBoostingRegressor": sklearn_trees.histogram,
    **dict.fromkeys(
        ["RandomForestRegressor", "ExtraTreesRegressor", "DecisionTreeRegressor", "ExtraTreeRegressor"],
        sklearn_trees.averaged,
    ),
    "VotingRegressor": _voting,
    "StackingRegressor": _stacking,
    "RegressorChain": _regressor_chain,
    "BaggingRegressor": _bagging,
    "AdaBoostRegressor": _ada_boost,
    "DummyRegressor": sklearn_smooth.dummy,
    "KNeighborsRegressor": sklearn_smooth.neighbours,
    "MLPRegressor": sklearn_smooth.perceptron,
    **dict.fromkeys(["SVR", "NuSVR"], sklearn_smooth.support_vectors),
}
