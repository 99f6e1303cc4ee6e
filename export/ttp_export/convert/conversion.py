"""What every library's reader produces."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ttp_edge.errors import InputError, suggestion
from ttp_export.graph import Array, Tensor, any_in_row, constant, op, where

Refusals = list[Tensor]
"""Conditions, each [rows, 1], under which the library would raise. The graph answers NaN for those rows."""
Apply = Callable[[Tensor, Refusals], Tensor]
Probe = dict[int, float]
"""Column values that lead to one leaf, each as near to its split as a number can be."""
Labels = dict[int, list[Any]]
FREE_STEPS = (24, 7)
"""The lengths at which a free time axis is tried."""


class ModelError(InputError):
    """Something about the model itself. The command puts the file's name before it."""


@dataclass(frozen=True)
class Hints:
    """What a saved model may have lost, or never held."""

    missing: float | None = None
    categories: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    shape: tuple[int, ...] | None = None
    rounds: int | str | None = None
    """How many boosting rounds to use: a number, "best" or "all"."""
    converter: str = "ttp-edge"


@dataclass(frozen=True)
class Conversion:
    """`shape` is one row's, with None for a free time axis. `predict` is the library's own."""

    description: str
    apply: Apply
    predict: Callable[[Array], Array]
    dtype: type
    shape: tuple[int | None, ...]
    names: Sequence[str] = ()
    labels: Labels = field(default_factory=dict)
    """Each categorical column's categories. Numbers are fed as themselves, text as its place in this list."""
    probes: Sequence[Probe] = ()
    missing: float | None = None
    remedy: str = ""
    """What to try if the gate refuses the graph."""

    def tensor(self, rows: Tensor) -> Tensor:
        """[rows, outputs] in float32."""
        refusals: Refusals = []
        result = self.apply(rows.cast(self.dtype), refusals).cast(np.float32)
        if not refusals:
            return result
        return where(reduce(lambda a, b: op("Or", a, b), refusals), np.nan, result)


def never_nan(conversion: Conversion) -> Conversion:
    """For networks: onnxruntime's LSTM and GRU turn NaN into a plausible number, so they must not see one."""

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        refusals.append(any_in_row(rows.is_nan()))
        return conversion.apply(rows.or_else(0), refusals)

    def predict(rows: Array) -> Array:
        result = np.array(conversion.predict(np.nan_to_num(rows)), dtype=np.float64).reshape(len(rows), -1)
        result[np.isnan(rows).reshape(len(rows), -1).any(axis=1)] = np.nan
        return result

    return replace(conversion, apply=apply, predict=predict)


def outputs_said(joined: Sequence[str], left_out: Sequence[str] = ()) -> str:
    """The end of a network's description."""
    said = f"; outputs joined in order: {', '.join(joined)}" if len(joined) > 1 else ""
    return said + (f"; left out as recurrent state: {', '.join(left_out)}" if left_out else "")


def unsupported(what: str, remedy: str = "docs/converters.md lists what is") -> ModelError:
    return ModelError(f"{what} is not supported; {remedy}")


def fed_values(labels: Sequence[Any]) -> Array:
    """The numbers that stand for these categories in the graph's input."""
    if all(isinstance(label, int | float | np.number | np.bool_) for label in labels):
        return np.array(labels, dtype=np.float64)
    return np.arange(len(labels), dtype=np.float64)


def given_labels(hints: Hints, names: Sequence[str], width: int) -> Labels:
    labels = {}
    for key, categories in hints.categories.items():
        if key not in names and not (key.isdecimal() and int(key) < width):
            raise InputError(
                f"--categories: the model has no column {key!r}; {suggestion(key, names or map(str, range(width)))}"
            )
        labels[names.index(key) if key in names else int(key)] = list(categories)
    return labels


def coded(rows: Tensor, labels: Labels, width: int) -> Tensor:
    """Replace each category by its place in the list, and an unseen one by NaN, as pandas does."""
    for column, categories in labels.items():
        matches = rows.take([column]).compare("Equal", fed_values(categories)).cast(rows.dtype)
        place = matches @ np.arange(1, len(categories) + 1)[:, None] - 1
        mask = constant(np.arange(width) == column, bool)
        rows = where(mask, where(place.compare("Less", 0), np.nan, place), rows)
    return rows


def as_frame(rows: Array, names: Sequence[str], labels: Labels) -> Any:
    """The table that the user would have given the library for these rows."""
    frame = pd.DataFrame(rows, columns=list(names) or None)
    for column, categories in labels.items():
        codes = pd.Index(fed_values(categories).astype(rows.dtype)).get_indexer(rows[:, column])
        frame.isetitem(column, pd.Categorical.from_codes(codes, categories))
    return frame
