"""Checking a saved Keras model's configuration, and rewriting Keras 2's in the words of Keras 3."""

from collections.abc import Iterator
from typing import Any

from ttp_export.convert.conversion import unsupported
from ttp_export.convert.from_keras import LAYERS, MODELS
from ttp_export.convert.keras_layers import MERGES

Entry = dict[str, Any]

STRUCTURE = {"InputLayer", "Model", *MODELS}
MASK_ARITHMETIC = {"OnesLike", "ZerosLike", "BroadcastTo", "Cast"}
"""Keras records these for a joined mask, whether or not any layer goes on to use it."""
FOR_TRAINING = ("_initializer", "_regularizer", "_constraint")
GONE = ("time_major", "implementation", "query_shape", "key_shape", "value_shape", "ragged")
TENSORFLOW_OPERATIONS = {
    "__operators__.add": "Add",
    "math.add": "Add",
    "math.subtract": "Subtract",
    "math.multiply": "Multiply",
    "math.truediv": "TrueDivide",
    "math.reduce_sum": "Sum",
    "math.reduce_mean": "Mean",
    "math.reduce_max": "Max",
    "expand_dims": "ExpandDims",
    "__operators__.getitem": "GetItem",
}


def update(model: Entry, old: bool, theano: bool, adapted: tuple[int, ...]) -> None:
    """`adapted` is the shape of the first Normalization layer's saved mean."""
    for entry in _entries(model):
        if old:
            _from_keras_2(entry)
        if entry["class_name"] not in LAYERS.keys() | STRUCTURE | MASK_ARITHMETIC:
            raise unsupported(f"the Keras layer {entry['class_name']}")
        entry.pop("compile_config", None)
        if entry["class_name"] == "Normalization" and not entry["config"].get("axis", -1):
            entry.setdefault("module", "keras.layers")  # Without one, the .h5 reader turns "no axis" into the last.
        if entry["config"].get("score_mode") == "dot":  # The default, which the .h5 reader takes for a function.
            del entry["config"]["score_mode"]
        # The weights are in the file. These only made them, and their names change between releases.
        entry["config"] = {key: value for key, value in entry["config"].items() if not key.endswith(FOR_TRAINING)}
    stack = model["config"]["layers"] if model["class_name"] == "Sequential" else []
    if old and adapted and [entry["class_name"] for entry in stack[:2]] == ["InputLayer", "Normalization"]:
        # A model that starts with an adapted layer has no input width but that layer's.
        shape = stack[0]["config"].get("batch_input_shape") or [0]
        shape[-1] = shape[-1] or adapted[-1]
        model["build_config"] = {"input_shape": shape}
    kinds = {entry["class_name"] for entry in _entries(model)}
    # The gate compares with the rebuilt model, so it cannot see what rebuilding has changed.
    if theano and "Conv1D" in kinds:
        raise unsupported("Conv1D trained on Theano, which reverses its kernels,", "convert it to TensorFlow's order")
    if old and "Masking" in kinds and kinds & {*MERGES, "Average", "Concatenate", "MultiHeadAttention"}:
        raise unsupported(
            "Masking with merged branches in a Keras 2 file, whose masks Keras 3 combines differently,",
            "save it as ONNX with tf2onnx",
        )


def _entries(entry: Entry) -> Iterator[Entry]:
    if isinstance(entry["config"], list):  # A Sequential before Keras 2.2.3.
        entry["config"] = {"name": "sequential", "layers": entry["config"]}
    yield entry
    config = entry["config"]
    for inner in config.get("layers") or [config.get(key) for key in ("layer", "backward_layer")]:
        if inner:
            yield from _entries(inner)


def _from_keras_2(entry: Entry) -> None:
    kind, config = entry["class_name"], entry["config"]
    if config.get("time_major"):
        raise unsupported("a recurrent layer with time_major=True")
    for key in GONE:
        config.pop(key, None)
    if entry.get("module", "").startswith("keras.src.engine"):
        entry["module"] = "keras.src.models.functional"
    if kind == "GRU":
        config.setdefault("reset_after", False)  # The only kind before Keras 2.1.5, and no longer the default.
    if kind == "BatchNormalization" and isinstance(config["axis"], list):
        config["axis"] = config["axis"][0]
    built = entry.pop("build_config", None)  # Calling a layer builds it, and Keras 3 words some of these differently.
    if kind in ("TFOpLambda", "SlicingOpLambda"):
        _as_operation(entry)
    else:
        entry["inbound_nodes"] = [_call(kind, node) for node in entry.get("inbound_nodes", [])]
    layers = config.get("layers", [])
    if kind == "Sequential":
        _state_input(layers)
        shape = layers[0]["config"].get("batch_input_shape")
        entry["build_config"] = {"input_shape": shape} if shape else built
    else:
        nested = {part["config"]["name"] for part in layers if "layers" in part["config"]}
        _renumber_calls([config.get("output_layers"), *(part.get("inbound_nodes") for part in layers)], nested)
    if kind != "InputLayer":
        config.pop("batch_input_shape", None)


def _state_input(layers: list[Entry]) -> None:
    """Give a Sequential the input layer that Keras 3 wants, in place of its first layer's `batch_input_shape`."""
    if layers[0]["class_name"] != "InputLayer" and (shape := layers[0]["config"].get("batch_input_shape")):
        layers.insert(0, {"class_name": "InputLayer", "config": {"name": "ttp_input", "batch_input_shape": shape}})
    if layers[0]["class_name"] == "InputLayer":
        layers[0]["config"]["dtype"] = "float32"  # A pandas table leaves its own type here; layers cast it anyway.


def _call(kind: str, node: list[Any]) -> Entry:
    """Keras 2 lists the tensors of the first argument, and repeats the keywords beside each."""
    references = [node] if isinstance(node[0], str) else node
    tensors = [_symbolic(reference[:3]) for reference in references]
    keywords = {name: _symbolic(value) for name, value in dict(*references[0][3:]).items()}
    if kind in ("LSTM", "GRU", "SimpleRNN", "Bidirectional") and len(tensors) > 1:
        tensors, keywords["initial_state"] = tensors[:1], tensors[1:]
    return {"args": tensors if len(tensors) == 1 else [tensors], "kwargs": keywords}


def _symbolic(value: Any) -> Any:
    match value:
        case ["_CONSTANT_VALUE", _, constant]:
            return constant
        case [str(), int(), int()]:
            return {
                "class_name": "__keras_tensor__",
                "config": {"shape": [], "dtype": "float32", "keras_history": value},
            }
        case {"start": start, "stop": stop, "step": step}:
            return {"class_name": "__slice__", "config": {"start": start, "stop": stop, "step": step}}
        case {"class_name": "__tuple__", "items": list(items)} | {"class_name": "__tuple__", "config": list(items)}:
            return _symbolic(items)
        case list():
            return [_symbolic(part) for part in value]
    return value


def _as_operation(entry: Entry) -> None:
    """`x + y` or `x[:, -1]` in the user's code, which Keras 2 saved as the name of a TensorFlow function."""
    function = entry["config"]["function"]
    if function not in TENSORFLOW_OPERATIONS or len(entry["inbound_nodes"]) != 1:
        raise unsupported(f"the TensorFlow function {function} in a Keras model", "save it as ONNX with tf2onnx")
    call = _call("", entry["inbound_nodes"][0])
    given = call["kwargs"]
    if "slice_spec" in given:
        parts = given["slice_spec"] if isinstance(given["slice_spec"], list) else [given["slice_spec"]]
        given["y"] = parts
    entry["class_name"], entry["module"] = TENSORFLOW_OPERATIONS[function], "keras.src.ops.numpy"
    entry["config"] = {"name": entry["name"]} | {key: given[key] for key in ("axis", "keepdims") if key in given}
    entry["inbound_nodes"] = [{"args": call["args"] + ([given["y"]] if "y" in given else []), "kwargs": {}}]


def _renumber_calls(references: Any, nested: set[str]) -> None:
    """Keras 2 counted a nested model's own construction as its first call."""
    match references:
        case [str(name), int(call), *_] if name in nested:
            references[1] = max(call - 1, 0)
        case list() | dict():
            for reference in references.values() if isinstance(references, dict) else references:
                _renumber_calls(reference, nested)
