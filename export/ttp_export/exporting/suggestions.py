"""Finding the term that does give a column of the sample."""

import ast
import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ttp_edge.core.sensing.aggregate import QUANTITIES
from ttp_edge.core.sensing.window import LONGEST_VIEW
from ttp_export.exporting.inputs_file import Inputs
from ttp_export.exporting.likeness import Column
from ttp_export.exporting.operations import STATISTICS
from ttp_export.exporting.term_syntax import DAYS_AGO
from ttp_export.exporting.terms import TermError
from ttp_export.graph import Array, concat
from ttp_export.graph.features import CLOCK, Frame
from ttp_export.training.examples import Examples

ROWS = 120
MOST_TRIED = 300
FAMILIES = (STATISTICS, ("total", "average"), QUANTITIES, CLOCK, DAYS_AGO, ("log", "log1p"), ("sin", "cos"))
SPANS = (2, 3, 4, 5, 6, 8, 10, 12, 24)


def remedy(inputs: Inputs, moments: Examples, theirs: Sequence[Column], ours: Array, place: int) -> str:
    """`ours` is [moments, steps, columns], and `place` a column in which it differs from `theirs`."""
    column, term = theirs[place], inputs.term_of[place]
    if ours.shape[1] > 1 and column.equals(ours[:, ::-1, place]):
        return "its steps run from newest to oldest, and the gateway gives the oldest first"
    text, siblings = inputs.texts[term], [p for p, owner in enumerate(inputs.term_of) if owner == term]
    order = np.random.default_rng(0).permutation(len(moments))
    # A flag that is seldom set may be 0 in every row drawn at random, and would then match any other.
    missed = order[column.misses(ours[..., place])[order].any(axis=1)]
    chosen = np.union1d(order[:ROWS], missed[: ROWS // 10])
    newest = [theirs[p][chosen, -1:] for p in siblings]
    near = list(_tried(inputs, moments[chosen], _near(text, inputs)))
    for candidate, _, values in near:
        if values.shape[1] == len(siblings) and all(c.equals(values[:, [n]]) for n, c in enumerate(newest)):
            return f"{candidate!r} matches" if candidate != text else _about_steps(column, ours[..., place])
    for other in range(ours.shape[2]):
        if column.equals(ours[..., other]):
            return f"it matches your input {other + 1} ({inputs.names[other]}), so check the order"
    if scaled := _about_scale(inputs, column, ours[..., place], place):
        return scaled
    for candidate, names, values in chain(near, _tried(inputs, moments[chosen], _far(text))):
        for number, name in enumerate(names):
            if newest[siblings.index(place)].equals(values[:, [number]]):
                return f"{candidate!r} matches" if len(names) == 1 else f"it matches {name!r} of {candidate!r}"
    return "no term near it matches, so compare yours with the table from ttp-edge features"


def _about_steps(column: Column, ours: Array) -> str:
    shares = column.misses(ours).mean(axis=0)
    return f"the newest step matches, but not step {shares.argmax() + 1}, so check how your windows were cut"


def _about_scale(inputs: Inputs, column: Column, ours: Array, place: int) -> str:
    known = column.known(ours)
    if not column.values[known].std():
        return ""
    slope, start = np.polyfit(column.values[known], ours[known], 1)
    if abs(slope) < 1e-12 or not column.equals((ours - start) / slope):
        return ""
    zero, one = (float(inputs.scaling.undone(np.full(inputs.shape, x))[..., place].flat[-1]) for x in (0.0, 1.0))
    subtract, divide = slope * zero + start, slope * (one - zero)
    subtract = 0 if abs(subtract) < 1e-6 * abs(divide) else subtract
    return f"it matches with subtract {subtract:.6g} and divide {divide:.6g}, so check its unit, or give its --scaler"


def _tried(inputs: Inputs, moments: Examples, texts: Iterable[str]) -> Iterator[tuple[str, Sequence[str], Array]]:
    """Each text that is a term, with its names and its newest values. All go into one graph."""
    frame = Frame(inputs.frame.site, inputs.frame.route, LONGEST_VIEW)
    terms, found = inputs.terms_on(frame), {}
    for text in islice(dict.fromkeys(texts), MOST_TRIED):
        with contextlib.suppress(TermError):
            found[text] = terms.parse(text).series.at()
    if found:
        values, start = moments.compute(frame, concat([columns.tensor for columns in found.values()])), 0
        for text, columns in found.items():
            yield text, columns.names, values[:, start : (start := start + len(columns.names))]


def _near(text: str, inputs: Inputs) -> Iterator[str]:
    """The term, and those that are one slip away from it."""
    yield text
    tree = ast.parse(text.strip(), mode="eval").body
    route, interval_min = inputs.frame.route, inputs.frame.site.interval_s / 60
    aheads = [f"{interval_min * extra + minutes:g}" for minutes in (0, *inputs.horizons_min) for extra in (0, 1, -1)]
    for node in ast.walk(tree):
        options: list[str] = []
        match node:
            case ast.Call(func=ast.Name(id=name), args=[first, *rest], keywords=[]):
                inner, numbers = _text(first), [n.value for n in rest if isinstance(n, ast.Constant)]
                options.append(inner)
                if rest and len(numbers) == len(rest) and all(isinstance(n, int) for n in numbers):
                    whole = np.array(numbers)
                    for moved in (whole + 1, whole - 1, whole[::-1], whole + 2, whole - 2):
                        options.append(f"{name}({inner}, {', '.join(map(str, moved))})")
                options += [name] + [f"{name}({ahead})" for ahead in aheads if name in CLOCK]
                if name in DAYS_AGO:
                    options += [f"{name}({inner}, {ahead})" for ahead in aheads]
                    options.append(f"lag({inner}, {DAYS_AGO[name] * 1440 / interval_min:.0f})")
            case ast.Name(id=name):
                options += [other for family in FAMILIES if name in family for other in family]
                options += [f"{name}({ahead})" for ahead in aheads if name in CLOCK]
                options += [f"lag({name}, 1)", "speed(route)"] * (name == "snapshot")
            case ast.BinOp(left=left, right=ast.Constant()):
                options.append(_text(left))
            case ast.Constant(value=str()):
                options += map(json.dumps, route.via + route.inputs)
        source = text.strip().encode()  # The parser counts bytes.
        if isinstance(node, ast.expr) and b"\n" not in source:
            yield from (
                source[: node.col_offset].decode() + o + source[node.end_col_offset :].decode() for o in options
            )
    yield from (f"lag({text}, {count})" for count in (1, 2, 3))


def _far(text: str) -> Iterator[str]:
    """Common features of what the term measures."""
    measured = [
        _text(node)
        for node in ast.walk(ast.parse(text.strip(), mode="eval"))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in (*QUANTITIES, "context")
    ]
    bases = list(dict.fromkeys([*measured[:1], "snapshot"]))
    yield from chain(bases, CLOCK)
    for base in bases:
        yield from (f"lag({base}, {count})" for count in range(1, 25))
        yield from (f"{name}({base})" for name in ("diff", "log", *DAYS_AGO))
        yield from (f"{name}({base}, {span})" for span in SPANS for name in (*STATISTICS, "diff", "ewm"))


def _text(node: ast.AST) -> str:
    return ast.unparse(node).replace("'", '"')
