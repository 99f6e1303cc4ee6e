"""Lin, Ho, Hung and Hsu: the `xgboost` and `lstm` experts, mixed by a softmax gate on the window's statistics."""

from functools import partial

import numpy as np
import xgboost

from ttp_export.graph import Array, Tensor, concat
from ttp_export.graph.features import summarised
from ttp_export.recipes import lstm
from ttp_export.recipes import xgboost as trees
from ttp_export.recipes.recurrent import Gate, Lstm, Mixture, fit_network
from ttp_export.training.learners import Data, Table, checked, data_for, fit_xgboost, in_parallel, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import sequence_of, standardised

FOLDS = 4


def statistics(window: Tensor, measured: int, steps: int) -> Tensor:
    traffic = window.take(np.arange(measured))
    return concat([summarised(traffic, name, steps, axis=1) for name in ("mean", "std", "min", "max")])


def out_of_fold(task: Task, data: Data, rounds: list[int]) -> Array:
    """Trees look far too good on their own training days, and the gate would learn to trust nothing else."""
    days = np.unique(task.train.day)
    fold = np.searchsorted(days, task.train.day) * min(FOLDS, len(days)) // len(days)
    said = np.zeros_like(data.truth)

    def predict(held: Array, horizon: int) -> None:
        model = fit_xgboost(
            trees.parameters(task),
            rounds[horizon],
            Table(data.rows[~held], data.truth[~held, horizon]),
            None,
            task.seed,
        )
        said[held, horizon] = model.predict(xgboost.DMatrix(data.rows[held]))

    in_parallel(
        [partial(predict, fold == k, horizon) for k in np.unique(fold) for horizon in range(len(rounds))], task.advance
    )
    return said


def fit(task: Task) -> Fitted:
    frame = task.frame(task.settings["window"])
    sequence, measured = sequence_of(task, frame)
    window = standardised(task, frame, sequence).tensor.named("features")
    flat, summary = (
        window.reshape(0, -1).take(trees.flattened(sequence, measured)),
        statistics(window, measured, frame.steps),
    )
    windows, rows, summaries = (data_for(task, frame, tensor) for tensor in (window, flat, summary))
    experts = trees.experts(task.within(0.2), rows)
    by_trees = side_by_side(experts, flat, rows.rows)
    unseen = out_of_fold(task.within(0.3), rows, [expert.best_iteration + 1 for expert in experts])
    mixture = fit_network(
        task.within(0.5),
        lambda: Mixture(
            Lstm(len(sequence.names), task.settings["units"], np.nanmean(rows.truth, axis=0)), Gate(4 * measured)
        ),
        [windows.rows, summaries.rows, unseen, rows.truth],
        [windows.held_rows, summaries.held_rows, data_for(task, frame, by_trees).held_rows, rows.held_truth],
    )
    weights = checked(mixture.gate, summaries.rows).tensor(summary).named("gate")
    mixed = weights.take([0]) * by_trees + weights.take([1]) * checked(mixture.lstm, windows.rows).tensor(window)
    return Fitted(frame, mixed * rows.unit_s, sequence.names, {"experts": ["XGBoost", "LSTM"]})


RECIPE = Recipe(
    fit,
    defaults={**trees.RECIPE.defaults, **lstm.RECIPE.defaults},
    search={**trees.RECIPE.search, **lstm.RECIPE.search},
    choices=lstm.RECIPE.choices,
)
