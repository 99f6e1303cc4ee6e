"""Choosing the reader for a live model object."""

import importlib
from typing import Any

from ttp_export.convert.conversion import Conversion, Hints, unsupported

# Keras stands before PyTorch, because on that backend its models are PyTorch modules too.
LIBRARIES = ("xgboost", "lightgbm", "catboost", "sklearn", "keras", "torch", "onnx")


def convert(model: Any, hints: Hints | None = None) -> Conversion:
    ancestry = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if type(model).__name__ == "ModelProto":
        ancestry.add("onnx")
    for library in LIBRARIES:
        if library in ancestry:
            if not getattr(model, "__sklearn_is_fitted__", lambda: True)():
                raise unsupported(f"a {type(model).__name__} that is not fitted", "fit it first")
            conversion: Conversion = importlib.import_module(f"ttp_export.convert.from_{library}").convert(
                model, hints or Hints()
            )
            return conversion
    raise unsupported(f"an object of type {type(model).__name__}")
