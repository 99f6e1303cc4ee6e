"""The steps of a scikit-learn pipeline, in float64 and in scikit-learn's own order of arithmetic."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import onnx
import pandas as pd
from onnx import numpy_helper
from scipy.sparse import csr_matrix, issparse

from ttp_edge.errors import first_line
from ttp_export.convert import sklearn_encoders
from ttp_export.convert.conversion import Refusals, unsupported
from ttp_export.convert.from_onnx import at_our_opset
from ttp_export.convert.sklearn_parts import Columns, Findings, Origin, Sparse, Step, refusing_nan, stored_like
from ttp_export.graph import OPSET, Array, Tensor, any_in_row, concat, constant, inline, op, where

FUNCTIONS: list[tuple[Callable[[Array], Array], Callable[[Tensor], Tensor]]] = [
    (np.exp, lambda x: op("Exp", x)),
    (np.expm1, lambda x: op("Exp", x) - 1),
    (np.log, lambda x: op("Log", x)),
    (np.log1p, lambda x: op("Log", x + 1)),
    (np.square, lambda x: x * x),
    (np.sqrt, lambda x: op("Sqrt", x)),
    (np.reciprocal, lambda x: 1 / x),
    (lambda x: 10**x, lambda x: op("Exp", x * np.log(10))),
]


def elementwise(function: Callable[[Array], Any], width: int, what: str) -> Callable[[Tensor], Tensor]:
    """Recognise a function by what it does, since it may be any callable. The gate checks the guess."""
    points = np.array([0.5, 1.5, 2.0, 3.25])[:, None] * np.ones(width)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = np.asarray(function(points.copy()), dtype=np.float64)
    if values.shape == points.shape:
        for candidate, in_graph in FUNCTIONS:
            if np.allclose(candidate(points), values, rtol=1e-12):
                return in_graph
        slope = values[1] - values[0]
        shift = values[0] - slope / 2
        if np.allclose(points * slope + shift, values, rtol=1e-12):
            return (lambda x: x) if (values == points).all() else lambda x: x * slope + shift
    raise unsupported(what, "scaling, exp, expm1, log, log1p, square and sqrt are")


def transformer(step: Any, columns: Columns, findings: Findings) -> Step:
    if step is None or isinstance(step, str):
        return (lambda rows, _: rows), columns
    reader = READERS.get(type(step).__name__) if type(step).__module__.startswith("sklearn.") else None
    if hasattr(step, "get_support"):
        reader = _selector
    return (reader or _by_skl2onnx)(step, columns, findings)


def _scaler(step: Any, columns: Columns, _findings: Findings) -> Step:
    kind, width = type(step).__name__, len(columns)
    centre = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
    centre = np.zeros(width) if centre is None else centre
    scale = np.ones(width) if step.scale_ is None else step.scale_

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        rows = rows * scale + step.min_ if kind == "MinMaxScaler" else (rows - centre) / scale
        if getattr(step, "clip", False):
            return where(rows.is_nan(), rows, op("Clip", rows, *getattr(step, "feature_range", (-1, 1))))
        return rows

    def back(index: int, origin: Origin) -> Origin:
        if kind == "MinMaxScaler":
            return Origin(origin.column, lambda value: origin.back((value - step.min_[index]) / scale[index]))
        return Origin(origin.column, lambda value: origin.back(value * scale[index] + centre[index]))

    return apply, stored_like(columns, [origin and back(i, origin) for i, origin in enumerate(columns)])


def _power(step: Any, columns: Columns, findings: Findings) -> Step:
    def box_cox(rows: Tensor, powers: Array) -> Tensor:
        logs, is_zero = op("Log", rows), np.abs(powers) < np.spacing(1.0)
        return where(constant(is_zero, bool), logs, (op("Exp", logs * powers) - 1) / np.where(is_zero, 1, powers))

    scale, made = transformer(step._scaler if step.standardize else None, [None] * len(columns), findings)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if step.method == "box-cox":
            refusals.append(any_in_row(rows.compare("LessOrEqual", 0)))
            return scale(box_cox(rows, step.lambdas_), refusals)
        below = op("Neg", box_cox(1 - rows, 2 - step.lambdas_))
        return scale(where(rows.compare("Less", 0), below, box_cox(rows + 1, step.lambdas_)), refusals)

    return apply, made


def _imputer(step: Any, columns: Columns, findings: Findings) -> Step:
    kept = np.flatnonzero(~pd.isna(step.statistics_))  # A column that was never seen is dropped.
    flagged = step.indicator_.features_ if step.add_indicator else []
    if not pd.isna(step.missing_values):
        findings.missing = float(step.missing_values)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        absent = rows.is_nan()
        if not pd.isna(step.missing_values):
            refusals.append(any_in_row(absent))
            absent = rows.compare("Equal", step.missing_values)
        fills = [findings.fed(*pair) for pair in zip(columns, step.statistics_, strict=True)]
        filled = where(absent, fills, rows).take(kept)
        return concat([filled, absent.cast(np.float64).take(flagged)]) if len(flagged) else filled

    return apply, stored_like(columns, [columns[c] for c in kept.tolist()] + [None] * len(flagged))


def _function(step: Any, columns: Columns, _findings: Findings) -> Step:
    if step.func is None:
        return (lambda rows, _: rows), columns
    if isinstance(columns, Sparse) and _only_makes_dense(step, len(columns)):
        return (lambda rows, _: rows), list(columns)
    name = getattr(step.func, "__name__", "function")
    in_graph = elementwise(lambda x: step.func(x, **(step.kw_args or {})), len(columns), f"FunctionTransformer({name})")
    return (lambda rows, _: in_graph(rows)), stored_like(columns, [None] * len(columns))


def _only_makes_dense(step: Any, width: int) -> bool:
    points = np.array([[0.0], [-1.5], [3.25]]) * np.ones(width)
    result = step.func(csr_matrix(points), **(step.kw_args or {}))
    return not issparse(result) and np.array_equal(result, points)


def _selector(step: Any, columns: Columns, _findings: Findings) -> Step:
    kept = step.get_support(indices=True)
    takes_nan = step.__sklearn_tags__().input_tags.allow_nan

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return rows.take(kept)

    return apply if takes_nan else refusing_nan(apply), stored_like(columns, [columns[c] for c in kept])


def chain(steps: Sequence[tuple[str, Any]], columns: Columns, findings: Findings) -> Step:
    applies = []
    for _, inner in steps:
        apply_inner, columns = transformer(inner, columns, findings)
        applies.append(apply_inner)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        for apply_inner in applies:
            rows = apply_inner(rows, refusals)
        return rows

    return apply, columns


def _by_column(step: Any, columns: Columns, findings: Findings) -> Step:
    branches = [(name, inner, list(step._transformer_to_input_indices[name])) for name, inner, _ in step.transformers_]
    apply, made = _side_by_side(branches, step.transformer_weights or {}, columns, findings)
    return apply, Sparse(made) if step.sparse_output_ else list(made)


def _union(step: Any, columns: Columns, findings: Findings) -> Step:
    branches = [(name, inner, list(range(len(columns)))) for name, inner in step.transformer_list]
    return _side_by_side(branches, step.transformer_weights or {}, columns, findings)


def _side_by_side(
    branches: Sequence[tuple[str, Any, list[int]]], weights: dict[str, float], columns: Columns, findings: Findings
) -> Step:
    parts = []
    origins: list[Origin | None] = []
    for name, inner, picked in branches:
        if picked and not (isinstance(inner, str) and inner == "drop"):
            apply_inner, made = transformer(inner, stored_like(columns, [columns[c] for c in picked]), findings)
            parts.append((picked, apply_inner, weights.get(name)))
            origins += [None] * len(made) if weights.get(name) else made
            origins = Sparse(origins) if isinstance(made, Sparse) else origins

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        made = [(apply_inner(rows.take(picked), refusals), weight) for picked, apply_inner, weight in parts]
        return concat([tensor * weight if weight else tensor for tensor, weight in made])

    return apply, origins


def _by_skl2onnx(step: Any, columns: Columns, _findings: Findings) -> Step:
    import skl2onnx

    example = np.ones((1, len(columns)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = step.transform(csr_matrix(example) if isinstance(columns, Sparse) else example)
            model = at_our_opset(skl2onnx.to_onnx(step, example, target_opset={"": OPSET, "ai.onnx.ml": 3}))
    except Exception as error:  # skl2onnx raises many kinds for a step that it does not know.
        raise unsupported(f"the pipeline step {type(step).__name__} ({first_line(error)[:80]})") from None
    _widen(model.graph)
    takes_nan = step.__sklearn_tags__().input_tags.allow_nan

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if not takes_nan:
            refusals.append(any_in_row(rows.is_nan()))
        return inline(model, rows).cast(np.float64)

    made = [None] * result.shape[1]
    return apply, Sparse(made) if issparse(result) else made


def _widen(graph: onnx.GraphProto) -> None:
    """Asked for float64, skl2onnx still writes some constants and casts in float32."""
    attributes = [attribute for node in graph.node for attribute in node.attribute]
    for tensor in [*graph.initializer, *(attribute.t for attribute in attributes)]:
        if tensor.data_type == onnx.TensorProto.FLOAT:
            tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).astype(np.float64), tensor.name))
    for attribute in attributes:
        if attribute.name == "to" and attribute.i == onnx.TensorProto.FLOAT:
            attribute.i = onnx.TensorProto.DOUBLE


READERS: dict[str, Callable[[Any, Columns, Findings], Step]] = {
    **dict.fromkeys(["StandardScaler", "RobustScaler", "MinMaxScaler", "MaxAbsScaler"], _scaler),
    **dict.fromkeys(["OneHotEncoder", "OrdinalEncoder"], sklearn_encoders.by_place),
    "TargetEncoder": sklearn_encoders.by_target,
    "PowerTransformer": _power,
    "SimpleImputer": _imputer,
    "FunctionTransformer": _function,
    "Pipeline": lambda step, columns, findings: chain(step.steps, columns, findings),
    "ColumnTransformer": _by_column,
    "FeatureUnion": _union,
}
