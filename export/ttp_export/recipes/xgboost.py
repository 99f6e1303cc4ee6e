"""Lin, Ho, Hung and Hsu: XGBoost on a 24-interval window of time, speed and volume, with the cyclic hour and minute."""

from typing import Any

import numpy as np

from ttp_export.graph import Array
from ttp_export.graph.features import Series
from ttp_export.training import imputation
from ttp_export.training.learners import Data, data_for, fit_xgboost, per_horizon, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import sequence_of


def flattened(sequence: Series, measured: int) -> Array:
    """Places in the flat window. Earlier steps' clocks follow from the last one's, so the trees get only that."""
    places = np.arange(sequence.steps * len(sequence.names)).reshape(sequence.steps, -1)
    return np.concatenate([places[:, :measured].ravel(), places[-1, measured:]])


def parameters(task: Task) -> dict[str, Any]:
    return {
        "eta": task.settings["rate"],
        "max_depth": task.settings["depth"],
        "subsample": 0.8,
        "colsample_bytree": 0.5,
        "max_bin": 128,
    }


def experts(task: Task, data: Data) -> list[Any]:
    return per_horizon(task, fit_xgboost, [parameters(task)], data)


def fit(task: Task) -> Fitted:
    frame = task.frame(task.settings["window"])
    sequence, measured = sequence_of(task, frame)
    places = flattened(sequence, measured)
    rows = sequence.tensor.named("features").reshape(0, -1).take(places)
    data = data_for(task, frame, rows)
    return Fitted(frame, side_by_side(experts(task, data), rows, data.rows) * data.unit_s, sequence.names)


RECIPE = Recipe(
    fit,
    defaults={"window": 24, "imputation": "limit", "trees": 400, "rate": 0.05, "depth": 6},
    search={
        "window": (6, 12, 24, 36),
        "rate": (0.02, 0.05, 0.1),
        "depth": (3, 4, 6, 8),
        "imputation": ("limit", "last", "profile"),
    },
    choices={"imputation": tuple(imputation.METHODS)},
)
