"""Keras's recurrent layers as ONNX's own operators. Keras's exporter would unroll them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from ttp_export.convert.conversion import unsupported
from ttp_export.convert.keras_layers import activation_name, expanded, reversed_steps
from ttp_export.graph import Array, Tensor, concat, constant, inline, ints, op

RECURRENT_ACTIVATIONS: dict[str, tuple[str, float | None, float | None]] = {
    "tanh": ("Tanh", None, None),
    "sigmoid": ("Sigmoid", None, None),
    "relu": ("Relu", None, None),
    "softsign": ("Softsign", None, None),
    "softplus": ("Softplus", None, None),
    "linear": ("Affine", 1.0, 0.0),
    "elu": ("Elu", 1.0, None),
    "leaky_relu": ("LeakyRelu", 0.2, None),
    "hard_sigmoid": ("HardSigmoid", 1 / 6, 0.5),
    "hard_sigmoid_keras2": ("HardSigmoid", 0.2, 0.5),
}
"""ONNX's name, alpha and beta."""
# Keras keeps an LSTM's gates as input, forget, cell, output; ONNX as input, output, forget, cell.
GATE_ORDER = {"LSTM": [0, 3, 1, 2], "GRU": [0, 1, 2], "SimpleRNN": [0]}


def recurrent(
    layer: Any, sequences: Tensor, initial_state: Tensor | Sequence[Tensor] | None = None, mask: Any = None
) -> list[Tensor]:
    """The layer's output, then its states."""
    both = type(layer).__name__ == "Bidirectional"
    layers = [layer.forward_layer, layer.backward_layer] if both else [layer]
    first, kind = layers[0], type(layers[0]).__name__
    if kind not in GATE_ORDER or first.stateful or (both and first.go_backwards):
        raise unsupported(
            f"a stateful {kind} layer" if first.stateful else f"this Bidirectional {kind} layer",
            "put its weights into a plain LSTM, GRU or SimpleRNN with stateful=False",
        )
    mask = mask[0] if isinstance(mask, list | tuple) else mask
    if first.go_backwards:
        sequences, mask = reversed_steps(sequences), None if mask is None else reversed_steps(mask)
    lengths = None
    if mask is not None:
        sequences, lengths = _kept_first(sequences, mask), mask.cast(np.int32).reduce("Sum", 1)
    given = [initial_state] if isinstance(initial_state, Tensor) else list(initial_state or [])
    count = 2 if kind == "LSTM" else 1
    starts = [concat([expanded(state, 0) for state in given[place::count]], 0) for place in range(count) if given]
    weights = [np.stack(part) for part in zip(*(_gate_weights(one, GATE_ORDER[kind]) for one in layers), strict=True)]
    arguments: list[Any] = [
        op("Transpose", sequences, perm=[1, 0, 2]),
        *weights,
        *([lengths, *starts] if lengths or starts else []),
    ]
    operator, attributes = kind.removeprefix("Simple"), _attributes(first, len(layers))
    if layer.return_state:
        every, *last = _with_states(op(operator, *arguments, **attributes), count)
    else:
        every, *last = (op(operator, *arguments, output=output, **attributes) for output in (0, 1))
    if first.return_sequences:
        result = op("Transpose", every, perm=[2, 0, 1, 3])
        result = result if mask is None else _put_back(result, mask, first.zero_output_for_mask)
    else:
        result = op("Transpose", last[0], perm=[1, 0, 2])
    merge = layer.merge_mode if both else "concat"
    if merge == "concat":
        outputs = [result.reshape(0, 0, -1) if first.return_sequences else result.reshape(0, -1)]
    elif merge is None:
        outputs = [result.take(direction, -2) for direction in (0, 1)]
    else:
        outputs = [result.reduce({"sum": "Sum", "ave": "Mean", "mul": "Prod"}[merge], -2)]
    return outputs + [state.take(direction, 0) for direction in range(len(layers)) for state in last]


def _with_states(call: Tensor, count: int) -> list[Tensor]:
    """A `Tensor` is one output of a node, so the states are put after the steps, and then cut from them."""
    given = {f"in{place}": tensor for place, tensor in enumerate(call.inputs) if tensor is not None}
    inputs = [f"in{place}" if tensor else "" for place, tensor in enumerate(call.inputs)]
    states = [f"state{place}" for place in range(count)]
    nodes = [
        helper.make_node(call.op, inputs, ["steps", *states], **call.attributes),
        helper.make_node("Constant", [], ["first"], value_ints=[0]),
        *(helper.make_node("Unsqueeze", [state, "first"], [f"{state}_step"]) for state in states),
        helper.make_node("Concat", ["steps", *(f"{state}_step" for state in states)], ["all"], axis=0),
    ]
    described = [helper.make_empty_tensor_value_info(name) for name in given]
    output = helper.make_tensor_value_info("all", TensorProto.FLOAT, None)
    whole = inline(helper.make_model(helper.make_graph(nodes, call.op, described, [output])), *given.values())
    return [op("Slice", whole, ints([0]), ints([-count])), *(whole.take(place, 0) for place in range(-count, 0))]


def _attributes(layer: Any, directions: int) -> dict[str, Any]:
    kind = type(layer).__name__
    gates = [] if kind == "SimpleRNN" else [layer.recurrent_activation]
    names = [activation_name(each) for each in gates + [layer.activation] * (2 if kind == "LSTM" else 1)]
    if unknown := set(names) - set(RECURRENT_ACTIVATIONS):
        raise unsupported(f"the activation {unknown.pop()} in a {kind} layer")
    functions, alphas, betas = zip(*[RECURRENT_ACTIVATIONS[name] for name in names] * directions, strict=True)
    attributes = {
        "direction": "bidirectional" if directions == 2 else "forward",
        "hidden_size": layer.units,
        "activations": list(functions),
        "activation_alpha": [alpha for alpha in alphas if alpha is not None],
        "activation_beta": [beta for beta in betas if beta is not None],
        "linear_before_reset": int(layer.reset_after) if kind == "GRU" else [],
    }
    return {name: value for name, value in attributes.items() if value != []}


def _kept_first(sequences: Tensor, mask: Tensor) -> Tensor:
    """ONNX can skip only a sequence's end, so the steps that count are moved to its start."""
    kept = mask.cast(np.int64)
    so_far, wanted = (op("CumSum", counted, constant(1, np.int64)) for counted in (kept, kept * 0 + 1))
    order = expanded(so_far, 1).compare("Less", expanded(wanted, 2)).cast(np.int64).reduce("Sum", 2, keep=True)
    return op("GatherND", op("Pad", sequences, ints([0, 0, 0, 0, 1, 0])), order, batch_dims=1)


def _put_back(results: Tensor, mask: Tensor, as_zeros: bool) -> Tensor:
    """A masked step gives zeros, or repeats the output before it."""
    kept = mask.cast(np.int64)
    places = op("CumSum", kept, constant(1, np.int64))
    padded = op("Pad", results, ints([0, 1, 0, 0, 0, 0, 0, 0]))
    return op("GatherND", padded, expanded(places * kept if as_zeros else places, 2), batch_dims=1)


def _gate_weights(layer: Any, order: list[int]) -> tuple[Array, Array, Array]:
    def reordered(array: Array) -> Array:
        gates = np.split(array, len(order), axis=-1)
        return np.concatenate([gates[gate] for gate in order], axis=-1)

    kernel, recurrent, *rest = layer.get_weights()
    bias = np.zeros((2, kernel.shape[1]))
    if rest:
        bias[: len(np.atleast_2d(rest[0]))] = rest[0]
    return reordered(kernel).T, reordered(recurrent).T, reordered(bias).ravel()
