"""Boosted trees for recipes. Each goes through the same converter and parity gate as a user's model."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import lightgbm
import numpy as np

from ttp_export.convert.conversion import Conversion, Hints
from ttp_export.convert.gate import verify
from ttp_export.convert.libraries import convert
from ttp_export.graph import Array, Tensor, concat
from ttp_export.graph.features import Frame
from ttp_export.training.recipe import Settings, Task

LOSSES = ("squared", "huber")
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


@dataclass(frozen=True)
class Data:
    """Features with the truth for every horizon, in units of `unit_s` so that one Huber threshold suits any road."""

    rows: Array
    truth: Array
    held_rows: Array
    held_truth: Array
    unit_s: float

    def tables(self, horizon: int) -> tuple[Table, Table]:
        return Table(self.rows, self.truth[:, horizon]), Table(self.held_rows, self.held_truth[:, horizon])

    def only(self, learning: Array, held: Array) -> "Data":
        return Data(self.rows[learning], self.truth[learning], self.held_rows[held], self.held_truth[held], self.unit_s)

    def mapped(self, change: Callable[[Array], Array]) -> "Data":
        return replace(self, rows=change(self.rows), held_rows=change(self.held_rows))


def data_for(task: Task, frame: Frame, features: Tensor, for_fitting: Tensor | None = None) -> Data:
    """`for_fitting` is the same features with each day left out of its own profile."""
    assert task.validation is not None, "only a recipe that refits goes without validation days"
    unit_s = float(np.nanstd(task.train.truth_s)) + 1
    rows, held_rows = task.train.compute(frame, for_fitting or features), task.validation.compute(frame, features)
    return Data(rows, task.train.truth_s / unit_s, held_rows, task.validation.truth_s / unit_s, unit_s)


def per_horizon(task: Task, fit: Callable[..., Any], parameters: Sequence[Mapping[str, Any]], data: Data) -> list[Any]:
    """A model for each horizon. The last parameters serve for all the horizons beyond them."""
    jobs = [
        partial(
            fit, parameters[min(horizon, len(parameters) - 1)], task.settings["trees"], *data.tables(horizon), task.seed
        )
        for horizon in range(data.truth.shape[1])
    ]
    return in_parallel(jobs, task.advance)


def lightgbm_loss(settings: Settings) -> dict[str, Any]:
    return {"objective": "huber", "alpha": settings["huber"]} if settings["loss"] == "huber" else {"objective": "l2"}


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
    if validation is None or not len(validation.known()[1]):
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


def in_parallel(jobs: Sequence[Callable[[], Any]], advance: Callable[[float], None] = lambda _: None) -> list[Any]:
    """A thread for each model. A library's own threads spin, and slow to a crawl on a machine that is busy."""
    results = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for result in pool.map(lambda job: job(), jobs):
            results.append(result)
            advance(1 / len(jobs))
    return results


def checked(model: Any, rows: Array) -> Conversion:
    """Convert, and refuse to go on unless the graph equals the model on these rows and on generated ones."""
    # XGBoost's Booster keeps the rounds after its best, which a recipe's validation has judged to be worse.
    stopped = hasattr(model, "attr") and model.attr("best_iteration") is not None
    conversion = model if isinstance(model, Conversion) else convert(model, Hints(rounds="best" if stopped else None))
    verify(conversion, rows[:: 1 + len(rows) // GATE_ROWS])
    return conversion


def side_by_side(models: Sequence[Any], features: Tensor, rows: Array) -> Tensor:
    """[rows, len(models)], from models that all read the same features."""
    return concat([checked(model, rows).tensor(features) for model in models])
