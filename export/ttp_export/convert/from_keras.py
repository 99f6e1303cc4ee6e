"""Keras networks, by following the calls that the model recorded as it was built."""

import inspect
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ttp_export.convert import keras_layers
from ttp_export.convert.conversion import Conversion, Hints, Refusals, never_nan, outputs_said, unsupported
from ttp_export.convert.keras_attention import attention, multi_head_attention
from ttp_export.convert.keras_recurrent import GATE_ORDER, recurrent
from ttp_export.graph import Tensor, concat, op

Masks = dict[Tensor, Tensor]
"""For a sequence that has passed a Masking layer, which of its steps count."""

LAYERS: dict[str, Callable[..., Tensor | list[Tensor]]] = {
    **keras_layers.LAYERS,
    **keras_layers.OPERATIONS,
    **dict.fromkeys([*GATE_ORDER, "Bidirectional"], recurrent),
    **dict.fromkeys(["Attention", "AdditiveAttention"], attention),
    "MultiHeadAttention": multi_head_attention,
}
MODELS = {"Sequential", "Functional"}
IDLE_ARGUMENTS = {"training", "mask", "return_attention_scores"}
"""A layer whose function here does not take one of these gives the same numbers without it."""


def convert(model: Any, hints: Hints) -> Conversion:
    if not getattr(model, "inputs", None):
        raise unsupported(
            f"a Keras {type(model).__name__} that has no recorded layer calls",
            "build it with Sequential or the functional API, starting from keras.Input",
        )
    if len(model.inputs) != 1:
        raise unsupported(f"a Keras model with {len(model.inputs)} inputs", "give it one, and slice that inside it")
    for output in model.outputs:
        if _is_classifier(output._keras_history[0]):
            raise unsupported("a softmax at the end, which marks a classifier,", "train a regressor of travel time")

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        return concat([output.reshape(0, -1) for output in _model(model, rows, {})])

    def predict(rows: Any) -> Any:
        result = model.predict(rows, verbose=0, batch_size=1024)
        if isinstance(result, Mapping):
            result = [result[key] for key in model._outputs_struct]
        return np.hstack([np.reshape(part, (len(rows), -1)) for part in _in_order(result)])

    kinds = ", ".join(type(layer).__name__ for layer in model.layers if type(layer).__name__ != "InputLayer")
    shape = tuple(model.inputs[0].shape[1:])
    if hints.shape and None in shape:
        shape = hints.shape
    if not shape or shape[-1] is None:
        raise unsupported("a Keras model that does not state its input's shape", "give that with --shape")
    masked = next((layer.mask_value for layer in model._flatten_layers() if hasattr(layer, "mask_value")), None)
    description = f"Keras, {kinds}" + outputs_said([output._keras_history[0].name for output in _outputs(model)])
    return never_nan(Conversion(description, apply, predict, np.float32, shape, missing=masked))


def _is_classifier(layer: Any) -> bool:
    activation = keras_layers.activation_name(getattr(layer, "activation", layer))
    return activation.lower() == "softmax"


def _in_order(nest: Any) -> list[Any]:
    """Keras's own flattening sorts a dict by its keys; the user's order is the one that they wrote."""
    if isinstance(nest, Mapping | list | tuple):
        return [leaf for part in (nest.values() if isinstance(nest, Mapping) else nest) for leaf in _in_order(part)]
    return [nest]


def _outputs(model: Any) -> list[Any]:
    return _in_order(getattr(model, "_outputs_struct", model.outputs))


def _model(model: Any, rows: Tensor, masks: Masks) -> list[Tensor]:
    calls: dict[tuple[int, int], list[Tensor]] = {}

    def value(argument: Any) -> Any:
        if isinstance(argument, list | tuple):
            return [value(part) for part in argument]
        if not hasattr(argument, "_keras_history"):
            return argument
        if argument is model.inputs[0]:
            return rows
        layer, call, output = argument._keras_history
        if (id(layer), call) not in calls:
            calls[id(layer), call] = _called(layer, layer._inbound_nodes[call].arguments, value, masks)
        return calls[id(layer), call][output]

    return [value(output) for output in _outputs(model)]


def _called(layer: Any, arguments: Any, value: Callable[[Any], Any], masks: Masks) -> list[Tensor]:
    kind = type(layer).__name__
    if kind not in LAYERS.keys() | MODELS or not type(layer).__module__.startswith("keras."):
        raise unsupported(f"the Keras layer {kind}")
    if arguments.kwargs.get("training"):
        raise unsupported(f"layer {layer.name!r}, called with training=True,", "leave that out to predict")
    given = {name: part for name, part in arguments.kwargs.items() if any(p is not None for p in _in_order(part))}
    positional = value([given.pop("inputs")] if "inputs" in given else arguments.args)
    if kind in MODELS:
        if len(layer.inputs) != 1:
            raise unsupported(f"the inner model {layer.name!r}, which has several inputs,")
        return _model(layer, _in_order(positional)[0], masks)
    signature = inspect.signature(LAYERS[kind])
    if unknown := given.keys() - signature.parameters.keys() - IDLE_ARGUMENTS:
        raise unsupported(f"the argument {unknown.pop()} of a {kind} layer")
    call = signature.bind(layer, *positional, **{n: value(p) for n, p in given.items() if n in signature.parameters})
    _, first, *_ = call.arguments.values()
    # As Keras does, fill `mask` from the first argument, and `query_mask` from `query`.
    tensors = {name: part for name, part in call.arguments.items() if isinstance(part, Tensor)}
    carried: dict[str, Any] = {f"{name}_mask": masks.get(part) for name, part in tensors.items()}
    carried["mask"] = [masks.get(part) for part in first] if isinstance(first, list) else masks.get(first)
    for name in carried.keys() & signature.parameters.keys():
        call.arguments.setdefault(name, carried[name])
    result = LAYERS[kind](*call.args, **call.kwargs)
    results = result if isinstance(result, list) else [result]
    if mask := _mask_after(layer, first, _in_order(call.arguments.get("mask", carried["mask"]))):
        masks[results[0]] = mask
    return results


def _mask_after(layer: Any, rows: Tensor, before: list[Tensor | None]) -> Tensor | None:
    kind = type(layer).__name__
    if kind == "Masking":
        return keras_layers.unmasked_steps(layer, rows)
    has_steps = getattr(layer, "return_sequences", kind not in ("GlobalAveragePooling1D", "Dot"))
    if not (has_steps and getattr(layer, "supports_masking", False)):
        return None
    if kind.endswith("Attention"):
        return before[0]
    known = [mask for mask in before if mask is not None]
    return reduce(lambda a, b: op("Or", a, b), known) if len(known) == len(before) else None
