"""Keras's feed-forward layers and operations. Each function takes the layer, then the arguments of its call."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ttp_export.convert.conversion import unsupported
from ttp_export.graph import Array, Tensor, concat, constant, ints, op, where

END = 2**62
ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "relu": lambda x: op("Relu", x),
    "tanh": lambda x: op("Tanh", x),
    "sigmoid": lambda x: op("Sigmoid", x),
    "softplus": lambda x: op("Softplus", x),
    "softsign": lambda x: op("Softsign", x),
    "softmax": lambda x: op("Softmax", x, axis=-1),
    "relu6": lambda x: op("Clip", x, 0, 6),
    "mish": lambda x: x * op("Tanh", op("Softplus", x)),
    "elu": lambda x: op("Elu", x),
    "selu": lambda x: op("Selu", x),
    "exponential": lambda x: op("Exp", x),
    "silu": lambda x: x * op("Sigmoid", x),
    "gelu": lambda x: x * 0.5 * (op("Erf", x / np.sqrt(2)) + 1),
    "leaky_relu": lambda x: op("LeakyRelu", x, alpha=0.2),
    "hard_sigmoid": lambda x: op("HardSigmoid", x, alpha=1 / 6),
    "hard_sigmoid_keras2": lambda x: op("HardSigmoid", x, alpha=0.2),
}


def _activated(layer: Any, rows: Tensor) -> Tensor:
    name = activation_name(layer.activation)
    if name in LAYERS:
        return LAYERS[name](layer.activation, rows)
    if name not in ACTIVATIONS:
        raise unsupported(f"the activation {name}")
    return ACTIVATIONS[name](rows)


def activation_name(activation: Any) -> str:
    """It is a function, or a layer such as LeakyReLU."""
    return str(getattr(activation, "__name__", type(activation).__name__))


def _dense(layer: Any, rows: Tensor) -> Tensor:
    kernel, *bias = layer.get_weights()
    return _activated(layer, rows @ kernel + bias[0] if bias else rows @ kernel)


def _scaled(layer: Any, rows: Tensor, weights: list[Array]) -> Tensor:
    if (axes := np.ravel(layer.axis).tolist()) != [-1] and axes != [len(layer.input.shape) - 1]:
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


def _along_steps(layer: Any, kind: str, rows: Tensor, *weights: Array, **attributes: Any) -> Tensor:
    """ONNX convolves and pools with the channels first."""
    if layer.data_format == "channels_first":
        return op(kind, rows, *weights, strides=list(layer.strides), **attributes)
    result = op(kind, op("Transpose", rows, perm=[0, 2, 1]), *weights, strides=list(layer.strides), **attributes)
    return op("Transpose", result, perm=[0, 2, 1])


def _padding(layer: Any, reach: int) -> dict[str, Any]:
    if layer.padding == "same" and layer.strides[0] != 1:
        return {"auto_pad": "SAME_UPPER"}
    return {"pads": {"valid": [0, 0], "causal": [reach, 0], "same": [reach // 2, reach - reach // 2]}[layer.padding]}


def _convolution(layer: Any, rows: Tensor) -> Tensor:
    kernel, *bias = layer.get_weights()
    options = _padding(layer, (len(kernel) - 1) * layer.dilation_rate[0])
    options |= {"dilations": list(layer.dilation_rate), "group": layer.groups}
    return _activated(layer, _along_steps(layer, "Conv", rows, kernel.transpose(2, 1, 0), *bias, **options))


def _pooling(kind: str) -> Callable[..., Tensor]:
    return lambda layer, rows: _along_steps(
        layer, kind, rows, kernel_shape=list(layer.pool_size), **_padding(layer, layer.pool_size[0] - 1)
    )


def _steps_axis(layer: Any) -> int:
    return 2 if layer.data_format == "channels_first" else 1


def _global_average(layer: Any, rows: Tensor, mask: Tensor | None = None) -> Tensor:
    axis = _steps_axis(layer)
    if mask is None:
        return rows.reduce("Mean", axis, layer.keepdims)
    kept = expanded(mask, 3 - axis).cast(rows.dtype)
    return (rows * kept).reduce("Sum", axis, layer.keepdims) / kept.reduce("Sum", axis, layer.keepdims)


def _relu(layer: Any, rows: Tensor) -> Tensor:
    if getattr(layer, "threshold", 0):
        raise unsupported("a ReLU layer with a threshold")
    rows = op("LeakyRelu", rows, alpha=float(layer.negative_slope))
    return rows if getattr(layer, "max_value", None) is None else op("Min", rows, layer.max_value)


def _softmax(layer: Any, rows: Tensor, mask: Tensor | None = None) -> Tensor:
    return op("Softmax", rows if mask is None else where(mask, rows, -1e9), axis=int(np.ravel(layer.axis)[0]))


def _dot(layer: Any, pair: Sequence[Tensor]) -> Tensor:
    ranks = [len(symbol.shape) for symbol in layer.input]
    axes = [axis % rank for axis, rank in zip(np.broadcast_to(layer.axes, 2), ranks, strict=True)]
    if layer.normalize:
        raise unsupported("a Dot layer with normalize=True")
    left, right = (
        "".join("s" if place == axis else letters[place] for place in range(rank))
        for letters, axis, rank in zip(("rabc", "rdef"), axes, ranks, strict=True)
    )
    result = op("Einsum", *pair, equation=f"{left},{right}->{(left + right[1:]).replace('s', '')}")
    return result.reshape(0, 1) if ranks == [2, 2] else result


def _merged(kind: str) -> Callable[..., Tensor]:
    """The layer takes a list. The operation of the same name takes two arguments, and one may be a number."""

    def merge(layer: Any, x1: Any, x2: Any = None) -> Tensor:
        if x2 is None:
            # The layer gives a lower rank its missing axes after the rows, where numpy would put them first.
            ranks = [len(symbol.shape) for symbol in layer._inbound_nodes[0].input_tensors]
            parts = [
                part if rank == max(ranks) else op("Unsqueeze", part, ints(range(1, 1 + max(ranks) - rank)))
                for part, rank in zip(x1, ranks, strict=True)
            ]
        else:
            parts = [part if isinstance(part, Tensor) else constant(part, np.float32) for part in (x1, x2)]
        return reduce(lambda a, b: op(kind, a, b), parts)

    return merge


def _reduced(kind: str) -> Callable[..., Tensor]:
    def reduction(operation: Any, x: Tensor) -> Tensor:
        if operation.axis is None or np.size(operation.axis) != 1:
            raise unsupported(f"{type(operation).__name__} over several axes")
        result = x.cast(np.float32).reduce(kind, int(np.ravel(operation.axis)[0]), operation.keepdims)
        return result.cast(x.dtype)

    return reduction


def _sliced(rows: Tensor, key: Any) -> Tensor:
    parts = list(key) if isinstance(key, tuple | list) else [key]
    skip = parts.index(...) if ... in parts else len(parts)
    # Axes are counted from the end after an ellipsis. Going inwards keeps the numbers of those still to come.
    after = [(place - len(parts), part) for place, part in enumerate(parts) if place > skip]
    for axis, part in [*after, *reversed(list(enumerate(parts[:skip])))]:
        if isinstance(part, int):
            rows = rows.take(part, axis)
        elif not isinstance(part, slice):
            raise unsupported("indexing by anything but numbers and slices", "use a Reshape layer")
        elif part != slice(None):
            step = part.step or 1
            start, stop = (0, END) if step > 0 else (-1, -END)
            bounds = (start if part.start is None else part.start, stop if part.stop is None else part.stop)
            rows = op("Slice", rows, *(ints([number]) for number in (*bounds, axis, step)))
    return rows


def expanded(rows: Tensor, axis: int) -> Tensor:
    return op("Unsqueeze", rows, ints([axis]))


def reversed_steps(rows: Tensor) -> Tensor:
    return _sliced(rows, (slice(None), slice(None, None, -1)))


def _differs(rows: Tensor, value: Any) -> Tensor:
    return op("Not", rows.compare("Equal", value))


def unmasked_steps(layer: Any, rows: Tensor) -> Tensor:
    return _differs(rows, layer.mask_value).cast(rows.dtype).reduce("Max", -1).cast(bool)


def _time_distributed(layer: Any, rows: Tensor) -> Tensor:
    """The steps become rows of their own, and are then put back."""
    inner = type(layer.layer).__name__
    if inner not in LAYERS:
        raise unsupported(f"the Keras layer {inner} inside TimeDistributed")
    as_rows = op("Reshape", rows, concat([ints([-1]), op("Shape", rows, dtype=np.int64, start=2)]))
    result = LAYERS[inner](layer.layer, as_rows)
    sizes = [op("Shape", rows, dtype=np.int64, end=2), op("Shape", result, dtype=np.int64, start=1)]
    return op("Reshape", result, concat(sizes))


UNCHANGED = ["Dropout", "SpatialDropout1D", "GaussianNoise", "GaussianDropout", "AlphaDropout", "Identity"]
MERGES = {"Add": "Add", "Subtract": "Sub", "Multiply": "Mul", "Maximum": "Max", "Minimum": "Min"}
LAYERS: dict[str, Callable[..., Tensor]] = {
    **dict.fromkeys([*UNCHANGED, "ActivityRegularization"], lambda _, rows: rows),
    **dict.fromkeys(["ReLU", "LeakyReLU"], _relu),
    **{name: _merged(kind) for name, kind in MERGES.items()},
    "Average": lambda layer, parts: _merged("Add")(layer, parts) / len(parts),
    "Concatenate": lambda layer, parts: concat(parts, layer.axis),
    "Dot": _dot,
    "Dense": _dense,
    "Activation": _activated,
    "ELU": lambda layer, rows: op("Elu", rows, alpha=float(layer.alpha)),
    "PReLU": lambda layer, rows: op("PRelu", rows, layer.get_weights()[0]),
    "Softmax": _softmax,
    "Conv1D": _convolution,
    "MaxPooling1D": _pooling("MaxPool"),
    "AveragePooling1D": _pooling("AveragePool"),
    "GlobalAveragePooling1D": _global_average,
    "GlobalMaxPooling1D": lambda layer, rows: rows.reduce("Max", _steps_axis(layer), layer.keepdims),
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "Normalization": _normalization,
    "Rescaling": lambda layer, rows: rows * layer.scale + layer.offset,
    "Masking": lambda layer, rows: where(expanded(unmasked_steps(layer, rows), -1), rows, 0),
    "TimeDistributed": _time_distributed,
    "Flatten": lambda _, rows: rows.reshape(0, -1),
    "Reshape": lambda layer, rows: rows.reshape(0, *layer.target_shape),
    "Permute": lambda layer, rows: op("Transpose", rows, perm=[0, *layer.dims]),
    "RepeatVector": lambda layer, rows: op("Tile", rows.reshape(0, 1, -1), ints([1, layer.n, 1])),
    "Cropping1D": lambda layer, rows: _sliced(
        rows, (slice(None), slice(layer.cropping[0], -layer.cropping[1] or None))
    ),
    "ZeroPadding1D": lambda layer, rows: op("Pad", rows, ints([0, layer.padding[0], 0, 0, layer.padding[1], 0])),
}
OPERATIONS: dict[str, Callable[..., Tensor]] = {
    **{name: _reduced(name) for name in ("Sum", "Mean", "Max", "Min")},
    **dict.fromkeys(["Divide", "TrueDivide"], _merged("Div")),
    "Any": _reduced("Max"),
    "All": _reduced("Min"),
    "NotEqual": lambda _, x1, x2: _differs(x1, x2),
    "LogicalOr": _merged("Or"),
    "LogicalAnd": _merged("And"),
    "GetItem": lambda _, x, key: _sliced(x, key),
    "ExpandDims": lambda operation, x: expanded(x, operation.axis),
    "ConvertToTensor": lambda _, x: x,
}
"""What arithmetic on a layer's output leaves in a model. Before 3.16, Keras recorded its masks with these too."""
