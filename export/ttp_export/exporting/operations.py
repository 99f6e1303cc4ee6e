"""pandas' arithmetic and statistics as graph, with its treatment of missing values."""

import operator
from collections.abc import Callable

import numpy as np

from ttp_export.graph import Tensor, constant, ints, op, where
from ttp_export.graph.features import Series, cosine, sine

STATISTICS = ("mean", "sum", "min", "max", "std", "median")


def finite(value: Tensor) -> Tensor:
    """Infinity, which no tree library would have taken, counts as missing."""
    return where(op("Abs", value).compare("Less", np.inf), value, np.nan)


def is_true(value: Tensor) -> Tensor:
    return op("Abs", value).compare("Greater", 0)


def floor(value: Tensor) -> Tensor:
    # Older runtimes lack Floor for float64.
    nearest = op("Round", value)
    return nearest - nearest.compare("Greater", value).cast(np.float64)


def modulo(left: Tensor, right: Tensor) -> Tensor:
    """With the sign of `right`, as in Python."""
    rest = op("Mod", left, right, fmod=1)
    return where((rest * op("Sign", right)).compare("Less", 0), rest + right, rest)


def _compared(kind: str) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda left, right: left.compare(kind, right).cast(np.float64)


def _logical(kind: str) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda left, right: op(kind, is_true(left), is_true(right)).cast(np.float64)


BINARY: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: finite(left / right),
    # Not the floor of the quotient: 1 // 0.1 is 9.
    "//": lambda left, right: op("Round", (left - modulo(left, right)) / right),
    "%": modulo,
    "**": lambda left, right: finite(op("Pow", left, right)),
    "<": _compared("Less"),
    "<=": _compared("LessOrEqual"),
    ">": _compared("Greater"),
    ">=": _compared("GreaterOrEqual"),
    "==": _compared("Equal"),
    "!=": lambda left, right: 1 - _compared("Equal")(left, right),
    "and": _logical("And"),
    "or": _logical("Or"),
}
POINTWISE: dict[str, Callable[[Tensor], Tensor]] = {
    "log": lambda x: op("Log", x),
    "log1p": lambda x: op("Log", x + 1),
    "exp": lambda x: op("Exp", x),
    "expm1": lambda x: op("Exp", x) - 1,
    "sqrt": lambda x: op("Sqrt", x),
    "abs": lambda x: op("Abs", x),
    "round": lambda x: op("Round", x),
    "floor": floor,
    "sin": sine,
    "cos": cosine,
}


def of_known(values: Tensor, statistic: str, size: int, least: int) -> Tensor:
    """Over axis 2, which has `size` places, skipping NaN. The result is NaN where fewer than `least` are known."""
    known = op("Not", values.is_nan()).cast(np.float64)
    count, total = (each.reduce("Sum", 2, keep=True) for each in (known, values.or_else(0)))
    if statistic in ("min", "max"):
        result = values.or_else(np.inf if statistic == "min" else -np.inf).reduce(statistic.title(), 2, keep=True)
    elif statistic == "median":
        falling = op("TopK", values.or_else(-np.inf), ints([size]), axis=2)
        places = (op("Abs", count - 1) / 2, count / 2)
        upper, lower = (op("GatherElements", falling, place.cast(np.int64), axis=2) for place in places)
        result = (upper + lower) / 2
    elif statistic == "std":
        centred = (values - total / count).or_else(0)
        result = op("Sqrt", (centred * centred).reduce("Sum", 2, keep=True) / (count - 1))
    else:
        result = total if statistic == "sum" else total / count
    least = max(least, {"sum": 0, "std": 2}.get(statistic, 1))
    return where(count.compare("Less", least), np.nan, result).reshape(0, 0, -1)


def decayed(series: Series, decay: float, span: int) -> tuple[Tensor, Tensor]:
    """Over the last `span` steps, each weighing `decay` times the next: the sum of known values, and their weight."""
    ages = np.arange(series.steps)[:, None] - np.arange(series.steps)
    weights = constant(np.where((ages >= 0) & (ages < span), decay ** np.abs(ages), 0), np.float64)
    values = finite(series.tensor)
    return weights @ values.or_else(0), weights @ op("Not", values.is_nan()).cast(np.float64)
