"""An existing ONNX model, brought to the versions that every gateway loads."""

import numpy as np
import onnx
import onnx.inliner
from onnx import helper, numpy_helper

from ttp_edge.model.runtime import session_for
from ttp_export.convert.conversion import (
    FREE_STEPS,
    Conversion,
    Hints,
    ModelError,
    Probe,
    Refusals,
    never_nan,
    outputs_said,
    unsupported,
)
from ttp_export.convert.onnx_rows import RECURRENT, inputs_of, joined, plainly, results, row_by_row
from ttp_export.graph import IR_VERSION, ML, OPSET, Array, Tensor, inline

PASSING = {"Concat", "Identity"}


def convert(model: onnx.ModelProto, hints: Hints) -> Conversion:
    inputs = inputs_of(model)
    kinds = {node.op_type for node in model.graph.node}
    if classifiers := [kind for kind in kinds if kind.endswith("Classifier")]:
        raise unsupported(f"the classifier {classifiers[0]}", "train a regressor of travel time")
    if len(inputs) != 1 or not model.graph.output:
        raise unsupported(
            f"an ONNX model with {len(inputs)} inputs and {len(model.graph.output)} outputs",
            "export it with one input, and make any starting state inside the network",
        )
    typed = inputs[0].type.tensor_type
    if typed.elem_type not in (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE):
        raise unsupported("an ONNX model whose input is not float32 or float64")
    dtype = helper.tensor_dtype_to_np_dtype(typed.elem_type).type
    sizes = [dimension.dim_value if dimension.dim_value > 0 else None for dimension in typed.shape.dim]
    stated: tuple[int | None, ...] = tuple(sizes[1:])
    shape = hints.shape if hints.shape and (None in stated or not stated) else stated
    if not shape or shape[-1] is None:
        raise ModelError("the ONNX model does not state its input's shape; give it with --shape")
    outputs, states = _outputs(model)
    ours = joined(at_our_opset(model), outputs)
    try:
        session = session_for(model.SerializeToString())
    except Exception as error:  # onnxruntime's errors share no base class.
        raise ModelError(
            f"the original cannot be loaded ({plainly(error)}), so it cannot be checked; export it again with opset 17"
        ) from None

    def run(rows: Array) -> Array:
        parts = session.run(outputs, {inputs[0].name: rows})
        return np.hstack([np.reshape(part, (len(rows), -1)) for part in parts])

    trial = np.random.default_rng(0).normal(size=(5, *(size or FREE_STEPS[0] for size in shape))).astype(dtype)
    batch = sizes[0] if sizes else None
    if results(ours, [trial[:1], trial]) is None:
        batch = batch or 1  # Files often call their batch axis free when it is not.
        ours = row_by_row(ours, batch)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return inline(ours, rows)

    def predict(rows: Array) -> Array:
        return run(rows) if batch is None else np.array([run(row[None].repeat(batch, axis=0))[0] for row in rows])

    description = f"ONNX, {len(model.graph.node)} nodes, from {model.producer_name or 'an unnamed tool'}"
    description += outputs_said(outputs, states)
    conversion = Conversion(description, apply, predict, dtype, shape, probes=_probes(model, shape))
    return never_nan(conversion) if kinds & RECURRENT else conversion


def _outputs(model: onnx.ModelProto) -> tuple[list[str], list[str]]:
    """The predictions, and the outputs after the first that only hand back a recurrent layer's state."""
    carried: set[str] = set()
    for node in model.graph.node:
        if node.op_type in RECURRENT:
            carried.update(node.output[1:])
        elif node.op_type in PASSING and carried.issuperset(node.input):
            carried.update(node.output)
    for value in model.graph.output:
        if not value.type.HasField("tensor_type") or value.type.tensor_type.elem_type == onnx.TensorProto.STRING:
            raise unsupported(f"the output {value.name!r}, which is not an array of numbers,", "export without it")
    names = [value.name for value in model.graph.output]
    states = [name for name in names[1:] if name in carried]
    return [name for name in names if name not in states], states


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
