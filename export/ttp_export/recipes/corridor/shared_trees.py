"""Boosted trees whose every leaf holds all the horizons.

One set of splits learns from every horizon's errors at once, which a short history needs. It is also a third of
the trees that a model for each horizon takes, and a gateway's time goes on walking trees that are not in its cache.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xgboost

from ttp_export.graph import Array

ROUNDING = 0.4
"""The loss is the absolute error, rounded off within this share of a usual one."""


def fit_shared_trees(
    rows: Array,
    target: Array,
    parameters: Mapping[str, Any],
    trees: int,
    seed: int,
    advance: Callable[[float], None],
    weights: Array | float = 1.0,
) -> tuple[Any, Array]:
    """`target` is [rows, horizons], NaN where unknown. The model gives each in the unit that is returned with it.

    `weights` is how much each horizon counts.
    """
    known = np.isfinite(target)
    # In units of its own usual size, a near horizon has as much say in a split as a far one.
    unit = np.nanmean(np.abs(target), axis=0) + 1e-6
    say = known * np.asarray(weights, np.float32)
    scaled = (np.nan_to_num(target) / unit).astype(np.float32)

    def objective(predicted: Array, _data: Any) -> tuple[Array, Array]:
        advance(1 / trees)
        error = predicted.reshape(scaled.shape) - scaled
        # Reweighted least squares: the true second derivative is nearly zero far out, and steps would overshoot.
        weight = say / np.sqrt(error * error + ROUNDING**2)
        return error * weight, weight

    fixed = {
        "multi_strategy": "multi_output_tree",
        "grow_policy": "lossguide",
        "max_depth": 0,
        "base_score": 0,
        "disable_default_eval_metric": True,
        "nthread": 1,
        "seed": seed,
    }
    return xgboost.train({**fixed, **parameters}, xgboost.DMatrix(rows, scaled, nthread=1), trees, obj=objective), unit
