"""An existing ONNX model, brought to the versions that every gateway loads."""

import numpy as np
import onnx
import onnx.inliner
from onnx import helper, numpy_helper

from ttp_edge.errors import first_line
from ttp_edge.model.runtime import session_for
from ttp_export.convert.conversion import Conversion, Hints, ModelError, Probe, Refusals, never_nan, unsupported
from ttp_export.graph import IR_VERSION, ML, OPSET, Array, Tensor, inline

RECURRENT = {"LSTM", "GRU", "RNN"}


def convert(model: onnx.ModelProto, hints: Hints) -> Conversion:
    stored = {initializer.name for initializer in model.graph.initializer}
    inputs = [value for value in model.graph.input if value.name not in stored]
    kinds = {node.op_type for node in model.graph.node}
    if classifiers := [kind for kind in kinds if kind.endswith("Classifier")]:
        raise unsupported(f"the classifier {classifiers[0]}", "train a regressor of travel time")
    if len(inputs) != 1 or not model.graph.output:
        raise unsupported(
            f"an ONNX model with {len(inputs)} inputs and {len(model.graph.output)} outputs", "give it one of each"
        )
    typed = inputs[0].type.tensor_type
    if typed.elem_type not in (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE):
        raise unsupported("an ONNX model whose input is not float32 or float64")
    dtype = helper.tensor_dtype_to_np_dtype(typed.elem_type).type
    sizes = [dimension.dim_value or None for dimension in typed.shape.dim]
    stated: tuple[int | None, ...] = tuple(sizes[1:])
    shape = hints.shape if hints.shape and (None in stated or not stated) else stated
    if not shape or shape[-1] is None:
        raise ModelError("the ONNX model does not state its input's shape; give it with --shape")
    ours = at_our_opset(model)
    try:
        session = session_for(model.SerializeToString())
    except Exception as error:  # onnxruntime's errors share no base class.
        raise ModelError(
            f"onnxruntime cannot load the original ({first_line(error)}), so it cannot be checked"
        ) from None
    batch = sizes[0] if sizes else None

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return inline(ours, rows).reshape(0, -1)

    def predict(rows: Array) -> Array:
        batches = [rows] if batch is None else [row[None].repeat(batch, axis=0) for row in rows]
        results = [session.run(None, {inputs[0].name: part})[0] for part in batches]
        return np.asarray(results[0] if batch is None else [result[0] for result in results])

    description = f"ONNX, {len(model.graph.node)} nodes, from {model.producer_name or 'an unnamed tool'}"
    conversion = Conversion(description, apply, predict, dtype, shape, probes=_probes(model, shape))
    return never_nan(conversion) if kinds & RECURRENT else conversion


def at_our_opset(original: onnx.ModelProto) -> onnx.ModelProto:
    model = onnx.ModelProto()
    model.CopyFrom(onnx.inliner.inline_local_functions(original) if original.functions else original)
    for node in model.graph.node:
        if node.domain not in ("", "ai.onnx", ML) or node.op_type == "TreeEnsemble":
            raise unsupported(f"the operator {node.domain}.{node.op_type}", "export with opset 17 and ai.onnx.ml 3")
    version = max((opset.version for opset in model.opset_import if opset.domain in ("", "ai.onnx")), default=OPSET)
    if version != OPSET and any(node.domain != ML for node in model.graph.node):
        try:
            model = onnx.version_converter.convert_version(model, OPSET)
        except Exception:  # The converter lacks many steps that change nothing. The gate judges the result.
            model.ir_version = IR_VERSION
    return model


def _probes(model: onnx.ModelProto, shape: tuple[int | None, ...]) -> list[Probe]:
    probes = []
    for node in model.graph.node:
        if node.op_type == "TreeEnsembleRegressor" and len(shape) == 1:
            found = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
            values = found.get("nodes_values") or numpy_helper.to_array(found["nodes_values_as_tensor"])
            splits = zip(found["nodes_featureids"], values, found["nodes_modes"], strict=True)
            probes += [
                {c: float(v)} for c, v, mode in splits if mode != b"LEAF" and c < (shape[0] or 0) and abs(v) < 1e37
            ]
    return probes[:: 1 + len(probes) // 2000]
