"""Making another tool's graph take any number of rows, and give one flat output."""

import re
from collections.abc import Sequence

import onnx
from onnx import helper, numpy_helper

from ttp_edge.errors import first_line
from ttp_edge.model.runtime import session_for
from ttp_export.graph import Array, Tensor, build, concat, inline, ints, op, placeholder

RECURRENT = {"LSTM", "GRU", "RNN"}


def joined(model: onnx.ModelProto, outputs: Sequence[str]) -> onnx.ModelProto:
    """A copy with one output: these, each flattened to [rows, n] in float32, side by side."""
    result = onnx.ModelProto()
    result.CopyFrom(model)
    graph, flat = result.graph, [f"ttp_flat_{number}" for number in range(len(outputs))]
    graph.initializer.append(numpy_helper.from_array(ints([-1]).attributes["value"], "ttp_rest"))
    graph.node.append(helper.make_node("Shape", [inputs_of(model)[0].name], ["ttp_rows"], end=1))
    graph.node.append(helper.make_node("Concat", ["ttp_rows", "ttp_rest"], ["ttp_shape"], axis=0))
    for name, flattened in zip(outputs, flat, strict=True):
        graph.node.append(helper.make_node("Cast", [name], [f"{flattened}_cast"], to=onnx.TensorProto.FLOAT))
        graph.node.append(helper.make_node("Reshape", [f"{flattened}_cast", "ttp_shape"], [flattened]))
    graph.node.append(helper.make_node("Concat", flat, ["ttp_joined"], axis=1))
    del graph.output[:]
    graph.output.append(helper.make_tensor_value_info("ttp_joined", onnx.TensorProto.FLOAT, None))
    return result


def inputs_of(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    stored = {initializer.name for initializer in model.graph.initializer}
    return [value for value in model.graph.input if value.name not in stored]


def row_by_row(model: onnx.ModelProto, batch: int) -> onnx.ModelProto:
    """Loop over the rows, for a graph with its batch size written into it. A gateway runs one row anyway."""
    element = inputs_of(model)[0].type.tensor_type.elem_type
    row = placeholder("row", helper.tensor_dtype_to_np_dtype(element))
    result = inline(model, concat([op("Unsqueeze", row, ints([0]))] * batch, axis=0)).take(0, axis=0)
    body = onnx.load_from_string(build({"result": (result, None)}, {row: None})).graph
    return helper.make_model(
        helper.make_graph(
            [helper.make_node("Scan", ["rows"], ["results"], body=body, num_scan_inputs=1)],
            "row_by_row",
            [helper.make_tensor_value_info("rows", element, None)],
            [helper.make_tensor_value_info("results", helper.np_dtype_to_tensor_dtype(result.dtype), None)],
        )
    )


def results(model: onnx.ModelProto, batches: Sequence[Array]) -> list[Array] | None:
    """What the graph gives once it is part of ours, or None if it fails on one of the batches."""
    rows: Tensor = placeholder("input", batches[0].dtype)
    graph = build({"output": (inline(model, rows), None)}, {rows: [None] * batches[0].ndim})
    try:
        session = session_for(graph)
        return [session.run(None, {"input": batch})[0] for batch in batches]
    except Exception:  # onnxruntime's errors share no base class.
        return None


def plainly(error: Exception) -> str:
    """A library's complaint. onnxruntime's own names its C++ sources and nodes that the user never saw."""
    text = str(error)
    if "onnxruntime" not in (type(error).__module__ + text).lower():
        return first_line(error)
    causes = {
        r"implementation for (\w+)|No Op registered for (\w+)": "onnxruntime lacks the operator {} for these types",
        r"running (\w+) node(?!.*running \w+ node)|Op \((\w+)\)": "its {} step does not fit the shape that reaches it",
        r"Type Error.*?(?:Optype|operator) \((\w+)\)": "its {} step is given a type that it does not take",
        r"(IR version|[Oo]pset)": "its {} is newer than this onnxruntime reads",
        r"[Ii]nvalid (dimensions|rank) for input": "the rows do not have the {} that it takes",
    }
    for pattern, cause in causes.items():
        if found := re.search(pattern, text, re.DOTALL):
            return cause.format(next(filter(None, found.groups())))
    return "onnxruntime finds the graph invalid"
