"""GBPRT: boosted trees with ridge regressions in their leaves, fitted apart for each kind of traffic."""

import numpy as np

from ttp_export.graph import Tensor, concat, op
from ttp_export.graph.days import PEAK_HOURS
from ttp_export.graph.features import Frame, Series
from ttp_export.training import imputation
from ttp_export.training.learners import LOSSES, data_for, fit_lightgbm, lightgbm_loss, per_horizon, side_by_side
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import graded, standardised

LEVELS = (0.2, 0.4, 0.6, 0.8)
"""Shares of the speed limit that part congestion levels 5 (heavy) to 1 (smooth)."""
PARTITIONS = 8
LEAST_ROWS = 300


def features(task: Task, frame: Frame, time: Series) -> Series:
    def measured(quantity: str, sources: list[str]) -> Series:
        return imputation.last_or_mean(task, frame, frame.measured([(source, quantity) for source in sources]))

    detectors = task.train.having("speed")
    speed = measured("speed", detectors)
    level = graded(speed, np.array(LEVELS) * frame.site.speed_limit, "congestion level by {}").then(lambda x: 6 - x)
    parts = [time, speed, level]
    for quantity in ("volume", "occupancy"):
        if sources := task.train.having(quantity):
            parts.append(measured(quantity, sources))
        else:
            task.left_out(quantity, f"{quantity} readings")
    series = task.train.timeline.series
    if finer := [s for s in detectors if np.nanmax(np.abs(np.diff(series([(s, "speed"), (s, "speed_last")])))) > 0]:
        parts += [measured("speed_max", finer), measured("speed_last", finer)]
    else:
        task.left_out("maximum and last speed", "readings by lane or faster than the interval")
    ahead_min = frame.site.interval_s / 60
    return Series.beside(
        *parts, *(frame.clock(name, ahead_min) for name in ("minute_of_day", "weekend", "holiday", "bridge_day"))
    )


def partition(task: Task, frame: Frame, time: Series) -> Tensor:
    """[rows, 1]: 4 in a peak hour, plus 2 on a working day, plus 1 if the route is congested now."""
    ahead_min = frame.site.interval_s / 60
    peak = (
        frame.clock("hour", ahead_min)
        .at()
        .tensor.compare("Equal", PEAK_HOURS)
        .cast(np.float64)
        .reduce("Sum", 1, keep=True)
    )
    congested = time.at().tensor.compare("Greater", task.train.congested_s).cast(np.float64)
    return peak * 4 + frame.clock("working_day", ahead_min).at().tensor * 2 + congested


def fit(task: Task) -> Fitted:
    frame, settings = task.frame(task.settings["window"]), task.settings
    time = frame.total(imputation.leg_times(task, frame))
    # Ridge treats all weights alike, so the inputs must share a scale.
    columns, which = standardised(task, frame, features(task, frame, time)).at(), partition(task, frame, time)
    data, cells = data_for(task, frame, columns.tensor), data_for(task, frame, which)
    parameters = lightgbm_loss(settings) | {
        "linear_tree": True,
        "linear_lambda": settings["ridge"],
        "learning_rate": settings["rate"],
        "num_leaves": settings["leaves"],
        "min_data_in_leaf": 40,
        "feature_fraction": 0.5,
        "max_bin": 63,
    }
    large = [
        c for c in range(PARTITIONS) if np.isfinite(data.truth[cells.rows[:, 0] == c]).sum(axis=0).min() >= LEAST_ROWS
    ]
    groups = [([c], data.only(cells.rows[:, 0] == c, cells.held_rows[:, 0] == c)) for c in large]
    if small := [c for c in range(PARTITIONS) if c not in large]:
        groups.append((small, data))
        task.note(
            f"{len(small)} of {PARTITIONS} partitions had under {LEAST_ROWS} intervals, and share a model of "
            "all the history"
        )
    named, answers = columns.tensor.named("features"), []
    for members, part in groups:
        models = per_horizon(task.within(1 / len(groups)), fit_lightgbm, [parameters], part)
        chosen = which.compare("Equal", members).cast(np.float32).reduce("Sum", 1, keep=True)
        answers.append((side_by_side(models, named, part.rows) * chosen).reshape(0, 1, -1))
    # A line can run far beyond anything that was ever seen.
    result = op("Clip", concat(answers, axis=1).reduce("Sum", 1), np.nanmin(data.truth), 1.2 * np.nanmax(data.truth))
    return Fitted(frame, result * data.unit_s, columns.names)


RECIPE = Recipe(
    fit,
    defaults={
        "window": 6,
        "imputation": "last",
        "loss": "huber",
        "huber": 0.3,
        "trees": 150,
        "rate": 0.1,
        "leaves": 8,
        "ridge": 30.0,
    },
    search={
        "rate": (0.05, 0.1, 0.2),
        "leaves": (4, 8, 16),
        "ridge": (1.0, 10.0, 30.0, 100.0, 300.0),
        "huber": (0.1, 0.3, 1.0),
    },
    choices={"imputation": tuple(imputation.METHODS), "loss": LOSSES},
)
