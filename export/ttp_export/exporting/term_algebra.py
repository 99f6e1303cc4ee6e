"""A term, and the terms that are made of others at the same moment."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ttp_export.exporting.operations import BINARY
from ttp_export.exporting.term_syntax import ARITHMETIC
from ttp_export.graph import Tensor, constant
from ttp_export.graph.features import Series

ON_NUMBERS = dict(ARITHMETIC.values())


class TermError(Exception):
    pass


@dataclass(frozen=True)
class Term:
    """`reach` is how many intervals before the latest its value looks back within the window."""

    series: Series
    reach: int = 0


Value = Term | float | str


def beside(terms: Sequence[Term]) -> Term:
    return Term(Series.beside(*(term.series for term in terms)), max(term.reach for term in terms))


def combined(function: Callable[..., Tensor], label: str, *values: Value) -> Term:
    """Column by column. A number or a single column goes with every column of the others."""
    if any(isinstance(value, str) for value in values):
        raise TermError(f"text cannot stand in {label.replace('{}', '_')}; name a measurement")
    terms = [value for value in values if isinstance(value, Term)]
    if not terms:
        raise TermError(f"{label.replace('{}', '_')} has only numbers; name a measurement")
    names = [value.series.names if isinstance(value, Term) else [f"{value:g}"] for value in values]
    if len({len(each) for each in names} - {1}) > 1:
        raise TermError(label.format(*(f"{len(each)} columns" for each in names)) + "; make the two sides match")
    labels = [label.format(*each) for each in zip(*np.broadcast_arrays(*map(np.array, names)), strict=True)]
    tensors = [value.series.tensor if isinstance(value, Term) else constant(value, np.float64) for value in values]
    return Term(Series(function(*tensors), labels, terms[0].series.steps), max(term.reach for term in terms))


def binary(sign: str, left: Value, right: Value) -> Value:
    if isinstance(left, float) and isinstance(right, float) and sign in ON_NUMBERS:
        return float(ON_NUMBERS[sign](left, right))
    # Only a division that may be by zero turns infinity into a gap.
    function = operator.truediv if sign == "/" and isinstance(right, float) and right else BINARY[sign]
    return combined(function, f"{{}} {sign} {{}}", left, right)


def chained(sign: str, values: Sequence[Value]) -> Value:
    return reduce(lambda left, right: binary(sign, left, right), values)
