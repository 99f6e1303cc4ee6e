"""What the readers of scikit-learn's steps and estimators hand to one another."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ttp_export.convert.conversion import Apply, Hints, Labels, Probe, Refusals, coded, fed_values, unsupported
from ttp_export.graph import Tensor, any_in_row


@dataclass(frozen=True)
class Origin:
    """The input column that a later column is made from, and the way back to it."""

    column: int
    back: Callable[[float], float] = float


Columns = Sequence[Origin | None]
Step = tuple[Apply, Columns]


class Sparse(list[Origin | None]):
    """Columns that arrive as a sparse matrix. It stores no zeros, and XGBoost takes what is not stored as missing."""


def stored_like(source: Columns, made: Columns) -> Columns:
    return Sparse(made) if isinstance(source, Sparse) else made


@dataclass(frozen=True)
class Part:
    """One estimator, as a piece of graph."""

    description: str
    apply: Apply
    dtype: type = np.float64


@dataclass
class Findings:
    """What the parts of a pipeline reveal about its input."""

    hints: Hints
    labels: Labels = field(default_factory=dict)
    plain: set[int] = field(default_factory=set)
    """Categorical columns that are given as values rather than as a pandas category."""
    probes: list[Probe] = field(default_factory=list)
    missing: float | None = None
    as_category: set[int] = field(default_factory=set)
    """Columns that some part needs as a pandas category, whatever the others take."""
    feeds_trees: bool = False
    """True while reading an estimator whose result later trees split on."""
    has_rounds: bool = False

    def add_labels(self, origin: Origin | None, labels: list[Any], plain: bool = False) -> None:
        if origin is None or origin.back is not float:
            raise unsupported("a categorical column that an earlier step computes", "encode the raw column instead")
        known = self.labels.setdefault(origin.column, list(labels))
        known += [label for label in labels if label not in known]
        (self.plain if plain else self.as_category).add(origin.column)

    def in_order_of(self, labels: Labels, columns: Columns, rows: Tensor) -> Tensor:
        """Text is fed as its place in the first list found. Another part's list may have another order."""
        for column, own in labels.items():
            fed = [self.fed(columns[column], label) for label in own]
            if fed != fed_values(own).tolist():
                rows = coded(rows, {column: fed}, len(columns))
        return rows

    def add_probes(self, probes: Sequence[Probe], columns: Columns) -> None:
        for probe in probes[:: 1 + len(self.probes) // 1500]:
            self.probes.append({o.column: o.back(value) for c, value in probe.items() if (o := columns[c])})

    def fed(self, origin: Origin | None, value: Any) -> float:
        if not isinstance(value, str):
            return float(value)
        labels = self.labels.get(origin.column, []) if origin else []
        if not labels:
            raise unsupported(f"the text {value!r} in a column that no encoder reads")
        return float(labels.index(value) if value in labels else len(labels))


def refusing_nan(apply: Apply) -> Apply:
    def guarded(rows: Tensor, refusals: Refusals) -> Tensor:
        refusals.append(any_in_row(rows.is_nan()))
        return apply(rows, refusals)

    return guarded


def treating_nan_like(model: Any, columns: Columns, apply: Apply) -> Apply:
    # Asked, not looked up: the answer depends on the release, the criterion and the number of outputs.
    row = np.full((1, len(columns)), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.predict(csr_matrix(row) if isinstance(columns, Sparse) else row)
        except ValueError:
            return refusing_nan(apply)
    return apply
