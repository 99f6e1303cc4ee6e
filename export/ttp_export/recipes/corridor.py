"""The default recipe: boosted trees on the whole route, averaged with a network that drives it leg by leg.

Both correct a first guess that fades from the present to the usual. They err in different ways, which is
why their mean beats either.
"""

from functools import partial

import numpy as np

from ttp_export.graph import Array, Tensor, op
from ttp_export.training.examples import Examples
from ttp_export.training.learners import Table, checked, fit_lightgbm, in_parallel, side_by_side
from ttp_export.training.leg_features import leg_features, other_inputs, profile_for, scale_for
from ttp_export.training.leg_network import LegRows, fit_leg_network
from ttp_export.training.recipe import Fitted, Recipe, Task

JITTER_MIN = 15
MOST_DEAD = 0.3
MOST_LEG_ROWS = 400_000
"""Of examples times legs. It bounds time and memory on a long history."""


def fit(task: Task) -> Fitted:
    settings, rng = task.settings, np.random.default_rng(task.seed)
    frame = task.frame(settings["window"])
    legs, horizons = frame.legs, len(task.horizons_min)
    examples = _thinned(task.train, MOST_LEG_ROWS // len(legs.sources), rng)
    scale, others = scale_for(frame, examples), other_inputs(frame, examples)
    frame.places([*scale.channels, *others])
    limit_s, share = legs.limit_times_s.sum(), legs.lengths / legs.length
    leg_truth_s = examples.leg_truth_s()
    learning, serving = (
        leg_features(frame, scale, profile_for(frame, scale, examples, leg_truth_s, leave_out), others)
        for leave_out in (True, False)
    )

    # A second copy comes a little early or late, some of it with detectors dead, so that neither is a surprise.
    copies = [examples, examples.jittered(rng, JITTER_MIN).knocked_out(rng, settings["knockouts"], MOST_DEAD)]

    def computed(tensor: Tensor) -> Array:
        return np.concatenate([copy.compute(frame, tensor) for copy in copies])

    rows = computed(learning.table.tensor)
    target = np.log(np.vstack([copy.truth_s for copy in copies]) / limit_s) - computed(learning.route_guess)
    parameters = {
        "objective": "l1",
        "learning_rate": settings["rate"],
        "num_leaves": settings["leaves"],
        "max_bin": 63,
        "feature_fraction": settings["feature_share"],
        "bagging_fraction": 0.6,
        "min_data_in_leaf": 30,
    }
    jobs = [
        partial(fit_lightgbm, parameters, settings["trees"], Table(rows, column), None, task.seed)
        for column in target.T
    ]
    models = in_parallel(jobs, lambda share: task.advance(share / 2))
    by_trees = serving.route_guess + side_by_side(models, serving.table.tensor.named("features"), rows)

    guess = computed(learning.guess).transpose(0, 2, 1) * share[:, None].astype(np.float32)
    data = LegRows(computed(learning.by_leg), guess, np.vstack([leg_truth_s / np.float32(limit_s)] * len(copies)))
    network = fit_leg_network(
        data, settings["networks"], settings["units"], settings["steps"], task.seed, lambda s: task.advance(s / 2)
    )
    factors = checked(network, data.features).tensor(serving.by_leg).reshape(0, -1, horizons)
    by_network = op("Log", (serving.guess * op("Transpose", factors, perm=[0, 2, 1])) @ share)

    weight = settings["network_share"]
    return Fitted(frame, op("Exp", by_trees * (1 - weight) + by_network * weight) * limit_s, serving.table.names)


def _thinned(examples: Examples, most: int, rng: np.random.Generator) -> Examples:
    return examples if len(examples) <= most else examples[np.sort(rng.choice(len(examples), most, replace=False))]


RECIPE = Recipe(
    fit,
    defaults={
        "window": 12,
        "trees": 150,
        "leaves": 16,
        "rate": 0.07,
        "feature_share": 0.3,
        "networks": 4,
        "units": 32,
        "steps": 1000,
        "network_share": 0.5,
        "knockouts": 0.5,
    },
    search={
        "trees": (100, 150, 250),
        "leaves": (8, 16, 31),
        "rate": (0.04, 0.07, 0.1),
        "steps": (600, 1000, 2000),
        "network_share": (0.3, 0.5, 0.7),
    },
    refit=True,
)
