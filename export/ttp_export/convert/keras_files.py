"""Opening `.keras` and `.h5` files, Keras 2's included, without TensorFlow and without running their code."""

import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import h5py

from ttp_edge.errors import InputError
from ttp_export.convert.conversion import unsupported
from ttp_export.convert.from_keras import LAYERS

os.environ.setdefault("KERAS_BACKEND", "torch")

import keras

STRUCTURE = {"InputLayer", "Model", "Concatenate", "Add"}


def hard_sigmoid_keras2(x: Any) -> Any:
    """Keras 3 kept the name and changed the slope from 0.2 to 1/6, so it misreads older files."""
    return keras.ops.clip(x * 0.2 + 0.5, 0.0, 1.0)


def load(path: Path) -> Any:
    """Load from a copy whose configuration has been checked and brought up to date."""
    with tempfile.TemporaryDirectory() as folder:
        if zipfile.is_zipfile(path):
            copy = Path(folder, "model.keras")
            with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
                version = json.loads(source.read("metadata.json"))["keras_version"]
                target.writestr("config.json", _updated(source.read("config.json"), version))
                for name in ("metadata.json", "model.weights.h5"):
                    target.writestr(name, source.read(name))
        else:
            copy = Path(shutil.copyfile(path, Path(folder, "model.h5")))
            with h5py.File(copy, "r+") as file:
                if "model_config" not in file.attrs:
                    raise InputError("it holds weights but no model; save the whole model with model.save()")
                version = file.attrs.get("keras_version", "2")
                version = version.decode() if isinstance(version, bytes) else version
                file.attrs["model_config"] = _updated(file.attrs["model_config"], version)
        model = keras.saving.load_model(copy, compile=False, safe_mode=True)
    for layer in model._flatten_layers() if version.startswith("2") else ():
        for key in ("activation", "recurrent_activation"):
            if vars(layer).get(key) is keras.activations.hard_sigmoid:
                setattr(layer, key, hard_sigmoid_keras2)
    return model


def _updated(text: str | bytes, version: str) -> str:
    model = json.loads(text)
    _update_layer(model, old=version.startswith("2"))
    return json.dumps(model)


def _update_layer(layer: dict[str, Any], old: bool) -> None:
    kind, config = layer["class_name"], layer["config"]
    if kind not in LAYERS.keys() | STRUCTURE:
        raise unsupported(f"the Keras layer {kind}")
    layer.pop("compile_config", None)
    inner = (
        config
        if isinstance(config, list)
        else config.get("layers") or [config.get(k) for k in ("layer", "backward_layer")]
    )
    for part in filter(None, inner):
        _update_layer(part, old)
    if not old or isinstance(config, list):
        return
    if config.pop("time_major", False):
        raise unsupported("a recurrent layer with time_major=True")
    if layer.get("module", "").startswith("keras.src.engine"):
        layer["module"] = "keras.src.models.functional"
    if kind == "BatchNormalization" and isinstance(config["axis"], list):
        config["axis"] = config["axis"][0]
    nested = {part["config"]["name"] for part in config.get("layers", []) if "layers" in part["config"]}
    _renumber_calls(
        [config.get("output_layers"), *(part.get("inbound_nodes") for part in config.get("layers", []))], nested
    )


def _renumber_calls(references: Any, nested: set[str]) -> None:
    """Keras 2 counted a nested model's own construction as its first call."""
    match references:
        case [str(name), int(call), *_] if name in nested:
            references[1] = max(call - 1, 0)
        case list():
            for reference in references:
                _renumber_calls(reference, nested)
