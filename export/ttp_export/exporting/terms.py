"""The expressions of an inputs file. They are parsed as Python and never run as it."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from ttp_edge.core.legs import CARRY_INTERVALS
from ttp_edge.core.predicting.long_past import DAY_S, LONGEST_DAYS, Shift
from ttp_edge.core.sensing.aggregate import QUANTITIES
from ttp_edge.core.sensing.window import LONGEST_VIEW
from ttp_edge.errors import suggestion
from ttp_export.exporting.operations import BINARY, POINTWISE, STATISTICS, decayed, is_true, of_known
from ttp_export.exporting.term_algebra import Term, TermError, Value, beside, binary, chained, combined
from ttp_export.exporting.term_syntax import ARITHMETIC, DAYS_AGO, DECAYS, KEYWORDS, SIGNS, USAGE
from ttp_export.graph import Tensor, where
from ttp_export.graph.features import CLOCK, ROLLING, Frame, Series, cyclic

__all__ = ["ARITHMETIC", "Term", "TermError", "Terms"]
MOST_LISTED = 400
FORGOTTEN = 1e-9
"""The weight that `ewm` may leave out."""
NEARLY_FORGOTTEN = 1e-6
"""What it may leave out if that spares it the long past."""
MOST_WINDOWS = 40
SPARE_INTERVALS = 4
"""Left by `ewm` for a lag or a difference of it."""


class Terms:
    """`fill` treats each measurement before anything is computed from it. A model takes `steps` of each term."""

    def __init__(self, frame: Frame, fill: Callable[[Series], Series], steps: int = 1) -> None:
        self._frame = frame
        self._fill = fill
        self._room = LONGEST_VIEW - steps

    def parse(self, text: str, extra: Mapping[str, Series] | None = None) -> Term:
        self._extra = extra or {}
        try:
            value = self._value(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, RecursionError, ValueError, TypeError, ZeroDivisionError, OverflowError):
            raise TermError("cannot be read; check its brackets, quotes and numbers") from None
        if isinstance(value, float):
            return Term(self._frame.clock("hour").then(lambda x: x * 0 + value, f"{value:g}"))
        if not isinstance(value, Term):
            raise TermError(f'{value!r} is not a measurement; write speed("{value}") or the like')
        return value

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str(text)):
                return text
            case ast.Constant(value=int(number) | float(number)):
                return float(number)
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return binary("-", 0.0, self._value(inner))
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=inner):
                return binary("==", self._value(inner), 0.0)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in SIGNS:
                return binary(SIGNS[type(sign)], self._value(left), self._value(right))
            case ast.BoolOp(op=word, values=parts):
                return chained(SIGNS[type(word)], [self._value(part) for part in parts])
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as word], comparators=[listed]):
                value = self._value(left)
                found = chained("or", [binary("==", value, each) for each in self._listed([listed])])
                return found if isinstance(word, ast.In) else binary("==", found, 0.0)
            case ast.Compare(left=left, ops=signs, comparators=rest) if all(type(sign) in SIGNS for sign in signs):
                pairs = zip(signs, pairwise(map(self._value, [left, *rest])), strict=True)
                return chained("and", [binary(SIGNS[type(sign)], *pair) for sign, pair in pairs])
            case ast.Name(id=name):
                return self._name(name)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                if name not in USAGE:
                    raise TermError(f"{name}() is unknown; {suggestion(name, USAGE)}")
                given = {keyword.arg or "": self._value(keyword.value) for keyword in keywords}
                if arguments and set(given) <= set(KEYWORDS.get(name, ())):
                    term = self._over_time(name, arguments[0], self._listed(arguments[1:]), given)
                    if term := term or self._call(name, self._listed(arguments), given):
                        return term
                raise TermError(f"write {USAGE[name]}")
        raise TermError(f"{ast.unparse(node)!r} is not allowed; use terms, numbers, arithmetic and comparisons")

    def _listed(self, nodes: Sequence[ast.expr]) -> list[Value]:
        """Arguments, with each list and range spelled out. None is NaN."""
        values: list[Value] = []
        for node in nodes:
            match node:
                case ast.List(elts=parts) | ast.Tuple(elts=parts) if parts:
                    values += self._listed(parts)
                case ast.Call(func=ast.Name(id="range"), args=ends, keywords=[]):
                    numbers = range(*(_whole(self._listed(ends)) or ()))
                    if not 0 < len(numbers) <= MOST_LISTED:
                        raise TermError(f"{ast.unparse(node)} must give 1 to {MOST_LISTED} numbers")
                    values += map(float, numbers)
                case ast.Constant(value=None):
                    values.append(math.nan)
                case _:
                    values.append(self._value(node))
        return values

    def _name(self, name: str) -> Value:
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

    def _call(self, name: str, arguments: list[Value], given: Mapping[str, Value]) -> Term | None:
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
            case [Term(), *_] if name in STATISTICS and all(isinstance(each, Term) for each in arguments):
                return _across(name, beside([each for each in arguments if isinstance(each, Term)]), given)
            case [Term() as term, other] if name == "fill":
                return combined(Tensor.or_else, "{}", term, other)
            case [Term(series, reach), float(period)] if name == "cyclic" and period:
                return Term(cyclic(series, period), reach)
            case [Term() as term, _, *_] if name == "onehot":
                return beside([combined(BINARY["=="], "{} == {}", term, each) for each in arguments[1:]])
            case [Term() as term, *ends] if name == "clip" and (len(ends), bool(given)) in ((2, False), (0, True)):
                ends = ends or [given.get(key, math.nan) for key in KEYWORDS["clip"]]
                return combined(_clipped, "{} from {} to {}", term, *ends)
            case [Term(), _, _] if name == "where":
                return combined(lambda test, a, b: where(is_true(test), a, b), "where {}, {} else {}", *arguments)
            case [Term() as term, *rest] if counts := _whole([*rest, *given.values()]):
                return _looking_back(name, term, counts) if len(rest) == 1 else None
        return None

    def _over_time(self, name: str, node: ast.expr, rest: list[Value], given: Mapping[str, Value]) -> Term | None:
        """The terms that may leave the window, and so may read `node` anew at an earlier time."""
        match name, _whole(rest):
            case "lags", [first, last] if abs(last - first) < MOST_LISTED:
                way = 1 if last >= first else -1
                return self._lagged(node, list(range(first, last + way, way)))
            case "lag", [_, *_] as counts:
                return self._lagged(node, counts)
            case "diff", [] | [_] as counts:
                span = counts[0] if counts else 1
                label = "change in {}" + (f" over {span}" if span > 1 else "")
                return combined(BINARY["-"], label, self._term(node), self._lagged(node, [span]))
            case _, [] | [_] as ahead if name in DAYS_AGO:
                return self._days_ago(node, DAYS_AGO[name], *ahead)
            case "days_ago", [_] | [_, _] as numbers:
                return self._days_ago(node, *numbers)
            case "ewm", _ if len(rest) + len(given) == 1:
                ((key, number),) = given.items() or [("span", rest[0])]
                if isinstance(number, float) and number > 0 and 0 <= (decay := DECAYS[key](number)) < 1:
                    return self._weighted(node, decay, f"ewm of {{}}, {key} {number:g}")
        return None

    def _term(self, node: ast.expr) -> Term:
        if not isinstance(value := self._value(node), Term):
            raise TermError(f"{ast.unparse(node)} does not change with time; name a measurement")
        return value

    def _earlier(self, node: ast.expr, shift: Shift, label: str = "{}") -> Term:
        now, extra = self._frame, self._extra
        self._frame, self._extra = now.earlier(shift), {}
        try:
            if not self._frame.shift.is_held(now.site.interval_s):
                raise TermError(f"terms look back up to {LONGEST_DAYS} days, and never ahead")
            term = self._term(node)
        finally:
            self._frame, self._extra = now, extra
        return Term(term.series.then(lambda x: x, label), term.reach)

    def _lagged(self, node: ast.expr, counts: list[int]) -> Term:
        if min(counts) < 0:
            raise TermError(f"terms look back up to {LONGEST_DAYS} days, and never ahead")
        term = self._term(node)
        if term.reach + max(counts) <= self._room:
            return Term(term.series.lagged(*counts), term.reach + max(counts))
        # Lags that lie close together share one earlier window.
        bases: dict[int, int] = {}
        base = 0
        for count in sorted(counts):
            base = bases[count] = base if term.reach + count - base <= self._room // (2 if base else 1) else count
        windows = {b: self._earlier(node, Shift(0, b)) if b else term for b in dict.fromkeys(bases.values())}
        parts = [(windows[bases[count]].series, count - bases[count], count) for count in counts]
        return beside(
            [
                Term(Series(series.lagged(rest).tensor, series.lagged(count).names, series.steps), term.reach + rest)
                for series, rest, count in parts
            ]
        )

    def _days_ago(self, node: ast.expr, days: int, ahead_min: int = 0) -> Term:
        intervals, over_s = divmod(ahead_min * 60, self._frame.site.interval_s)
        if over_s or days < 1 or abs(ahead_min) * 60 > DAY_S / 2:
            raise TermError("give at least one day, and minutes that make whole intervals of up to 12 hours")
        label = f"{{}}, {days} day{'s' * (days > 1)} ago" + (f" {ahead_min:+} min" if ahead_min else "")
        return self._earlier(node, Shift(days, -intervals), label)

    def _weighted(self, node: ast.expr, decay: float, label: str) -> Term:
        term = self._term(node)
        needed = math.ceil(math.log(FORGOTTEN) / math.log(decay)) if decay else 1
        span = min(needed, max(self._room - term.reach - SPARE_INTERVALS, 1))
        windows = 1 if decay**span <= NEARLY_FORGOTTEN else math.ceil(needed / span)
        if windows > MOST_WINDOWS:
            raise TermError(f"it remembers {needed} intervals, and {MOST_WINDOWS * span} is the most; shorten it")
        sums = []
        for back in range(0, windows * span, span):
            series = (self._earlier(node, Shift(0, back)) if back else term).series
            sums.append([part * decay**back for part in decayed(series, decay, span)])
        total, weight = (reduce(Tensor.__add__, parts) for parts in zip(*sums, strict=True))
        return Term(term.series.then(lambda _: total / weight, label), term.reach + span - 1)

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


def _whole(values: Sequence[Value]) -> list[int] | None:
    numbers = [int(value) for value in values if isinstance(value, float) and value.is_integer()]
    return numbers if len(numbers) == len(values) else None


def _clipped(value: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return where(value.compare("Less", lower), lower, where(value.compare("Greater", upper), upper, value))


def _across(statistic: str, term: Term, given: Mapping[str, Value]) -> Term | None:
    series = term.series
    if len(series.names) < 2 or given:
        return None
    value = of_known(series.tensor, statistic, len(series.names), 0)
    return Term(Series(value, [f"{statistic} of {series.names[0]}, ..."], series.steps), term.reach)


def _looking_back(name: str, term: Term, counts: list[int]) -> Term | None:
    """`counts` is the span, and then `min_periods` if it was given."""
    series, span, least = term.series, counts[0], counts[-1]
    if name not in ("carry", *STATISTICS):
        return None
    if not 0 <= least <= span < LONGEST_VIEW:
        raise TermError(f"{name}() looks back 0 to {LONGEST_VIEW - 1} intervals, and never ahead")
    if name == "carry":
        return Term(series.carried(span), term.reach + span)
    if not span:
        return None
    if name in ROLLING and least == span:
        return Term(series.rolling(name, span), term.reach + span - 1)
    value = of_known(series.spans(span), name, span, least)
    return Term(series.then(lambda _: value, f"{name} of {{}} over {span}"), term.reach + span - 1)
