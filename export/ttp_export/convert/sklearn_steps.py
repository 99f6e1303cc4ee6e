"""The steps of a scikit-learn pipeline, in float64 and in scikit-learn's own order of arithmetic."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
import pandas as pd
from onnx import numpy_helper

from ttp_edge.errors import first_line
from ttp_export.convert.conversion import Apply, Hints, Labels, Probe, Refusals, fed_values, unsupported
from ttp_export.convert.from_onnx import at_our_opset
from ttp_export.graph import OPSET, Array, Tensor, any_in_row, concat, inline, op, where


@dataclass(frozen=True)
class Origin:
    """The input column that a later column is made from, and the way back to it."""

    column: int
    back: Callable[[float], float] = float


Columns = Sequence[Origin | None]


@dataclass
class Findings:
    """What the parts of a pipeline reveal about its input."""

    hints: Hints
    labels: Labels = field(default_factory=dict)
    plain: set[int] = field(default_factory=set)
    """Categorical columns that are given as values rather than as a pandas category."""
    probes: list[Probe] = field(default_factory=list)
    missing: float | None = None

    def add_labels(self, origin: Origin | None, labels: list[Any], plain: bool = False) -> None:
        if origin is None or origin.back is not float:
            raise unsupported("a categorical column that an earlier step computes", "encode the raw column instead")
        self.labels.setdefault(origin.column, labels)
        if plain:
            self.plain.add(origin.column)

    def add_probes(self, probes: Sequence[Probe], columns: Columns) -> None:
        for probe in probes[:: 1 + len(self.probes) // 1500]:
            self.probes.append({o.column: o.back(value) for c, value in probe.items() if (o := columns[c])})

    def fed(self, origin: Origin | None, value: Any) -> float:
        if not isinstance(value, str):
            return float(value)
        labels = self.labels.get(origin.column, []) if origin else []
        if not labels:
            raise unsupported(f"the text {value!r} in a column that no encoder reads")
        return float(labels.index(value) if value in labels else len(labels))


Step = tuple[Apply, Columns]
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

    return apply, [origin and back(i, origin) for i, origin in enumerate(columns)]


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

    return apply, [columns[c] for c in kept.tolist()] + [None] * len(flagged)


def _encoder(step: Any, columns: Columns, findings: Findings) -> Step:
    one_hot = type(step).__name__ == "OneHotEncoder"
    if step._infrequent_enabled:
        raise unsupported(
            f"{type(step).__name__} with infrequent categories", "leave min_frequency and max_categories unset"
        )
    known = [[label for label in categories.tolist() if not pd.isna(label)] for categories in step.categories_]
    for origin, labels in zip(columns, known, strict=True):
        findings.add_labels(origin, labels, plain=True)
    dropped = getattr(step, "drop_idx_", None)
    keep = [
        [c for c in range(len(cats)) if dropped is None or c != dropped[i]] for i, cats in enumerate(step.categories_)
    ]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        parts = []
        for index, labels in enumerate(known):
            column = rows.take([index])
            hot, codes = column.compare("Equal", fed_values(labels)).cast(np.float64), np.arange(len(labels))
            has_nan = len(labels) < len(step.categories_[index])
            code = hot @ codes[:, None]
            if has_nan:
                hot = concat([hot, column.is_nan().cast(np.float64)])
                code = where(column.is_nan(), getattr(step, "encoded_missing_value", np.nan), code)
            unseen = hot.reduce("Sum", 1, keep=True).compare("Equal", 0)
            if step.handle_unknown == "error":
                refusals.append(unseen)
            unknown = getattr(step, "unknown_value", None)
            parts.append(hot.take(keep[index]) if one_hot else where(unseen, unknown or 0, code))
        return concat(parts)

    return apply, [None] * (sum(map(len, keep)) if one_hot else len(known))


def _function(step: Any, columns: Columns, _findings: Findings) -> Step:
    if step.func is None:
        return (lambda rows, _: rows), columns
    name = getattr(step.func, "__name__", "function")
    in_graph = elementwise(lambda x: step.func(x, **(step.kw_args or {})), len(columns), f"FunctionTransformer({name})")
    return (lambda rows, _: in_graph(rows)), [None] * len(columns)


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
    parts = []
    origins: list[Origin | None] = []
    for name, inner, _ in step.transformers_:
        picked = list(step._transformer_to_input_indices[name])
        if picked and not (isinstance(inner, str) and inner == "drop"):
            apply_inner, made = transformer(inner, [columns[c] for c in picked], findings)
            weight = (step.transformer_weights or {}).get(name)
            parts.append((picked, apply_inner, weight))
            origins += [None] * len(made) if weight else made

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
            width = step.transform(example).shape[1]
            model = at_our_opset(skl2onnx.to_onnx(step, example, target_opset={"": OPSET, "ai.onnx.ml": 3}))
    except Exception as error:  # skl2onnx raises many kinds for a step that it does not know.
        raise unsupported(f"the pipeline step {type(step).__name__} ({first_line(error)[:80]})") from None
    _widen(model.graph)
    takes_nan = step.__sklearn_tags__().input_tags.allow_nan

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if not takes_nan:
            refusals.append(any_in_row(rows.is_nan()))
        return inline(model, rows).cast(np.float64)

    return apply, [None] * width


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
    **dict.fromkeys(["OneHotEncoder", "OrdinalEncoder"], _encoder),
    "SimpleImputer": _imputer,
    "FunctionTransformer": _function,
    "Pipeline": lambda step, columns, findings: chain(step.steps, columns, findings),
    "ColumnTransformer": _by_column,
}
