"""The pipeline steps that turn categories into numbers."""

from typing import Any

import numpy as np
import pandas as pd

from ttp_export.convert.conversion import Refusals, unsupported
from ttp_export.convert.sklearn_parts import Columns, Findings, Sparse, Step
from ttp_export.graph import Tensor, concat, where


def _known(step: Any, columns: Columns, findings: Findings) -> list[list[Any]]:
    known = [[label for label in categories.tolist() if not pd.isna(label)] for categories in step.categories_]
    for origin, labels in zip(columns, known, strict=True):
        findings.add_labels(origin, labels, plain=True)
    return known


def by_place(step: Any, columns: Columns, findings: Findings) -> Step:
    one_hot = type(step).__name__ == "OneHotEncoder"
    if step._infrequent_enabled:
        raise unsupported(
            f"{type(step).__name__} with infrequent categories", "leave min_frequency and max_categories unset"
        )
    known = _known(step, columns, findings)
    dropped = getattr(step, "drop_idx_", None)
    keep = [
        [c for c in range(len(cats)) if dropped is None or c != dropped[i]] for i, cats in enumerate(step.categories_)
    ]

    def apply(rows: Tensor, refusals: Refusals) -> Tensor:
        parts = []
        for index, labels in enumerate(known):
            column, fed = rows.take([index]), [findings.fed(columns[index], label) for label in labels]
            hot, codes = column.compare("Equal", fed).cast(np.float64), np.arange(len(labels))
            has_nan = len(labels) < len(step.categories_[index])
            code = hot @ codes[:, None]
            if has_nan:
                hot = concat([hot, column.is_nan().cast(np.float64)])
                code = where(column.is_nan(), getattr(step, "encoded_missing_value", np.nan), code)
            unseen = hot.reduce("Sum", 1, keep=True).compare("Equal", 0)
            if step.handle_unknown == "error":
                refusals.append(unseen)
            unknown = getattr(step, "unknown_value", None)
            parts.append(hot.take(keep[index]) if one_hot else where(unseen, unknown or 0, code))
        return concat(parts)

    made = [None] * (sum(map(len, keep)) if one_hot else len(known))
    return apply, Sparse(made) if one_hot and step.sparse_output else made


def by_target(step: Any, columns: Columns, findings: Findings) -> Step:
    if step.target_type_ == "multiclass":
        raise unsupported("a TargetEncoder that took the target for classes", 'set target_type="continuous"')
    known = _known(step, columns, findings)

    def apply(rows: Tensor, _refusals: Refusals) -> Tensor:
        parts = []
        for index, (labels, means) in enumerate(zip(known, step.encodings_, strict=True)):
            column = rows.take([index])
            hot = column.compare("Equal", [findings.fed(columns[index], label) for label in labels]).cast(np.float64)
            if len(labels) < len(means):
                hot = concat([hot, column.is_nan().cast(np.float64)])
            unseen = hot.reduce("Sum", 1, keep=True).compare("Equal", 0)
            parts.append(where(unseen, step.target_mean_, hot @ means[:, None]))
        return concat(parts)

    return apply, [None] * len(known)
