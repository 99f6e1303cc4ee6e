"""Keras networks, layer by layer. Keras's own exporter unrolls recurrent layers; this writes ONNX's operators."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ttp_export.convert.conversion import Conversion, Hints, Refusals, never_nan, unsupported
from ttp_export.graph import Array, Tensor, concat, ints, op

RECURRENT_ACTIVATIONS = {
    "tanh": ("Tanh", None),
    "sigmoid": ("Sigmoid", None),
    "relu": ("Relu", None),
    "hard_sigmoid": ("HardSigmoid", 1 / 6),
    "hard_sigmoid_keras2": ("HardSigmoid", 0.2),
}
ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "relu": lambda x: op("Relu", x),
    "tanh": lambda x: op("Tanh", x),
    "sigmoid": lambda x: op("Sigmoid", x),
    "softplus": lambda x: op("Softplus", x),
    "elu": lambda x: op("Elu", x),
    "selu": lambda x: op("Selu", x),
    "exponential": lambda x: op("Exp", x),
    "silu": lambda x: x * op("Sigmoid", x),
    "gelu": lambda x: x * 0.5 * (op("Erf", x / np.sqrt(2)) + 1),
    "leaky_relu": lambda x: op("LeakyRelu", x, alpha=0.2),
    "hard_sigmoid": lambda x: op("HardSigmoid", x, alpha=1 / 6),
    "hard_sigmoid_keras2": lambda x: op("HardSigmoid", x, alpha=0.2),
}
# Keras keeps an LSTM's gates as input, forget, cell, output; ONNX as input, output, forget, cell.
GATE_ORDER = {"LSTM": [0, 3, 1, 2], "GRU": [0, 1, 2]}


def convert(model: Any, hints: Hints) -> Conversion:
    if len(model.inputs) != 1 or len(model.outputs) != 1:
        raise unsupported("a Keras model with several inputs or outputs", "give it one of each")

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return _model(model, rows).reshape(0, -1)

    def predict(rows: Array) -> Array:
        return np.asarray(model.predict(rows, verbose=0, batch_size=1024))

    kinds = ", ".join(type(layer).__name__ for layer in model.layers if type(layer).__name__ != "InputLayer")
    shape = tuple(model.inputs[0].shape[1:])
    if hints.shape and None in shape:
        shape = hints.shape
    return never_nan(Conversion(f"Keras, {kinds}", apply, predict, np.float32, shape))


def _model(model: Any, rows: Tensor) -> Tensor:
    made = {id(model.inputs[0]): rows}

    def value(symbol: Any) -> Tensor:
        if id(symbol) not in made:
            layer, call, output = symbol._keras_history
            if output:
                raise unsupported(f"using the state that layer {layer.name!r} returns")
            made[id(symbol)] = _layer(layer, *map(value, layer._inbound_nodes[call].input_tensors))
        return made[id(symbol)]

    return value(model.outputs[0])


def _layer(layer: Any, *inputs: Tensor) -> Tensor:
    kind = type(layer).__name__
    if kind == "Concatenate":
        return concat(inputs, layer.axis)
    if kind == "Add":
        return op("Sum", *inputs)
    if kind not in LAYERS or len(inputs) != 1:
        raise unsupported(f"the Keras layer {kind}" + (" with several inputs" if kind in LAYERS else ""))
    return LAYERS[kind](layer, inputs[0])


def _activated(layer: Any, rows: Tensor) -> Tensor:
    name = layer.activation.__name__
    if name not in ACTIVATIONS:
        raise unsupported(f"the activation {name}" + (", which marks a classifier," if name == "softmax" else ""))
    return ACTIVATIONS[name](rows)


def _dense(layer: Any, rows: Tensor) -> Tensor:
    kernel, *bias = layer.get_weights()
    return _activated(layer, rows @ kernel + bias[0] if bias else rows @ kernel)


def _recurrent(layer: Any, rows: Tensor) -> Tensor:
    both = type(layer).__name__ == "Bidirectional"
    layers = [layer.forward_layer, layer.backward_layer] if both else [layer]
    first, kind = layers[0], type(layers[0]).__name__
    if kind not in GATE_ORDER or first.stateful or first.go_backwards:
        raise unsupported(f"a {kind} layer that is stateful, runs backwards, or is neither LSTM nor GRU")
    names = [first.recurrent_activation.__name__] + [first.activation.__name__] * (2 if kind == "LSTM" else 1)
    if unknown := set(names) - set(RECURRENT_ACTIVATIONS):
        raise unsupported(f"the activation {unknown.pop()} in a {kind} layer")
    functions = [RECURRENT_ACTIVATIONS[name] for name in names] * len(layers)
    attributes: dict[str, Any] = {"activations": [function for function, _ in functions], "hidden_size": first.units}
    if alphas := [alpha for _, alpha in functions if alpha]:
        attributes |= {"activation_alpha": alphas, "activation_beta": [0.5] * len(alphas)}
    if kind == "GRU":
        attributes["linear_before_reset"] = int(first.reset_after)
    weights = (np.stack(part) for part in zip(*(_gate_weights(one, GATE_ORDER[kind]) for one in layers), strict=True))
    result = op(
        kind,
        op("Transpose", rows, perm=[1, 0, 2]),
        *weights,
        output=0 if first.return_sequences else 1,
        direction="bidirectional" if both else "forward",
        **attributes,
    )
    result = op("Transpose", result, perm=[2, 0, 1, 3] if first.return_sequences else [1, 0, 2])
    merge = layer.merge_mode if both else "concat"
    if merge == "concat":
        return result.reshape(0, 0, -1) if first.return_sequences else result.reshape(0, -1)
    if merge is None:
        raise unsupported("a Bidirectional layer with merge_mode=None")
    return result.reduce({"sum": "Sum", "ave": "Mean", "mul": "Prod"}[merge], -2)


def _gate_weights(layer: Any, order: list[int]) -> tuple[Array, Array, Array]:
    def reordered(array: Array) -> Array:
        gates = np.split(array, len(order), axis=-1)
        return np.concatenate([gates[gate] for gate in order], axis=-1)

    kernel, recurrent, *rest = layer.get_weights()
    bias = np.zeros((2, kernel.shape[1]))
    if rest:
        bias[: len(np.atleast_2d(rest[0]))] = rest[0]
    return reordered(kernel).T, reordered(recurrent).T, reordered(bias).ravel()


def _scaled(layer: Any, rows: Tensor, weights: list[Array]) -> Tensor:
    if np.ravel(layer.axis).tolist() not in ([-1], [len(layer.input.shape) - 1]):
        raise unsupported(f"{type(layer).__name__} on any axis but the last")
    rows = rows * weights[0] if layer.scale else rows
    return rows + weights[int(layer.scale)] if layer.center else rows


def _batch_normalization(layer: Any, rows: Tensor) -> Tensor:
    *weights, mean, variance = layer.get_weights()
    return _scaled(layer, (rows - mean) / np.sqrt(variance + layer.epsilon), weights)


def _layer_normalization(layer: Any, rows: Tensor) -> Tensor:
    centred = rows - rows.reduce("Mean", -1, keep=True)
    deviation = op("Sqrt", (centred * centred).reduce("Mean", -1, keep=True) + layer.epsilon)
    return _scaled(layer, centred / deviation, layer.get_weights())


def _normalization(layer: Any, rows: Tensor) -> Tensor:
    mean, variance = (
        np.asarray(value.detach() if hasattr(value, "detach") else value) for value in (layer.mean, layer.variance)
    )
    deviation = np.maximum(np.sqrt(variance), 1e-7)
    return op("Add", rows * deviation, mean) if layer.invert else op("Div", rows - mean, deviation)


def _convolution(layer: Any, rows: Tensor) -> Tensor:
    kernel, *bias = layer.get_weights()
    reach = (len(kernel) - 1) * layer.dilation_rate[0]
    if layer.padding == "same" and layer.strides[0] != 1:
        raise unsupported("Conv1D with strides and padding='same'")
    pads = {"valid": [0, 0], "causal": [reach, 0], "same": [reach // 2, reach - reach // 2]}[layer.padding]
    result = op(
        "Conv",
        op("Transpose", rows, perm=[0, 2, 1]),
        kernel.transpose(2, 1, 0),
        *bias,
        pads=pads,
        strides=list(layer.strides),
        dilations=list(layer.dilation_rate),
        group=layer.groups,
    )
    return _activated(layer, op("Transpose", result, perm=[0, 2, 1]))


def _relu(layer: Any, rows: Tensor) -> Tensor:
    rows = op("LeakyRelu", rows, alpha=float(layer.negative_slope))
    return rows if getattr(layer, "max_value", None) is None else op("Min", rows, layer.max_value)


LAYERS: dict[str, Callable[[Any, Tensor], Tensor]] = {
    **dict.fromkeys(["LSTM", "GRU", "Bidirectional"], _recurrent),
    **dict.fromkeys(["Sequential", "Functional"], _model),
    **dict.fromkeys(
        ["Dropout", "SpatialDropout1D", "GaussianNoise", "GaussianDropout", "Identity"], lambda _, rows: rows
    ),
    **dict.fromkeys(["ReLU", "LeakyReLU"], _relu),
    "Dense": _dense,
    "Activation": _activated,
    "Conv1D": _convolution,
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "Normalization": _normalization,
    "Rescaling": lambda layer, rows: rows * layer.scale + layer.offset,
    "TimeDistributed": lambda layer, rows: _layer(layer.layer, rows),
    "Flatten": lambda _, rows: rows.reshape(0, -1),
    "Reshape": lambda layer, rows: rows.reshape(0, *layer.target_shape),
    "RepeatVector": lambda layer, rows: op("Tile", rows.reshape(0, 1, -1), ints([1, layer.n, 1])),
    "GlobalAveragePooling1D": lambda layer, rows: rows.reduce("Mean", 1, layer.keepdims),
    "GlobalMaxPooling1D": lambda layer, rows: rows.reduce("Max", 1, layer.keepdims),
}
