"""Li, Yu, Qu and Yu (2020): XGBoost and LightGBM on their key features, weighted by inverse error."""

from dataclasses import replace
from typing import Any

import numpy as np
import xgboost

from ttp_export.graph import Array, op, where
from ttp_export.graph.features import Columns, Frame, joined
from ttp_export.training import imputation
from ttp_export.training.learners import Data, data_for, fit_lightgbm, fit_xgboost, per_horizon, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import context_of, traffic_of

LEARNERS = ("both", "xgboost", "lightgbm")


def features(task: Task, frame: Frame) -> Columns:
    limit_s, raw = frame.legs.limit_times_s, frame.leg_times.tensor
    # Thresholds, not a box plot, which would throw away real jams.
    outlier = op(
        "Or",
        raw.compare("Less", limit_s / task.settings["fastest"]),
        raw.compare("Greater", limit_s * task.settings["slowest"]),
    )
    times = imputation.leg_times(task, frame, frame.leg_times.then(lambda x: where(outlier, np.nan, x)))
    traffic = traffic_of(task, frame, times)
    weather = context_of(task, frame)
    for what, found, lacking in (
        ("flow and density", traffic.flow, "volumes"),
        ("occupancy", traffic.occupancy, "occupancies"),
        ("weather", weather, "context among the route's inputs"),
    ):
        if not found:
            task.left_out(what, lacking)
    spot = [(source, "speed") for source in task.train.having("speed") if source in frame.route.inputs]
    parts = [
        traffic.speed,
        traffic.speed.rolling("mean", 3),
        traffic.flow,
        traffic.density,
        traffic.occupancy,
        times,
        *weather,
    ]
    parts += [imputation.last_or_mean(task, frame, frame.measured(spot))] if spot else []
    parts += [frame.clock("minute_of_day"), frame.clock("weekday")]
    return joined([series.at() for series in parts if series])


def both(task: Task, data: Data) -> tuple[list[Any], list[Any]]:
    settings = task.settings
    for_xgboost = {"eta": settings["rate"], "max_depth": settings["depth"], "subsample": 0.8, "colsample_bytree": 0.8}
    for_lightgbm = {
        "learning_rate": settings["rate"],
        "num_leaves": settings["leaves"],
        "bagging_fraction": 0.8,
        "feature_fraction": 0.8,
    }
    half = task.within(0.5)
    return per_horizon(half, fit_xgboost, [for_xgboost], data), per_horizon(half, fit_lightgbm, [for_lightgbm], data)


def key_features(by_xgboost: list[Any], by_lightgbm: list[Any], width: int, share: float) -> Array:
    gains = [
        [model.get_score(importance_type="total_gain").get(f"f{c}", 0) for c in range(width)] for model in by_xgboost
    ]
    every = np.array([*gains, *(model.feature_importance("gain") for model in by_lightgbm)])
    importance = (every / (every.sum(axis=1, keepdims=True) + 1e-12)).mean(axis=0)
    return np.sort(np.argsort(-importance, kind="stable")[: max(1, round(share * width))])


def xgboost_weights(by_xgboost: Array, by_lightgbm: Array, truth: Array) -> Array:
    """Each model's weight is the other's mean squared error over their sum."""
    ours, theirs = (np.nanmean((said - truth) ** 2, axis=0) + 1e-12 for said in (by_xgboost, by_lightgbm))
    return np.asarray(theirs / (ours + theirs))


def fit(task: Task) -> Fitted:
    frame, settings = task.frame(task.settings["window"]), task.settings
    columns = features(task, frame)
    data = data_for(task, frame, columns.tensor)
    slowest = settings["slowest"] * frame.legs.limit_times_s.sum() / data.unit_s
    data = replace(data, truth=np.where(data.truth > slowest, np.nan, data.truth))
    key = key_features(*both(task.within(0.5), data), len(columns.names), settings["key_share"])
    data, named = data.mapped(lambda rows: rows[:, key]), columns.tensor.take(key).named("features")
    first, second = both(task.within(0.5), data)
    held = xgboost.DMatrix(data.held_rows)
    weights = xgboost_weights(
        np.column_stack([model.predict(held, iteration_range=(0, model.best_iteration + 1)) for model in first]),
        np.column_stack([model.predict(data.held_rows) for model in second]),
        data.held_truth,
    )
    weights = (
        weights if settings["learners"] == "both" else np.full(len(weights), float(settings["learners"] == "xgboost"))
    )
    mixed = side_by_side(first, named, data.rows) * weights + side_by_side(second, named, data.rows) * (1 - weights)
    return Fitted(
        frame,
        mixed * data.unit_s,
        [columns.names[c] for c in key.tolist()],
        {"xgboost_weights": weights.round(3).tolist()},
    )


RECIPE = Recipe(
    fit,
    defaults={
        "window": 6,
        "imputation": "last",
        "trees": 400,
        "rate": 0.05,
        "leaves": 31,
        "depth": 6,
        "key_share": 0.75,
        "fastest": 1.8,
        "slowest": 30.0,
        "learners": "both",
    },
    search={"rate": (0.02, 0.05, 0.1), "leaves": (8, 16, 31, 63), "depth": (3, 4, 6, 8), "key_share": (0.5, 0.75, 1.0)},
    choices={"imputation": tuple(imputation.METHODS), "learners": LEARNERS},
)
