"""Boosted trees for recipes. Each goes through the same converter and parity gate as a user's model."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

from ttp_export.convert.conversion import Conversion
from ttp_export.convert.gate import verify
from ttp_export.convert.libraries import convert
from ttp_export.graph import Array, Tensor, concat

PATIENCE = 50
GATE_ROWS = 500


@dataclass(frozen=True)
class Table:
    """Features and one target. Rows whose target is unknown are dropped."""

    rows: Array
    target: Array

    def known(self) -> tuple[Array, Array]:
        known = np.isfinite(self.target)
        return self.rows[known], self.target[known]


def fit_lightgbm(parameters: Mapping[str, Any], trees: int, train: Table, validation: Table | None, seed: int) -> Any:
    """With `validation`, boosting stops where its error does."""
    fixed = {
        "seed": seed,
        "deterministic": True,
        "force_col_wise": True,
        "verbose": -1,
        "bagging_freq": 1,
        "num_threads": 1,
    }
    data = lightgbm.Dataset(*train.known())
    if validation is None:
        return lightgbm.train({**fixed, **parameters}, data, trees)
    watched = [lightgbm.Dataset(*validation.known(), reference=data)]
    stop = lightgbm.early_stopping(PATIENCE, verbose=False)
    return lightgbm.train({**fixed, "metric": "l1", **parameters}, data, trees, watched, callbacks=[stop])


def fit_xgboost(parameters: Mapping[str, Any], trees: int, train: Table, validation: Table | None, seed: int) -> Any:
    import xgboost

    watched = [(xgboost.DMatrix(*validation.known()), "validation")] if validation else []
    return xgboost.train(
        {"seed": seed, "eval_metric": "mae", "nthread": 1, **parameters},
        xgboost.DMatrix(*train.known()),
        trees,
        evals=watched,
        early_stopping_rounds=PATIENCE if watched else None,
        verbose_eval=False,
    )


def in_parallel(jobs: Sequence[Callable[[], Any]], advance: Callable[[float], None]) -> list[Any]:
    """A thread for each model. A library's own threads spin, and slow to a crawl on a machine that is busy."""
    results = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for result in pool.map(lambda job: job(), jobs):
            results.append(result)
            advance(1 / len(jobs))
    return results


def checked(model: Any, rows: Array) -> Conversion:
    """Convert, and refuse to go on unless the graph equals the model on these rows and on generated ones."""
    conversion = model if isinstance(model, Conversion) else convert(model)
    verify(conversion, rows[:: 1 + len(rows) // GATE_ROWS])
    return conversion


def side_by_side(models: Sequence[Any], features: Tensor, rows: Array) -> Tensor:
    """[rows, len(models)], from models that all read the same features."""
    return concat([checked(model, rows).tensor(features) for model in models])
