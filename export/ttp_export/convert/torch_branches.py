"""Catching a network whose Python code looks at its input's values. A trace would keep only the path taken."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch.utils._pytree import tree_leaves

from ttp_export.convert.conversion import unsupported

TO_PYTHON = {"__bool__", "__int__", "__float__", "__index__", "__array__", "__contains__", "item", "tolist", "numpy"}
TO_PYTHON |= {"is_nonzero", "equal", "allclose", "tensor"}
SHAPE_ONLY = {"zeros_like", "ones_like", "full_like", "empty_like", "new_zeros", "new_ones", "new_full", "new_empty"}
GUARDS = {"isnan", "isinf", "isfinite"}
"""A network is never given NaN, so a check for it always goes one way."""


class _Watch(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    def __init__(self, rows: Any) -> None:
        super().__init__()
        self.derived = {id(rows): rows}  # Holding each tensor keeps its id from being used again.
        self.found: list[traceback.FrameSummary] = []

    def __torch_function__(
        self, function: Callable[..., Any], _types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        result, name = function(*args, **(kwargs or {})), getattr(function, "__name__", "")
        if name not in SHAPE_ONLY | GUARDS and any(id(given) in self.derived for given in tree_leaves((args, kwargs))):
            if name in TO_PYTHON:
                frames = traceback.extract_stack()[:-1]
                self.found.append([f for f in frames if not f.filename.startswith(torch.__path__[0])][-1])
            made = [args[0]] if name == "__setitem__" else tree_leaves(result)
            self.derived |= {id(part): part for part in made if isinstance(part, torch.Tensor)}
        return result


@contextmanager
def refusing_branches(rows: Any) -> Iterator[None]:
    with _Watch(rows) as watch:
        yield
    if watch.found:
        place = f"{Path(watch.found[0].filename).name}, line {watch.found[0].lineno}"
        raise unsupported(
            f"a network that branches on its input's values, or takes them out of PyTorch ({place}),",
            "write that line with tensor operations, such as torch.where",
        )
