"""Lin, Ho, Hung and Hsu: an LSTM on the same window as the `xgboost` recipe."""

import numpy as np

from ttp_export.recipes.recurrent import Lstm, fit_network
from ttp_export.training import imputation
from ttp_export.training.learners import LOSSES, checked, data_for
from ttp_export.training.recipe import Fitted, Recipe, Task
from ttp_export.training.traffic import sequence_of, standardised


def fit(task: Task) -> Fitted:
    frame = task.frame(task.settings["window"])
    sequence = standardised(task, frame, sequence_of(task, frame)[0])
    data = data_for(task, frame, sequence.tensor)
    network = fit_network(
        task,
        lambda: Lstm(len(sequence.names), task.settings["units"], np.nanmean(data.truth, axis=0)),
        [data.rows, data.truth],
        [data.held_rows, data.held_truth],
    )
    return Fitted(
        frame, checked(network, data.rows).tensor(sequence.tensor.named("features")) * data.unit_s, sequence.names
    )


RECIPE = Recipe(
    fit,
    defaults={
        "window": 24,
        "imputation": "limit",
        "units": 64,
        "steps": 3000,
        "network_rate": 0.003,
        "loss": "squared",
        "huber": 0.2,
    },
    search={"window": (12, 24, 36), "units": (16, 32, 64), "network_rate": (0.001, 0.003, 0.01), "loss": LOSSES},
    choices={"imputation": tuple(imputation.METHODS), "loss": LOSSES},
)
