"""Choosing the reader for a live model object."""

import importlib
from typing import Any

from ttp_edge.errors import InputError
from ttp_export.convert.conversion import Conversion, Hints, unsupported
from ttp_export.convert.rounds import no_rounds

# Keras stands before PyTorch, because on that backend its models are PyTorch modules too.
LIBRARIES = ("xgboost", "lightgbm", "catboost", "sklearn", "keras", "torch", "onnx")
NETWORKS = ("keras", "torch", "onnx")


def convert(model: Any, hints: Hints | None = None) -> Conversion:
    hints = hints or Hints()
    if hints.converter not in ("ttp-edge", "onnxmltools"):
        raise InputError(f"--converter {hints.converter}: write ttp-edge or onnxmltools")
    ancestry = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if type(model).__name__ == "ModelProto":
        ancestry.add("onnx")
    for library in LIBRARIES:
        if library in ancestry:
            if not getattr(model, "__sklearn_is_fitted__", lambda: True)():
                raise unsupported(f"a {type(model).__name__} that is not fitted", "fit it first")
            if hints.rounds is not None and library in NETWORKS:
                raise no_rounds()
            conversion: Conversion = importlib.import_module(f"ttp_export.convert.from_{library}").convert(model, hints)
            if hints.converter == "onnxmltools":
                from ttp_export.convert.by_onnxmltools import converted

                return converted(conversion, library, model, hints)
            return conversion
    raise unsupported(f"an object of type {type(model).__name__}")
