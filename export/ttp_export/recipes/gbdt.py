"""Cheng, Li and Chen (2019): boosted trees on eleven variables of the current period, a model for each horizon."""

from ttp_export.graph.features import Columns, Frame, joined
from ttp_export.training import imputation
from ttp_export.training.learners import LOSSES, data_for, fit_lightgbm, lightgbm_loss, per_horizon, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import traffic_of

BY_HORIZON = (
    {"leaves": 8, "rate": 0.05, "feature_share": 8 / 11, "subsample": 0.5},
    {"leaves": 9, "rate": 0.01, "feature_share": 9 / 11, "subsample": 0.6},
    {"leaves": 11, "rate": 0.01, "feature_share": 10 / 11, "subsample": 0.5},
)
"""The paper's choices for its three horizons. A setting of 0 takes them."""


def features(task: Task, frame: Frame) -> Columns:
    traffic = traffic_of(task, frame, imputation.leg_times(task, frame))
    if traffic.flow is None:
        task.left_out("flow, density, vehicle count and traffic state", "volumes")
    if traffic.occupancy is None:
        task.left_out("occupancy", "occupancies")
    current = (traffic.flow, traffic.density, traffic.speed, traffic.occupancy, traffic.vehicles, traffic.state)
    return joined(
        [traffic.time.at(0, 1, 2), traffic.time.change().at(0, 1), *(series.at() for series in current if series)]
    )


def fit(task: Task) -> Fitted:
    frame = task.frame(task.settings["window"])
    columns = features(task, frame)
    data = data_for(task, frame, columns.tensor)
    chosen = [{name: task.settings[name] or value for name, value in paper.items()} for paper in BY_HORIZON]
    parameters = [
        {
            "num_leaves": c["leaves"],
            "learning_rate": c["rate"],
            "feature_fraction_bynode": c["feature_share"],
            "bagging_fraction": c["subsample"],
        }
        | lightgbm_loss(task.settings)
        for c in chosen
    ]
    models = per_horizon(task, fit_lightgbm, parameters, data)
    return Fitted(frame, side_by_side(models, columns.tensor.named("features"), data.rows) * data.unit_s, columns.names)


RECIPE = Recipe(
    fit,
    defaults={
        "window": 6,
        "imputation": "last",
        "loss": "squared",
        "huber": 0.5,
        "trees": 1000,
        "leaves": 0,
        "rate": 0.0,
        "feature_share": 0.0,
        "subsample": 0.0,
    },
    search={
        "leaves": range(2, 12),
        "rate": (0.005, 0.01, 0.05, 0.1),
        "feature_share": (0.3, 0.5, 0.7, 1.0),
        "subsample": (0.5, 0.6, 0.7, 0.8),
        "loss": LOSSES,
    },
    choices={"imputation": tuple(imputation.METHODS), "loss": LOSSES},
)
