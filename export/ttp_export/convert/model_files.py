"""Recognising a model file by its content, and opening it."""

import importlib.util
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import onnx

from ttp_edge.errors import InputError, first_line
from ttp_edge.files import read_bytes
from ttp_export.convert import xgboost_files

PICKLE_STARTS = (
    b"\x80\x02",
    b"\x80\x03",
    b"\x80\x04",
    b"\x80\x05",
    b"\x78\x01",
    b"\x78\x5e",
    b"\x78\x9c",
    b"\x78\xda",
    b"\x1f\x8b",
    b"BZh",
    b"\xfd7zXZ",
    b"\x5d\x00\x00",
)
OLD_TORCH = b"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"
RUNS_CODE = {"pickle", "pickled PyTorch module", "TorchScript", "PyTorch .pt2"}
KINDS = "XGBoost, LightGBM, CatBoost, scikit-learn, PyTorch, Keras or ONNX"


def load_model(path: Path, trust: bool = False, module: str | None = None) -> Any:
    content = read_bytes(path)
    if not content:
        raise InputError(f"{path}: the file is empty; save the model again")
    kind = _kind(path, content, module)
    if kind in RUNS_CODE and not trust:
        raise InputError(
            f"{path}: loading a {kind} file runs whatever code it holds; if you trust its source, add --trust"
        )
    try:
        with warnings.catch_warnings(), _user_class(module) as network:
            warnings.simplefilter("ignore")
            if kind in LOADERS:
                return LOADERS[kind](path, content)
            from ttp_export.convert import torch_files

            return torch_files.load(path, network, trust, safetensors=kind == "safetensors")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ModuleNotFoundError as error:
        if error.name in ("torch", "keras", "h5py", "safetensors", "catboost"):
            raise
        raise InputError(
            f"{path}: it needs the module {error.name!r}; install that, or name its file with --module FILE.py:Class"
        ) from None
    except Exception as error:  # A damaged file can make a library raise anything.
        hint = (
            "name its class with --module FILE.py:Class"
            if isinstance(error, AttributeError)
            else "it may be cut short; save or copy it again"
        )
        detail = re.sub(r"^\[[\d:]+\] \S+: ", "", first_line(error))
        raise InputError(f"{path}: cannot be loaded as {kind} ({detail}); {hint}") from None


def _kind(path: Path, content: bytes, module: str | None) -> str:
    head = content[:4096].removeprefix(b"\xef\xbb\xbf").lstrip()
    if content[4:10] == b'\0\0\0\0{"':  # Its first bytes are a length, and so can look like any other kind's.
        return "safetensors"
    if xgboost_files.is_old_binary(content):
        return "XGBoost"
    if content.startswith(b"PK"):
        return _zip_kind(path, module)
    if content.startswith(OLD_TORCH):
        return "PyTorch state dict" if module else "pickled PyTorch module"
    starts = [(b"\x89HDF", "Keras"), (b"CBM1", "CatBoost"), *((start, "pickle") for start in PICKLE_STARTS)]
    for start, kind in starts:
        if content.startswith(start):
            return kind
    if re.match(rb"tree\r?\nversion=", head):
        return "LightGBM text"
    if head.startswith(b"{") and b"learner" in head:
        return "XGBoost"
    if head.startswith(b"{") and b'"features_info"' in content:
        return "CatBoost JSON"
    if re.match(rb"\x08[\x01-\x20][\x12\x1a\x22\x28\x32\x3a\x42]", content):
        return "ONNX"
    raise InputError(f"{path}: not a model file that can be exported; give one saved by {KINDS}")


def _zip_kind(path: Path, module: str | None) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name.rpartition("/")[2] for name in archive.namelist()}
    except zipfile.BadZipFile:
        raise InputError(f"{path}: the zip is cut short or damaged; save or copy the model again") from None
    marks = {
        "model.weights.h5": "Keras",
        "archive_format": "PyTorch .pt2",
        "serialized_exported_program.json": "PyTorch .pt2",
        "constants.pkl": "TorchScript",
    }
    for name, kind in marks.items():
        if name in names:
            return kind
    if "data.pkl" in names:
        import torch

        # The check reads the pickle's opcodes and runs none of them.
        return (
            "pickled PyTorch module"
            if torch.serialization.get_unsafe_globals_in_checkpoint(path)
            else "PyTorch state dict"
        )
    raise InputError(f"{path}: this zip holds no model that can be exported; give one saved by {KINDS}")


@contextmanager
def _user_class(module: str | None) -> Iterator[Callable[[], Any] | None]:
    """Import FILE.py:NAME, and let a pickle find its classes whether it was saved from a script or a module."""
    if module is None:
        yield None
        return
    file, _, name = module.rpartition(":")
    spec = importlib.util.spec_from_file_location(Path(file).stem, file)
    if not Path(file).is_file() or spec is None or spec.loader is None:
        raise InputError(f"--module {module}: no such Python file; write FILE.py:Class")
    code, main = importlib.util.module_from_spec(spec), sys.modules["__main__"]
    sys.modules.setdefault(spec.name, code)
    sys.path.insert(0, str(Path(file).parent))
    try:
        try:
            spec.loader.exec_module(code)
        except Exception as error:  # It is the user's code.
            raise InputError(f"--module {module}: importing it failed ({first_line(error)}); mend that file") from None
        if not hasattr(code, name):
            raise InputError(
                f"--module {module}: the file defines no {name!r}; name its class, or a function that builds it"
            )
        sys.modules["__main__"] = code
        yield getattr(code, name)
    finally:
        sys.modules["__main__"] = main
        sys.path.pop(0)


def _lightgbm(_path: Path, content: bytes) -> Any:
    import lightgbm

    text = content.decode("utf-8-sig").replace("\r\n", "\n")
    if "end of trees" not in text or ("\nparameters:" in text and "end of parameters" not in text):
        raise ValueError("its end is missing")  # Its own parser aborts the process on such a file.
    return lightgbm.Booster(model_str=text)


def _catboost(path: Path, content: bytes) -> Any:
    import catboost

    return catboost.CatBoost().load_model(str(path), format="cbm" if content.startswith(b"CBM1") else "json")


def _with_torch(load: str) -> Callable[[Path, bytes], Any]:
    def loader(path: Path, _content: bytes) -> Any:
        import torch

        with path.open("rb") as file:
            return torch.jit.load(file, map_location="cpu") if load == "jit" else torch.export.load(file)

    return loader


LOADERS: dict[str, Callable[[Path, bytes], Any]] = {
    "XGBoost": lambda _, content: xgboost_files.load(content),
    "LightGBM text": _lightgbm,
    "CatBoost": _catboost,
    "CatBoost JSON": _catboost,
    "pickle": lambda path, _: importlib.import_module("joblib").load(path),
    "TorchScript": _with_torch("jit"),
    "PyTorch .pt2": _with_torch("export"),
    "Keras": lambda path, _: importlib.import_module("ttp_export.convert.keras_files").load(path),
    "ONNX": lambda path, _: onnx.load(path, format="protobuf"),
}
