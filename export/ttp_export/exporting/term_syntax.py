"""How terms are written."""

import ast
import operator
from collections.abc import Callable

from ttp_edge.core.sensing.aggregate import QUANTITIES
from ttp_export.exporting.operations import POINTWISE, STATISTICS
from ttp_export.graph.features import CLOCK

ARITHMETIC: dict[type, tuple[str, Callable[[float, float], float]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", operator.pow),
}
SIGNS: dict[type, str] = {
    **{kind: sign for kind, (sign, _) in ARITHMETIC.items()},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or"},
}
DAYS_AGO = {"yesterday": 1, "last_week": 7}
DECAYS: dict[str, Callable[[float], float]] = {
    "span": lambda span: 1 - 2 / (span + 1),
    "alpha": lambda alpha: 1 - alpha,
    "com": lambda centre: 1 - 1 / (1 + centre),
    "halflife": lambda halflife: 0.5 ** (1 / halflife),
}
KEYWORDS = {"ewm": tuple(DECAYS), "clip": ("lower", "upper"), **dict.fromkeys(STATISTICS, ("min_periods",))}
USAGE = {
    **{name: f'{name}("SOURCE"), {name}(each) or {name}(route)' for name in QUANTITIES},
    **{name: f"{name}(TERM)" for name in (*POINTWISE, "total", "average")},
    **{name: f"{name}(TERM, INTERVALS), or {name}(TERM) across several columns" for name in STATISTICS},
    **{name: f"{name}(TERM, INTERVALS)" for name in ("diff", "carry")},
    **{name: f"{name} or {name}(MINUTES_AHEAD)" for name in CLOCK},
    **{name: f"{name}(TERM) or {name}(TERM, MINUTES_AHEAD)" for name in DAYS_AGO},
    "days_ago": "days_ago(TERM, DAYS) or days_ago(TERM, DAYS, MINUTES_AHEAD)",
    "lag": "lag(TERM, 1, 2, ...)",
    "lags": "lags(TERM, FIRST, LAST)",
    "ewm": "ewm(TERM, SPAN), or give one of alpha=, com= and halflife=",
    "fill": "fill(TERM, VALUE)",
    "clip": "clip(TERM, LOWER, UPPER), with None for no limit",
    "where": "where(CONDITION, THEN, OTHERWISE)",
    "onehot": "onehot(TERM, VALUE, VALUE, ...) or onehot(TERM, range(7))",
    "cyclic": "cyclic(TERM, PERIOD)",
    "context": 'context("SOURCE", "FIELD")',
}
