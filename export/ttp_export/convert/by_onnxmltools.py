"""The graph that onnxmltools writes, in place of ours. The gate judges it on the same rows."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
import onnxmltools
from onnx import helper, numpy_helper
from onnxmltools.convert.common.data_types import FloatTensorType

from ttp_edge.errors import first_line
from ttp_export.convert import from_lightgbm, from_xgboost
from ttp_export.convert.conversion import Conversion, Hints, ModelError, Refusals, coded
from ttp_export.convert.forest import Tree
from ttp_export.convert.from_onnx import at_our_opset
from ttp_export.graph import Array, Tensor, inline, where

REMEDY = "leave out --converter onnxmltools to use the default converter"
NEWEST_OPSET = 15
"""onnxmltools refuses a later one."""


def converted(ours: Conversion, library: str, model: Any, hints: Hints) -> Conversion:
    """`ours` gives the library's own `predict`, the columns, and the rows to probe with."""
    if library not in WRITERS:
        raise ModelError(f"onnxmltools is used only for XGBoost, LightGBM, CatBoost and scikit-learn; {REMEDY}")
    width = ours.shape[0] or 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = at_our_opset(WRITERS[library](model, hints, width))
    except Exception as error:  # It raises many kinds for a model that it does not know.
        raise ModelError(f"onnxmltools cannot convert the model ({first_line(error)[:120]}); {REMEDY}") from None
    dtype = helper.tensor_dtype_to_np_dtype(graph.graph.input[0].type.tensor_type.elem_type)

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        if library == "sklearn":
            ours.apply(rows, refusals)  # Only for its refusals: their graphs answer rows that the library will not.
            return inline(graph, rows.cast(dtype)).reshape(0, -1)
        if ours.missing is not None:
            rows = where(rows.compare("Equal", ours.missing), np.nan, rows)
        return inline(graph, coded(rows, ours.labels, width).cast(dtype)).reshape(0, -1)

    description = f"{ours.description}; converted by onnxmltools {onnxmltools.__version__}"
    return replace(ours, description=description, apply=apply, remedy=REMEDY)


def _options(width: int) -> dict[str, Any]:
    return {"initial_types": [("input", FloatTensorType([None, width]))], "target_opset": NEWEST_OPSET}


def _xgboost(model: Any, hints: Hints, width: int) -> Any:
    booster = copy.copy(from_xgboost.booster_of(model))
    if rounds := from_xgboost.rounds_of(model, hints):
        booster = booster[: rounds.used]
    booster.feature_names = None  # It reads a column's number out of its name.
    if booster.feature_types:
        booster.feature_types = [kind if kind == "c" else "q" for kind in booster.feature_types]
    return onnxmltools.convert_xgboost(booster, **_options(width))


def _lightgbm(model: Any, hints: Hints, width: int) -> Any:
    booster = getattr(model, "booster_", model)
    booster = type(booster)(model_str=booster.model_to_string(from_lightgbm.rounds_of(model, hints).used))
    graph = onnxmltools.convert_lightgbm(booster, **_options(width))
    # It rounds LightGBM's float64 thresholds to float32, which sends values near a split the wrong way.
    trees = from_lightgbm.trees_of(booster.dump_model())
    for node in graph.graph.node:
        for attribute in node.attribute:
            if attribute.name == "nodes_values":
                values = numpy_helper.from_array(_whole_thresholds(node, trees))
                attribute.CopyFrom(helper.make_attribute("nodes_values_as_tensor", values))
    graph.graph.input[0].type.tensor_type.elem_type = onnx.TensorProto.DOUBLE
    for opset in graph.opset_import:
        opset.version = 3 if opset.domain == "ai.onnx.ml" else opset.version
    return graph


def _whole_thresholds(ensemble: onnx.NodeProto, trees: list[Tree]) -> Array:
    """Walk its trees beside ours. It writes a set of categories as a chain of tests for equality."""
    found = {attribute.name: helper.get_attribute_value(attribute) for attribute in ensemble.attribute}
    places = {key: place for place, key in enumerate(zip(found["nodes_treeids"], found["nodes_nodeids"], strict=True))}
    values = np.array(found["nodes_values"], dtype=np.float64)
    for number, tree in enumerate(trees):
        pairs = [(0, 0, 1)]
        for theirs, ours, link in pairs:
            if tree.left[ours] >= 0:
                place, members = places[number, theirs], tree.members.get(ours, ())
                if not members:
                    values[place] = tree.threshold[ours]
                rest = (ours, link + 1) if link < len(members) else (tree.right[ours], 1)
                pairs += [(found["nodes_truenodeids"][place], tree.left[ours], 1)]
                pairs += [(found["nodes_falsenodeids"][place], *rest)]
    return values


def _catboost(model: Any, hints: Hints, _width: int) -> Any:
    from ttp_export.convert import from_catboost

    shrunk = model.copy()
    shrunk.shrink(from_catboost.rounds_of(model, hints).used)
    return onnxmltools.convert_catboost(shrunk, name="catboost")


def _sklearn(model: Any, _hints: Hints, width: int) -> Any:
    """onnxmltools hands these to skl2onnx, which must be told of the boosters that a pipeline may hold."""
    import lightgbm
    import skl2onnx
    import xgboost
    from onnxmltools.convert.lightgbm.operator_converters.LightGbm import convert_lightgbm
    from onnxmltools.convert.xgboost.operator_converters.XGBoost import convert_xgboost
    from skl2onnx.common import data_types, shape_calculator

    shapes = shape_calculator.calculate_linear_regressor_output_shapes
    for kind, writer in ((xgboost.XGBRegressor, convert_xgboost), (lightgbm.LGBMRegressor, convert_lightgbm)):
        skl2onnx.update_registered_converter(kind, kind.__name__, shapes, writer, options={"split": None})
    types = [("input", data_types.FloatTensorType([None, width]))]
    return onnxmltools.convert_sklearn(model, initial_types=types, target_opset={"": NEWEST_OPSET, "ai.onnx.ml": 3})


WRITERS = {"xgboost": _xgboost, "lightgbm": _lightgbm, "catboost": _catboost, "sklearn": _sklearn}
