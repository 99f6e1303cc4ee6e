"""Opening `.keras` and `.h5` files, Keras 2's included, without TensorFlow and without running their code."""

import io
import json
import os
import re
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import h5py

from ttp_edge.errors import InputError, first_line
from ttp_export.convert.conversion import unsupported
from ttp_export.convert.keras_configs import MASK_ARITHMETIC, update
from ttp_export.convert.keras_layers import OPERATIONS

os.environ.setdefault("KERAS_BACKEND", "torch")

import keras

MASKS_STOP_AT_RECURRENT_LAYERS = (3, 16)
"""Earlier releases handed a mask on to the next layer, and their models were trained that way."""
RENAMED_GROUPS = {"_layer_checkpoint_dependencies": "layers"} | {
    f"_{part}_dense": f"{part}_dense" for part in ("query", "key", "value", "output")
}
"""Where Keras 2 kept weights that Keras 3 looks for elsewhere."""


def hard_sigmoid_keras2(x: Any) -> Any:
    """Keras 3 kept the name and changed the slope from 0.2 to 1/6, so it misreads older files."""
    return keras.ops.clip(x * 0.2 + 0.5, 0.0, 1.0)


def load(path: Path) -> Any:
    """Load from a copy whose configuration has been checked and brought up to date."""
    with tempfile.TemporaryDirectory() as folder:
        copy, version = (_copy_of_zip if zipfile.is_zipfile(path) else _copy_of_h5)(path, Path(folder))
        try:
            model = keras.saving.load_model(copy, _operations(), compile=False, safe_mode=True)
        except Exception as error:  # The file has been read whole, so it is Keras that fails.
            cause: BaseException = error
            while cause.__context__:
                cause = cause.__context__
            raise InputError(
                f"Keras {keras.__version__} cannot rebuild this model of Keras {version} ({first_line(cause)}); "
                "save it as ONNX where it was trained, and export that"
            ) from None
    release = tuple(map(int, re.findall(r"\d+", version)))
    for layer in model._flatten_layers():
        if release < MASKS_STOP_AT_RECURRENT_LAYERS and isinstance(
            layer, keras.layers.RNN | keras.layers.Bidirectional
        ):
            layer.supports_masking = True
        for key in ("activation", "recurrent_activation") if release < (3,) else ():
            if vars(layer).get(key) is keras.activations.hard_sigmoid:
                setattr(layer, key, hard_sigmoid_keras2)
    return model


def _operations() -> dict[str, Any]:
    """Keras writes its operations into an `.h5` file, and then does not know them."""
    modules = (keras.src.ops.numpy, keras.src.ops.core)
    return {name: getattr(m, name) for name in {*OPERATIONS, *MASK_ARITHMETIC} for m in modules if hasattr(m, name)}


def _copy_of_zip(path: Path, folder: Path) -> tuple[Path, str]:
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy := folder / "model.keras", "w") as target:
        version = json.loads(source.read("metadata.json"))["keras_version"]
        target.writestr("metadata.json", source.read("metadata.json"))
        weights = source.read("model.weights.h5")
        target.writestr("model.weights.h5", weights := _regrouped(weights) if version.startswith("2") else weights)
        with h5py.File(io.BytesIO(weights)) as file:
            mean = file.get("layers/normalization/vars/0")
            config = _updated(source.read("config.json"), version, () if mean is None else mean.shape)
        target.writestr("config.json", config)
    return copy, version


def _regrouped(weights: bytes) -> bytes:
    """On Windows, Keras 2 also joined the groups' names with backslashes."""
    result = io.BytesIO()
    with h5py.File(io.BytesIO(weights)) as source, h5py.File(result, "w") as target:

        def copy(name: str, item: Any) -> None:
            name = "/".join(RENAMED_GROUPS.get(part, part) for part in name.replace("\\", "/").split("/"))
            if isinstance(item, h5py.Dataset):
                target[name] = item[()]
            else:
                target.require_group(name)

        source.visititems(copy)
    return result.getvalue()


def _copy_of_h5(path: Path, folder: Path) -> tuple[Path, str]:
    with h5py.File(copy := Path(shutil.copyfile(path, folder / "model.h5")), "r+") as file:
        if "model_config" not in file.attrs:
            raise InputError("it holds weights but no model; save the whole model with model.save()")
        version, backend = (file.attrs.get(key, "2") for key in ("keras_version", "backend"))
        version, backend = (text.decode() if isinstance(text, bytes) else text for text in (version, backend))
        config = _updated(file.attrs["model_config"], version, _first_mean(file), theano=backend == "theano")
        file.attrs["model_config"] = config
    return copy, version


def _first_mean(file: Any) -> tuple[int, ...]:
    for layer in file["model_weights"].attrs.get("layer_names", ()):
        group = file["model_weights"][layer]
        for name in group.attrs.get("weight_names", ()):
            return tuple(group[name].shape) if "mean" in str(name) else ()
    return ()


def _updated(text: str | bytes, version: str, adapted: tuple[int, ...], theano: bool = False) -> str:
    if version.startswith(("0", "1")):
        raise unsupported(f"a file of Keras {version}", "load it in Keras 2 and save it again")
    model = json.loads(text)
    update(model, version.startswith("2"), theano, adapted)
    return json.dumps(model)
