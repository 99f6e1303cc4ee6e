"""The expressions of an inputs file. They are parsed as Python and never run as it."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ttp_edge.core.legs import CARRY_INTERVALS
from ttp_edge.core.sensing.aggregate import QUANTITIES
from ttp_edge.core.sensing.window import LONGEST_VIEW
from ttp_edge.errors import suggestion
from ttp_export.graph import Tensor, op, where
from ttp_export.graph.features import CLOCK, ROLLING, Frame, Series, cosine, cyclic, sine

ARITHMETIC: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
}
POINTWISE: dict[str, Callable[[Tensor], Tensor]] = {
    "log": lambda x: op("Log", x),
    "log1p": lambda x: op("Log", x + 1),
    "exp": lambda x: op("Exp", x),
    "expm1": lambda x: op("Exp", x) - 1,
    "sqrt": lambda x: op("Sqrt", x),
    "abs": lambda x: op("Abs", x),
    "sin": sine,
    "cos": cosine,
}
USAGE = {
    **{name: f'{name}("SOURCE"), {name}(each) or {name}(route)' for name in QUANTITIES},
    **{name: f"{name}(TERM)" for name in (*POINTWISE, "total", "average")},
    **{name: f"{name}(TERM, INTERVALS)" for name in (*ROLLING, "diff", "carry")},
    **{name: f"{name} or {name}(MINUTES_AHEAD)" for name in CLOCK},
    "lag": "lag(TERM, 1, 2, ...)",
    "lags": "lags(TERM, FIRST, LAST)",
    "fill": "fill(TERM, VALUE)",
    "cyclic": "cyclic(TERM, PERIOD)",
    "context": 'context("SOURCE", "FIELD")',
}


class TermError(Exception):
    pass


@dataclass(frozen=True)
class Term:
    """`reach` is how many intervals before the latest its value looks back."""

    series: Series
    reach: int = 0


class Terms:
    """`fill` treats each measurement before anything is computed from it."""

    def __init__(self, frame: Frame, fill: Callable[[Series], Series]) -> None:
        self._frame = frame
        self._fill = fill

    def parse(self, text: str, extra: Mapping[str, Series] | None = None) -> Term:
        self._extra = extra or {}
        try:
            value = self._value(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, RecursionError, ValueError, ZeroDivisionError, OverflowError):
            raise TermError("cannot be read; check its brackets, quotes and numbers") from None
        if isinstance(value, float):
            return Term(self._frame.clock("hour").then(lambda x: x * 0 + value, f"{value:g}"))
        if not isinstance(value, Term):
            raise TermError(f'{value!r} is not a measurement; write speed("{value}") or the like')
        return value

    def _value(self, node: ast.expr) -> Term | float | str:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=int(number) | float(number)):
                return float(number)
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return self._arithmetic(ast.Sub, 0.0, self._value(inner))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in ARITHMETIC:
                return self._arithmetic(type(sign), self._value(left), self._value(right))
            case ast.Name(id=name):
                return self._name(name)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in USAGE:
                    raise TermError(f"{name}() is unknown; {suggestion(name, USAGE)}")
                return self._call(name, [self._value(argument) for argument in arguments])
        raise TermError(f"{ast.unparse(node)!r} is not allowed; use terms, numbers and + - * /")

    def _name(self, name: str) -> Term | float | str:
        if name in self._extra:
            return Term(self._extra[name])
        if name in CLOCK:
            return Term(self._frame.clock(name))
        if name == "snapshot":
            return Term(self._fill(self._frame.snapshot), CARRY_INTERVALS)
        if name in ("each", "route", "pi"):
            return np.pi if name == "pi" else f"<{name}>"
        if name in USAGE:
            raise TermError(f"write {USAGE[name]}")
        raise TermError(f"{name!r} is unknown; {suggestion(name, ['snapshot', *self._extra, *CLOCK])}")

    def _call(self, name: str, arguments: list[Term | float | str]) -> Term:
        match arguments:
            case [str(source)] if name in QUANTITIES:
                return self._measured(name, source)
            case [str(source), str(field)] if name == "context":
                fields = getattr(self._frame.site.sources[self._source(source)], "fields", ())
                if field not in fields:
                    raise TermError(f"{source!r} has no field {field!r}; {suggestion(field, fields)}")
                return Term(self._fill(self._frame.measured([(source, field)])))
            case [float(ahead_min)] if name in CLOCK:
                return Term(self._frame.clock(name, ahead_min))
            case [Term(series, reach)] if name in POINTWISE:
                return Term(series.then(POINTWISE[name], f"{name} of {{}}"), reach)
            case [Term(series, reach)] if name in ("total", "average"):
                count = len(series.names)
                mixed = series.mixed(np.ones(count), f"{name} of {series.names[0]}, ...")
                return Term(mixed.then(lambda x: x / count) if name == "average" else mixed, reach)
            case [Term(series, reach), float(number)] if name in ("fill", "cyclic") and (number or name == "fill"):
                return Term(series.filled(number) if name == "fill" else cyclic(series, number), reach)
            case [Term() as term, *rest] if all(isinstance(n, float) and n.is_integer() for n in rest):
                return self._looking_back(name, term, [int(n) for n in rest if isinstance(n, float)])
        raise TermError(f"write {USAGE[name]}")

    def _looking_back(self, name: str, term: Term, counts: list[int]) -> Term:
        series, reach = term.series, term.reach
        if not all(0 <= count < LONGEST_VIEW for count in counts):
            raise TermError(f"{name}() looks back 0 to {LONGEST_VIEW - 1} intervals, and never ahead")
        match name, counts:
            case "lags", [first, last]:
                way = 1 if last >= first else -1
                return self._looking_back("lag", term, list(range(first, last + way, way)))
            case "lag", [_, *_]:
                return Term(series.lagged(*counts), reach + max(counts))
            case "diff", [] | [_]:
                return Term(series.change(*counts), reach + max(counts, default=1))
            case "carry", [count]:
                return Term(series.carried(count), reach + count)
            case _, [count] if name in ROLLING and count:
                return Term(series.rolling(name, count), reach + count - 1)
        raise TermError(f"write {USAGE[name]}")

    def _measured(self, quantity: str, source: str) -> Term:
        frame = self._frame
        if source == "<route>":
            if quantity not in ("travel_time", "speed"):
                return Term(self._fill(frame.route_mean(quantity)))
            speed = frame.snapshot.then(lambda x: frame.legs.length * 3600 / x, "route speed")
            return Term(self._fill(speed if quantity == "speed" else frame.snapshot), CARRY_INTERVALS)
        sources = frame.route.via if source == "<each>" else [self._source(source)]
        if quantity == "travel_time" and source == "<each>":
            return Term(self._fill(frame.leg_times))
        if quantity == "travel_time" and source in frame.route.via:
            place, times = frame.route.via.index(source), frame.leg_times
            return Term(self._fill(Series(times.tensor.take([place]), [times.names[place]], frame.steps)))
        if hasattr(frame.site.sources[sources[0]], "fields"):
            raise TermError(f"{source!r} is context; write {USAGE['context']}")
        return Term(self._fill(frame.measured([(name, quantity) for name in sources])))

    def _source(self, source: str) -> str:
        route = self._frame.route
        if source not in route.via + route.inputs:
            raise TermError(
                f"{source!r} is not in the route's via or inputs; {suggestion(source, route.via + route.inputs)}"
            )
        return source

    @staticmethod
    def _arithmetic(kind: type, left: Term | float | str, right: Term | float | str) -> Term | float:
        sign, function = ARITHMETIC[kind]
        if isinstance(left, str) or isinstance(right, str):
            raise TermError(f"text cannot stand beside {sign}; name a measurement")
        terms = [side for side in (left, right) if isinstance(side, Term)]
        if not terms:
            return float(function(left, right))
        names = [side.series.names if isinstance(side, Term) else [f"{side:g}"] for side in (left, right)]
        if len({len(side) for side in names} - {1}) > 1:
            raise TermError(f"{len(names[0])} columns {sign} {len(names[1])} columns; make the two sides match")
        labels = [f"{a} {sign} {b}" for a, b in zip(*np.broadcast_arrays(*map(np.array, names)), strict=True)]
        tensor = function(*(side.series.tensor if isinstance(side, Term) else side for side in (left, right)))
        # Dividing by zero gives infinity, which no tree library would have taken. It counts as missing.
        if sign == "/" and (isinstance(right, Term) or not right):
            tensor = where(op("Abs", tensor).compare("Less", np.inf), tensor, np.nan)
        return Term(Series(tensor, labels, terms[0].series.steps), max(term.reach for term in terms))
