"""Scaling that was done outside the model: numbers from the inputs file, or a fitted scikit-learn scaler."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ttp_edge.errors import InputError
from ttp_export.graph import Array, Tensor, where

KINDS = ("StandardScaler", "MinMaxScaler", "RobustScaler", "MaxAbsScaler")
SUBTRACT, DIVIDE, MULTIPLY, ADD, LOWEST, HIGHEST = range(6)
NEUTRAL = (0, 1, 1, 0, -np.inf, np.inf)


@dataclass(frozen=True)
class Scaling:
    """`numbers` is [6, ...]: what is done to each column, in scikit-learn's order so that it rounds alike."""

    numbers: Array = field(default_factory=lambda: np.array(NEUTRAL))
    names: Sequence[str] = ()
    """Of the columns, if the scaler was fitted on a table."""

    @property
    def width(self) -> int:
        return int(self.numbers[0].size)

    def does(self, *steps: int) -> bool:
        return any((self.numbers[step] != NEUTRAL[step]).any() for step in steps or range(len(NEUTRAL)))

    def applied(self, rows: Tensor) -> Tensor:
        for step, act in enumerate((Tensor.__sub__, Tensor.__truediv__, Tensor.__mul__, Tensor.__add__)):
            rows = act(rows, self.numbers[step]) if self.does(step) else rows
        for step, beyond in ((LOWEST, "Less"), (HIGHEST, "Greater")):
            if self.does(step):
                rows = where(rows.compare(beyond, self.numbers[step]), self.numbers[step], rows)
        return rows

    def undone(self, values: Any) -> Any:
        """Of an array or a tensor."""
        numbers = self.numbers
        return (values - numbers[ADD]) / numbers[MULTIPLY] * numbers[DIVIDE] + numbers[SUBTRACT]

    def clipped(self, values: Array) -> Array:
        """Unscaled values, as far as the scaler lets them go."""
        return np.asarray(np.clip(values, *(self.undone(self.numbers[step]) for step in (LOWEST, HIGHEST))))

    def column(self, place: int) -> "Scaling":
        return Scaling(self.numbers[:, place])

    def spread(self, shape: tuple[int, ...], namings: Sequence[Sequence[str]]) -> "Scaling":
        """Over a row of `shape`, whose columns go by any of `namings`."""
        for names in namings:
            if self.names and set(self.names) <= set(names) and len(names) == shape[-1]:
                numbers = np.tile(np.array(NEUTRAL)[:, None], len(names))
                numbers[:, [list(names).index(name) for name in self.names]] = self.numbers
                return Scaling(numbers)
        if self.width in (1, shape[-1]):
            return self
        if self.width == np.prod(shape):
            return replace(self, numbers=self.numbers.reshape(-1, *shape))
        raise InputError(
            f"--scaler: it was fitted on {self.width} columns, and the inputs file gives {shape[-1]}; "
            "fit it on the model's inputs alone, or give subtract and divide"
        )


def stated(subtract: Array | Sequence[float] | float, divide: Array | Sequence[float] | float) -> Scaling:
    return Scaling(np.array(np.broadcast_arrays(subtract, divide, *NEUTRAL[MULTIPLY:]), np.float64))


def scaling_of(scaler: Any, option: str) -> Scaling:
    kind = type(scaler).__name__
    if isinstance(scaler, str | Path):
        raise InputError(f"{option}: pass the scaler itself; joblib.load opens a file that you trust")
    if kind not in KINDS or not type(scaler).__module__.startswith("sklearn."):
        raise InputError(f"{option}: a {kind} is not supported; give scikit-learn's {', '.join(KINDS)}")
    if not hasattr(scaler, "n_features_in_"):
        raise InputError(f"{option}: the {kind} was never fitted; give the one that scaled the training rows")
    numbers = np.tile(np.array(NEUTRAL)[:, None], scaler.n_features_in_)
    if kind == "MinMaxScaler":
        numbers[MULTIPLY], numbers[ADD] = scaler.scale_, scaler.min_
    elif scaler.scale_ is not None:
        numbers[DIVIDE] = scaler.scale_
    if getattr(scaler, "with_mean", False):
        numbers[SUBTRACT] = scaler.mean_
    if getattr(scaler, "with_centering", False):
        numbers[SUBTRACT] = scaler.center_
    if getattr(scaler, "clip", False):
        numbers[LOWEST], numbers[HIGHEST] = getattr(scaler, "feature_range", (-1, 1))
    return Scaling(numbers, [str(name) for name in getattr(scaler, "feature_names_in_", ())])
