"""scikit-learn's regressors without trees, which blends use as members and as the final estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ttp_export.convert.conversion import Refusals, unsupported
from ttp_export.convert.sklearn_parts import Columns, Findings, Part, refusing_nan
from ttp_export.graph import Array, Tensor, concat, op, where

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "identity": lambda x: x,
    "relu": lambda x: where(x.compare("Greater", 0), x, 0),
    "logistic": lambda x: 1 / (1 + op("Exp", op("Neg", x))),
    "tanh": lambda x: 1 - 2 / (1 + op("Exp", x * 2)),
    "exp": lambda x: op("Exp", x),
}


def _part(model: Any, function: Callable[[Tensor], Tensor]) -> Part:
    return Part(type(model).__name__, refusing_nan(lambda rows, _: function(rows.cast(np.float64))))


def _dense(values: Any) -> Array:
    return np.atleast_2d(values.toarray() if issparse(values) else values)


def linear(model: Any, _columns: Columns, _findings: Findings) -> Part:
    is_log = type(getattr(getattr(model, "_base_loss", None), "link", None)).__name__ == "LogLink"
    link = ACTIVATIONS["exp" if is_log else "identity"]
    centre = getattr(model, "_x_mean", 0.0)  # Partial least squares keeps it apart from the intercept.
    return _part(model, lambda rows: link((rows - centre) @ _dense(model.coef_).T + model.intercept_))


def dummy(model: Any, _columns: Columns, _findings: Findings) -> Part:
    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return rows.take([0]).is_nan().cast(np.float64) * 0 + np.ravel(model.constant_)

    return Part("DummyRegressor", apply)


def perceptron(model: Any, _columns: Columns, _findings: Findings) -> Part:
    def function(rows: Tensor) -> Tensor:
        kinds = [model.activation] * (len(model.coefs_) - 1) + [model.out_activation_]
        for weights, bias, kind in zip(model.coefs_, model.intercepts_, kinds, strict=True):
            rows = ACTIVATIONS[kind](rows @ weights + bias)
        return rows

    return _part(model, function)


def neighbours(model: Any, _columns: Columns, _findings: Findings) -> Part:
    if model.effective_metric_ != "euclidean" or callable(model.weights):
        raise unsupported("KNeighborsRegressor with that metric or those weights", "use the Euclidean distance")
    points = _dense(model._fit_X).astype(np.float64)
    centre, targets = points.mean(axis=0), np.reshape(model._y, (len(points), -1))

    def function(rows: Tensor) -> Tensor:
        nearness = (rows - centre) @ (2 * (points - centre).T) - ((points - centre) ** 2).sum(axis=1)
        found = []
        for _ in range(model.n_neighbors):
            found.append(op("ArgMax", nearness, dtype=np.int64, axis=1))
            nearness = where(found[-1].compare("Equal", np.arange(len(points))), -np.inf, nearness)
        nearest = concat(found)
        values = rows.like(targets).take(nearest, 0)
        if model.weights != "distance":
            return values.reduce("Mean", 1)
        gaps = rows.like(points).take(nearest, 0) - rows.reshape(0, 1, points.shape[1])
        weights = 1 / (op("Sqrt", (gaps * gaps).reduce("Sum", 2, keep=True)) + 1e-30)
        return (values * weights).reduce("Sum", 1) / weights.reduce("Sum", 1)

    return _part(model, function)


def support_vectors(model: Any, _columns: Columns, _findings: Findings) -> Part:
    if model.kernel not in ("rbf", "linear"):
        raise unsupported(f"{type(model).__name__} with the kernel {model.kernel!r}", "rbf and linear are")
    vectors = _dense(model.support_vectors_)
    # Distances come from products, which would lose their digits on columns far from zero.
    centre = vectors.mean(axis=0) if model.kernel == "rbf" else 0.0
    vectors = vectors - centre

    def function(rows: Tensor) -> Tensor:
        rows = rows - centre
        kernel = rows @ vectors.T
        if model.kernel == "rbf":
            distances = (rows * rows).reduce("Sum", 1, keep=True) - kernel * 2 + (vectors**2).sum(axis=1)
            kernel = op("Exp", distances * -model._gamma)
        return kernel @ _dense(model.dual_coef_).T + np.asarray(model.intercept_)

    return _part(model, function)
